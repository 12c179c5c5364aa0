"""Text files with a key at the start of each line: `utt2spk`, `text`, scripts, symbol tables."""

import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from qbkaldi.formats.disk.files import fields, read_lines, write_text
from qbkaldi.model.errors import InputError

_KEY_AND_REST = re.compile(r"[ \t\v\f]+")
_NUMBER = re.compile(r"[0-9]{1,9}")


class Line(NamedTuple):
    file: str
    number: int
    key: str
    rest: str

    @property
    def where(self) -> str:
        return f"{self.file}, line {self.number} ({self.key})"


def keyed_lines(name: str, lines: Iterable[tuple[int, str]]) -> Iterator[Line]:
    for number, line in lines:
        key, *rest = _KEY_AND_REST.split(line, maxsplit=1)
        yield Line(name, number, key, rest[0] if rest else "")


def by_key(lines: Iterable[Line]) -> dict[str, Line]:
    """A key may stand only once."""
    found: dict[str, Line] = {}
    for line in lines:
        first = found.setdefault(line.key, line)
        if first is not line:
            raise repeated_key(line, first)
    return found


def repeated_key(line: Line, first: Line) -> InputError:
    return InputError(
        line.where, f"the same key is on line {first.number}.", "Remove one of the two lines."
    )


def read_keyed(path: Path) -> dict[str, Line]:
    """Each key's line."""
    return by_key(keyed_lines(str(path), read_lines(path)))


def read_symbols(path: Path) -> dict[int, str]:
    """A symbol table such as `words.txt`, by number."""
    names: dict[int, str] = {}
    for line in read_keyed(path).values():
        if not _NUMBER.fullmatch(line.rest):
            raise InputError(
                line.where,
                f"found {line.rest[:40]!r}; expected the symbol's number.",
                "Make it again.",
            )
        other = names.setdefault(int(line.rest), line.key)
        if other != line.key:
            raise InputError(
                line.where, f"the number {line.rest} already belongs to {other}.", "Make it again."
            )
    return names


def write_symbols(names: Mapping[int, str], path: Path) -> None:
    symbols = {0: "<eps>", **names}
    write_text(path, "".join(f"{name} {number}\n" for number, name in sorted(symbols.items())))


def read_numbers(path: Path) -> list[int]:
    """Whole numbers apart by white space or colons, as in `silence.int` and `silence.csl`."""
    numbers = []
    for number, line in read_lines(path):
        for word in fields(line.replace(":", " ")):
            if not _NUMBER.fullmatch(word):
                raise InputError(
                    f"{path}, line {number}", f"found {word[:40]!r}; expected a whole number."
                )
            numbers.append(int(word))
    return numbers


def read_number(path: Path) -> int:
    numbers = read_numbers(path)
    if len(numbers) != 1:
        raise InputError(path, f"holds {len(numbers)} numbers; expected one.")
    return numbers[0]
