"""The check of a conversion: forward likelihoods on both sides, for every context of the source."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qbkaldi.formats.htk.names import join_context
from qbkaldi.model.allophones import Allophone, Allophones
from qbkaldi.model.arrays import Floats, Ints
from qbkaldi.model.context_table import MISSING
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.stages.convert.kaldi_model import gaussians_of

TOLERANCE = 1e-3
"""Of a log-likelihood: above the rounding of single precision, and below any change that matters."""

_CHUNK = 2000


@dataclass(frozen=True)
class Comparison:
    n_contexts: int
    n_different: int  # contexts that differ by more than `TOLERANCE`, or that the result lacks
    largest: float  # infinite if one side rules out what the other allows
    examples: tuple[str, ...] = ()


def compare(
    source: Allophones, result: Allophones, names: Mapping[int, str] | None = None, *, tees_moved: bool = False
) -> Comparison:
    """`names` says what the result calls the source's phones. With `tees_moved`, the lexicon skips phones instead."""
    names = names or source.phones.names
    numbers = np.array([result.phones.ids.get(names.get(phone, ""), 0) for phone in range(source.size)])
    found = [row for phone in source.grids for row in _pairs(source, result, phone, numbers)]
    differences = np.full(len(found), np.inf)
    by_size: dict[tuple[int, int], list[int]] = {}
    for index, (ours, theirs, _, _) in enumerate(found):
        if theirs != MISSING:
            by_size.setdefault((len(source.models[ours].pdfs), len(result.models[theirs].pdfs)), []).append(index)
    frames = _probes(source.mixtures)
    for indices in by_size.values():
        for start in range(0, len(indices), _CHUNK):
            chunk = indices[start : start + _CHUNK]
            models = [source.models[found[i][0]] for i in chunk], [result.models[found[i][1]] for i in chunk]
            differences[chunk] = _differences(models, (source.mixtures, result.mixtures), frames, tees_moved)
    wrong = [row for row, difference in zip(found, differences, strict=True) if not difference <= TOLERANCE]
    counts = [sum(row[2] for row in rows) for rows in (found, wrong)]
    return Comparison(counts[0], counts[1], float(differences.max(initial=0)), tuple(row[3] for row in wrong[:5]))


def _pairs(source: Allophones, result: Allophones, phone: int, numbers: Ints) -> list[tuple[int, int, int, str]]:
    """(source's model, result's model, how many contexts have that pair, the name of one)."""
    ours = source.grids[phone]
    theirs = result.grids.get(int(numbers[phone]), np.full((1, 1), MISSING))
    if theirs.size == 1:
        theirs = theirs
    else:
        theirs = theirs[np.ix_(numbers, numbers)]
    ours, theirs = np.broadcast_arrays(ours, theirs)
    cells = np.argwhere((ours != MISSING) & (source.possible(phone) if ours.size > 1 else True))
    ours = ours[tuple(cells.T)]
    theirs = theirs[tuple(cells.T)]
    codes = ours.astype(np.int64) * (len(result.models) + 1) + theirs
    _, firsts, counts = np.unique(codes, return_index=True, return_counts=True)
    name = source.phones.names.get
    return [
        (
            int(ours[i]),
            int(theirs[i]),
            int(n),
            join_context(name(cells[i, 0], ""), name(phone, ""), name(cells[i, 1], "")),
        )
        for i, n in zip(firsts, counts, strict=True)
    ]


def _probes(mixtures: Mixtures) -> Floats:
    """(2 * n_pdfs, dim): for each pdf a frame amid its Gaussians, and one drawn from one of them."""
    rng = np.random.default_rng(0)
    sizes = np.diff(mixtures.offsets)
    drawn = mixtures.offsets[:-1] + rng.integers(sizes)
    noise = rng.standard_normal((mixtures.n_pdfs, mixtures.dim)) * np.sqrt(mixtures.variances[drawn])
    both = mixtures.pdf_totals(mixtures.means) / sizes[:, None], mixtures.means[drawn] + noise
    return np.stack(both, axis=1).reshape(-1, mixtures.dim)


def _differences(
    models: tuple[Sequence[Allophone], ...], mixtures: tuple[Mixtures, ...], frames: Floats, tees_moved: bool
) -> Floats:
    """The largest difference of each pair, over all lengths of two frames for each of the source's states."""
    visited = np.array([model.pdfs for model in models[0]])
    sequences = (2 * visited[:, :, None] + [0, 1]).reshape(len(visited), -1)
    scores = []
    for side, (own, densities) in enumerate(zip(models, mixtures, strict=True)):
        transitions = np.array([model.transitions for model in own])
        if tees_moved and side == 0:
            transitions[:, 0, -1] = 0
            transitions[:, 0] /= transitions[:, 0].sum(axis=1, keepdims=True)
        emissions = _emissions(densities, np.array([model.pdfs for model in own]), frames, sequences)
        # Real frames favour a few paths. With every frame alike, each arc counts.
        flat = np.zeros((len(own), 2 * sequences.shape[1], emissions.shape[2]))
        scores.append(np.hstack([forward(transitions, emissions), forward(transitions, flat)]))
    before, after = scores
    return abs(np.subtract(before, after, out=np.zeros_like(before), where=before != after)).max(axis=1)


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
        terms = (np.repeat(frames[frame], sizes, axis=0) - mixtures.means[rows]) ** 2 / variances + np.log(variances)
        with np.errstate(divide="ignore"):
            totals.append(np.logaddexp.reduceat(np.log(mixtures.weights[rows]) - terms.sum(axis=1) / 2, starts[:-1]))
    return np.concatenate(totals)[places].reshape(codes.shape) - mixtures.dim * np.log(2 * np.pi) / 2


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
