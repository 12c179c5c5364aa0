"""Changes that vary smoothly over the acoustic space, so that Gaussians which sound alike change
alike.

A sound that was heard takes its rivals along, whatever their phones are. Each change is a Gaussian
process with a radial kernel, held as its leading eigenfunctions (Nyström's approximation). All is
in the units of `Space`.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qbkaldi.engine import sweeps, tables
from qbkaldi.methods.auto import constants
from qbkaldi.methods.auto.offsets import Residuals
from qbkaldi.methods.auto.space import Space
from qbkaldi.model.arrays import Floats, Ints

_ONE = (
    32767  # a function's value of 1. They are a large model's largest table, so they have 16 bits
)
_ROWS_AT_ONCE = 512  # they stay in the processor's cache


class _Functions(NamedTuple):
    # (n_gaussians, n_functions), int16. A row has the length `_ONE`, or for silence 0.
    values: Ints
    centres: Floats  # (n_pdfs, n_functions), float32: their mean in each tied state


def smooth_offsets(residuals: Residuals, space: Space, strength_factor: float) -> Floats:
    """The posterior mean of each Gaussian's offset."""
    values, centres = _functions(space)
    trust = _trust(residuals, space) / (1 + residuals.counts / constants.GAUSSIAN_FRAMES)
    roots = np.sqrt(residuals.counts * trust)
    information, pull = tables.normal_equations(
        values,
        residuals.ids,
        roots / _ONE,
        np.zeros_like(centres[:1]),
        np.zeros_like(residuals.ids),
        residuals.sums,
        roots / residuals.counts,
    )
    information += constants.SMOOTH_OFFSET_STRENGTH * strength_factor * np.eye(len(information))
    return _field(values, np.linalg.solve(information, pull))


def smooth_weights(
    heard: Residuals, space: Space, expected: Floats, strength_factor: float
) -> Floats:
    """`expected`, after one Newton step on the logarithms of the mixture weights.

    Each pdf keeps its total, so only a function's contrasts within a pdf matter.
    """
    mixtures = space.mixtures
    functions = _functions(space)
    values = functions.values
    counts = np.zeros(mixtures.n_gaussians, np.float32)
    counts[heard.ids] = heard.counts * _trust(heard, space)
    usual = mixtures.scaled_to(expected, mixtures.pdf_totals(counts))
    pull = tables.combined_rows(values, np.arange(len(values)), (counts - usual) / _ONE)
    roots = np.sqrt(counts[heard.ids])
    information, _ = tables.normal_equations(
        values,
        heard.ids,
        roots / _ONE,
        functions.centres,
        mixtures.pdfs[heard.ids],
        heard.sums[:, :0],
        roots,
    )
    information += constants.SMOOTH_WEIGHT_STRENGTH * strength_factor * np.eye(len(information))
    step = (np.linalg.solve(information, pull) / _ONE).astype(np.float32)
    contrasts = tables.row_products(values, step) - (functions.centres @ step)[mixtures.pdfs]
    return mixtures.scaled_to(expected * np.exp(contrasts), mixtures.pdf_totals(expected))


def _trust(heard: Residuals, space: Space) -> Floats:
    pdfs = space.parents[0][heard.ids]
    return (1 / (1 + np.bincount(pdfs, heard.counts)[pdfs] / constants.STATE_FRAMES)).astype(
        np.float32
    )


def _blocks(n_rows: int) -> Iterator[slice]:
    return (slice(start, start + _ROWS_AT_ONCE) for start in range(0, n_rows, _ROWS_AT_ONCE))


def _field(values: Ints, coefficients: Floats) -> Floats:
    coefficients = (coefficients / _ONE).astype(np.float32)
    field = np.empty((len(values), coefficients.shape[1]), np.float32)
    for some in _blocks(len(values)):
        np.matmul(values[some].astype(np.float32), coefficients, out=field[some])
    return field


@lru_cache(maxsize=2)
def _functions(space: Space) -> _Functions:
    mixtures = space.mixtures
    spoken = np.flatnonzero(space.spoken)
    n_anchors = min(len(spoken), constants.MOST_ANCHORS)
    anchors = _places(spoken[np.linspace(0, len(spoken) - 1, n_anchors).astype(int)], space)
    distances = _squared_distances(anchors, anchors)
    reach = max(constants.REACH * float(np.median(distances)), 1e-3)
    sizes, axes = np.linalg.eigh(np.exp(distances / -reach, dtype=np.float64))
    kept = np.flatnonzero(sizes > 1e-3)[-constants.MOST_FUNCTIONS :]
    whitener = (axes[:, kept] / np.sqrt(sizes[kept])).astype(np.float32)
    values = np.zeros((mixtures.n_gaussians, len(kept)), np.int16)
    centres = np.zeros((mixtures.n_pdfs, len(kept)), np.float32)
    for block in _blocks(len(spoken)):
        some = spoken[block]
        distances = _squared_distances(_places(some, space), anchors)
        exponents = (distances.min(axis=1, keepdims=True) - distances) / reach
        rows = np.exp(np.maximum(exponents, -30)) @ whitener
        rows = np.rint(_ONE * rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-6))
        values[some] = rows
        pdfs, groups = np.unique(mixtures.pdfs[some], return_inverse=True)
        centres[pdfs] += sweeps.group_sums(groups, space.within_shares[some], rows, len(pdfs))
    return _Functions(values, centres)


def _places(gaussians: Ints, space: Space) -> Floats:
    states = space.states[space.mixtures.pdfs[gaussians]]
    return states + np.float32(constants.WITHIN_STATE) * (space.places(gaussians) - states)


def _squared_distances(places: Floats, anchors: Floats) -> Floats:
    return np.maximum(
        (places**2).sum(axis=1)[:, None] + (anchors**2).sum(axis=1) - places @ (2 * anchors.T), 0
    )
