"""Tells HTK's files apart by their first bytes."""

import codecs
import re
from pathlib import Path

from qbkaldi.formats.disk.files import fields, read_bytes
from qbkaldi.formats.htk.config import ASSIGNMENT
from qbkaldi.formats.htk.features import HEADER_BYTES, parse_header
from qbkaldi.formats.htk.labels import MLF_HEADER
from qbkaldi.formats.htk.names import split_names
from qbkaldi.formats.htk.scripts import parse_entry, script_words

_HEAD_BYTES = 1 << 14
_CONTEXT = re.compile(r"\w\+\w| \S*\w-\w")  # a word, unlike a phone, may hold a hyphen
_STARTS = {
    "models": r"~[ohsmuvtwjid]\s*[\"'<:\w]|<BEGINHMM>",
    "transform": r"~a\s|<ADAPTKIND>",
    "classes": r"~[br]\s",
    "labels": re.escape(MLF_HEADER),
    "trees": r"QS\s+\S+\s*\{|\S+\[\d+\]\s*[\r\n]\s*[{\"]",
    "stats": r"1\s+\"[^\r\n]+\"\s+\d+\s+\d+\.\d+",
}


def head_text(path: Path) -> str:
    """The start of a file, or nothing if it cannot be read."""
    try:
        if not path.is_file():
            return ""
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except (OSError, ValueError):
        return ""
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return head.decode("utf-16", "replace")
    return head.removeprefix(codecs.BOM_UTF8).decode("utf-8", "surrogateescape")


def defines_models(path: Path) -> bool:
    """Whether a model file holds whole models, and not only their shared parts."""
    return bool(re.search(rb"(?i)~h|<BEGINHMM>|~\0h", read_bytes(path)))


def sniff(path: Path) -> str | None:
    """The kind of file.

    One of models, transform, classes, labels, trees, stats, features, config, script, list and
    dictionary.
    """
    text = head_text(path)
    if not text:
        return None
    for kind, start in _STARTS.items():
        if re.match(start, text.lstrip(), re.IGNORECASE):
            return kind
    if "\0" in text:
        with path.open("rb") as file:
            header = parse_header(file.read(HEADER_BYTES), path.stat().st_size)
        return "features" if header else None

    lines = [line.strip() for line in re.split(r"[\r\n]", text) if fields(line)]
    if path.stat().st_size > _HEAD_BYTES:
        lines = lines[:-1]  # the last may be cut short
    return _kind_of_lines(lines)


def _names_a_file(line: str) -> bool:
    first, *others = script_words(line) or [""]
    if parse_entry(first or "?", "").span:
        return True
    return not others and bool(re.search(r"/|\.[A-Za-z]\w{1,4}$", first))


def _kind_of_lines(lines: list[str]) -> str | None:
    rows = [split_names(line) for line in lines]
    if not rows or not all(rows):
        return None
    if _names_a_file(lines[0]) and _names_a_file(lines[-1]):
        return "script"
    settings = [line for line in lines if not line.startswith("#")]
    if settings and all(map(ASSIGNMENT.fullmatch, settings)):
        return "config"
    is_narrow = all(len(row) <= 2 for row in rows)
    if is_narrow and any(len(row) == 1 or _CONTEXT.search(" ".join(row)) for row in rows):
        return "list"
    if sum(len(row) > 1 for row in rows) > len(rows) / 2:
        return "dictionary"
    return None
