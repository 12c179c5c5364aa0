"""The two ways to split a state, each with the log-likelihood that it gains for single
Gaussians.
"""

import numpy as np

from qbkaldi.methods.sss.cuts import best_positions
from qbkaldi.methods.sss.densities import Density, best_fit
from qbkaldi.model.arrays import Bools, Floats, Ints, offsets_of, owners_of

_ROUNDS = 3


def split_contexts(
    sums: Floats, accepted: Bools, sounds: Floats, fewest_frames: int
) -> tuple[float, Bools] | None:
    """Divide the `accepted` neighbours in two. Gives the gain, and one of the halves.

    `sums` holds the state's moments beside each neighbour. A neighbour that was never seen there
    joins the one that it resembles most by `sounds`, so no context loses its path.
    """
    seen = np.flatnonzero(sums[:, 0] > 0)
    if len(seen) < 2:
        return None
    own = sums[seen]
    side = _best_threshold(own, fewest_frames)
    if side is None:
        return None

    for _ in range(_ROUNDS):  # each neighbour moves to the half that explains it better
        scores = own @ Density.fitted(_halves(own, side)).coefficients().T
        moved = scores.argmax(axis=1) == 0
        if (moved == side).all() or _halves(own, moved)[:, 0].min() < fewest_frames:
            break
        side = moved

    distances = np.square(sounds[:, None] - sounds[seen]).sum(axis=2)
    half = side[distances.argmin(axis=1)]
    half[seen] = side
    return _gain(_halves(own, side)), half & accepted


def _halves(sums: Floats, side: Bools) -> Floats:
    return (np.array([side, ~side], sums.dtype) @ sums).astype(np.float64)


def _gain(halves: Floats) -> float:
    return float(best_fit(halves).sum() - best_fit(halves.sum(axis=0, keepdims=True))[0])


def _best_threshold(sums: Floats, fewest_frames: int) -> Bools | None:
    """The best cut along the main axis of the rows' means."""
    total = sums.sum(axis=0)
    whole = Density.fitted(total)
    offsets = (Density.fitted(sums).means - whole.means) / np.sqrt(whole.variances)
    _, _, axes = np.linalg.svd(offsets * np.sqrt(sums[:, :1]), full_matrices=False)
    order = np.argsort(offsets @ axes[0])

    below = np.cumsum(sums[order], axis=0)[:-1]
    allowed = np.minimum(below[:, 0], total[0] - below[:, 0]) >= fewest_frames
    if not allowed.any():
        return None
    cut = np.where(allowed, best_fit(below) + best_fit(total - below), -np.inf).argmax()
    return np.isin(np.arange(len(sums)), order[: cut + 1])


def split_in_time(moments: Floats, lengths: Ints, fewest_frames: int) -> tuple[float, Bools] | None:
    """Cut each visit to a state in two. Gives the gain, and the frames of the earlier state.

    `lengths` are the visits', whose frames lie end to end in `moments`. Visits of one frame gain
    nothing.
    """
    long = np.repeat(lengths > 1, lengths)
    own = moments[long]
    offsets = offsets_of(lengths[lengths > 1])
    if len(own) < 2 * fewest_frames:
        return None

    visits = owners_of(offsets)
    early = 2 * np.arange(len(own)) + 1 < offsets[visits] + offsets[visits + 1]
    for _ in range(_ROUNDS):
        scores = Density.fitted(_halves(own, early)).coefficients().astype(own.dtype) @ own.T
        early = best_positions(scores, offsets, np.full(len(offsets) - 1, 2)) == 0

    halves = _halves(own, early)
    if halves[:, 0].min() < fewest_frames:
        return None
    frames = ~long
    frames[long] = early
    return _gain(halves), frames
