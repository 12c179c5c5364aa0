"""Training the two scalar quantisers of a model (Vasilache & Viikki, section 3.3).

The paper minimises the squared errors of means and of inverse standard deviations. We minimise the
divergence of each Gaussian from its quantised form: the log-likelihood that its frames are expected
to lose.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qbkaldi.model.arrays import Floats, Ints
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.quantized import Codebook, QuantizedMixtures, Rate, nearest_levels

_MOST_ITERATIONS = 2000
_MOST_GAUSSIANS = 20_000  # that the quantisers are trained on
# By which each round tries to move a dimension's centre and log spread.
_STEPS = (0.2, 0.2, 0.1, 0.1, 0.05, 0.05)


class _Gaussians(NamedTuple):
    means: Floats  # (n_gaussians, dim)
    variances: Floats
    shares: Floats  # (n_gaussians,): how much each counts


def midpoints(levels: Floats) -> Floats:
    return (levels[1:] + levels[:-1]) / 2


def variance_edges(levels: Floats) -> Floats:
    """The variances of frames to which two neighbouring levels give the same log-likelihood."""
    growth = np.maximum(levels[1:] / levels[:-1] - 1, 1e-12)
    return levels[1:] * np.log1p(growth) / growth


def lloyd_max(
    values: Floats, weights: Floats, n_levels: int, edges_of: Callable[[Floats], Floats] = midpoints
) -> Floats:
    """Ascending levels, each the weighted mean of the values between its edges: a local minimum of
    the error.

    That is the squared error, or with `variance_edges` the divergence.
    """
    order = np.argsort(values, axis=None)
    weights = np.broadcast_to(weights, values.shape).reshape(-1)[order]
    values = values.reshape(-1)[order]
    starts = np.flatnonzero(np.append(True, np.diff(values) > 0))
    values = values[starts]
    if len(values) <= n_levels:
        return np.pad(values, (0, n_levels - len(values)), "edge")

    weights = np.add.reduceat(weights, starts)
    masses = np.concatenate([[0], np.cumsum(weights)])
    totals = np.concatenate([[0], np.cumsum(weights * values)])
    spaced = np.log(values) if edges_of is variance_edges else values
    levels = values[_first_places(spaced, weights, n_levels)]
    for _ in range(_MOST_ITERATIONS):
        places = np.concatenate([[0], np.searchsorted(values, edges_of(levels)), [len(values)]])
        mass = np.diff(masses[places])
        before = levels
        levels = np.divide(np.diff(totals[places]), mass, out=levels.copy(), where=mass > 0)
        lowest = values[np.minimum(places[:-1], len(values) - 1)]
        levels = np.sort(
            np.where(mass > 0, np.clip(levels, lowest, values[places[1:] - 1]), levels)
        )  # against rounding
        if np.array_equal(before, levels):
            break
    return levels


def _first_places(values: Floats, weights: Floats, n_levels: int) -> Ints:
    """Levels as dense as the cube root of the values' density, which is the optimum for many
    levels.

    Each is one of the values, and no two are the same, so none is wasted on the gap before an
    outlier.
    """
    mass = np.cumsum(np.cbrt(weights * np.gradient(values) ** 2))
    steps = np.arange(n_levels)
    places = np.searchsorted(mass, (steps + 0.5) / n_levels * mass[-1])
    return np.minimum(np.maximum.accumulate(places - steps), len(values) - n_levels) + steps


def _scatters(book: Codebook, gaussians: _Gaussians) -> tuple[Ints, Floats]:
    """The nearest levels of the means, and the normalised variances of the Gaussians'
    frames about those.
    """
    means = book.normalised(gaussians.means)
    indices = nearest_levels(book.mean_levels, means)
    return indices, gaussians.variances / book.spread**2 + (means - book.mean_levels[indices]) ** 2


def _best_indices(book: Codebook, gaussians: _Gaussians) -> tuple[Ints, Ints, Floats]:
    """Of the means and the scales, with the divergence of each dimension but for a constant."""
    mean_indices, scatters = _scatters(book, gaussians)
    levels = book.scale_levels[::-1].astype(np.float64) ** -2
    places = np.searchsorted(variance_edges(levels), scatters)
    losses = scatters / levels[places] + np.log(levels)[places]
    losses = (gaussians.shares @ losses) / 2 + np.log(book.spread) * gaussians.shares.sum()
    return mean_indices, len(levels) - 1 - places, losses


def _with_better_levels(book: Codebook, gaussians: _Gaussians, precisions: Floats) -> Codebook:
    """`precisions` are normalised. The error of a narrow Gaussian's mean counts for more."""
    shares = gaussians.shares[:, None]
    mean_levels = lloyd_max(
        book.normalised(gaussians.means), shares * precisions, len(book.mean_levels)
    )
    book = replace(book, mean_levels=mean_levels)
    variances = lloyd_max(
        _scatters(book, gaussians)[1], shares, len(book.scale_levels), variance_edges
    )
    return replace(book, scale_levels=variances[::-1] ** -0.5)


def _with_better_normalisation(book: Codebook, gaussians: _Gaussians, step: float) -> Codebook:
    """All dimensions share the levels, so each is moved and stretched to where they
    suit it best.
    """
    trials = [book]
    for change in (-step, step):
        trials.append(replace(book, spread=book.spread * np.exp(change)))
        trials.append(replace(book, centre=book.centre + change * book.spread))
    best = np.argmin([_best_indices(trial, gaussians)[2] for trial in trials], axis=0)
    centre = np.choose(best, [trial.centre for trial in trials])
    spread = np.choose(best, [trial.spread for trial in trials])
    return replace(book, centre=centre, spread=spread)


def _trained(gaussians: _Gaussians, rate: Rate) -> Codebook:
    means, variances, shares = gaussians
    centre = np.average(means, axis=0, weights=shares)
    spread = np.sqrt(np.average(variances + (means - centre) ** 2, axis=0, weights=shares))
    book = Codebook(centre, spread, np.zeros(2**rate.mean_bits), np.ones(2**rate.variance_bits))
    book = _with_better_levels(book, gaussians, np.ones(1))
    for step in _STEPS:
        book = _with_better_normalisation(book, gaussians, step)
        precisions = book.scale_levels[_best_indices(book, gaussians)[1]] ** 2
        book = _with_better_levels(book, gaussians, precisions)
    return Codebook(*(table.astype(np.float32) for table in vars(book).values()))


def quantized(mixtures: Mixtures, shares: Floats, rate: Rate) -> QuantizedMixtures:
    """`shares` are of the training frames.

    Their roots count, since a new speaker needs rare Gaussians too.
    """
    gaussians = _Gaussians(mixtures.means, mixtures.variances, np.sqrt(shares))
    stride = -(-mixtures.n_gaussians // _MOST_GAUSSIANS)
    book = _trained(_Gaussians(*(array[::stride] for array in gaussians)), rate)
    mean_indices, scale_indices, _ = _best_indices(book, gaussians)
    weights = mixtures.weights.astype(np.float32).astype(np.float64)
    return QuantizedMixtures(
        weights, mixtures.offsets, book, book.joined(mean_indices, scale_indices)
    )
