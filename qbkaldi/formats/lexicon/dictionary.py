"""Plain pronouncing dictionaries, as MFA, CMUdict, HTK and Kaldi write them.

A line is a word, perhaps HTK's `[output]`, up to four numbers, and phones.
"""

import logging
import re
from collections.abc import Iterable
from pathlib import Path

from qbkaldi.formats.disk.files import encode, read_lines, write_text
from qbkaldi.formats.htk.names import spell, unquote
from qbkaldi.formats.htk.sniff import sniff
from qbkaldi.model.errors import InputError
from qbkaldi.model.lexicon import Pronunciation

_FRACTION = re.compile(r"(?:[0-9]+\.[0-9]*|\.[0-9]+|[0-9](?=[eE]))(?:[eE][-+]?[0-9]{1,2})?")
_QUOTED = r""""(?:[^"\\\t]|\\.)+"|'(?:[^'\\\t]|\\.)+'"""
_TOKEN = re.compile(rf"(?:{_QUOTED})(?!\S)|\S+")
# Not X-SAMPA's r\ or "a.
_ESCAPED = re.compile(rf"""^(?:{_QUOTED})$|^\\.|\\[0-3][0-7][0-7]|\w\\['"]\w""")
_VARIANT = re.compile(r"(?<=.)\([0-9]{1,2}\)$")
_ARPABET_WITH_COMMENT = re.compile(r"(\S+(?:\s+[A-Z]{1,2}[0-2]?)+)\s+#\s.*")
_FORM = "Each line is a word, up to four numbers, and phones, parted by spaces or tabs."
_MISTAKEN = {
    "models": "a model file",
    "labels": "an MLF",
    "features": "a feature file",
    "script": "a script file",
}
_log = logging.getLogger(__name__)


def without_variant(word: str) -> str:
    """CMUdict's `word(2)` gives `word`."""
    return _VARIANT.sub("", word) if word.endswith(")") else word


def read_dictionary(path: Path) -> list[Pronunciation]:
    """The entries in order. One that repeats an earlier word and phones is left out."""
    _refuse_other_files(path)
    entries: dict[tuple[str, tuple[str, ...]], Pronunciation] = {}
    bare: list[Pronunciation] = []
    for number, line in read_lines(path):
        if line.startswith(";;;") or line.isspace():
            continue
        entry = _entry(line, f"{path}, line {number}")
        if entry.phones or entry.output is not None or entry.word[0] in "!<":
            entries.setdefault((entry.word, entry.phones), entry)
        else:
            bare.append(entry)

    if len(bare) > len(entries):
        raise InputError(
            bare[0].where, f"{bare[0].word[:60]!r} has no phones, like most words here.", _FORM
        )
    if not entries:
        raise InputError(path, "has no pronunciations.", _FORM)
    if bare:
        _log.warning(
            "%s: %r has no phones; %d such words are left out.",
            bare[0].where,
            bare[0].word,
            len(bare),
        )
    return list(entries.values())


def _refuse_other_files(path: Path) -> None:
    """Almost any text parses as a dictionary, so a wrong argument would fail far from its cause."""
    if path.suffix in (".yaml", ".yml"):
        problem = "is a list of dictionaries by speaker, which qbkaldi does not read."
        raise InputError(
            path, problem, "Name one pronunciation dictionary, such as english_us_arpa.dict."
        )
    if found := _MISTAKEN.get(sniff(path) or ""):
        cure = "Give the speech, the pronunciations and the model in that order."
        raise InputError(path, f"is {found}; LANG is a dictionary or a Kaldi lang folder.", cure)


def _entry(line: str, where: str) -> Pronunciation:
    word, *rest = _tokens(line)
    output = None
    if rest and rest[0][0] == "[" and rest[0][-1] == "]" and (len(rest) > 1 or rest[0] == "[]"):
        output = rest.pop(0)[1:-1]

    numbers: list[float] = []
    while rest and len(numbers) < 4 and _is_number(rest[0], is_last=len(rest) == 1):
        numbers.append(float(rest.pop(0)))
    if numbers and not rest:
        raise InputError(where, f"{word[:60]!r} has no pronunciation.", _FORM)
    if max(numbers[:2], default=0) > 1:
        raise InputError(where, f"{word[:60]!r} has a probability above 1.", _FORM)

    probability, *pause_weights = numbers or [1.0]
    return Pronunciation(
        without_variant(word), tuple(rest), probability, output, where, *pause_weights
    )


def _tokens(line: str) -> list[str]:
    if "#" in line and (match := _ARPABET_WITH_COMMENT.fullmatch(line)):
        line = match[1]
    if '"' not in line and "'" not in line and "\\" not in line:
        return line.split()
    return [_unescaped(token) for token in _TOKEN.findall(line)]


def _unescaped(token: str) -> str:
    if _ESCAPED.search(token):
        return unquote(encode(token))
    return token


def _is_number(token: str, is_last: bool) -> bool:
    """Whole numbers other than 1 are phones, as in X-SAMPA."""
    if token == "1":
        return not is_last
    return token[0] in "0123456789." and bool(_FRACTION.fullmatch(token))


def write_dictionary(entries: Iterable[Pronunciation], path: Path) -> None:
    """In HTK's form."""
    lines = []
    for entry in entries:
        tokens = [spell(entry.word)]
        if entry.output is not None:
            tokens.append(spell(f"[{entry.output}]"))
        if entry.probability != 1:
            tokens.append(f"{entry.probability:.6e}")
        tokens += map(spell, entry.phones)
        lines.append(" ".join(tokens) + "\n")
    write_text(path, "".join(lines))
