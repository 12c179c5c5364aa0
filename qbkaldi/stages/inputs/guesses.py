"""Pronunciations for the words of the transcripts that a plain dictionary lacks."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from qbkaldi.formats.disk.files import write_text
from qbkaldi.formats.lexicon.fitting import with_entries
from qbkaldi.formats.lexicon.transcripts import folded
from qbkaldi.formats.lexicon.transducer import with_loop
from qbkaldi.model.corpus import Corpus
from qbkaldi.model.lexicon import Lexicon, Pronunciation, without_position
from qbkaldi.model.system import System

FILE = "guesses.dict"
_LOOP = "<any phones>"  # no dictionary has a word with a space
_LOOP_PHONES = 12  # a loop's graph grows with their cube


def _is_mark(word: str) -> bool:
    """Such as <unk>, [laughter] or {NS}."""
    return word.startswith(tuple("<[{(")) and word.endswith(tuple(">]})"))


def _spoken_entries(system: System, lexicon: Lexicon) -> list[tuple[str, list[str]]]:
    """Without position marks, pauses and noises."""
    phones = system.phones
    plain = {
        name: without_position(name)
        for phone, name in phones.names.items()
        if phone not in phones.silence
    }
    entries = []
    for entry in lexicon.entries:
        if spoken := [plain[name] for name in entry.phones if name in plain]:
            entries.append((entry.word, spoken))
    return entries


def with_guesses(system: System, corpus: Corpus) -> System:
    """A word with letters that the dictionary never has may be any sequence of its
    commonest phones.
    """
    lexicon = system.lexicon
    if lexicon is None or not lexicon.entries:
        return system
    words = {
        word
        for names in corpus.speakers.values()
        for name in names
        for word in corpus.words(name) or ()
    }
    unknown = sorted(word for word in words - lexicon.words.keys() if not _is_mark(word))
    known = _spoken_entries(system, lexicon) if unknown else []
    if not known:
        return system
    from qbkaldi.methods.phonetics.guessing import Guesser

    guesser = Guesser(known)
    guessed = {
        word: [Pronunciation(word, *guess) for guess in guesser.guesses(word)] for word in unknown
    }
    entries = [entry for own in guessed.values() for entry in own]
    counts = Counter(phone for _, phones in known for phone in phones)
    commonest = [phone for phone, _ in counts.most_common(_LOOP_PHONES)]
    if not all(guessed.values()):
        entries.append(Pronunciation(_LOOP, (commonest[0],)))
    extended = with_entries(system, [*lexicon.entries, *entries]).lexicon
    assert extended is not None

    numbers = dict(extended.words)
    for word, own in guessed.items():
        key = word if own else _LOOP
        numbers[word] = extended.words.get(key) or extended.words[folded(key)]
    graph = extended.graph
    if _LOOP in numbers:
        graph = with_loop(graph, numbers[_LOOP], _inside_words(commonest, system))
    return replace(system, lexicon=replace(extended, graph=graph, words=numbers, guessed=guessed))


def _inside_words(names: Iterable[str], system: System) -> Sequence[int]:
    ids = system.phones.ids
    return [ids.get(f"{name}_I") or ids[name] for name in names]


def write_guesses(lexicon: Lexicon | None, folder: Path) -> None:
    """As lines that can be added to the dictionary."""
    guessed = lexicon.guessed if lexicon else {}
    entries = [entry for own in guessed.values() for entry in own]
    if entries:
        lines = [f"{entry.word}\t{' '.join(entry.phones)}\n" for entry in entries]
        write_text(folder / FILE, "".join(lines))


def remedies_of(lexicon: Lexicon | None) -> dict[str, str]:
    """What was done for each word that the dictionary lacks, to end a warning with."""
    guessed = lexicon.guessed if lexicon else {}
    remedies = {}
    for word, entries in guessed.items():
        if entries:
            remedies[word] = f"guessed as {' '.join(entries[0].phones)}, see {FILE}"
        else:
            remedies[word] = "its letters give no guess, so it takes any phones"
    return remedies
