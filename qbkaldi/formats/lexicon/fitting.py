"""Any LANG, made into the lexicon of any model."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from qbkaldi.formats.disk.files import expect_folder, fields, read_lines
from qbkaldi.formats.kaldi.lang import UNKNOWN_WORDS, read_lang
from qbkaldi.formats.lexicon.dictionary import read_dictionary
from qbkaldi.formats.lexicon.phones import marked_entries, noise_of, pause_of, with_silences
from qbkaldi.formats.lexicon.transcripts import folded
from qbkaldi.formats.lexicon.transducer import transducer, words_that_pause
from qbkaldi.model.errors import InputError
from qbkaldi.model.lexicon import (
    PAUSE_NAMES,
    Lexicon,
    PhoneSet,
    Pronunciation,
    WordRules,
    without_position,
)
from qbkaldi.model.system import System

_SENTENCE_MARKS = frozenset({"<s>", "</s>"})


def with_lexicon(system: System, lang: Path | None) -> System:
    """A lang folder that numbers its phones as the model does gives its own L.fst.

    Any other LANG is fitted.
    """
    if lang is None or system.lexicon is not None:
        return system
    if lang.is_dir():
        phones, lexicon = read_lang(lang)
        if phones.names == system.phones.names:
            return replace(system, phones=phones, lexicon=lexicon)
    return with_entries(system, read_entries(lang))


def read_entries(lang: Path) -> list[Pronunciation]:
    """The pronunciations of a dictionary, or those of a lang folder without their
    position marks.
    """
    if not lang.exists():
        cure = "Check the path. LANG is a dictionary or a Kaldi lang folder."
        raise InputError(lang, "does not exist.", cure)
    if not lang.is_dir():
        return read_dictionary(lang)
    expect_folder(lang, "a Kaldi lang folder or a dictionary", "phones.txt")
    return [
        entry._replace(phones=tuple(map(without_position, entry.phones)))
        for entry in lang_entries(lang)
    ]


def lang_entries(lang: Path) -> list[Pronunciation]:
    """As the folder spells them."""
    path = lang / "phones" / "align_lexicon.txt"
    if not path.exists():
        cure = (
            "Give the dictionary that the folder was made from, "
            "or make it again with utils/prepare_lang.sh."
        )
        raise InputError(
            path, "is missing, so the folder's words cannot be fitted to this model.", cure
        )
    entries = []
    for number, line in read_lines(path):
        word, *rest = fields(line)
        if len(rest) > 1 and word != "<eps>":
            entries.append(Pronunciation(word, tuple(rest[1:]), where=f"{path}, line {number}"))
    return entries


def with_entries(system: System, entries: Sequence[Pronunciation]) -> System:
    """Supplies what the model needs: its own spelling of the phones, position marks, pauses and an
    unknown word.
    """
    phones = with_silences(system.phones)
    rules = system.word_rules or _usual_rules(phones)
    entries = [entry for entry in entries if entry.word != "<eps>"]
    if rules.ignores_case:
        entries = [entry._replace(word=folded(entry.word)) for entry in entries]
    entries = _with_our_pauses(entries, phones, rules)
    entries = marked_entries(entries, phones)
    if not entries:
        raise InputError(
            system.source, "LANG has no pronunciation for this model.", "Give its own dictionary."
        )
    if rules.entries_may_pause:
        rules = _beside_written_pauses(rules, entries, phones)
    entries = _distinct([*entries, *_noise_entries(entries, phones, rules)])

    words = {
        word: number
        for number, word in enumerate(dict.fromkeys(entry.word for entry in entries), 1)
    }
    lexicon = Lexicon(
        transducer(entries, words, phones, rules),
        words,
        unknown=next((words[word] for word in UNKNOWN_WORDS if word in words), None),
        optional_silence=rules.first or rules.pause or None,
        edge_words=edge_words(entries, phones, (rules.first, rules.last)).difference(
            rules.noise_words
        ),
        entries=entries,
    )
    return replace(system, phones=phones, lexicon=lexicon)


def phone_lexicon(phones: PhoneSet) -> Lexicon:
    """For transcripts that name the models: each phone is a word, and nothing is added."""
    lexicon = Lexicon.from_pronunciations(
        (name, [phone], 1.0) for phone, name in phones.names.items()
    )
    return replace(lexicon, words_are_phones=True)


def _usual_rules(phones: PhoneSet) -> WordRules:
    """Those of Kaldi's recipes: silence is as likely as not, at both ends and between words."""
    pause = pause_of(phones) or 0
    return WordRules(pause=pause, first=pause, noise=noise_of(phones))


def _with_our_pauses(
    entries: list[Pronunciation], phones: PhoneSet, rules: WordRules
) -> list[Pronunciation]:
    """A pause that is written after a word goes, unless the model takes it so.

    Other silences become the model's.
    """
    known = {without_position(name).lower() for name in phones.ids}
    silent = {phones.names[phone].lower() for phone in phones.silence}
    pauses = set()
    for name in {phone for entry in entries for phone in entry.phones[-1:]}:
        is_pause = name.lower() in PAUSE_NAMES and (
            name.lower() in silent or name.lower() not in known
        )
        is_foreign_noise = name.lower() in ("spn", "nsn") and name.lower() not in known
        if is_foreign_noise or (
            is_pause and not (rules.entries_may_pause and name.lower() in known)
        ):
            pauses.add(name)
    if not pauses:
        return entries

    def ours(entry: Pronunciation) -> Pronunciation:
        if not entry.phones or (last := entry.phones[-1]) not in pauses:
            return entry
        if len(entry.phones) > 1:
            return entry._replace(phones=entry.phones[:-1])
        if last.lower() in known:
            return entry
        stand_in = phones.names.get(rules.first) if last.lower() in PAUSE_NAMES else rules.noise
        return entry._replace(phones=(stand_in or last,))

    return [ours(entry) for entry in entries]


def _beside_written_pauses(
    rules: WordRules, entries: Sequence[Pronunciation], phones: PhoneSet
) -> WordRules:
    """A dictionary that writes its own pauses is used as `HVite -b` would: with silence at both
    ends, always.
    """
    spoken = [entry for entry in entries if len(entry.phones) > 1]
    if 2 * len(words_that_pause(spoken, phones)) > len({entry.word for entry in spoken}):
        return replace(rules, first_probability=1.0)
    if rules.last == rules.pause:
        return replace(rules, last=0)
    return rules


def _noise_entries(
    entries: Sequence[Pronunciation], phones: PhoneSet, rules: WordRules
) -> list[Pronunciation]:
    """The unknown word and the model's other words for noise, where the dictionary lacks them."""
    if rules.noise is None:
        return []
    words = {entry.word for entry in entries}
    wanted = list(rules.noise_words)
    if words.isdisjoint(UNKNOWN_WORDS):
        wanted.insert(0, UNKNOWN_WORDS[0])
    return marked_entries(
        [Pronunciation(word, (rules.noise,)) for word in wanted if word not in words], phones
    )


def _distinct(entries: Sequence[Pronunciation]) -> list[Pronunciation]:
    """Entries that differed only in case, stress or a pause are now one; the first counts."""
    distinct: dict[tuple[str, tuple[str, ...]], Pronunciation] = {}
    for entry in entries:
        distinct.setdefault((entry.word, entry.phones), entry)
    return list(distinct.values())


def edge_words(
    entries: Sequence[Pronunciation], phones: PhoneSet, edges: Sequence[int]
) -> frozenset[str]:
    """Those, such as `<s>`, that stand for the silence at an utterance's ends."""
    silences = {(phones.names[phone],) for phone in edges if phone}
    words = {entry.word for entry in entries if entry.phones in silences}
    return _SENTENCE_MARKS | words.difference(UNKNOWN_WORDS)
