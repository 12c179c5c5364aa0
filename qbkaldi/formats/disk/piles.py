"""Dealing a stream of entries out to any number of files, which the run's processes read once."""

import gzip
import json
import zlib
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

from qbkaldi.model.errors import InputError

_MOST_WAITING = 1 << 24  # bytes


class Piles:
    """A context manager. Each file must exist, and is added to. Only one is open at a time."""

    def __init__(self) -> None:
        self._waiting: dict[Path, list[bytes]] = defaultdict(list)
        self._size = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        if kind is None:
            self._flush()

    def add(self, pile: Path, label: Any, data: bytes) -> None:
        """`label` is a JSON value."""
        entry = json.dumps([label, len(data)]).encode() + b"\n" + data
        self._waiting[pile].append(entry)
        self._size += len(entry)
        if self._size > _MOST_WAITING:
            self._flush()

    def _flush(self) -> None:
        for pile, entries in self._waiting.items():
            try:
                with pile.open("ab") as file:
                    file.write(gzip.compress(b"".join(entries), compresslevel=1))
            except OSError as error:
                raise InputError(
                    pile, f"cannot be written: {error.strerror}.", "Make room on the disk."
                ) from None
        self._waiting.clear()
        self._size = 0


def read_pile(pile: Path) -> Iterator[tuple[Any, bytes]]:
    """Each entry's label and data, in the order in which they were added."""
    try:
        with gzip.open(pile) as file:
            while line := file.readline():
                label, size = json.loads(line)
                yield label, file.read(size)
    except (OSError, EOFError, zlib.error, ValueError) as error:
        raise InputError(pile, f"cannot be read: {error}.", "Run again.") from None
