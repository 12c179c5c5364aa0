"""Affine transforms of frames or of means."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qbkaldi.model.arrays import Floats, Ints
from qbkaldi.model.regression import RegressionTree


def identity(dim: int) -> Floats:
    """The matrix [I 0]."""
    return np.eye(dim, dim + 1)


def apply(matrix: Floats, rows: Floats) -> Floats:
    """A x + b for each row x, at the precision of `rows`."""
    matrix = matrix.astype(rows.dtype, copy=False)
    return rows @ matrix[:, :-1].T + matrix[:, -1]


def compose(outer: Floats, inner: Floats) -> Floats:
    """The matrix that applies `inner` and then `outer`."""
    result = outer[:, :-1] @ inner
    result[:, -1] += outer[:, -1]
    return result


def invert(matrix: Floats) -> Floats:
    inverse = np.linalg.inv(matrix[:, :-1])
    return np.column_stack([inverse, -inverse @ matrix[:, -1]])


@dataclass(frozen=True, eq=False)
class Transform:
    """One matrix [A b] for all Gaussians, or one for each group of a regression tree's leaves."""

    matrices: Floats  # (n_matrices, dim, dim + 1)
    tree: RegressionTree | None = None
    leaf_matrices: Ints | None = None  # (n_leaves,): the matrix of each leaf; given with `tree`

    @classmethod
    def single(cls, matrix: Floats) -> "Transform":
        return cls(matrix[None])

    @property
    def matrix(self) -> Floats:
        """The (dim, dim + 1) matrix of a transform that has only one."""
        if len(self.matrices) > 1:
            raise ValueError(
                f"this transform has {len(self.matrices)} matrices, one for each regression class"
            )
        return self.matrices[0]

    @cached_property
    def log_dets(self) -> Floats:
        return np.linalg.slogdet(self.matrices[:, :, :-1])[1]

    def choices(self, n_gaussians: int) -> Ints:
        """The matrix of each Gaussian."""
        if self.tree is None or self.leaf_matrices is None:
            return np.zeros(n_gaussians, np.int32)
        return self.leaf_matrices[self.tree.leaves].astype(np.int32)

    def applied_to_means(self, means: Floats) -> Floats:
        """Each Gaussian's mean after its own matrix."""
        if len(self.matrices) == 1:
            return apply(self.matrix, means)
        result = np.empty_like(means)
        choices = self.choices(len(means))
        for index, matrix in enumerate(self.matrices):
            rows = np.flatnonzero(choices == index)
            result[rows] = apply(matrix, means[rows])
        return result
