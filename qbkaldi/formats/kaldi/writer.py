"""Kaldi's tokens and numbers, binary or text, gathered in memory."""

import struct
from collections.abc import Sequence

import numpy as np

from qbkaldi.formats.kaldi.reader import SIZED_INT
from qbkaldi.model.arrays import Floats, Ints


def real_text(values: Floats) -> str:
    """Numbers with enough digits to come back unchanged, each followed by a space."""
    layout = "%.9g " if values.itemsize == 4 else "%.17g "
    return (layout * len(values)) % tuple(values.tolist())


class Writer:
    """The counterpart of `Reader`."""

    def __init__(self, binary: bool) -> None:
        self.binary = binary
        self.pieces: list[bytes | memoryview] = []

    def getvalue(self) -> bytes:
        return b"".join(self.pieces)

    def raw(self, *pieces: bytes | memoryview) -> None:
        self.pieces += pieces

    def token(self, *tokens: str) -> None:
        self.raw("".join(f"{token} " for token in tokens).encode())

    def newline(self) -> None:
        if not self.binary:
            self.raw(b"\n")

    def integer(self, value: int, *, unsigned: bool = False) -> None:
        if self.binary:
            self.raw(struct.pack("<bi", -4 if unsigned else 4, value))
        else:
            self.raw(b"%d " % value)

    def real(self, value: float, *, double: bool = False) -> None:
        array = np.array([value], "<f8" if double else "<f4")
        if self.binary:
            self.raw(bytes([array.itemsize]) + array.tobytes())
        else:
            self.raw(real_text(array).encode())

    def integers(self, values: Ints) -> None:
        """What a call of `integer` for each value would write."""
        if self.binary:
            cells = np.empty(values.size, SIZED_INT)
            cells["size"] = 4
            cells["value"] = values.ravel()
            self.raw(cells.tobytes())
        else:
            self.token(*map(str, values.ravel().tolist()))

    def integer_rows(self, rows: Ints) -> None:
        """As `integers`, with a line to each row in text."""
        if self.binary:
            self.integers(rows)
            return
        for row in rows:
            self.integers(row)
            self.newline()

    def int_list(self, values: Sequence[int] | Ints) -> None:
        """An integer vector as it stands inside a model or a tree."""
        if self.binary:
            self.integer(len(values))
            self.raw(np.asarray(values, "<i4").tobytes())
        else:
            self.token("[", *map(str, values))
            self.raw(b"]\n")
