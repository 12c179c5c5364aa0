"""Random access to the objects that the lines of a script (`.scp`) point at."""

import os
import re
import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np
import xxhash

from qbkaldi.formats.disk.contents import content_stamp, unknowable
from qbkaldi.formats.disk.files import decode, read_lines
from qbkaldi.formats.disk.inputs import note_input
from qbkaldi.formats.kaldi.keyed import Line, keyed_lines
from qbkaldi.formats.kaldi.matrices import binary_matrix_size
from qbkaldi.formats.kaldi.reader import Reader
from qbkaldi.formats.kaldi.specifiers import parse_rspecifier
from qbkaldi.formats.kaldi.streams import (
    FileName,
    files_in_command,
    is_pipe,
    open_file,
    open_input,
    read_whole,
    reader_at,
    split_offset,
)
from qbkaldi.model.errors import InputError

T = TypeVar("T")
MAX_OPEN_FILES = 16
_ROW_OVERSHOOT = 3  # Kaldi forgives this many rows, which rounding of segment times can add
_RANGE = re.compile(r"([0-9]{1,10}):([0-9]{1,10})")
_RANGE_CURE = (
    "A range is [first:last] or [first:last,first:last], counts from 0 and includes both ends."
)


def _streamed_lines(rxfilename: FileName) -> Iterator[tuple[int, str]]:
    with open_input(rxfilename) as reader:
        reader.skip_text_mark()
        number = 0
        while reader.peek(1):
            number += 1
            if line := reader.until(b"\n", or_end_of_file=True).strip():
                yield number, decode(line)


def script_lines(rxfilename: FileName) -> Iterator[Line]:
    plain = rxfilename != "-" and not is_pipe(rxfilename) and not str(rxfilename).endswith(".gz")
    lines = read_lines(Path(rxfilename)) if plain else _streamed_lines(rxfilename)
    return keyed_lines(str(rxfilename), lines)


def _split_range(target: str) -> tuple[str, str | None]:
    name, bracket, ranges = target.rpartition("[")
    if bracket and target.endswith("]"):
        return name, ranges[:-1]
    return target, None


def _cut(value: Any, ranges: str, name: str) -> Any:
    parts = ranges.split(",")
    if not isinstance(value, np.ndarray) or value.dtype.kind != "f" or len(parts) > value.ndim:
        raise InputError(
            name, f"the range [{ranges}] does not suit this kind of object.", _RANGE_CURE
        )
    slices = []
    for axis, (part, size) in enumerate(zip(parts, value.shape, strict=False)):
        span = _span(part, size, overshoot=_ROW_OVERSHOOT if axis == 0 else 0)
        if span is None:
            shape = " x ".join(map(str, value.shape))
            raise InputError(
                name, f"the range [{ranges}] does not fit an object of size {shape}.", _RANGE_CURE
            )
        slices.append(span)
    return value[tuple(slices)].copy()


def _span(part: str, size: int, overshoot: int) -> slice | None:
    """What `first:last` or `:` takes of an axis, or None if it does not fit."""
    if part == ":":
        return slice(0, size) if size else None
    match = _RANGE.fullmatch(part)
    if not match:
        return None
    first = int(match[1])
    last = int(match[2])
    if first > last or first >= size or last >= size + overshoot:
        return None
    return slice(first, last + 1)


def _close_all(files: dict[FileName, IO[bytes]]) -> None:
    while files:
        files.popitem()[1].close()


class ScriptReader:
    """Follows files, offsets, ranges and pipes, and keeps the archives that it last used open."""

    def __init__(self) -> None:
        self._files: dict[FileName, IO[bytes]] = {}
        weakref.finalize(self, _close_all, self._files)

    def read(self, line: Line, parse: Callable[[Reader], T]) -> T:
        """The object of one line. `parse` is the `read` of a kind of table."""
        if not line.rest:
            raise InputError(
                line.where,
                "has a key but no file name.",
                "Each line is a key, then where its data is.",
            )
        try:
            return self.read_target(line.rest, parse)
        except InputError as error:
            raise InputError(line.where, f"{error.where}: {error.problem}", error.cure) from None

    def read_target(self, target: str, parse: Callable[[Reader], T]) -> T:
        name, ranges = _split_range(target)
        path, offset = split_offset(name)
        if offset is None:
            value = read_whole(name, parse)
        else:
            reader = reader_at(self._open(path), path, offset)
            reader.start_object()
            value = parse(reader)
        if ranges is None:
            return value
        return _cut(value, ranges, name)

    def stamp(self, target: str) -> str:
        """A text that changes with a line's target, and with the bytes that it names.

        Of a binary matrix only its own are read, so that a few utterances of a large archive cost
        little. A command's are unknowable.
        """
        name = _split_range(target)[0]
        if is_pipe(name):
            for file in files_in_command(name):
                note_input(file)
            return unknowable()
        if "://" in name or name.startswith("pipe:") or name.endswith(".scp"):
            return unknowable()  # these are Lhotse's ways to name other data
        path, offset = split_offset(name)
        # A file's own name may end as a range or an offset does.
        if path not in self._files and os.path.isfile(target):
            return f"{target} {content_stamp(target)}"
        if offset is not None and (path in self._files or os.path.isfile(path)):
            with suppress(InputError):
                reader = reader_at(self._open(path), path, offset)
                if size := binary_matrix_size(reader.peek(32)):
                    return f"{target} {xxhash.xxh3_64_hexdigest(reader.take(size))}"
        return f"{target} {content_stamp(path)}"

    def _open(self, path: FileName) -> IO[bytes]:
        file = self._files.pop(path, None) or open_file(path)
        self._files[path] = file  # last in the order, as the one used last
        if len(self._files) > MAX_OPEN_FILES:
            oldest = next(iter(self._files))
            self._files.pop(oldest).close()
        return file


def named_files(target: str) -> list[str]:
    """The existing files that a line's target names, also among the words of a command."""
    name = _split_range(target)[0]
    if is_pipe(name):
        return files_in_command(name)
    path = str(split_offset(name)[0])
    return [path] if os.path.isfile(path) else []


def files_of_table(rspecifier: FileName) -> list[str]:
    """The existing files that a table is read from: its archive, or its script and those that the
    script names.
    """
    specifier = parse_rspecifier(rspecifier)
    name = str(specifier.script or specifier.archive)
    files = named_files(name)
    if specifier.script is not None and os.path.isfile(name):
        targets = {str(split_offset(line.rest)[0]) for line in script_lines(name)}
        for target in sorted(targets):
            files += named_files(target)
    return files


def target_stamp(target: str) -> str:
    return ScriptReader().stamp(target)
