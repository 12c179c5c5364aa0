"""From frames and posteriors over Gaussians to statistics."""

from collections.abc import Iterator

import numpy as np

from qbkaldi.engine import _kernels
from qbkaldi.model.arrays import Floats, Ints
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.regression import RegressionTree
from qbkaldi.model.stats import AffineStats, GaussianStats
from qbkaldi.model.transforms import Transform, apply

# Of a usual variance. Beside the frames of a narrower Gaussian, float32 would round the others' away.
_NARROWEST_IN_SINGLE = 1e-4


def gaussian_stats(
    frames: Floats, gaussians: Posteriors, n_gaussians: int, transform: Transform | None = None
) -> GaussianStats:
    """The moments of each Gaussian's frames, after `transform`."""
    if transform is None or len(transform.matrices) == 1:
        frames = frames if transform is None else apply(transform.matrix, frames)
        return GaussianStats(*_kernels.gaussian_moments(frames, gaussians, n_gaussians))
    total = GaussianStats.empty(frames.shape[1])
    for index, entries in _groups(transform.choices(n_gaussians)[gaussians.ids]):
        part = gaussians.selected(entries)
        own = Posteriors(
            len(entries), np.arange(len(entries), dtype=np.int32), part.ids, part.weights
        )
        total += gaussian_stats(
            apply(transform.matrices[index], frames[part.frames]), own, n_gaussians
        )
    return total


def frame_transform_stats(
    frames: Floats, gaussians: Posteriors, mixtures: Mixtures, tree: RegressionTree | None = None
) -> AffineStats:
    """Statistics for a transform of the frames (fMLLR), for each leaf of `tree`.

    Like the frames and the posteriors, their products are float32. Sums over more than a few hundred
    frames are float64.
    """
    in_single = not mixtures.has_variance_below(_NARROWEST_IN_SINGLE)
    stats = AffineStats.zeros(mixtures.dim, tree.n_leaves if tree else 1)
    parts = [(0, gaussians)]
    if tree and tree.n_leaves > 1:
        parts = [
            (leaf, gaussians.selected(entries))
            for leaf, entries in _groups(tree.leaves[gaussians.ids])
        ]
    for leaf, part in parts:
        stats.counts[leaf] = part.weights.sum(dtype=np.float64)
        stats.linear[leaf], stats.quadratic[leaf] = _kernels.frame_moments(
            frames, part, mixtures.means, mixtures.variances, in_single
        )
    return stats


def mean_transform_stats(stats: GaussianStats, mixtures: Mixtures) -> AffineStats:
    """Statistics for one transform of the means of the Gaussians in `stats` (MLLR)."""
    precisions = mixtures.precisions[stats.ids]
    moments = row_moments(
        mixtures.means[stats.ids], stats.sums * precisions, stats.counts[:, None] * precisions
    )
    return AffineStats(np.array([stats.total]), moments[0][None], moments[1][None])


def row_moments(inputs: Floats, targets: Floats, precisions: Floats) -> tuple[Floats, Floats]:
    """With z = [input 1], the sums over rows of `targets[i] * z` and of
    `precisions[i] * outer(z, z)`, packed.
    """
    return _kernels.row_moments(inputs, targets, precisions)


def moved_means(stats: GaussianStats, means: Floats, pace: Floats) -> Floats:
    """Each mean plus `step = pace * pull`, where `pull = sums - counts * mean`.

    `pace` is (n_gaussians,).
    """
    return _kernels.moved_gaussians(stats, means, None, pace, pace, pace)[0]


def moved_gaussians(
    stats: GaussianStats,
    means: Floats,
    variances: Floats,
    pace: Floats,
    kept: Floats,
    per_frame: Floats,
) -> tuple[Floats, Floats]:
    """`moved_means`, and for each Gaussian in `stats` the variance
    `kept * variance + per_frame * scatter`.

    The scatter is that of its frames about the old mean, less `pull * step`, and at least zero.
    """
    return _kernels.moved_gaussians(stats, means, variances, pace, kept, per_frame)


def symmetric_inverses(matrices: Floats) -> Floats | None:
    """The inverses of (n, size, size) symmetric matrices, or None unless all are
    positive definite.
    """
    return _kernels.symmetric_inverses(matrices)


def _groups(keys: Ints) -> Iterator[tuple[int, Ints]]:
    """Each key, with the places where it occurs in ascending order."""
    order = np.argsort(keys, kind="stable")
    values, starts = np.unique(keys[order], return_index=True)
    return zip(values.tolist(), np.split(order, starts[1:]), strict=False)


def improve_rows(
    start: Floats,
    count: float,
    linear: Floats,
    covariances: Floats,
    iterations: int,
    *,
    allow_reflection: bool,
) -> Floats:
    """Raise the fMLLR objective of `AffineStats` from `start`, row by row.

    `covariances` are the inverses of G.
    """
    inverse = np.linalg.inv(start[:, :-1])
    return _kernels.improved_rows(
        start, inverse, count, linear, covariances, iterations, allow_reflection
    )
