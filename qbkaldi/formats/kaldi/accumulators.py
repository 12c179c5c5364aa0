"""The statistics that `gmm-acc-stats` writes, and `gmm-est` and `gmm-est-map` read."""

import struct
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np

from qbkaldi.formats.kaldi.matrices import read_matrix, read_vector, write_matrix, write_vector
from qbkaldi.formats.kaldi.reader import Reader
from qbkaldi.formats.kaldi.streams import FileName, read_whole, write_whole
from qbkaldi.formats.kaldi.writer import Writer
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.arrays import Floats, Ints, offsets_of
from qbkaldi.model.errors import InputError
from qbkaldi.model.stats import GaussianStats

_MEANS = 1
_VARIANCES = 2
_WEIGHTS = 4
_TRANSITIONS = 8
_FLAGS = struct.Struct("<bH")


@dataclass(frozen=True, eq=False)
class Accumulators:
    gaussians: GaussianStats
    transitions: Floats  # (n_labels + 1,): the count of each label
    offsets: Ints  # (n_pdfs + 1,), as in `Mixtures`
    log_likelihood: float = 0.0
    has_squares: bool = True  # False if variances were not accumulated; the squares are then zeros


def read_accumulators(rxfilename: FileName, model: AcousticModel | None = None) -> Accumulators:
    """Given `model`, the statistics must be of its shape."""
    found = read_whole(rxfilename, _parse)
    if model is not None and not _fit(found, model):
        cure = "Use the model with which they were accumulated."
        raise InputError(
            rxfilename, "the statistics have other Gaussians or transitions than the model.", cure
        )
    return found


def _fit(accumulators: Accumulators, model: AcousticModel) -> bool:
    return (
        np.array_equal(accumulators.offsets, model.mixtures.offsets)
        and accumulators.gaussians.sums.shape[1] == model.dim
        and len(accumulators.transitions) == len(model.log_probs)
    )


def write_accumulators(
    accumulators: Accumulators, wxfilename: FileName, binary: bool = True
) -> None:
    write_whole(wxfilename, _emit, accumulators, binary)


def _parse_pdf(reader: Reader) -> tuple[Floats, Floats, Floats]:
    reader.expect("<GMMACCS>")
    reader.expect("<VECSIZE>")
    dim = reader.count()
    reader.expect("<NUMCOMPONENTS>")
    size = reader.count()
    reader.expect("<FLAGS>")
    if reader.binary:
        flags = _FLAGS.unpack(reader.take(_FLAGS.size))[1]
    else:
        flags = reader.count()
    if not flags & _MEANS:
        raise reader.error(
            "the statistics have no sums of frames.", "Accumulate with m among the --update-flags."
        )

    reader.expect("<OCCUPANCY>")
    counts = read_vector(reader)
    reader.expect("<MEANACCS>")
    sums = read_matrix(reader)
    reader.expect("<DIAGVARACCS>")
    squares = read_matrix(reader)
    reader.expect("</GMMACCS>")
    if (
        len(counts) != size
        or sums.shape != (size, dim)
        or squares.shape not in (sums.shape, (0, 0))
    ):
        raise reader.error(
            f"the statistics of a pdf are not those of {size} Gaussians of {dim} dimensions."
        )
    return counts, sums, squares


def _parse(reader: Reader) -> Accumulators:
    transitions = read_vector(reader)
    reader.expect("<NUMPDFS>")
    pdfs = [_parse_pdf(reader) for _ in range(reader.count())]
    if len({(sums.shape[1], squares.shape[1]) for _, sums, squares in pdfs}) != 1:
        raise reader.error("there is no pdf, or the pdfs differ in dimension.")

    log_likelihood = 0.0
    if not reader.at_end():  # old files end here
        reader.expect("<total_like>")
        log_likelihood = reader.real()
        reader.expect("<total_frames>")
        reader.real()
    arrays = [transitions, *chain.from_iterable(pdfs)]
    if not all(np.isfinite(values).all() for values in arrays):
        raise reader.error("the statistics hold NaN or infinity.", "Accumulate them again.")

    counts, sums, squares = (
        np.concatenate(column, dtype=np.float64) for column in zip(*pdfs, strict=True)
    )
    has_squares = bool(squares.size)
    if not has_squares:
        squares = 0 * sums
    stats = GaussianStats(np.arange(len(counts), dtype=np.int32), counts, sums, squares)
    return Accumulators(
        gaussians=stats.selected(counts != 0),
        transitions=transitions.astype(np.float64),
        offsets=offsets_of([len(pdf_counts) for pdf_counts, _, _ in pdfs]),
        log_likelihood=log_likelihood,
        has_squares=has_squares,
    )


def _emit(writer: Writer, accumulators: Accumulators) -> None:
    stats = accumulators.gaussians
    offsets = accumulators.offsets.tolist()
    dtype = "f4" if writer.binary else "f8"  # Kaldi stores floats, but reads text into doubles
    counts = stats.dense(stats.counts, offsets[-1]).astype(dtype)
    sums = stats.dense(stats.sums, offsets[-1]).astype(dtype)
    squares = stats.dense(stats.squares, offsets[-1]).astype(dtype)
    flags = _MEANS | _WEIGHTS | _TRANSITIONS
    if accumulators.has_squares:
        flags |= _VARIANCES
    else:
        squares = squares[:0]

    write_vector(writer, accumulators.transitions.astype(np.float64))
    writer.token("<NUMPDFS>")
    writer.integer(len(offsets) - 1)
    for start, end in pairwise(offsets):
        writer.token("<GMMACCS>", "<VECSIZE>")
        writer.integer(sums.shape[1])
        writer.token("<NUMCOMPONENTS>")
        writer.integer(end - start)
        writer.token("<FLAGS>")
        writer.raw(_FLAGS.pack(-2, flags) if writer.binary else b"%d " % flags)
        writer.token("<OCCUPANCY>")
        write_vector(writer, counts[start:end])
        writer.token("<MEANACCS>")
        write_matrix(writer, sums[start:end])
        writer.token("<DIAGVARACCS>")
        write_matrix(writer, squares[start:end])
        writer.token("</GMMACCS>")
    writer.token("<total_like>")
    writer.real(accumulators.log_likelihood, double=True)
    writer.token("<total_frames>")
    writer.real(stats.total, double=True)
