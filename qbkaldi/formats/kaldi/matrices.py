"""Kaldi's vectors and matrices: float, double, text and compressed."""

import struct

import numpy as np

from qbkaldi.formats.kaldi.reader import Reader
from qbkaldi.formats.kaldi.writer import Writer, real_text
from qbkaldi.model import _loops
from qbkaldi.model.arrays import Floats

_TYPES = {"F": "<f4", "D": "<f8"}
_COMPRESSED_HEADER = struct.Struct("<ffii")


def read_vector(reader: Reader) -> Floats:
    """float64 if it is stored in binary as doubles, otherwise float32."""
    if not reader.binary:
        return reader.parse_reals(reader.bracketed().split())
    kind = reader.expect("FV", "DV")
    return reader.array(_TYPES[kind[0]], reader.count()).copy()


def read_matrix(reader: Reader) -> Floats:
    """float64 if it is stored in binary as doubles, otherwise float32."""
    if not reader.binary:
        return _read_text_matrix(reader)
    kind = reader.expect("FM", "DM", "CM", "CM2", "CM3")
    if kind[0] == "C":
        return _read_compressed(reader, kind)
    n_rows = reader.count()
    n_columns = reader.count()
    values = reader.array(_TYPES[kind[0]], n_rows * n_columns)
    shape = (n_rows, n_columns) if values.size else (0, 0)
    return values.reshape(shape).copy()


def binary_matrix_size(head: bytes) -> int | None:
    """The bytes of the object that starts with `head`, or None if that is not the whole header of a
    binary matrix.
    """
    token, _, rest = head.partition(b" ")
    if token in (b"\0BFM", b"\0BDM") and len(rest) >= 10:
        n_rows, n_columns = struct.unpack_from("<xixi", rest)
        body = 10 + n_rows * n_columns * (4 if token == b"\0BFM" else 8)
    elif token in (b"\0BCM", b"\0BCM2", b"\0BCM3") and len(rest) >= _COMPRESSED_HEADER.size:
        n_rows, n_columns = _COMPRESSED_HEADER.unpack_from(rest)[2:]
        column = {b"\0BCM": 8 + n_rows, b"\0BCM2": 2 * n_rows, b"\0BCM3": n_rows}[token]
        body = _COMPRESSED_HEADER.size + n_columns * column
    else:
        return None
    if n_rows < 0 or n_columns < 0:
        return None
    return len(token) + 1 + body


def _read_text_matrix(reader: Reader) -> Floats:
    lines = reader.bracketed().replace(b";", b"\n").splitlines()
    rows = [row for row in map(bytes.split, lines) if row]
    width = len(rows[0]) if rows else 0
    for number, row in enumerate(rows, 1):
        if len(row) != width:
            raise reader.error(
                f"row {number} of a matrix has {len(row)} numbers; its first row has {width}."
            )
    return reader.parse_reals([word for row in rows for word in row]).reshape(len(rows), width)


def _read_compressed(reader: Reader, kind: str) -> Floats:
    """The roundings follow Kaldi's, so the values are equal to its own."""
    low, span, n_rows, n_columns = _COMPRESSED_HEADER.unpack(reader.take(_COMPRESSED_HEADER.size))
    if n_rows == n_columns == 0:
        reader.skip(bytes(4))  # Kaldi writes four bytes too many here
        return np.zeros((0, 0), np.float32)
    if n_rows < 1 or n_columns < 1:
        raise reader.error(f"a compressed matrix claims {n_rows} rows and {n_columns} columns.")
    if kind == "CM":
        data = reader.take((8 + n_rows) * n_columns)
        return _loops.between_knees(data, low, span, n_rows, n_columns)
    dtype = "<u2" if kind == "CM2" else "u1"
    codes = reader.array(dtype, n_rows * n_columns).reshape(n_rows, n_columns)
    with np.errstate(all="ignore"):
        return np.float32(low) + codes * np.float32(span * (1 / np.iinfo(codes.dtype).max))


def _stored(values: Floats, ndim: int) -> tuple[str, Floats]:
    values = np.asarray(values)
    if values.ndim != ndim:
        raise ValueError(f"expected an array with {ndim} axes; got the shape {values.shape}")
    letter = "D" if values.dtype == np.float64 else "F"
    return letter, values.astype(_TYPES[letter], copy=False)


def write_vector(writer: Writer, vector: Floats) -> None:
    """float64 is stored as doubles, and everything else as floats."""
    letter, vector = _stored(vector, 1)
    if writer.binary:
        writer.token(f"{letter}V")
        writer.integer(len(vector))
        writer.raw(vector.tobytes())
    else:
        writer.raw(f" [ {real_text(vector)}]\n".encode())


def write_matrix(writer: Writer, matrix: Floats) -> None:
    """float64 is stored as doubles, and everything else as floats."""
    letter, matrix = _stored(matrix, 2)
    if not matrix.size:
        matrix = matrix.reshape(0, 0)
    if writer.binary:
        writer.token(f"{letter}M")
        writer.integers(np.array(matrix.shape))
        writer.raw(matrix.tobytes())
    else:
        rows = "".join(f"\n  {real_text(row)}" for row in matrix)
        writer.raw(f" [{rows or ' '}]\n".encode())
