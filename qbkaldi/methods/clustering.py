"""Building a regression tree by splitting the Gaussians in two, again and again."""

import numpy as np

from qbkaldi.model.arrays import Bools, Floats, Ints
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.regression import RegressionTree

_SPLIT_ITERATIONS = 6


def build_regression_tree(mixtures: Mixtures, shares: Floats, silent: Bools, n_leaves: int) -> RegressionTree:
    """Silence is split off first. Then the leaf with the most weighted scatter of means is split, until done.

    Distances are in units of the average standard deviation. Nothing is random.
    """
    shares = shares + 1e-12
    points = mixtures.means / np.sqrt(shares @ mixtures.variances)
    members: list[Ints] = [np.arange(mixtures.n_gaussians)]
    parents, scatters = [0], {0: 1.0}  # scatters of the leaves
    while len(scatters) < n_leaves and max(scatters.values()) > 0:
        node = max(scatters, key=scatters.__getitem__)
        own = members[node]
        if node == 0 and 0 < silent.sum() < len(silent):
            side = silent
        else:
            side = bisect(points[own], shares[own])
        if side.all() or not side.any():
            scatters[node] = 0.0
            continue
        del scatters[node]
        for half in (own[side], own[~side]):
            centred = points[half] - shares[half] @ points[half] / shares[half].sum()
            scatters[len(members)] = 0.0 if silent[half].all() else float(shares[half] @ (centred**2).sum(axis=1))
            members.append(half)
            parents.append(node)
    order = [*scatters, *(node for node in reversed(range(len(members))) if node not in scatters)]
    numbers = np.argsort(order)
    leaves = np.zeros(mixtures.n_gaussians, np.int32)
    for leaf in scatters:
        leaves[members[leaf]] = numbers[leaf]
    return RegressionTree(numbers[np.array(parents)[order]].astype(np.int32), len(scatters), leaves)


def bisect(points: Floats, weights: Floats) -> Bools:
    """Weighted 2-means, started by a cut across the principal axis."""
    centred = points - weights @ points / weights.sum()
    axis = np.linalg.eigh((centred.T * weights) @ centred)[1][:, -1]
    side = centred @ (axis * np.sign(axis[np.argmax(np.abs(axis))])) > 0
    for _ in range(_SPLIT_ITERATIONS):
        if side.all() or not side.any():
            break
        first, second = ((weights * half) @ centred / (weights @ half) for half in (side, ~side))
        side = centred @ (first - second) > (first @ first - second @ second) / 2
    return side
