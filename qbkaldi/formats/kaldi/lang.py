"""Kaldi's lang folders."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from qbkaldi.formats.disk.files import expect_folder, fields, read_text
from qbkaldi.formats.kaldi.keyed import read_numbers, read_symbols
from qbkaldi.formats.kaldi.openfst import read_fst
from qbkaldi.formats.kaldi.word_lists import check_lexicon
from qbkaldi.model.arrays import Ints
from qbkaldi.model.errors import InputError
from qbkaldi.model.lexicon import Lexicon, PhoneSet

UNKNOWN_WORDS = ("<unk>", "<UNK>")
_DISAMBIGUATION = re.compile(r"#[0-9]+|#nonterm.*")
_REMAKE = "Make the folder again with utils/prepare_lang.sh."


def real_symbols(symbols: Mapping[int, str]) -> dict[int, str]:
    """A symbol table without epsilon and disambiguation symbols."""
    return {
        number: name
        for number, name in symbols.items()
        if number and not _DISAMBIGUATION.fullmatch(name)
    }


def check_symbols(used: Ints, symbols: Mapping[int, str], graph: Path, table: Path) -> None:
    """Refuse a graph that uses a number that its symbol table lacks."""
    unknown = used[~np.isin(used, [0, *symbols])]
    if len(unknown):
        cure = "The two files were not made together; make the folder again."
        raise InputError(graph, f"uses the symbol {unknown[0]}, which is not in {table}.", cure)


def _read_set(stem: Path, ids: Mapping[str, int]) -> list[int] | None:
    """Symbols from whichever of `stem`.int, .csl and .txt there is."""
    paths = [stem.with_suffix(suffix) for suffix in (".int", ".csl", ".txt")]
    path = next((path for path in paths if path.exists()), None)
    if path is None:
        return None
    if path.suffix == ".txt":
        listed: list = fields(read_text(path))
        known: Mapping = ids
    else:
        listed = read_numbers(path)
        known = {number: number for number in ids.values()}
    if unknown := [symbol for symbol in listed if symbol not in known]:
        raise InputError(
            path, f"names {unknown[0]}, which is not in the folder's symbol table.", _REMAKE
        )
    return [known[symbol] for symbol in listed]


def _read_one(stem: Path, ids: Mapping[str, int]) -> int | None:
    symbols = _read_set(stem, ids) or []
    if len(symbols) > 1:
        raise InputError(stem, f"names {len(symbols)} symbols; expected one.", _REMAKE)
    return symbols[0] if symbols else None


def read_lang(lang: Path) -> tuple[PhoneSet, Lexicon]:
    """The phones, and the lexicon with its disambiguation symbols turned into epsilon."""
    expect_folder(lang, "a Kaldi lang folder", "phones.txt", "words.txt", "L.fst")
    phone_symbols = read_symbols(lang / "phones.txt")
    word_symbols = read_symbols(lang / "words.txt")
    phones = PhoneSet(real_symbols(phone_symbols))
    silence = _read_set(lang / "phones" / "silence", phones.ids)
    if silence is None:
        raise InputError(
            lang / "phones" / "silence.csl",
            "is missing, so the silence phones are unknown.",
            _REMAKE,
        )
    phones = replace(phones, silence=frozenset(silence))

    graph = read_fst(lang / "L.fst")
    check_symbols(graph.inputs, phone_symbols, lang / "L.fst", lang / "phones.txt")
    check_symbols(graph.outputs, word_symbols, lang / "L.fst", lang / "words.txt")
    words = {word: number for number, word in word_symbols.items() if number and word != "#0"}
    graph = replace(
        graph,
        inputs=graph.inputs * np.isin(graph.inputs, list(phones.names)),
        outputs=graph.outputs * np.isin(graph.outputs, list(words.values())),
    )
    check_lexicon(graph, word_symbols, phones, lang)

    optional_silence = _read_one(lang / "phones" / "optional_silence", phones.ids)
    lexicon = Lexicon(graph, words, _read_one(lang / "oov", words), optional_silence)
    return phones, lexicon
