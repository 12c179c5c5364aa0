"""Tab-separated transcripts, as FAVE reads them and as ELAN exports them.

A row is perhaps a tier and a speaker, then times, then the text. ELAN can write each of the start,
the end and the duration in several ways at once, and can give each tier a column of its own.
"""

import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from qbkaldi.formats.disk.files import read_text
from qbkaldi.formats.marks.textgrid import Interval, Tier
from qbkaldi.model.errors import InputError

_CLOCK = re.compile(r"(?:([0-9]{1,3}):)?([0-9]{1,3}):([0-9]{1,2}(?:[.,][0-9]+)?)")
_NUMBER = re.compile(r"[0-9]{1,12}(?:[.,][0-9]*)?|[.,][0-9]+")
_FRACTION = r'(?:"?[0-9:]{1,12}\.[0-9]+"?|"[0-9:]{1,12},[0-9]+"|[0-9:]{1,12},[0-9]+(?=;))'
_OTHER_SEPARATOR = re.compile(rf"(?:^|[,;]){_FRACTION}([,;]){_FRACTION}\1")
_FORM = (
    "Each row is a speaker's id, a name, a start and an end in seconds, and the text, "
    "parted by tabs."
)
_ELAN_FILE = ".eaf"  # an export of several files ends each row with the name of its own
_Row = tuple[int, list[str]]  # a line's number and its cells


class Table(NamedTuple):
    tiers: list[Tier]  # one for each speaker, in order of appearance
    unread: list[str]  # the places of cells that come after a row's text


def read_table(path: Path, duration: float | None) -> Table | None:
    """None if the file is no such table."""
    lines = [
        (number, line) for number, line in enumerate(read_text(path).split("\n"), 1) if line.strip()
    ]
    rows = [(number, [_cell(text) for text in line.split("\t")]) for number, line in lines]
    timed = [row for row in rows if _time_columns(row[1])]
    is_named_so = path.suffix.lower() == ".tsv"
    if not timed or (2 * len(timed) < len(rows) - 1 and not is_named_so):
        _refuse_other_separators(lines, path)
        if lines and is_named_so:
            raise InputError(path, "has no row with a start and an end.", _FORM)
        return None
    # A text may be a number too.
    columns = min((_time_columns(cells) for _, cells in timed), key=len)
    columns = _without_text(columns, timed)
    first, second = _start_and_end(columns, timed)

    headers = list(takewhile(lambda row: not any(map(_is_time, row[1][first : second + 1])), rows))
    tier_names = headers[-1][1][columns.stop :] if headers and not first else []
    scale = 0.001 if _is_in_milliseconds(timed, second, duration) else 1.0

    intervals: dict[str, list[Interval]] = {}
    unread = []
    for number, cells in rows[len(headers) :]:
        where = f"{path}, line {number}"
        start, end = (scale * _seconds(cells, column, where) for column in (first, second))
        if end < start:
            raise InputError(where, "this row ends before it starts.", _FORM)
        names = tier_names if len(tier_names) > 1 else [_speaker(cells[:first])]
        texts = [text for text in cells[columns.stop :] if not text.endswith(_ELAN_FILE)]
        for name, text in zip(names, [*texts, *[""] * len(names)], strict=False):
            intervals.setdefault(name, []).append(Interval(start, end, text))
        if rest := " ".join(texts[len(names) :]).strip():
            unread.append(f"{where}, {rest[:40]!r}")
    return Table([Tier(name, own) for name, own in intervals.items()], unread)


def _refuse_other_separators(lines: Sequence[tuple[int, str]], path: Path) -> None:
    """Read as prose, a table's names and times would be aligned as words."""
    found = [match for _, line in lines if (match := _OTHER_SEPARATOR.search(line))]
    if len(lines) > 1 and len(found) >= len(lines) - 1:
        problem = f"seems to be a table whose columns are parted by {found[0][1]!r}."
        raise InputError(path, problem, _FORM)


def _cell(text: str) -> str:
    """Spreadsheets put a text in quotes if it has a comma or quotes of its own."""
    text = text.strip()
    if len(text) > 1 and text[0] == text[-1] == '"':
        return text[1:-1].replace('""', '"')
    return text


def _is_time(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell) or _NUMBER.fullmatch(cell))


def _time_columns(cells: Sequence[str]) -> range:
    """The first run of two or more times."""
    marks = "".join("t" if _is_time(cell) else "." for cell in cells)
    run = re.search("tt+", marks)
    return range(*run.span()) if run and len(cells) > 2 else range(0)


def _without_text(columns: range, rows: Sequence[_Row]) -> range:
    """Where every text is a number, the last column is still the text."""
    if len(columns) > 2 and all(len(cells) <= columns.stop for _, cells in rows):
        return columns[:-1]
    return columns


def _start_and_end(columns: range, rows: Sequence[_Row]) -> tuple[int, int]:
    """Two columns that write time alike. Speakers' numbers may come before them."""
    full = [cells for _, cells in rows if len(cells) >= columns.stop]
    clocks = [column for column in columns if any(":" in cells[column] for cells in full)]
    fractions = [column for column in columns if any(not cells[column].isdigit() for cells in full)]
    for alike in (clocks, fractions):
        if len(alike) > 1:
            return alike[0], alike[1]
    if columns == range(4) or (columns == range(1, 4) and fractions == [3]):
        return 2, 3
    return columns[0], columns[1]


def _seconds(cells: Sequence[str], column: int, where: str) -> float:
    text = cells[column] if column < len(cells) else ""
    if clock := _CLOCK.fullmatch(text):
        return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
    if _NUMBER.fullmatch(text):
        return float(text.replace(",", "."))
    raise InputError(where, f"found {text[:40]!r} in column {column + 1}; expected a time.", _FORM)


def _speaker(names: Sequence[str]) -> str:
    """FAVE's name or ELAN's participant, or else the id or the tier."""
    if names and names[0].lower() in ("style", "notes"):
        return names[0]
    return next((name for name in reversed(names) if name), "")


def _is_in_milliseconds(rows: Sequence[_Row], end_column: int, duration: float | None) -> bool:
    ends = [cells[end_column] for _, cells in rows if end_column < len(cells)]
    return (
        all(map(str.isdigit, ends)) and duration is not None and max(map(int, ends)) > 10 * duration
    )
