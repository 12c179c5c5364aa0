"""The tokens of model and transform files, where each keyword and its numbers are text or binary on
their own.
"""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from qbkaldi.formats.disk.files import encode, read_bytes, read_text
from qbkaldi.formats.htk.names import STRING, quote, unquote
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError

_RUNS = {
    0: "BEGINHMM USE ENDHMM NUMMIXES NUMSTATES STREAMINFO VECSIZE NULLD POISSOND GAMMAD RELD GEND DIAGC FULLC XFORMC "
    "STATE TMIX MIXTURE STREAM SWEIGHTS MEAN VARIANCE INVCOVAR XFORM GCONST DURATION "
    "INVDIAGC TRANSP DPROB LLTC "
    "LLTCOVAR PROJSIZE",
    90: "XFORMKIND PARENTXFORM NUMXFORMS XFORMSET LINXFORM OFFSET BIAS LOGDET BLOCKINFO BLOCK BASECLASS CLASS "
    "XFORMWGTSET CLASSXFORM MMFIDMASK PARAMETERS NUMCLASSES ADAPTKIND PREQUAL INPUTXFORM "
    "RCLASS REGTREE NODE TNODE",
    119: "HMMSETID PARMKIND",
}
_KEYWORDS = {
    code: word for first, run in _RUNS.items() for code, word in enumerate(run.split(), first)
}
_CODES = {word: code for code, word in _KEYWORDS.items()}
_TOKEN = re.compile(
    rb"\s*(?:<(?P<keyword>[!-;=?-~]{1,40})>|:(?P<code>.)|(?P<macro>~[A-Za-z])|(?P<end>\Z)|)",
    re.DOTALL,
)
_INTEGER = re.compile(rb"\s*([-+]?\d{1,9})(?![\d.])")
_NUMBERS = re.compile(rb"[^<~:]*")
_NAME = re.compile(rb"\s*(" + STRING + rb")")
_BRACES = re.compile(rb"\s*\{([^{}]*)\}")

END = "the end of the file"
DAMAGED = "The file is damaged, cut short, or not of this kind."


class Scanner:
    """Reads one file.

    A token is a keyword in capitals without its brackets, a macro type such as `~h`, or `END`.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._data = read_bytes(path)
        self._at = 0
        if self._data.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            self._data = encode(read_text(path))
        self._binary = False
        # The next token is kept from `peek` until `take`.
        self._peeked_at = -1
        self._next_token = ""
        self._next_end = 0
        self._next_is_binary = False

    def error(self, problem: str, cure: str = DAMAGED) -> InputError:
        if b"\0" in self._data:
            place = f"byte {self._at}"
        else:
            line = self._data.count(b"\n", 0, self._at + 1) + 1
            place = f"line {line}"
        return InputError(f"{self.path}, {place}", problem, cure)

    def unexpected(self, expected: str) -> InputError:
        token = self.peek()
        if token.isupper():
            found = f"<{token}>"
        else:
            found = token or repr(self._data[self._at : self._at + 20].strip())[1:]
        return self.error(f"found {found}; expected {expected}.")

    def peek(self) -> str:
        """The next token, or nothing if what follows is not one."""
        if self._peeked_at == self._at:
            return self._next_token
        match = _TOKEN.match(self._data, self._at)
        assert match is not None  # the last alternative is empty
        kind = match.lastgroup
        if kind == "keyword":
            token = match[kind].decode().upper()
        elif kind == "code":
            token = _KEYWORDS.get(match[kind][0], "")
        elif kind == "macro":
            token = match[kind].decode().lower()
        elif kind == "end":
            token = END
        else:
            token = ""
        self._peeked_at = self._at
        self._next_token = token
        self._next_end = match.end()
        self._next_is_binary = kind == "code"
        return token

    def take(self) -> str:
        token = self.peek()
        self._at = self._next_end
        self._binary = self._next_is_binary
        return token

    def accept(self, token: str) -> bool:
        return self.peek() == token and bool(self.take())

    def expect(self, token: str) -> None:
        if not self.accept(token):
            raise self.unexpected(f"<{token}>" if token.isupper() else token)

    def integer(self, low: int = 1, high: int = 32767, *, wide: bool = False) -> int:
        """A whole number within limits. In binary it has 32 bits if `wide`, else 16."""
        if self._binary:
            value = int.from_bytes(self._bytes(4 if wide else 2), "big", signed=True)
        else:
            value = int(self._match(_INTEGER, "a whole number"))
        if not low <= value <= high:
            expected = str(low) if low == high else f"{low} to {high}"
            raise self.error(f"found {value}; expected {expected}.")
        return value

    def floats(self, count: int) -> Floats:
        """The `count` numbers before the next token, in HTK's single precision."""
        if self._binary:
            return np.frombuffer(self._bytes(4 * count), ">f4").astype(np.float32)
        match = _NUMBERS.match(self._data, self._at)
        words = match[0].split() if match else []
        if not match or len(words) != count:
            raise self.error(f"found {len(words)} numbers; expected {count}.")
        try:
            values = np.fromiter(map(float, words), np.float32, count)
        except ValueError as error:
            raise self.error(f"expected {count} numbers, but {error}.") from None
        self._at = match.end()
        return values

    def name(self) -> str:
        return unquote(self._match(_NAME, "a name"))

    def braces(self) -> bytes:
        """The inside of an item list."""
        return self._match(_BRACES, "a list in braces")

    def _match(self, pattern: re.Pattern[bytes], expected: str) -> bytes:
        match = pattern.match(self._data, self._at)
        if not match:
            raise self.unexpected(expected)
        self._at = match.end()
        return match[1]

    def _bytes(self, count: int) -> bytes:
        if self._at + count > len(self._data):
            raise self.error(f"{count} more bytes were expected, but the file ends.")
        self._at += count
        return self._data[self._at - count : self._at]


class Printer:
    """Collects the bytes of a file, as text or binary."""

    def __init__(self, binary: bool = False) -> None:
        self._binary = binary
        self._parts: list[bytes] = []

    def text(self, text: str) -> None:
        self._parts.append(encode(text))

    def macro(self, kind: str, name: str) -> None:
        self.text(f"{kind} {quote(name)}")
        if not self._binary:
            self.text("\n")

    def keyword(
        self, word: str, *integers: int, wide: bool = False, values: Floats | Sequence[float] = ()
    ) -> None:
        """A keyword with its whole numbers, and then its real `values`: one, a vector, or the rows
        of a matrix.
        """
        rows = np.atleast_2d(np.asarray(values, np.float32))
        if self._binary:
            wholes = np.array(integers, ">i4" if wide else ">i2")
            self._parts.append(
                _binary_keyword(word) + wholes.tobytes() + rows.astype(">f4").tobytes()
            )
            return

        text = " ".join([f"<{word}>", *map(str, integers)])
        if rows.size != 1:
            text += "\n"
        if rows.size:
            row_layout = " %.8e" * rows.shape[1] + "\n"  # nine digits keep every bit
            text += (row_layout * len(rows)) % tuple(rows.ravel().tolist())
        self.text(text)

    def word(self, keyword: str, text: str) -> None:
        """A keyword followed by a string."""
        if self._binary:
            self._parts.append(_binary_keyword(keyword))
        else:
            self.text(f"<{keyword}> ")
        self.text(text + "\n")

    def content(self) -> bytes:
        return b"".join(self._parts)


def _binary_keyword(word: str) -> bytes:
    return b":" + bytes([_CODES[word]])
