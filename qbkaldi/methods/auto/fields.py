"""Changes that vary smoothly over the acoustic space, so that Gaussians which sound alike change
alike.

A sound that was heard takes its rivals along, whatever their phones are. Each change is a Gaussian
process with a radial kernel, held as its leading eigenfunctions (Nyström's approximation). All is
in the units of `Space`.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qbkaldi.methods.auto import constants
from qbkaldi.methods.auto.offsets import Residuals
from qbkaldi.methods.auto.space import Space
from qbkaldi.model.arrays import Floats


class _Functions(NamedTuple):
    values: Floats  # (n_gaussians, n_functions), float32. A row has the length 1, or for silence 0
    contrasts: Floats  # the same, less their mean in each tied state


def smooth_offsets(residuals: Residuals, space: Space, strength_factor: float) -> Floats:
    """The posterior mean of each Gaussian's offset."""
    values = _functions(space).values
    trust = _trust(residuals, space) / (1 + residuals.counts / constants.GAUSSIAN_FRAMES)
    rows = values.take(residuals.ids, axis=0)
    pull = rows.T @ (residuals.sums * trust[:, None])
    strength = constants.SMOOTH_OFFSET_STRENGTH * strength_factor
    return values @ _posterior_mean(rows, residuals.counts * trust, pull, strength)


def smooth_weights(
    heard: Residuals, space: Space, expected: Floats, strength_factor: float
) -> Floats:
    """`expected`, after one Newton step on the logarithms of the mixture weights.

    Each pdf keeps its total.
    """
    mixtures = space.mixtures
    contrasts = _functions(space).contrasts
    counts = np.zeros(mixtures.n_gaussians, np.float32)
    counts[heard.ids] = heard.counts * _trust(heard, space)
    usual = mixtures.scaled_to(expected, mixtures.pdf_totals(counts)).astype(np.float32)
    rows = contrasts.take(heard.ids, axis=0)
    pull = (counts - usual) @ contrasts
    strength = constants.SMOOTH_WEIGHT_STRENGTH * strength_factor
    weights = expected * np.exp(
        contrasts @ _posterior_mean(rows, counts[heard.ids], pull, strength)
    )
    return mixtures.scaled_to(weights, mixtures.pdf_totals(expected))


def _trust(heard: Residuals, space: Space) -> Floats:
    pdfs = space.parents[0][heard.ids]
    return (1 / (1 + np.bincount(pdfs, heard.counts)[pdfs] / constants.STATE_FRAMES)).astype(
        np.float32
    )


def _posterior_mean(rows: Floats, counts: Floats, pull: Floats, strength: float) -> Floats:
    """Ridge regression on `rows`, which it overwrites."""
    rows *= np.sqrt(counts)[:, None]
    return np.linalg.solve(rows.T @ rows + strength * np.eye(rows.shape[1]), pull).astype(
        np.float32
    )


@lru_cache(maxsize=2)
def _functions(space: Space) -> _Functions:
    mixtures = space.mixtures
    spoken = np.flatnonzero(space.spoken)
    places = space.places[0] + np.float32(constants.WITHIN_STATE) * space.places[1]
    anchors = places[
        spoken[
            np.linspace(0, len(spoken) - 1, min(len(spoken), constants.MOST_ANCHORS)).astype(int)
        ]
    ]
    distances = _squared_distances(anchors, anchors)
    reach = max(constants.REACH * float(np.median(distances)), 1e-3)
    sizes, axes = np.linalg.eigh(np.exp(distances / -reach, dtype=np.float64))
    kept = np.flatnonzero(sizes > 1e-3)[-constants.MOST_FUNCTIONS :]
    whitener = (axes[:, kept] / np.sqrt(sizes[kept])).astype(np.float32)
    values = np.zeros((mixtures.n_gaussians, len(kept)), np.float32)
    for start in range(0, len(spoken), constants.GAUSSIANS_AT_ONCE):
        some = spoken[start : start + constants.GAUSSIANS_AT_ONCE]
        distances = _squared_distances(places[some], anchors)
        rows = (
            np.exp(np.maximum((distances.min(axis=1, keepdims=True) - distances) / reach, -30))
            @ whitener
        )
        values[some] = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-6)
    shares = (
        mixtures.weights / np.maximum(mixtures.pdf_totals(mixtures.weights), 1e-30)[mixtures.pdfs]
    )
    return _Functions(
        values,
        values - mixtures.pdf_totals(values * shares[:, None].astype(np.float32))[mixtures.pdfs],
    )


def _squared_distances(places: Floats, anchors: Floats) -> Floats:
    return np.maximum(
        (places**2).sum(axis=1)[:, None] + (anchors**2).sum(axis=1) - places @ (2 * anchors.T), 0
    )
