"""fMLLR under a Gaussian prior whose covariance is a few learnt axes plus a diagonal."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qbkaldi.engine.accumulate import symmetric_inverses
from qbkaldi.methods.auto import constants
from qbkaldi.methods.auto.space import Space
from qbkaldi.model.arrays import Floats, Same
from qbkaldi.model.stats import AffineStats
from qbkaldi.model.transforms import identity


def generic_variances(dim: int) -> Floats:
    """Prior variances of [A b] where no cohort has been heard: it stretches and shifts far more
    than it rotates.
    """
    variances = np.full((dim, dim + 1), constants.ROTATION_VARIANCE)
    np.fill_diagonal(variances, constants.STRETCH_VARIANCE)
    variances[:, -1] = constants.SHIFT_VARIANCE
    return variances.ravel()


@dataclass(frozen=True, eq=False)
class TransformEstimate:
    matrix: Floats  # (dim, dim + 1), for frames as they are
    change: Floats  # (dim * (dim + 1),): its difference from the identity, in the units of `Space`
    coordinates: Floats  # (n_axes,): the part of `change` that lies along the prior's axes


def change_of(matrix: Floats, space: Space) -> Floats:
    standardiser = space.standardiser
    dim = len(matrix)
    square = np.vstack([matrix, np.eye(dim + 1)[-1]])
    return ((standardiser @ square @ np.linalg.inv(standardiser))[:-1] - identity(dim)).ravel()


def estimate_transform(
    stats: AffineStats, space: Space, axes: Floats, variances: Floats
) -> TransformEstimate:
    """The posterior's mode, by conjugate gradients with a Newton step along each direction."""
    dim = stats.dim
    count = float(stats.counts[0])
    standardiser = space.standardiser
    quadratic = stats.matrices()
    linear = (
        (stats.linear[0] - space.centre[:, None] * quadratic[:, -1])
        @ standardiser.T
        * space.unit[:, None]
    )
    quadratic = standardiser @ quadratic @ standardiser.T * (space.unit**2)[:, None, None]
    curvatures = (np.einsum("ijj->ij", quadratic) + count * identity(dim)).ravel()
    prior = _Prior(axes, variances, curvatures)

    def times_quadratic(rows: Floats) -> Floats:
        return (quadratic @ rows[:, :, None])[:, :, 0]

    change = direction = last_gradient = np.zeros(dim * (dim + 1))
    # Of all but the log-determinant. They are quadratic, so each step moves it by a known amount.
    slope = (linear - times_quadratic(identity(dim))).ravel()
    last_size = np.inf
    for _ in range(constants.TRANSFORM_STEPS):
        matrix = identity(dim) + change.reshape(dim, -1)
        inverse = np.linalg.inv(matrix[:, :-1])
        gradient = slope.copy()
        gradient.reshape(dim, -1)[:, :-1] += count * inverse.T
        guided = prior.rough_posterior_times(gradient)
        size = gradient @ guided
        if not size > constants.ENOUGH_GAIN:
            break
        # Polak-Ribiere
        direction = guided + max((size - guided @ last_gradient) / last_size, 0) * direction
        last_gradient = gradient
        last_size = size
        rows = direction.reshape(dim, -1)
        relative = inverse @ rows[:, :-1]
        turn = times_quadratic(rows).ravel() + prior.precision_times(direction)
        bend = direction @ turn
        # The log-determinant is not concave.
        bend = max(bend + count * np.vdot(relative, relative.T), bend / 2)
        longest = constants.LONGEST_STEP / max(float(np.linalg.norm(relative)), 1e-12)
        step = min(max(gradient @ direction / bend, -longest), longest)
        change = change + step * direction
        slope -= step * turn
    matrix = np.linalg.inv(standardiser)[:-1] @ np.vstack(
        [identity(dim) + change.reshape(dim, -1), standardiser[-1]]
    )
    return TransformEstimate(matrix @ standardiser, change, prior.coordinates(change))


@lru_cache(maxsize=1)
def _factored(axes: Same, variances: Same) -> tuple[Floats, Floats, Floats]:
    """The parts of `_Prior` that all speakers share."""
    precisions = 1 / variances.array.astype(np.float64)
    scaled = axes.array * precisions
    core = np.linalg.inv(np.eye(len(scaled)) + scaled @ axes.array.T)
    return precisions, scaled.astype(np.float32), core


class _Prior:
    """Products with matrices of the form diagonal plus low rank, by Woodbury's identity.

    Those with the axes take most of the time, and are in float32.
    """

    def __init__(self, axes: Floats, variances: Floats, curvatures: Floats) -> None:
        self._precisions, self._scaled, self._core = _factored(Same(axes), Same(variances))
        self._shrunk = 1 / (curvatures + self._precisions)
        factors = np.sqrt(np.maximum(curvatures, 0) * self._shrunk / self._precisions)
        roots = self._scaled * factors.astype(np.float32)
        self._posterior_core = _inverse(np.eye(len(axes)) + roots @ roots.T)

    def coordinates(self, change: Floats) -> Floats:
        return self._core @ self._along_axes(change)

    def precision_times(self, vector: Floats) -> Floats:
        return self._precisions * vector - self._from_axes(self.coordinates(vector))

    def rough_posterior_times(self, vector: Floats) -> Floats:
        """By the covariance that the posterior would have if the likelihood's curvature
        were diagonal.
        """
        first = self._shrunk * vector
        coordinates = self._posterior_core @ self._along_axes(first)
        return first + self._shrunk * self._from_axes(coordinates)

    def _along_axes(self, vector: Floats) -> Floats:
        return self._scaled @ vector.astype(np.float32)

    def _from_axes(self, coordinates: Floats) -> Floats:
        return coordinates.astype(np.float32) @ self._scaled


def _inverse(symmetric: Floats) -> Floats:
    inverses = symmetric_inverses(symmetric[None])
    return np.linalg.inv(symmetric) if inverses is None else inverses[0]
