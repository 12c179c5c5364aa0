"""Offsets that are linear in the means, as in MLLR under a prior. All in the units of `Space`."""

import numpy as np

from qbkaldi.engine import sweeps
from qbkaldi.methods.auto import constants
from qbkaldi.methods.auto.offsets import Residuals
from qbkaldi.methods.auto.space import Space
from qbkaldi.model.arrays import Floats


def regression_offsets(residuals: Residuals, space: Space) -> Floats:
    """A transform of the frames fills variances that were trained on many speakers, and so moves
    the frames apart.

    This lets all means follow at once. Tied states, and the Gaussians within one, move by different
    amounts.
    """
    offsets = _stretch(residuals, space)
    offsets += _rotation(residuals.after(offsets), space).take(space.mixtures.pdfs, axis=0)
    return offsets


def _stretch(residuals: Residuals, space: Space) -> Floats:
    """Two factors in each dimension, about two that all dimensions share."""
    mixtures = space.mixtures
    moments = sweeps.stretch_moments(
        residuals,
        mixtures.means,
        space.precisions,
        mixtures.pdfs,
        space.spoken,
        space.centre,
        1 / space.unit,
        space.states,
    ).T
    information = moments[:, [[0, 1], [1, 2]]]
    pull = moments[:, 3:, None]
    prior = constants.STRETCH_STRENGTH * np.eye(2)
    covariances = np.linalg.inv(information + prior)
    kept = prior @ covariances
    shared = np.linalg.solve((kept @ information).sum(axis=0) + prior, (kept @ pull).sum(axis=0))
    whole, within = (covariances @ (pull + prior @ shared))[:, :, 0].T.astype(np.float32)
    scales = (whole + within) / space.unit
    return sweeps.stretched_places(
        mixtures.means, mixtures.pdfs, space.spoken, space.centre, scales, space.states * -within
    )


def _rotation(residuals: Residuals, space: Space) -> Floats:
    """A full matrix, which gives an offset to each tied state.

    Each Gaussian has one precision for all dimensions here, so that one system serves all rows.
    """
    states = space.states
    pdfs = space.mixtures.pdfs[residuals.ids]
    precisions = space.mean_precisions[residuals.ids]
    weights = np.bincount(pdfs, precisions * residuals.counts, len(states))
    pull = states.T @ sweeps.group_sums(pdfs, precisions, residuals.sums, len(states))
    prior = constants.ROTATION_STRENGTH * np.eye(states.shape[1])
    return states @ np.linalg.solve((states.T * weights) @ states + prior, pull).astype(np.float32)
