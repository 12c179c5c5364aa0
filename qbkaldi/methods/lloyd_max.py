"""Training the two scalar quantisers of a model (Vasilache & Viikki, section 3.3)."""

import numpy as np

from qbkaldi.model.arrays import Floats
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.quantized import Codebook, QuantizedMixtures, Rate

_MOST_ITERATIONS = 5000


def lloyd_max(values: Floats, n_levels: int) -> Floats:
    """Ascending levels, each the mean of the values nearest to it: a local minimum of the squared error."""
    values = np.sort(values, axis=None)
    distinct = values[np.append(True, np.diff(values) > 0)]
    if len(distinct) <= n_levels:
        return np.pad(distinct, (0, n_levels - len(distinct)), "edge")
    totals = np.append(0, np.cumsum(values))
    levels = _first_levels(distinct, n_levels)
    for _ in range(_MOST_ITERATIONS):
        edges = np.concatenate([[0], np.searchsorted(values, (levels[1:] + levels[:-1]) / 2), [len(values)]])
        counts = np.diff(edges)
        before = levels
        levels = np.divide(np.diff(totals[edges]), counts, out=levels.copy(), where=counts > 0)
        if np.array_equal(before, levels):
            break
    return levels


def _first_levels(distinct: Floats, n_levels: int) -> Floats:
    """Levels as dense as the cube root of the values' density, which is the optimum for many levels.

    Each is one of the values, and no two are the same, so none is wasted on the gap before an outlier.
    """
    mass = np.cumsum(np.gradient(distinct) ** (2 / 3))
    steps = np.arange(n_levels)
    places = np.searchsorted(mass, (steps + 0.5) / n_levels * mass[-1])
    return distinct[np.minimum(np.maximum.accumulate(places - steps), len(distinct) - n_levels) + steps]


def quantized(mixtures: Mixtures, shares: Floats, rate: Rate) -> QuantizedMixtures:
    """`shares`, each Gaussian's share of the training frames, give those frames' mean and variance without them."""
    centre = shares @ mixtures.means
    spread = np.sqrt(shares @ (mixtures.variances + (mixtures.means - centre) ** 2))
    mean_levels = lloyd_max((mixtures.means - centre) / spread, 2**rate.mean_bits)
    scale_levels = lloyd_max(spread / np.sqrt(mixtures.variances), 2**rate.variance_bits)
    codebook = Codebook(*(table.astype(np.float32) for table in (centre, spread, mean_levels, scale_levels)))
    weights = mixtures.weights.astype(np.float32).astype(np.float64)
    return QuantizedMixtures(weights, mixtures.offsets, codebook, codebook.encode(mixtures.means, mixtures.variances))
