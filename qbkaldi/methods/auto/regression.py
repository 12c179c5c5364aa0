"""Offsets that are linear in the means, as in MLLR under a prior. All in the units of `Space`."""

import numpy as np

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
    return offsets + _rotation(residuals.after(offsets), space)


def _stretch(residuals: Residuals, space: Space) -> Floats:
    """Two factors in each dimension, about two that all dimensions share."""
    states, own = space.places
    # (2, n, dim)
    inputs = np.stack([states[residuals.ids] + own[residuals.ids], own[residuals.ids]])
    weighted = inputs * space.precisions[residuals.ids]
    prior = constants.STRETCH_STRENGTH * np.eye(2)
    information = np.einsum("agd,bgd->dab", weighted * residuals.counts[:, None], inputs)
    pull = np.einsum("agd,gd->da", weighted, residuals.sums)[:, :, None]
    covariances = np.linalg.inv(information + prior)
    kept = prior @ covariances
    shared = np.linalg.solve((kept @ information).sum(axis=0) + prior, (kept @ pull).sum(axis=0))
    whole, within = (covariances @ (pull + prior @ shared))[:, :, 0].T.astype(np.float32)
    return states * whole + own * (whole + within)


def _rotation(residuals: Residuals, space: Space) -> Floats:
    """A full matrix.

    Each Gaussian has one precision for all dimensions here, so that one system serves all rows.
    """
    states = space.places[0]
    inputs = states[residuals.ids]
    weighted = inputs.T * space.precisions[residuals.ids].mean(axis=1)
    information = (weighted * residuals.counts) @ inputs + constants.ROTATION_STRENGTH * np.eye(
        inputs.shape[1]
    )
    return states @ np.linalg.solve(information, weighted @ residuals.sums).astype(np.float32)
