"""Array type names, and index arithmetic for ragged arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


class Same:
    """An array as a key of a cache, by identity: a model's arrays never change in place."""

    def __init__(self, array: np.ndarray) -> None:
        self.array = array

    def __hash__(self) -> int:
        return id(self.array)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Same) and other.array is self.array


def offsets_of(sizes: Any) -> Ints:
    """Where each of consecutive groups starts, followed by the total: [2, 3] gives [0, 2, 5]."""
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


def owners_of(offsets: Ints) -> Ints:
    """The group of each item: [0, 2, 5] gives [0, 0, 1, 1, 1]."""
    return np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))


def sum_by(groups: Ints, values: Floats, n_groups: int) -> Floats:
    """Add the rows of `values` that share a group. Returns (n_groups, ...) in float64."""
    if values.ndim == 1:
        return np.bincount(groups, values, n_groups).astype(np.float64, copy=False)
    # As Gaussians are, by pdf: runs are summed much sooner.
    if len(groups) and (groups[1:] >= groups[:-1]).all():
        starts = np.flatnonzero(np.diff(groups, prepend=-1))
        total = np.zeros((n_groups, *values.shape[1:]))
        total[groups[starts]] = np.add.reduceat(values, starts, axis=0, dtype=np.float64)
        return total
    width = int(np.prod(values.shape[1:]))
    cells = groups.astype(np.int64)[:, None] * width + np.arange(width)
    total = np.bincount(cells.ravel(), values.ravel(), n_groups * width).astype(
        np.float64, copy=False
    )
    return total.reshape(n_groups, *values.shape[1:])


def with_rows(array: Floats, rows: Ints, values: Floats) -> Floats:
    """A copy of `array` with some rows replaced. `rows` ascend."""
    if len(rows) == len(array):
        return values
    result = array.copy()
    result[rows] = values
    return result
