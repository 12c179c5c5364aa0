"""Mixture weights and variances of one speaker."""

import numpy as np

from qbkaldi.engine import sweeps
from qbkaldi.methods.auto import constants
from qbkaldi.methods.auto.space import Space
from qbkaldi.model.arrays import Floats
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.stats import GaussianStats


def blended_weights(stats: GaussianStats, space: Space, weight_sets: Floats) -> Floats:
    """The blend of `weight_sets` that best explains the counts, by EM."""
    rows = space.spoken[stats.ids]
    sets = weight_sets[stats.ids[rows]]
    counts = stats.counts[rows].astype(np.float32)
    n_sets = weight_sets.shape[1]
    blend = np.full(n_sets, 1 / n_sets, np.float32)
    for _ in range(constants.BLEND_ITERATIONS):
        blend = (
            blend * ((counts / (sets @ blend + 1e-30)) @ sets) + constants.BLEND_STRENGTH / n_sets
        )
        blend /= blend.sum()
    return weight_sets @ blend


def posterior_weights(
    stats: GaussianStats, mixtures: Mixtures, expected: Floats, strength: float
) -> Floats:
    """Under a Dirichlet prior about `expected`.

    Each pdf keeps its total, which is above one if it is boosted.
    """
    frames = stats.dense(stats.counts, mixtures.n_gaussians) + strength * expected
    return mixtures.scaled_to(frames, mixtures.pdf_totals(mixtures.weights))


def widening(stats: GaussianStats, n_gaussians: int, strength: float) -> Floats:
    """A factor on each Gaussian's variances, for what is still unknown of its own offset, whose
    prior counts as `strength` frames.
    """
    return 1 + constants.WIDENING / (strength + stats.dense(stats.counts, n_gaussians))


def posterior_variances(stats: GaussianStats, mixtures: Mixtures, caution: float) -> Floats:
    """Each tied state's variances are scaled together, and each Gaussian then moves on
    from there.
    """
    return sweeps.pooled_variances(
        stats,
        mixtures.means,
        mixtures.variances,
        mixtures.offsets,
        constants.STATE_VARIANCE_STRENGTH * caution,
        constants.VARIANCE_STRENGTH * caution,
        constants.LOWEST_VARIANCE,
    )
