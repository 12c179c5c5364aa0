"""Building a regression tree by splitting the Gaussians in two, again and again."""

import numpy as np

from qbkaldi.model.arrays import Bools, Floats, Ints
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.regression import RegressionTree

_SPLIT_ITERATIONS = 6


def build_regression_tree(
    mixtures: Mixtures, shares: Floats, silent: Bools, n_leaves: int
) -> RegressionTree:
    """Silence is split off first.

    Then the leaf with the most weighted scatter of means is split, until done.

    Distances are in units of the average standard deviation. Nothing is random.
    """
    shares = shares + 1e-12
    points = mixtures.means / np.sqrt(shares @ mixtures.variances)
    members: list[Ints] = [np.arange(mixtures.n_gaussians)]
    parents = [0]
    scatters = {0: 1.0}  # of the leaves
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
            scatter = 0.0 if silent[half].all() else _scatter(points[half], shares[half])
            scatters[len(members)] = scatter
            members.append(half)
            parents.append(node)

    inner = [node for node in reversed(range(len(members))) if node not in scatters]
    order = [*scatters, *inner]  # leaves first, and each node before its parent
    numbers = np.argsort(order)
    leaves = np.zeros(mixtures.n_gaussians, np.int32)
    for leaf in scatters:
        leaves[members[leaf]] = numbers[leaf]
    return RegressionTree(numbers[np.array(parents)[order]].astype(np.int32), len(scatters), leaves)


def _scatter(points: Floats, weights: Floats) -> float:
    centred = points - weights @ points / weights.sum()
    return float(weights @ (centred**2).sum(axis=1))


def bisect(points: Floats, weights: Floats) -> Bools:
    """Weighted 2-means, started by a cut across the principal axis."""
    centred = points - weights @ points / weights.sum()
    _, axes = np.linalg.eigh((centred.T * weights) @ centred)
    axis = axes[:, -1]
    axis = axis * np.sign(axis[np.argmax(np.abs(axis))])  # whichever sign LAPACK gave it
    side = centred @ axis > 0
    for _ in range(_SPLIT_ITERATIONS):
        if side.all() or not side.any():
            break
        first = (weights * side) @ centred / (weights @ side)
        second = (weights * ~side) @ centred / (weights @ ~side)
        side = centred @ (first - second) > (first @ first - second @ second) / 2
    return side
