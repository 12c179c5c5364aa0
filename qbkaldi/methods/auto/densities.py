"""Mixture weights and variances of one speaker."""

import numpy as np

from qbkaldi.methods.auto import constants
from qbkaldi.methods.auto.space import Space
from qbkaldi.model.arrays import Floats, sum_by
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


def predictive_variances(stats: GaussianStats, mixtures: Mixtures, strength: float) -> Floats:
    """Widened by what is still unknown of each Gaussian's own offset, whose prior counts as
    `strength` frames.
    """
    counts = stats.dense(stats.counts, mixtures.n_gaussians)
    return mixtures.variances * (1 + constants.WIDENING / (strength + counts))[:, None]


def posterior_variances(stats: GaussianStats, mixtures: Mixtures, caution: float) -> Floats:
    """Each tied state's variances are scaled together, and each Gaussian then moves on
    from there.
    """
    state_strength = constants.STATE_VARIANCE_STRENGTH * caution
    strength = constants.VARIANCE_STRENGTH * caution
    ids = stats.ids
    pdfs = mixtures.pdfs[ids]
    scatter = stats.scatter_about(mixtures.means[ids])
    ratios = sum_by(pdfs, scatter / mixtures.variances[ids], mixtures.n_pdfs)
    scales = (ratios + state_strength) / (
        sum_by(pdfs, stats.counts, mixtures.n_pdfs)[:, None] + state_strength
    )
    variances = scales.take(mixtures.pdfs, axis=0)
    variances *= mixtures.variances
    variances[ids] = (scatter + strength * variances[ids]) / (stats.counts[:, None] + strength)
    return np.maximum(variances, constants.LOWEST_VARIANCE * mixtures.variances, out=variances)
