"""The Gaussian mixtures of a model, which also make an entry of a MAP archive."""

import struct
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qbkaldi.formats.kaldi.matrices import read_matrix, read_vector, write_matrix, write_vector
from qbkaldi.formats.kaldi.reader import Reader
from qbkaldi.formats.kaldi.writer import Writer
from qbkaldi.model import _loops
from qbkaldi.model.arrays import Ints, Same, offsets_of, owners_of
from qbkaldi.model.errors import InputError
from qbkaldi.model.mixtures import Mixtures

_OPENING = b"<DiagGMM> <GCONSTS> FV \4"
_FIELDS = ("<GCONSTS>", "<WEIGHTS>", "<MEANS_INVVARS>", "<INV_VARS>")
_LOWEST_TEXT_GCONST = -1e30  # Kaldi cannot read "-inf" back, and computes these afresh anyway


@lru_cache(maxsize=1024)
def _framing(size: int, dim: int) -> tuple[bytes, ...]:
    """The bytes around the four arrays of a binary mixture."""
    length = struct.pack("<i", size)
    shape = struct.pack("<bibi", 4, size, 4, dim)
    return (
        _OPENING + length,
        b"<WEIGHTS> FV \4" + length,
        b"<MEANS_INVVARS> FM " + shape,
        b"<INV_VARS> FM " + shape,
        b"</DiagGMM> ",
    )


@lru_cache(maxsize=1024)
def _layout(size: int, dim: int) -> struct.Struct:
    lengths = zip(_framing(size, dim), (size, size, size * dim, size * dim, 0), strict=True)
    return struct.Struct("".join(f"{len(frame)}s{4 * floats}s" for frame, floats in lengths))


def _read_usual(reader: Reader, dim: int) -> Sequence[bytes] | None:
    """The weights, scaled means and precisions of a binary mixture, in one step, if it is laid out
    as usual.
    """
    head = reader.peek(len(_OPENING) + 4)
    size = int.from_bytes(head[len(_OPENING) :], "little", signed=True)
    if not head.startswith(_OPENING) or not 0 < size * dim < 1 << 24:
        return None
    layout = _layout(size, dim)
    data = reader.peek(layout.size)
    if len(data) < layout.size:
        return None
    pieces = layout.unpack(data)  # the framing and the arrays, by turns
    if pieces[::2] != _framing(size, dim):
        return None
    reader.take(layout.size)
    return pieces[3:8:2]  # the arrays after the gconsts


def _read_any(reader: Reader, dim: int) -> Sequence[bytes]:
    reader.expect("<DiagGMM>", "<DiagGMMBegin>")
    if reader.expect("<GCONSTS>", "<WEIGHTS>") == "<GCONSTS>":
        read_vector(reader)
        reader.expect("<WEIGHTS>")
    weights = read_vector(reader)
    arrays = [weights]
    shape = (len(weights), dim)
    for field in ("<MEANS_INVVARS>", "<INV_VARS>"):
        reader.expect(field)
        matrix = read_matrix(reader)
        if matrix.shape != shape:
            raise reader.error(f"{field} has the shape {matrix.shape}; expected {shape}.")
        arrays.append(matrix)
    reader.expect("</DiagGMM>", "<DiagGMMEnd>")
    with np.errstate(over="ignore"):
        return [array.astype("<f4").tobytes() for array in arrays]


def _mixtures(reader: Reader, columns: list[bytearray], sizes: list[int], dim: int) -> Mixtures:
    if not sizes or not dim:
        raise reader.error("the model has no pdf, or no dimension.")
    weights, scaled_means, precisions = (np.frombuffer(column, "<f4") for column in columns)
    with np.errstate(all="ignore"):
        variances = np.divide(1.0, precisions, dtype=np.float64).reshape(-1, dim)
        means = np.divide(scaled_means, precisions, dtype=np.float64).reshape(-1, dim)
        mixtures = Mixtures(weights.astype(np.float64), means, variances, offsets_of(sizes))
    mixtures.check(reader.name if reader.key is None else f"{reader.name} ({reader.key})")
    return mixtures


def read_gmms(reader: Reader) -> Mixtures:
    reader.expect("<DIMENSION>")
    dim = reader.count()
    reader.expect("<NUMPDFS>")
    # Joined as they come: thousands of pieces would leave a hole of the model's size in the heap.
    columns = [bytearray(), bytearray(), bytearray()]
    sizes = []
    for _ in range(reader.count()):
        arrays = _read_usual(reader, dim) or _read_any(reader, dim)
        sizes.append(len(arrays[0]) // 4)
        for column, array in zip(columns, arrays, strict=True):
            column += array
    return _mixtures(reader, columns, sizes, dim)


def _place(mixtures: Mixtures, places: Ints, data: np.ndarray, whole: Mixtures) -> None:
    """Put each Gaussian's `_FIELDS` into the bytes `data`, where its row of `places` says.

    `mixtures` are a part of `whole`.
    """
    if not _loops.place_gaussians(
        mixtures.weights, mixtures.means, mixtures.variances, places, data
    ):
        whole.check("the model to be written")
        raise InputError(
            "the model to be written",
            "a mean or a variance is beyond the range of Kaldi's floats.",
        )


class _Blank(NamedTuple):
    """Binary mixtures without their numbers."""

    n_bytes: int
    places: Ints  # (n_gaussians, 4): of each of `_FIELDS`
    framing: list[tuple[Ints, np.ndarray]]  # for each of its five parts, the places and the bytes


@lru_cache(maxsize=1)
def _blank(offsets: Same, dim: int) -> _Blank:
    sizes = np.diff(offsets.array)
    pdfs = owners_of(offsets.array)
    within = np.arange(len(pdfs)) - offsets.array[pdfs]
    bounds = offsets_of([_layout(size, dim).size for size in sizes.tolist()])
    frames = zip(*(_framing(size, dim) for size in sizes.tolist()), strict=True)
    starts = bounds[:-1]
    places = []
    framing = []
    for pieces, width in zip(frames, (4, 4, 4 * dim, 4 * dim, 0), strict=True):
        length = len(pieces[0])
        framing.append((starts, np.frombuffer(b"".join(pieces), (np.void, length))))
        places.append((starts + length)[pdfs] + width * within)
        starts = starts + length + width * sizes
    return _Blank(int(bounds[-1]), np.column_stack(places[:-1]), framing)


def write_gmms(writer: Writer, mixtures: Mixtures) -> None:
    writer.token("<DIMENSION>")
    writer.integer(mixtures.dim)
    writer.token("<NUMPDFS>")
    writer.integer(mixtures.n_pdfs)
    if writer.binary:
        writer.raw(*(_binary_mixtures(part, mixtures) for part in mixtures.parts()))
    else:
        _write_text_mixtures(writer, mixtures)


def _binary_mixtures(mixtures: Mixtures, whole: Mixtures) -> memoryview:
    blank = _blank(Same(mixtures.offsets), mixtures.dim)
    data = np.empty(blank.n_bytes, np.uint8)
    for starts, pieces in blank.framing:
        at_any_byte = np.ndarray(len(data) - pieces.itemsize + 1, pieces.dtype, data, strides=(1,))
        at_any_byte[starts] = pieces
    _place(mixtures, blank.places, data, whole)
    return data.data


def _write_text_mixtures(writer: Writer, mixtures: Mixtures) -> None:
    dim = mixtures.dim
    rows = np.empty((mixtures.n_gaussians, 2 + 2 * dim), np.float32)
    cells = np.add.outer(np.arange(0, rows.size, rows.shape[1]), np.array([0, 1, 2, 2 + dim]))
    _place(mixtures, rows.itemsize * cells, rows.view(np.uint8), mixtures)
    gconsts = np.maximum(rows[:, 0], _LOWEST_TEXT_GCONST)
    arrays = [gconsts, rows[:, 1], *np.hsplit(rows[:, 2:], 2)]
    for start, end in pairwise(mixtures.offsets.tolist()):
        writer.raw(b"<DiagGMM> \n")
        for field, array in zip(_FIELDS, arrays, strict=True):
            writer.token(field)
            write = write_vector if array.ndim == 1 else write_matrix
            write(writer, array[start:end])
        writer.raw(b"</DiagGMM> \n")
