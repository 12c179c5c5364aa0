"""Tells what an object is from its first bytes, where its file does not say."""

import codecs
import re
import zlib
from contextlib import suppress
from pathlib import Path

from qbkaldi.formats.kaldi.openfst import MAGIC
from qbkaldi.formats.kaldi.reader import Reader
from qbkaldi.formats.kaldi.streams import GZIP_MARK, open_file
from qbkaldi.formats.kaldi.tables import (
    CLASS_MATRICES,
    GMMS,
    INTS,
    MATRIX,
    POSTERIORS,
    VECTOR,
    Kind,
)

_LOOK_AHEAD = 1 << 14
_BINARY: list[tuple[bytes, Kind]] = [(rb"[FD]M |CM[23]? ", MATRIX), (rb"[FD]V ", VECTOR)]
_TOKENS: list[tuple[bytes, Kind]] = [
    (rb"\s*<DIMENSION>", GMMS),
    (rb"\s*<F?MLLRXFORM>", CLASS_MATRICES),
]
_TEXT: list[tuple[bytes, Kind]] = [
    (rb"[ \t]*\[[^\]\n]*\][ \t]*\[", POSTERIORS),
    (rb"\s*\[[^\]]*[\n;]", MATRIX),
    (rb"\s*\[", VECTOR),
    (rb"[-0-9 \t\r]*(\n|\Z)", INTS),
]


def is_lattice(reader: Reader) -> bool:
    """Whether a lattice comes next. A text one starts on the line after its key."""
    head = reader.peek(200)
    return head.startswith(MAGIC) or bool(re.match(rb"[ \r]*\n[0-9]+\t[0-9]+\t", head))


def kind_of(reader: Reader) -> Kind | None:
    """The kind of the object that comes next, after `start_object`."""
    if reader.binary and reader.peek(1) == b"\4":
        if _are_posteriors(reader):
            return POSTERIORS
        return INTS
    head = reader.peek(_LOOK_AHEAD)
    if not head:
        return None
    patterns = _TOKENS + (_BINARY if reader.binary else _TEXT)
    return next((kind for pattern, kind in patterns if re.match(pattern, head)), None)


def _are_posteriors(reader: Reader) -> bool:
    """Both kinds start with a count n.

    An integer vector ends after n cells of five bytes, and posteriors go on.
    """
    end = 5 * (1 + int.from_bytes(reader.peek(5)[1:], "little"))
    return reader.may_hold(end + 1) and reader.peek(end + 1)[end:] == b"\4"


def first_bytes(path: Path) -> bytes:
    """The start of a file, unzipped and without a byte-order mark.

    Damage is left for its reader to name.
    """
    with open_file(path) as file:
        head = file.read(_LOOK_AHEAD)
    if head.startswith(GZIP_MARK):
        with suppress(zlib.error):
            head = zlib.decompressobj(wbits=31).decompress(head, _LOOK_AHEAD)
    return head.removeprefix(codecs.BOM_UTF8)
