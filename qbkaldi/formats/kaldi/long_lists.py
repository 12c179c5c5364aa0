"""Keyed files of millions of lines, such as `feats.scp`.

They are kept in temporary databases, not in memory.
"""

import os
import threading
import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from qbkaldi.formats.disk.files import decode, encode
from qbkaldi.formats.kaldi.keyed import Line, by_key, repeated_key
from qbkaldi.model.errors import InputError

_LONGEST_IN_MEMORY = 1 << 20  # bytes of the file; as objects they are up to fifteen times as many
_CACHE_KIB = 8000


def indexed(path: Path, lines: Iterable[Line]) -> Mapping[str, Line]:
    """`by_key`, for the `lines` of the file `path`, however long it is."""
    if os.path.isfile(path) and os.path.getsize(path) > _LONGEST_IN_MEMORY:
        return LongList(path, lines)
    return by_key(lines)


class LongList(Mapping[str, Line]):
    """In the order of the file. SQLite removes its own file, however the process ends."""

    def __init__(self, path: Path, lines: Iterable[Line]) -> None:
        import sqlite3

        self._name = str(path)
        self._size = 0
        self._latest = Line(self._name, 0, "", "")
        self._database = sqlite3.connect("", check_same_thread=False)
        self._lock = threading.Lock()  # a statement serves one thread at a time
        weakref.finalize(self, self._database.close)
        self._write("PRAGMA journal_mode = OFF")
        self._write(f"PRAGMA cache_size = -{_CACHE_KIB}")
        self._write("CREATE TABLE lines (number INTEGER PRIMARY KEY, key BLOB UNIQUE, rest BLOB)")
        try:
            self._write("INSERT INTO lines VALUES (?, ?, ?)", self._rows(lines))
        except sqlite3.IntegrityError:
            raise repeated_key(self._latest, self._find(self._latest.key)) from None

    def _rows(self, lines: Iterable[Line]) -> Iterator[tuple[int, bytes, bytes]]:
        for line in lines:
            self._latest = line
            self._size += 1
            yield line.number, encode(line.key), encode(line.rest)

    def _write(self, statement: str, rows: Iterable[Any] | None = None) -> None:
        try:
            if rows is None:
                self._database.execute(statement)
            else:
                self._database.executemany(statement, rows)
            self._database.commit()
        except self._database.OperationalError as error:
            cure = "Make room in the folder for temporary files, or name another in TMPDIR."
            raise InputError(
                self._name, f"cannot be indexed in a temporary file: {error}.", cure
            ) from None

    def _find(self, key: str) -> Line:
        for number, rest in self._select("SELECT number, rest FROM lines WHERE key = ?", key):
            return Line(self._name, number, key, decode(rest))
        raise KeyError(key)

    def _select(self, statement: str, value: str) -> list[Any]:
        with self._lock:
            return self._database.execute(statement, [encode(value)]).fetchall()

    def __getitem__(self, key: str) -> Line:
        line = self._latest  # an utterance's line is asked for several times in a row
        if line.key != key or not line.number:
            line = self._latest = self._find(key)
        return line

    def __iter__(self) -> Iterator[str]:
        for number, key, rest in self._database.execute("SELECT * FROM lines ORDER BY number"):
            line = self._latest = Line(self._name, number, decode(key), decode(rest))
            yield line.key

    def __len__(self) -> int:
        return self._size

    def rests(self) -> list[str]:
        """The distinct ones, sorted by their bytes."""
        self._write("CREATE INDEX IF NOT EXISTS by_rest ON lines (rest)")
        return [
            decode(rest)
            for (rest,) in self._database.execute("SELECT DISTINCT rest FROM lines ORDER BY rest")
        ]

    def keys_with(self, rest: str) -> list[str]:
        """Sorted by their bytes."""
        rows = self._select("SELECT key FROM lines WHERE rest = ?", rest)
        return [decode(key) for (key,) in sorted(rows)]


class Inverse(Mapping[str, Sequence[str]]):
    """What `spk2utt` is to `utt2spk`."""

    def __init__(self, lines: LongList) -> None:
        self._lines = lines
        self._rests = dict.fromkeys(lines.rests())

    def __getitem__(self, rest: str) -> Sequence[str]:
        if rest not in self._rests:
            raise KeyError(rest)
        return self._lines.keys_with(rest)

    def __contains__(self, rest: object) -> bool:
        return rest in self._rests

    def __iter__(self) -> Iterator[str]:
        return iter(self._rests)

    def __len__(self) -> int:
        return len(self._rests)
