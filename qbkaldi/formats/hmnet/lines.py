"""The lines of an HMnet file: a keyword, and then its values."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from qbkaldi.formats.disk.files import fields
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError

_COMMENT = re.compile(r"(?:^|[ \t])#.*")
LARGEST = 1e30  # the engine computes in single precision


class Line(NamedTuple):
    where: str
    keyword: str
    values: list[str]

    def error(self, problem: str, cure: str = "") -> InputError:
        return InputError(self.where, problem, cure)

    def expect(self, count: int) -> None:
        if len(self.values) != count:
            raise self.error(f"`{self.keyword}` has {len(self.values)} values; expected {count}.")

    def reals(self, count: int | None = None) -> Floats:
        if count is not None:
            self.expect(count)
        try:
            values = np.array(self.values, np.float64)
            if (abs(values) < LARGEST).all():
                return values
        except ValueError:
            pass
        bad = next(word for word in self.values if not _is_real(word))
        raise self.error(
            f"found {bad[:40]!r}; expected a finite number.", "Write numbers as 0.25 or 2.5e-1."
        )

    def real(self) -> float:
        return float(self.reals(1)[0])

    def wholes(self, count: int | None = None, low: int = 0, high: int = 999_999_999) -> list[int]:
        if count is not None:
            self.expect(count)
        for word in self.values:
            if not re.fullmatch(r"[0-9]{1,9}", word) or not low <= int(word) <= high:
                raise self.error(
                    f"found {word[:40]!r}; expected a whole number from {low} to {high}."
                )
        return [int(word) for word in self.values]


def _is_real(word: str) -> bool:
    try:
        return abs(float(word)) < LARGEST
    except ValueError:
        return False


@dataclass
class Block:
    """The header, a state or a Gaussian: its first line, and its other lines by keyword."""

    head: Line
    lines: dict[str, list[Line]] = field(default_factory=dict)
    parts: list["Block"] = field(default_factory=list)

    def add(self, line: Line) -> None:
        self.lines.setdefault(line.keyword, []).append(line)

    def all(self, keyword: str) -> list[Line]:
        return self.lines.get(keyword, [])

    def get(self, keyword: str) -> Line | None:
        found = self.all(keyword)
        if len(found) > 1:
            raise found[1].error(
                f"`{keyword}` comes a second time.", f"Is a `{self.head.keyword}` line missing?"
            )
        return found[0] if found else None

    def some(self, keyword: str) -> list[Line]:
        """One line or more."""
        return self.all(keyword) or [self.need(keyword)]

    def need(self, keyword: str) -> Line:
        line = self.get(keyword)
        if line is None:
            raise self.head.error(f"this {self.head.keyword} has no `{keyword}` line.")
        return line


def split_lines(text: str) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line that holds more than a remark."""
    for number, line in enumerate(text.split("\n"), 1):
        if "#" in line:
            line = _COMMENT.sub("", line)
        if words := fields(line):
            yield number, words


def check_version(line: Line, keyword: str, newest: int, cure: str) -> None:
    if line.keyword != keyword:
        raise line.error(f"starts with {line.keyword[:20]!r}; expected `{keyword} {newest}`.", cure)
    version = line.wholes(1, low=1)[0]
    if version > newest:
        raise line.error(
            f"has format version {version}; the newest known is {newest}.", "Upgrade qbkaldi."
        )
