"""Praat's TextGrids, in its long and short text forms."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from qbkaldi.formats.disk.files import read_bytes, read_text, write_text
from qbkaldi.model.errors import InputError

# As for Praat, a file is its strings, numbers and flags. The names around them and `!` comments
# mean nothing.
_TOKEN = re.compile(r'"[^"]*+(?:""[^"]*+)*+"|![^\n]*|[^\s"=]+|"')
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_RESAVE = "Open it in Praat, and save it as a text file."
_INTERVAL = (
    "        intervals [%d]: \n"
    "            xmin = %s \n"
    "            xmax = %s \n"
    "            text = %s"
)


class Interval(NamedTuple):
    start: float
    end: float
    text: str


class Tier(NamedTuple):
    name: str
    intervals: Sequence[Interval]  # none in a tier of points


class MarkedPoints(Tier):
    """A tier of points, some of which have a text."""


class _Values:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._text = read_text(path)
        self._at = 0
        self._tokens = (
            match for match in _TOKEN.finditer(self._text) if match[0][0] in '"<+-.0123456789'
        )

    def error(self, problem: str) -> InputError:
        line = self._text.count("\n", 0, self._at) + 1
        return InputError(f"{self._path}, line {line}", problem, _RESAVE)

    def next(self, expected: str) -> str:
        match = next(self._tokens, None)
        if match is None:
            raise self.error(f"the TextGrid ends where {expected} should follow.")
        self._at = match.start()
        return match[0]

    def string(self) -> str:
        token = self.next("a text")
        if len(token) < 2 or token[0] != '"':
            raise self.error(f"found {token[:40]!r}; expected a text in quotes.")
        return token[1:-1].replace('""', '"')

    def time(self) -> float:
        token = self.next("a time")
        if not _NUMBER.fullmatch(token) or math.isinf(float(token)):
            raise self.error(f"found {token[:40]!r}; expected a time in seconds.")
        return float(token)

    def skip_span(self) -> None:
        self.time()
        self.time()

    def count(self) -> int:
        token = self.next("a count")
        if not re.fullmatch(r"[0-9]{1,9}", token):
            raise self.error(f"found {token[:40]!r}; expected a count.")
        return int(token)

    def expect_end(self) -> None:
        if match := next(self._tokens, None):
            self._at = match.start()
            raise self.error("the TextGrid has more intervals or tiers than it counts.")


def _read_tier(values: _Values) -> Tier:
    kind = values.string()
    if kind not in ("IntervalTier", "TextTier"):
        raise values.error(f"found {kind[:40]!r}; expected IntervalTier or TextTier.")
    name = values.string()
    values.skip_span()
    if kind == "TextTier":
        points = [(values.time(), values.string()) for _ in range(values.count())]
        return MarkedPoints(name, []) if any(mark for _, mark in points) else Tier(name, [])
    intervals = []
    for _ in range(values.count()):
        intervals.append(Interval(values.time(), values.time(), values.string()))
        if intervals[-1].end < intervals[-1].start:
            raise values.error("this interval ends before it starts.")
    return Tier(name, intervals)


def is_textgrid(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(200).replace(b"\0", b"")  # as UTF-16 too
    return b'"ooTextFile' in head and b'"TextGrid"' in head


def find_textgrids(folder: Path, cure: str) -> list[Path]:
    """At any depth, but for hidden ones."""
    if not folder.is_dir():
        raise InputError(folder, "is not a folder.", cure)
    paths = [path for path in sorted(folder.rglob("*")) if path.suffix.lower() == ".textgrid"]
    paths = [
        path
        for path in paths
        if not any(part.startswith(".") for part in path.relative_to(folder).parts)
    ]
    if not paths:
        raise InputError(folder, "holds no TextGrid.", cure)
    return paths


def read_textgrid(path: Path) -> list[Tier]:
    if read_bytes(path).startswith(b"ooBinaryFile"):
        raise InputError(path, "is a binary TextGrid.", _RESAVE)
    values = _Values(path)
    if not values.string().startswith("ooTextFile") or values.string() != "TextGrid":
        raise values.error("is not a TextGrid in Praat's long or short text form.")
    values.skip_span()
    has_tiers = values.next("<exists>") == "<exists>"
    n_tiers = values.count() if has_tiers else 0
    tiers = [_read_tier(values) for _ in range(n_tiers)]
    values.expect_end()
    return tiers


def _without_gaps(intervals: Sequence[Interval], duration: float) -> Iterator[Interval]:
    """Praat wants a tier to cover all the time, and no interval to be empty."""
    reached = 0.0
    for start, end, text in intervals:
        start = max(round(start, 6), reached)
        end = min(round(end, 6), duration)
        if start < end:
            if reached < start:
                yield Interval(reached, start, "")
            yield Interval(start, end, text)
            reached = end
    if reached < duration:
        yield Interval(reached, duration, "")


def _seconds(value: float) -> str:
    return f"{value:.6f}".rstrip("0").rstrip(".")


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def write_textgrid(tiers: Sequence[Tier], duration: float, path: Path) -> None:
    """In the long form and UTF-8. Each tier's intervals must be in order."""
    duration = round(duration, 6)
    span = ["xmin = 0", f"xmax = {_seconds(duration)}"]
    lines = [*span, "tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, tier in enumerate(tiers, 1):
        intervals = list(_without_gaps(tier.intervals, duration))
        body = [
            'class = "IntervalTier"',
            f"name = {_quoted(tier.name)}",
            *span,
            f"intervals: size = {len(intervals)}",
        ]
        lines += [f"    item [{number}]:", *(f"        {line}" for line in body)]
        start = "0"
        for index, (_, seconds, text) in enumerate(intervals, 1):
            end = _seconds(seconds)
            lines.append(_INTERVAL % (index, start, end, _quoted(text)))
            start = end
    head = 'File type = "ooTextFile"\nObject class = "TextGrid"\n\n'
    write_text(path, head + " \n".join([*lines, ""]))
