"""Writes a Kaldi lang folder for a converted model."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from qbkaldi.formats.disk.files import encode, fields, write_rows, write_text
from qbkaldi.formats.kaldi.keyed import write_symbols
from qbkaldi.formats.kaldi.lang import UNKNOWN_WORDS
from qbkaldi.formats.kaldi.models import write_topology
from qbkaldi.formats.kaldi.openfst import write_fst
from qbkaldi.formats.lexicon.dictionary import Pronunciation
from qbkaldi.formats.lexicon.phones import usable_entries
from qbkaldi.model.allophones import Allophones
from qbkaldi.model.errors import InputError
from qbkaldi.model.lexicon import without_position
from qbkaldi.stages.convert.kaldi_lexicon import (
    Silences,
    Spelling,
    disambiguation,
    lexicon_graph,
    spell,
)
from qbkaldi.stages.convert.kaldi_model import KaldiModel

_RESERVED = ("<eps>", "#0", "<s>", "</s>")
_BOUNDARIES = {"B": "begin", "E": "end", "I": "internal", "S": "singleton"}


def write_lang(
    entries: Sequence[Pronunciation],
    table: Allophones,
    built: KaldiModel,
    silences: Silences,
    lang: Path,
) -> tuple[dict[int, str], list[str]]:
    """Returns the phones' symbol table, and what changed."""
    spellings, unknown, changes = _spellings(entries, table, built.tees, silences)
    vocabulary = [*sorted({spelling.word for spelling in spellings}, key=encode), *_RESERVED[1:]]
    words = {word: number for number, word in enumerate(vocabulary, 1)}
    n_marks = max(disambiguation(spellings)) + 2  # with #0, and one for the pauses
    marks = {table.size + number: f"#{number}" for number in range(n_marks)}
    symbols = {**table.phones.names, **marks}

    (lang / "phones").mkdir(parents=True)
    write_symbols(symbols, lang / "phones.txt")
    write_symbols(dict(enumerate(vocabulary, 1)), lang / "words.txt")
    write_topology(built.model.hmms.topologies, lang / "topo")
    write_fst(lexicon_graph(spellings, words, silences), lang / "L.fst")
    write_fst(lexicon_graph(spellings, words, silences, table.size), lang / "L_disambig.fst")
    if unknown:
        write_rows(lang / "oov.txt", [[unknown]])
        write_rows(lang / "oov.int", [[words[unknown]]])

    optional = [*(spelling.pause for spelling in spellings), silences.first]
    pauses = [pause.phone for pause in optional if pause]
    _write_phone_sets(table, symbols, pauses[:1], lang / "phones")
    _write_word_tables(spellings, pauses, words, symbols, table.size, lang / "phones")
    return symbols, changes


def _spellings(
    entries: Sequence[Pronunciation],
    table: Allophones,
    tees: Mapping[int, float],
    silences: Silences,
) -> tuple[list[Spelling], str | None, list[str]]:
    phones = table.phones
    known = set(phones.ids)
    if table.positions:
        known.update(map(without_position, phones.ids))
    usable = [entry for entry in usable_entries(entries, known) if _can_be_symbol(entry.word)]
    spellings = []
    for entry in usable:
        spellings += spell(entry, phones, tees, silences.between)
    if not spellings:
        raise InputError(
            entries[0].where, "no word of this dictionary can stand in a Kaldi lexicon."
        )

    changes = []
    if lost := sorted(
        {entry.word for entry in entries} - {spelling.word for spelling in spellings}
    ):
        changes.append(
            f"{len(lost)} words cannot stand in a Kaldi lexicon, and are left out: "
            f"{', '.join(lost[:8])}."
        )
    tee_names = {phones.names[phone] for phone in tees}
    brief = [entry.word for entry in usable if entry.phones and tee_names.issuperset(entry.phones)]
    if brief:
        changes.append(
            f"Words of tee models alone now take at least one frame: {', '.join(brief[:8])}."
        )

    unknown = next((entry.word for entry in usable if entry.word in UNKNOWN_WORDS), None)
    if unknown is None and silences.first:
        unknown = UNKNOWN_WORDS[0]
        silence = phones.names[silences.first.phone]
        spellings += spell(Pronunciation(unknown, (silence,)), phones, tees, silences.between)
        changes.append(
            f"Kaldi's scripts need a word for unknown ones, so {unknown} is added, "
            f"pronounced {silence}."
        )
    return spellings, unknown, changes


def _can_be_symbol(word: str) -> bool:
    return word not in _RESERVED and fields(word) == [word]


def _write_both(
    stem: Path, rows: Sequence[Sequence[int | str]], symbols: Mapping[int, str]
) -> None:
    """As `.int`, and with the phones' names as `.txt`."""
    write_rows(stem.with_suffix(".int"), rows)
    spelt = []
    for row in rows:
        spelt.append([symbols[item] if isinstance(item, int) else item for item in row])
    write_rows(stem.with_suffix(".txt"), spelt)


def _write_phone_sets(
    table: Allophones, symbols: Mapping[int, str], pause: list[int], folder: Path
) -> None:
    names = table.phones.names
    silence = sorted(table.phones.silence | set(pause))
    speech = sorted(names.keys() - set(silence))
    lists = {
        "silence": silence,
        "context_indep": silence,
        "nonsilence": speech,
        "optional_silence": pause,
        "disambig": sorted(symbols.keys() - names.keys()),
    }
    for name, members in lists.items():
        _write_both(folder / name, [[phone] for phone in members], symbols)
        write_text(folder / f"{name}.csl", ":".join(map(str, members)) + "\n")

    sets: dict[str, list[int]] = {}
    for phone, name in names.items():
        plain = without_position(name) if table.positions else name
        sets.setdefault(plain, []).append(phone)
    _write_both(folder / "sets", list(sets.values()), symbols)
    _write_both(
        folder / "roots", [["shared", "split", *members] for members in sets.values()], symbols
    )

    by_mark = []
    if table.positions:
        for mark in _BOUNDARIES:
            by_mark.append([phone for phone in names if table.positions.get(phone) == mark])
        kinds = [
            (phone, _BOUNDARIES.get(table.positions.get(phone, ""), "nonword")) for phone in names
        ]
        _write_both(folder / "word_boundary", kinds, symbols)
    _write_both(folder / "extra_questions", by_mark, symbols)


def _write_word_tables(
    spellings: Sequence[Spelling],
    pauses: Sequence[int],
    words: Mapping[str, int],
    symbols: Mapping[int, str],
    first_symbol: int,
    folder: Path,
) -> None:
    entries = {(spelling.word, spelling.phones) for spelling in spellings}
    entries.update(("<eps>", (pause,)) for pause in pauses)
    spelt = []
    numbered = []
    for word, phones in sorted(entries):
        number = words.get(word, 0)
        spelt.append([word, word, *(symbols[phone] for phone in phones)])
        numbered.append([number, number, *phones])
    write_rows(folder / "align_lexicon.txt", spelt)
    write_rows(folder / "align_lexicon.int", numbered)
    write_rows(folder / "wdisambig.txt", [["#0"]])
    write_rows(folder / "wdisambig_phones.int", [[first_symbol]])
    write_rows(folder / "wdisambig_words.int", [[words["#0"]]])
