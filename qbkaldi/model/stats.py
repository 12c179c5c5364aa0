"""Sufficient statistics.

They add and scale, so work can be split anywhere and summed in any order.
"""

from dataclasses import dataclass

import numpy as np

from qbkaldi.model import _loops
from qbkaldi.model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class GaussianStats:
    """The moments of the frames that each Gaussian took, in float64.

    Only Gaussians that took any are held.
    """

    ids: Ints  # (n,), ascending
    counts: Floats  # (n,)
    sums: Floats  # (n, dim)
    squares: Floats  # (n, dim)

    @classmethod
    def empty(cls, dim: int) -> "GaussianStats":
        return cls(np.zeros(0, np.int32), np.zeros(0), np.zeros((0, dim)), np.zeros((0, dim)))

    @property
    def total(self) -> float:
        """Frames in all."""
        return float(self.counts.sum())

    def is_sound(self, blank: "GaussianStats") -> bool:
        if not len(self.ids) == len(self.counts) == len(self.sums) == len(self.squares):
            return False
        ascending = (np.diff(self.ids.astype(np.int64), prepend=-1) > 0).all()
        return bool(ascending and (self.counts >= 0).all())

    def __bool__(self) -> bool:
        return len(self.ids) > 0

    def __add__(self, other: "GaussianStats") -> "GaussianStats":
        if not self or not other:
            return self or other
        rows = np.full((2, max(self.ids[-1], other.ids[-1]) + 1), -1)
        rows[0, self.ids] = np.arange(len(self.ids))
        rows[1, other.ids] = np.arange(len(other.ids))
        ids = np.flatnonzero(np.maximum(*rows) >= 0).astype(self.ids.dtype)
        mine, theirs = rows.take(ids, axis=1)

        def merged(first: Floats, second: Floats) -> Floats:
            return _loops.summed_rows(first, mine, second, theirs)

        return GaussianStats(
            ids,
            counts=merged(self.counts[:, None], other.counts[:, None])[:, 0],
            sums=merged(self.sums, other.sums),
            squares=merged(self.squares, other.squares),
        )

    def scaled(self, factor: float | Floats) -> "GaussianStats":
        """Multiply by one factor, or by one for each Gaussian held."""
        column = np.asarray(factor)[..., None]
        return GaussianStats(
            self.ids, self.counts * factor, self.sums * column, self.squares * column
        )

    def selected(self, keep: np.ndarray) -> "GaussianStats":
        return GaussianStats(self.ids[keep], self.counts[keep], self.sums[keep], self.squares[keep])

    def padded(self, n_gaussians: int) -> "GaussianStats":
        """The same, with a row for every Gaussian."""
        if len(self.ids) == n_gaussians:
            return self
        moments = (
            self.dense(values, n_gaussians) for values in (self.counts, self.sums, self.squares)
        )
        return GaussianStats(np.arange(n_gaussians, dtype=np.int32), *moments)

    def scatter_about(self, centres: Floats) -> Floats:
        """The sums of squared distances from `centres`, (n, dim)."""
        return np.maximum(
            self.squares - centres * (2 * self.sums - self.counts[:, None] * centres), 0
        )

    def dense(self, values: Floats, n_gaussians: int) -> Floats:
        """Spread `values`, a row for each Gaussian held, over all Gaussians; the rest get 0."""
        full = np.zeros((n_gaussians, *values.shape[1:]))
        full[self.ids] = values
        return full


@dataclass(frozen=True, eq=False)
class AffineStats:
    """For each of some classes, what estimates a transform [A b] row by row (Gales 1998).

    Row i of class c has the objective `w @ linear[c, i] - w @ G @ w / 2`, where G is
    `quadratic[c, i]` unpacked. A transform of features adds `counts[c] * log|det A|`.
    """

    counts: Floats  # (n_classes,)
    linear: Floats  # (n_classes, dim, dim + 1)
    quadratic: Floats  # (n_classes, dim, (dim + 1) * (dim + 2) / 2): lower triangles, row by row

    @classmethod
    def zeros(cls, dim: int, n_classes: int = 1) -> "AffineStats":
        packed = (dim + 1) * (dim + 2) // 2
        return cls(
            np.zeros(n_classes),
            np.zeros((n_classes, dim, dim + 1)),
            np.zeros((n_classes, dim, packed)),
        )

    @property
    def dim(self) -> int:
        return self.linear.shape[1]

    def __add__(self, other: "AffineStats") -> "AffineStats":
        return AffineStats(
            self.counts + other.counts, self.linear + other.linear, self.quadratic + other.quadratic
        )

    def scaled(self, factor: float) -> "AffineStats":
        return AffineStats(self.counts * factor, self.linear * factor, self.quadratic * factor)

    def pooled(self, classes: np.ndarray | slice = slice(None)) -> "AffineStats":
        """The sum of some classes, as one class."""
        parts = self.counts, self.linear, self.quadratic
        return AffineStats(*(part[classes].sum(axis=0, keepdims=True) for part in parts))

    def matrices(self, index: int = 0) -> Floats:
        """One class's `quadratic`, unpacked to (dim, dim + 1, dim + 1)."""
        places = np.arange(self.dim + 1)
        high = np.maximum.outer(places, places)
        low = np.minimum.outer(places, places)
        return self.quadratic[index].take(high * (high + 1) // 2 + low, axis=1)
