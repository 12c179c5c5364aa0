"""Kaldi's tokens and numbers, binary or text, read from a stream."""

import codecs
import re
import struct
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qbkaldi.formats.disk.files import decode
from qbkaldi.model.arrays import Floats, Ints
from qbkaldi.model.errors import InputError

BINARY_MARK = b"\0B"
SIZED_INT = np.dtype([("size", "i1"), ("value", "<i4")])
MAX_TOKEN = 4096
MAX_ARRAY_BYTES = 1 << 34
DAMAGED = "The file is damaged, or holds another kind of object; `qbkaldi info FILE` says which."
_SMALL_READ = 1 << 14
_LARGE_READ = 1 << 24
_NOT_SPACE = re.compile(rb"\S")
_SPACE = re.compile(rb"\s")
_INT = struct.Struct("<bi")


def shown(data: bytes) -> str:
    """A short quotation of bytes that is safe to print."""
    return repr(data[:40].decode("utf-8", "replace"))


class Reader:
    """Parses what `read(n)` delivers.

    Memory follows the bytes that arrive, never the sizes that they claim.
    """

    def __init__(
        self, read: Callable[[int], bytes], name: str, offset: int = 0, size: int | None = None
    ) -> None:
        """`size` is that of the whole file, if it is known."""
        self.name = name
        self.binary = False
        self._size = size
        self.key: str | None = None  # the table entry being read, for messages
        self._read = read
        self._data = b""
        self._at = 0
        self._offset = offset
        self._copied: list[bytes] | None = None  # within `copy_of`, what is no longer at hand

    @property
    def where(self) -> str:
        entry = "" if self.key is None else f" ({self.key})"
        return f"{self.name}, byte {self._offset + self._at}{entry}"

    def error(self, problem: str, cure: str = DAMAGED) -> InputError:
        return InputError(self.where, problem, cure)

    def _cut_short(self, expected: str) -> InputError:
        cure = "It was probably cut short by a full disk or a killed job; make it again."
        return self.error(f"the data ends early; expected {expected}.", cure)

    def _fill(self, size: int) -> bool:
        """Try to have `size` unread bytes at hand."""
        have = len(self._data) - self._at
        if have >= size:
            return True
        pieces = [self._data[self._at :]]
        try:
            while have < size:
                piece = self._read(min(max(size - have, _SMALL_READ), _LARGE_READ))
                if not piece:
                    break
                pieces.append(piece)
                have += len(piece)
        except (OSError, EOFError, zlib.error) as error:
            raise self.error(
                f"cannot be read: {error}.", "It is damaged or cut short; make it again."
            ) from None
        if self._copied is not None:
            self._copied.append(self._data[: self._at])
        self._data = b"".join(pieces)
        self._offset += self._at
        self._at = 0
        return have >= size

    def copy_of(self, parse: Callable[["Reader"], object]) -> bytes:
        """The bytes that `parse` reads."""
        start = self._at
        self._copied = []
        try:
            parse(self)
            if not self._copied:
                return self._data[start : self._at]
            return b"".join([*self._copied, self._data[: self._at]])[start:]
        finally:
            self._copied = None

    def may_hold(self, size: int) -> bool:
        """False where it is known, without reading them, that `size` more bytes cannot be had."""
        if size > MAX_ARRAY_BYTES:
            return False
        return self._size is None or self._offset + self._at + size <= self._size

    def peek(self, size: int) -> bytes:
        if self._at + size > len(self._data):
            self._fill(size)
        return self._data[self._at : self._at + size]

    def take(self, size: int) -> bytes:
        if self._at + size > len(self._data):
            self._fetch(size)
        self._at += size
        return self._data[self._at - size : self._at]

    def _fetch(self, size: int) -> None:
        if size > MAX_ARRAY_BYTES and self._size is None:
            raise self.error(
                f"an array claims {size} bytes; the limit is {MAX_ARRAY_BYTES >> 30} GiB."
            )
        if (size > _LARGE_READ and not self.may_hold(size)) or not self._fill(size):
            raise self._cut_short(f"{size} more bytes")

    def skip(self, prefix: bytes) -> bool:
        """Pass over `prefix` if it comes next."""
        found = self.peek(len(prefix)) == prefix
        if found:
            self._at += len(prefix)
        return found

    def skip_text_mark(self) -> None:
        """Pass over the byte-order mark that an editor may have put first."""
        if self.peek(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
            raise self.error("is saved as UTF-16 or UTF-32.", "Save it as UTF-8.")
        self.skip(codecs.BOM_UTF8)

    def drain(self) -> None:
        """Read to the end, where gzip keeps its checksum."""
        while self._fill(1):
            self._at = len(self._data)

    def start_object(self) -> None:
        """Learn whether the object that comes next is binary."""
        self.binary = self.peek(1) == BINARY_MARK[:1]
        if self.binary and self.take(2) != BINARY_MARK:
            raise self.error("found a zero byte that does not open a binary object.")

    def at_end(self) -> bool:
        """Pass over white space, and say whether that was all."""
        while not (match := _NOT_SPACE.search(self._data, self._at)):
            self._at = len(self._data)
            if not self._fill(1):
                return True
        self._at = match.start()
        return False

    def word(self, expected: str) -> bytes:
        """The bytes up to the next white space, which stays unread."""
        if self.at_end():
            raise self._cut_short(expected)
        while not (match := _SPACE.search(self._data, self._at, self._at + MAX_TOKEN)):
            have = len(self._data) - self._at
            if have >= MAX_TOKEN:
                raise self.error(
                    f"found over {MAX_TOKEN} bytes without a space; expected {expected}."
                )
            if not self._fill(have + 1):
                return self.take(have)
        return self.take(match.start() - self._at)

    def token(self, expected: str = "a token") -> bytes:
        token = self.word(expected)
        if self.binary:
            self.take(1)
        return token

    def expect(self, *choices: str) -> str:
        """Read a token that must be one of `choices`."""
        space = self._data.find(b" ", self._at, self._at + MAX_TOKEN)
        if self.binary and space > 0 and (text := decode(self._data[self._at : space])) in choices:
            self._at = space + 1
            return text
        expected = " or ".join(choices)
        token = self.token(expected)
        text = decode(token)
        if text not in choices:
            raise self.error(f"found {shown(token)}; expected {expected}.")
        return text

    def until(self, end: bytes, *, or_end_of_file: bool = False) -> bytes:
        """The bytes before the next byte `end`, which is read too."""
        pieces = []
        while (found := self._data.find(end, self._at)) < 0:
            pieces.append(self.take(len(self._data) - self._at))
            if not self._fill(1):
                if or_end_of_file:
                    return b"".join(pieces)
                raise self._cut_short(shown(end))
        return b"".join([*pieces, self.take(found + 1 - self._at)[:-1]])

    def bracketed(self) -> bytes:
        """The text between the next `[` and its `]`."""
        if self.at_end():
            raise self._cut_short("[")
        if not self.skip(b"["):
            raise self.error(f"found {shown(self.peek(20))}; expected [.")
        return self.until(b"]")

    def parse_ints(self, words: Sequence[bytes]) -> Ints:
        return self._parse(words, int, np.int32, "a whole number of 32 bits")

    def parse_reals(self, words: Sequence[bytes], dtype: Any = np.float32) -> Floats:
        with np.errstate(over="ignore"):
            return self._parse(words, float, dtype, "a number")

    def _parse(
        self, words: Sequence[bytes], convert: Callable[[bytes], Any], dtype: Any, expected: str
    ) -> Any:
        values: list[Any] = []
        try:
            values.extend(map(convert, words))
            return np.array(values, dtype)
        except ValueError:
            raise self.error(f"found {shown(words[len(values)])}; expected {expected}.") from None
        except OverflowError:
            raise self.error(f"found {shown(max(words, key=len))}; expected {expected}.") from None

    def integer(self) -> int:
        if not self.binary:
            return int(self.parse_ints([self.word("a whole number")])[0])
        size, value = _INT.unpack(self.take(_INT.size))
        if abs(size) != 4:  # negative where Kaldi's type is unsigned
            raise self.error(f"found the size byte {size}; expected a 4-byte integer.")
        return value

    def count(self) -> int:
        value = self.integer()
        if value < 0:
            raise self.error(f"found the size {value}; expected 0 or more.")
        return value

    def real(self) -> float:
        if not self.binary:
            return float(self.parse_reals([self.word("a number")], np.float64)[0])
        size = self.take(1)[0]
        if size not in (4, 8):
            raise self.error(f"found the size byte {size}; expected a real number.")
        return float(struct.unpack("<f" if size == 4 else "<d", self.take(size))[0])

    def array(self, dtype: Any, count: int) -> np.ndarray:
        """`count` raw values, read-only."""
        return np.frombuffer(self.take(count * np.dtype(dtype).itemsize), dtype)

    def integers(self, count: int) -> Ints:
        """What `count` calls of `integer` would give."""
        if not self.binary:
            return self.parse_ints([self.word("a whole number") for _ in range(count)])
        cells = self.array(SIZED_INT, count)
        if (cells["size"] != 4).any():
            raise self.error("found a wrong size byte among 4-byte integers.")
        return cells["value"].astype(np.int32)

    def int_list(self) -> Ints:
        """An integer vector as it stands inside a model or a tree."""
        if self.binary:
            return self.array("<i4", self.count()).astype(np.int32)
        return self.parse_ints(self.bracketed().split())
