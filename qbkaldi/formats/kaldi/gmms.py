"""The Gaussian mixtures of a model, which also make an entry of a MAP archive."""

import math
import struct
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from qbkaldi.formats.kaldi.matrices import read_matrix, read_vector, write_matrix, write_vector
from qbkaldi.formats.kaldi.reader import Reader
from qbkaldi.formats.kaldi.writer import Writer
from qbkaldi.model.arrays import Floats, Ints, Same, offsets_of, owners_of
from qbkaldi.model.errors import InputError
from qbkaldi.model.mixtures import Mixtures

_OPENING = b"<DiagGMM> <GCONSTS> FV \4"
_FIELDS = ("<GCONSTS>", "<WEIGHTS>", "<MEANS_INVVARS>", "<INV_VARS>")
_GAUSSIANS_AT_ONCE = 20_000  # about; a larger model is written in parts, to save memory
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


@lru_cache(maxsize=1)
def _stored_variances(variances: Same) -> tuple[Floats, Floats]:
    """The precisions, and each Gaussian's sum of log(precision / 2 pi).

    Speakers' models often share them.
    """
    precisions = np.divide(1.0, variances.array, out=np.empty(variances.array.shape, "<f4"))
    dim = precisions.shape[1]
    return precisions, np.log(precisions) @ np.ones(dim, np.float32) - dim * math.log(2 * math.pi)


def _stored_arrays(mixtures: Mixtures, whole: Mixtures) -> list[Floats]:
    """One float32 array for each of `_FIELDS`. `mixtures` are a part of `whole`."""
    with np.errstate(all="ignore"):
        precisions, log_scales = _stored_variances(Same(mixtures.variances))
        scaled_means = np.divide(mixtures.means, mixtures.variances, out=np.empty_like(precisions))
        squares = np.square(scaled_means)
        squares /= precisions
        gconsts = 0.5 * (log_scales - squares @ np.ones(mixtures.dim, np.float32))
        weights = mixtures.weights.astype("<f4")
        if not (np.isfinite(gconsts).all() and np.isfinite(weights).all() and (weights >= 0).all()):
            whole.check("the model to be written")
            raise InputError(
                "the model to be written",
                "a mean or a variance is beyond the range of Kaldi's floats.",
            )
        return [gconsts + np.log(weights), weights, scaled_means, precisions]


def _zeroed(size: int, dim: int) -> bytes:
    pieces = []
    for frame in _framing(size, dim):
        pieces += [frame, b""]
    return _layout(size, dim).pack(*pieces)


@lru_cache(maxsize=1)
def _blank(offsets: Same, dim: int) -> tuple[np.ndarray, list[Ints]]:
    """The bytes of binary mixtures with zeros for numbers; and for each of `_FIELDS`, where each
    Gaussian's go.
    """
    sizes = np.diff(offsets.array)
    pdfs = owners_of(offsets.array)
    mixtures = [_zeroed(size, dim) for size in sizes.tolist()]
    starts = offsets_of(list(map(len, mixtures)))[:-1]
    within = np.arange(len(pdfs)) - offsets.array[pdfs]
    places = []
    for frame, width in zip(_framing(1, dim), (4, 4, 4 * dim, 4 * dim), strict=False):
        places.append((starts + len(frame))[pdfs] + width * within)
        starts = starts + len(frame) + width * sizes
    return np.frombuffer(b"".join(mixtures), np.uint8), places


def write_gmms(writer: Writer, mixtures: Mixtures) -> None:
    writer.token("<DIMENSION>")
    writer.integer(mixtures.dim)
    writer.token("<NUMPDFS>")
    writer.integer(mixtures.n_pdfs)
    for part in _parts(mixtures):
        arrays = _stored_arrays(part, mixtures)
        if writer.binary:
            writer.raw(_binary_mixtures(part, arrays))
        else:
            _write_text_mixtures(writer, part, arrays)


def _parts(mixtures: Mixtures) -> Iterator[Mixtures]:
    if mixtures.n_gaussians <= _GAUSSIANS_AT_ONCE:
        yield mixtures
        return
    n_pdfs = max(mixtures.n_pdfs * _GAUSSIANS_AT_ONCE // mixtures.n_gaussians, 1)
    for first in range(0, mixtures.n_pdfs, n_pdfs):
        offsets = mixtures.offsets[first : first + n_pdfs + 1]
        rows = slice(offsets[0], offsets[-1])
        variances = mixtures.variances[rows].copy()  # a cached view would keep all the rest
        yield Mixtures(
            mixtures.weights[rows], mixtures.means[rows], variances, offsets - offsets[0]
        )


def _binary_mixtures(mixtures: Mixtures, arrays: list[Floats]) -> memoryview:
    blank, places = _blank(Same(mixtures.offsets), mixtures.dim)
    data = blank.copy()
    for array, starts in zip(arrays, places, strict=True):
        row = np.dtype((np.void, array[0].nbytes))
        at_any_byte = np.ndarray(len(data) - row.itemsize + 1, row, data, strides=(1,))
        at_any_byte[starts] = array.ravel().view(row)
    return data.data


def _write_text_mixtures(writer: Writer, mixtures: Mixtures, arrays: list[Floats]) -> None:
    gconsts, *others = arrays
    arrays = [np.maximum(gconsts, _LOWEST_TEXT_GCONST), *others]
    for start, end in pairwise(mixtures.offsets.tolist()):
        writer.raw(b"<DiagGMM> \n")
        for field, array in zip(_FIELDS, arrays, strict=True):
            writer.token(field)
            write = write_vector if array.ndim == 1 else write_matrix
            write(writer, array[start:end])
        writer.raw(b"</DiagGMM> \n")
