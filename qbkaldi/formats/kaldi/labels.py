"""Alignments and posteriors as they stand in tables."""

import re

import numpy as np

from qbkaldi.formats.kaldi.reader import Reader
from qbkaldi.formats.kaldi.writer import Writer
from qbkaldi.model.arrays import Floats, Ints, offsets_of, owners_of
from qbkaldi.model.posteriors import Posteriors

_PAIR = np.dtype([("id_size", "i1"), ("id", "<i4"), ("weight_size", "i1"), ("weight", "<f4")])
_TEXT_FRAME = re.compile(rb"\[([^\[\]]*)\]")


def _line(reader: Reader) -> bytes:
    """The last line may lack its end, but not everything: that is a file cut after a key."""
    return reader.until(b"\n", or_end_of_file=bool(reader.peek(1)))


def read_ints(reader: Reader) -> Ints:
    if reader.binary:
        return reader.integers(reader.count())
    return reader.parse_ints(_line(reader).split())


def write_ints(writer: Writer, values: Ints) -> None:
    if writer.binary:
        writer.integer(len(values))
    writer.integers(np.asarray(values))
    writer.newline()


def read_posteriors(reader: Reader) -> Posteriors:
    read_pairs = _read_binary_pairs if reader.binary else _read_text_pairs
    sizes, ids, weights = read_pairs(reader)
    return Posteriors(len(sizes), owners_of(offsets_of(sizes)), ids, weights)


def _read_binary_pairs(reader: Reader) -> tuple[list[int], Ints, Floats]:
    frames = [reader.take(reader.count() * _PAIR.itemsize) for _ in range(reader.count())]
    pairs = np.frombuffer(b"".join(frames), _PAIR)
    if (pairs["id_size"] != 4).any() or (pairs["weight_size"] != 4).any():
        raise reader.error("found a wrong size byte; expected pairs of an id and a weight.")
    sizes = [len(frame) // _PAIR.itemsize for frame in frames]
    return sizes, pairs["id"].astype(np.int32), pairs["weight"].astype(np.float32)


def _read_text_pairs(reader: Reader) -> tuple[list[int], Ints, Floats]:
    pieces = _TEXT_FRAME.split(_line(reader))
    frames = [piece.split() for piece in pieces[1::2]]
    if b"".join(pieces[::2]).strip() or any(len(frame) % 2 for frame in frames):
        raise reader.error("expected posteriors: [ id weight id weight ... ] for each frame.")
    words = [word for frame in frames for word in frame]
    sizes = [len(frame) // 2 for frame in frames]
    return sizes, reader.parse_ints(words[::2]), reader.parse_reals(words[1::2])


def write_posteriors(writer: Writer, posteriors: Posteriors) -> None:
    sizes = np.bincount(posteriors.frames, minlength=posteriors.n_frames)
    starts = offsets_of(sizes)
    if writer.binary:
        # Sizes, ids and weights are all cells of five bytes.
        weights_as_ints = posteriors.weights.astype("<f4").view("<i4")
        cells = np.column_stack([posteriors.ids, weights_as_ints]).ravel()
        writer.integer(posteriors.n_frames)
        writer.integers(np.insert(cells, 2 * starts[:-1], sizes))
        return
    entries = zip(posteriors.ids.tolist(), posteriors.weights.tolist(), strict=True)
    pairs = [f"{label} {weight:.9g}" for label, weight in entries]
    for start, size in zip(starts.tolist(), sizes.tolist(), strict=False):
        writer.token("[", *pairs[start : start + size], "]")
    writer.newline()
