"""Diagonal Gaussians as functions of *moments*: a row [1, x, x^2] for a frame, or a sum
of such rows.
"""

from typing import NamedTuple

import numpy as np

from qbkaldi.model.arrays import Floats

VARIANCE_FLOOR = 0.01
"""Frames are scaled to unit variance, so this is a share of the variance of all speech."""

_SPLIT_STEP = 0.2  # standard deviations
_FEWEST_FRAMES = 3.0  # of a Gaussian that is kept


def moments_of(frames: Floats) -> Floats:
    return np.hstack([np.ones((len(frames), 1), frames.dtype), frames, frames * frames])


class Density(NamedTuple):
    weights: Floats  # (n,)
    means: Floats  # (n, dim)
    variances: Floats  # (n, dim)

    @classmethod
    def fitted(cls, sums: Floats) -> "Density":
        """A Gaussian for each row of summed moments."""
        sums = np.atleast_2d(sums).astype(np.float64)
        means, squares = np.hsplit(sums[:, 1:] / sums[:, :1], 2)
        variances = np.maximum(squares - means**2, VARIANCE_FLOOR)
        return cls(sums[:, 0] / sums[:, 0].sum(), means, variances)

    def coefficients(self) -> Floats:
        """(n, 1 + 2 dim): a row's product with moments is that Gaussian's log-likelihood, without
        its weight.
        """
        constants = -0.5 * (
            np.log(2 * np.pi * self.variances) + self.means**2 / self.variances
        ).sum(axis=1)
        return np.column_stack([constants, self.means / self.variances, -0.5 / self.variances])

    def _shares(self, moments: Floats) -> tuple[Floats, Floats]:
        """(n, n_frames) posteriors, and each frame's log-likelihood."""
        coefficients = self.coefficients()
        coefficients[:, 0] += np.log(self.weights)
        scores = coefficients.astype(moments.dtype) @ moments.T
        best = scores.max(axis=0)
        # Smaller ones would be slow subnormal numbers.
        shares = np.exp(np.maximum(scores - best, -30))
        totals = shares.sum(axis=0)
        return shares / totals, best + np.log(totals)

    def scores(self, moments: Floats) -> Floats:
        return self._shares(moments)[1]

    def improved(self, moments: Floats) -> "Density":
        """One step of EM. Gaussians that take next to no frames are dropped."""
        shares, _ = self._shares(moments)
        sums = shares @ moments
        counts = sums[:, 0]
        return Density.fitted(sums[counts >= min(_FEWEST_FRAMES, counts.max())])

    def doubled(self, limit: int) -> "Density":
        """Split the heaviest Gaussians, each once at most, until there are `limit`."""
        chosen = np.argsort(-self.weights, kind="stable")[: max(limit - len(self.weights), 0)]
        weights = self.weights.copy()
        means = self.means.copy()
        step = _SPLIT_STEP * np.sqrt(self.variances[chosen])
        weights[chosen] /= 2
        means[chosen] -= step
        return Density(
            np.concatenate([weights, weights[chosen]]),
            np.concatenate([means, self.means[chosen] + step]),
            np.concatenate([self.variances, self.variances[chosen]]),
        )


def best_fit(sums: Floats) -> Floats:
    """For each row of summed moments, the log-likelihood of its frames under their own Gaussian."""
    return (Density.fitted(sums).coefficients() * sums).sum(axis=1)
