"""Rows as CSV for spreadsheets, and as columns for a terminal."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from qbkaldi.formats.disk.files import write_text


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(rows[0])
    for row in rows:
        writer.writerow([harmless(cell) for cell in row.values()])
    write_text(path, text.getvalue())


def harmless(cell: Any) -> Any:
    """Text that a spreadsheet will not take for a formula."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{cell}"
    return cell


def columns(rows: Sequence[Sequence[str]]) -> str:
    """The first column is flush left, the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for first, *others in rows:
        cells = [first.ljust(widths[0]), *map(str.rjust, others, widths[1:])]
        lines.append("  ".join(cells).rstrip())
    return "\n".join(lines)


def percent(errors: int, tokens: int) -> float | None:
    if not tokens:
        return None
    return round(100 * errors / tokens, 2)


def shown(value: float | None, style: str = ".2f") -> str:
    if value is None:
        return "-"
    return format(value, style)
