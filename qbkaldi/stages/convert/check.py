"""The check of a conversion: forward likelihoods on both sides, for every context of the source."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qbkaldi.formats.htk.names import join_context
from qbkaldi.model.allophones import Allophone, Allophones
from qbkaldi.model.arrays import Floats, Ints
from qbkaldi.model.context_table import MISSING
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.stages.convert.kaldi_model import gaussians_of

TOLERANCE = 1e-3
"""Of a log-likelihood: above the rounding of single precision, and below any change
that matters.
"""

_CHUNK = 2000


@dataclass(frozen=True)
class Comparison:
    n_contexts: int
    n_different: int  # contexts that differ by more than `TOLERANCE`, or that the result lacks
    largest: float  # infinite if one side rules out what the other allows
    examples: tuple[str, ...] = ()


class _Pair(NamedTuple):
    """A model of the source and one of the result that stand in the same contexts."""

    ours: int
    theirs: int
    n_contexts: int
    example: str  # the name of one of the contexts


def compare(
    source: Allophones,
    result: Allophones,
    names: Mapping[int, str] | None = None,
    *,
    tees_moved: bool = False,
) -> Comparison:
    """`names` says what the result calls the source's phones.

    With `tees_moved`, the lexicon skips phones instead.
    """
    names = names or source.phones.names
    numbers = np.array(
        [result.phones.ids.get(names.get(phone, ""), 0) for phone in range(source.size)]
    )
    pairs = [pair for phone in source.grids for pair in _pairs(source, result, phone, numbers)]

    by_size: dict[tuple[int, int], list[int]] = {}
    for index, pair in enumerate(pairs):
        if pair.theirs != MISSING:
            sizes = len(source.models[pair.ours].pdfs), len(result.models[pair.theirs].pdfs)
            by_size.setdefault(sizes, []).append(index)

    frames = _probes(source.mixtures)
    mixtures = (source.mixtures, result.mixtures)
    differences = np.full(len(pairs), np.inf)
    for indices in by_size.values():
        for start in range(0, len(indices), _CHUNK):
            chunk = indices[start : start + _CHUNK]
            ours = [source.models[pairs[index].ours] for index in chunk]
            theirs = [result.models[pairs[index].theirs] for index in chunk]
            differences[chunk] = _differences((ours, theirs), mixtures, frames, tees_moved)

    wrong = [pairs[index] for index in np.flatnonzero(~(differences <= TOLERANCE))]
    return Comparison(
        n_contexts=sum(pair.n_contexts for pair in pairs),
        n_different=sum(pair.n_contexts for pair in wrong),
        largest=float(differences.max(initial=0)),
        examples=tuple(pair.example for pair in wrong[:5]),
    )


def _pairs(source: Allophones, result: Allophones, phone: int, numbers: Ints) -> list[_Pair]:
    ours = source.grids[phone]
    theirs = result.grids.get(int(numbers[phone]), np.full((1, 1), MISSING))
    if theirs.size != 1:
        theirs = theirs[np.ix_(numbers, numbers)]
    ours, theirs = np.broadcast_arrays(ours, theirs)
    wanted = ours != MISSING
    if ours.size > 1:
        wanted = wanted & source.possible(phone)

    cells = np.argwhere(wanted)
    ours = ours[tuple(cells.T)]
    theirs = theirs[tuple(cells.T)]
    codes = ours.astype(np.int64) * (len(result.models) + 1) + theirs
    _, firsts, counts = np.unique(codes, return_index=True, return_counts=True)

    names = source.phones.names
    pairs = []
    for first, count in zip(firsts, counts, strict=True):
        left, right = cells[first]
        example = join_context(names.get(left, ""), names.get(phone, ""), names.get(right, ""))
        pairs.append(_Pair(int(ours[first]), int(theirs[first]), int(count), example))
    return pairs


def _probes(mixtures: Mixtures) -> Floats:
    """(2 * n_pdfs, dim): for each pdf a frame amid its Gaussians, and one drawn from
    one of them.
    """
    rng = np.random.default_rng(0)
    sizes = np.diff(mixtures.offsets)
    drawn = mixtures.offsets[:-1] + rng.integers(sizes)
    noise = rng.standard_normal((mixtures.n_pdfs, mixtures.dim)) * np.sqrt(
        mixtures.variances[drawn]
    )
    amid = mixtures.pdf_totals(mixtures.means) / sizes[:, None]
    return np.stack([amid, mixtures.means[drawn] + noise], axis=1).reshape(-1, mixtures.dim)


def _differences(
    models: tuple[Sequence[Allophone], ...],
    mixtures: tuple[Mixtures, ...],
    frames: Floats,
    tees_moved: bool,
) -> Floats:
    """The largest difference of each pair, over all lengths of two frames for each of
    the source's states.
    """
    visited = np.array([model.pdfs for model in models[0]])
    sequences = (2 * visited[:, :, None] + [0, 1]).reshape(len(visited), -1)
    scores = []
    for side, (own, densities) in enumerate(zip(models, mixtures, strict=True)):
        transitions = np.array([model.transitions for model in own])
        if tees_moved and side == 0:
            transitions[:, 0, -1] = 0
            transitions[:, 0] /= transitions[:, 0].sum(axis=1, keepdims=True)
        emissions = _emissions(
            densities, np.array([model.pdfs for model in own]), frames, sequences
        )
        # Real frames favour a few paths. With every frame alike, each arc counts.
        flat = np.zeros((len(own), 2 * sequences.shape[1], emissions.shape[2]))
        scores.append(np.hstack([forward(transitions, emissions), forward(transitions, flat)]))
    before, after = scores
    differences = np.subtract(before, after, out=np.zeros_like(before), where=before != after)
    return abs(differences).max(axis=1)


def _emissions(mixtures: Mixtures, pdfs: Ints, frames: Floats, sequences: Ints) -> Floats:
    """(n_models, n_frames, n_states) log-likelihoods. Each (frame, pdf) is computed once."""
    codes = sequences[:, :, None].astype(np.int64) * mixtures.n_pdfs + pdfs[:, None, :]
    distinct, places = np.unique(codes, return_inverse=True)
    totals = []
    for chunk in np.split(distinct, range(_CHUNK, len(distinct), _CHUNK)):
        frame, pdf = np.divmod(chunk, mixtures.n_pdfs)
        rows, starts = gaussians_of(mixtures, pdf)
        sizes = np.diff(starts)
        variances = mixtures.variances[rows]
        deviations = np.repeat(frames[frame], sizes, axis=0) - mixtures.means[rows]
        terms = deviations**2 / variances + np.log(variances)
        with np.errstate(divide="ignore"):
            scores = np.log(mixtures.weights[rows]) - terms.sum(axis=1) / 2
            totals.append(np.logaddexp.reduceat(scores, starts[:-1]))
    constant = mixtures.dim * np.log(2 * np.pi) / 2
    return np.concatenate(totals)[places].reshape(codes.shape) - constant


def forward(transitions: Floats, emissions: Floats) -> Floats:
    """(n_models, n_frames + 1): the log-likelihood of the first 0, 1, 2, ... frames."""
    with np.errstate(divide="ignore"):
        logs = np.log(transitions)
    arriving = logs[:, 0, 1:]
    totals = [logs[:, 0, -1]]
    for frame in range(emissions.shape[1]):
        present = arriving[:, :-1] + emissions[:, frame]
        arriving = np.logaddexp.reduce(present[:, :, None] + logs[:, 1:-1, 1:], axis=1)
        totals.append(arriving[:, -1])
    return np.column_stack(totals)
