"""Pronouncing dictionaries: `WORD [output] probability phones`."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from qbkaldi.formats.disk.files import read_lines, write_text
from qbkaldi.formats.htk.names import spell, split_names
from qbkaldi.model.errors import InputError

_PROBABILITY = re.compile(r"(?:\d+\.\d*|\.\d+|1|\d(?=[eE]))(?:[eE][-+]?\d+)?")


class Pronunciation(NamedTuple):
    word: str
    phones: tuple[str, ...]
    probability: float = 1.0
    output: str | None = None  # what a recogniser prints, if not the word
    where: str = ""


def read_dictionary(path: Path) -> list[Pronunciation]:
    """The entries in order. One that repeats an earlier word and phones is left out."""
    entries: dict[tuple[str, tuple[str, ...]], Pronunciation] = {}
    for number, line in read_lines(path):
        where = f"{path}, line {number}"
        word, *rest = split_names(line) or [line]
        if not rest and len(word.split()) > 1:
            raise InputError(
                where, "the word and its phones are not parted by plain spaces.", "Replace no-break spaces."
            )
        output = rest.pop(0)[1:-1] if rest and rest[0].startswith("[") and rest[0].endswith("]") else None
        probability = float(rest.pop(0)) if len(rest) > 1 and _PROBABILITY.fullmatch(rest[0]) else 1.0
        if not 0 < probability <= 1:
            raise InputError(where, f"the probability of {word} is {probability:g}; expected above 0 and at most 1.")
        entries.setdefault((word, tuple(rest)), Pronunciation(word, tuple(rest), probability, output, where))
    if not entries:
        raise InputError(path, "holds no word.", "Write a word and its phones on each line.")
    if 2 * len(bare := [entry for entry in entries.values() if not entry.phones]) > len(entries):
        problem = f"{bare[0].word[:60]!r} has no phones, like most words here."
        raise InputError(bare[0].where, problem, "Part each word and its phones by spaces or tabs.")
    return list(entries.values())


def write_dictionary(entries: Iterable[Pronunciation], path: Path) -> None:
    lines = []
    for entry in entries:
        output = [] if entry.output is None else [spell(f"[{entry.output}]")]
        probability = [] if entry.probability == 1 else [f"{entry.probability:.6e}"]
        lines.append(" ".join([spell(entry.word), *output, *probability, *map(spell, entry.phones)]) + "\n")
    write_text(path, "".join(lines))
