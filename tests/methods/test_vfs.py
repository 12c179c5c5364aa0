"""Vector field smoothing, against a loop over the Gaussians."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qbkaldi.methods.base import Context
from qbkaldi.methods.evidence import Evidence
from qbkaldi.methods.vfs import MapVfs, Vfs
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.stats import GaussianStats

SETTINGS = {"smoothing_rate": 5.0, "neighbours": 3, "min_count": 1.0}


def moves_after(method, system, counts, transfers):
    """Every second Gaussian hears `counts` frames, whose mean lies at `transfers` from its own."""
    mixtures = system.model.mixtures
    ids = np.arange(0, mixtures.n_gaussians, 2)
    sums = counts[:, None] * (mixtures.means[ids] + transfers)
    evidence = Evidence(
        mixtures.n_gaussians, GaussianStats(ids, counts, sums, sums**2), GaussianStats.empty(4)
    )
    return (
        method.adapt(evidence, Adaptation(system.model), Context(system)).model.mixtures.means
        - mixtures.means
    )


@pytest.mark.parametrize("prior", [0.0, 4.0])
@pytest.mark.parametrize("fading", [0.0, 10.0])
def test_moves_are_interpolated_and_smoothed_over_the_nearest(system, prior, fading):
    rng, mixtures = np.random.default_rng(0), system.model.mixtures
    n = len(mixtures.means[::2])
    counts, transfers = rng.uniform(0, 8, n), rng.normal(size=(n, 4))
    method = (
        MapVfs(**SETTINGS, fading=fading, prior_weight=prior)
        if prior
        else Vfs(**SETTINGS, fading=fading)
    )
    trained = {
        2 * k: counts[k] / (counts[k] + prior) * transfers[k] for k in range(n) if counts[k] >= 1
    }
    for g, move in enumerate(moves_after(method, system, counts, transfers)):
        squares = (mixtures.means - mixtures.means[g]) ** 2 / (
            Context(system).gaussian_shares @ mixtures.variances
        )
        distances = squares.sum(axis=1)
        near = sorted(trained.keys() - {g}, key=distances.__getitem__)[:3] + [g] * (g in trained)
        rate = 5.0 * fading / (fading + counts[g // 2]) if fading and g in trained else 5.0
        expected = np.average(
            [trained[k] for k in near], axis=0, weights=np.exp(-distances[near] / rate)
        )
        assert_allclose(move, expected, atol=1e-4)


def test_a_common_shift_reaches_the_gaussians_that_heard_nothing(system):
    n, shift = len(system.model.mixtures.means[::2]), np.array([1.0, -2.0, 0.5, 0.0])
    moves = moves_after(Vfs(**SETTINGS, fading=0.0), system, np.full(n, 3.0), shift)
    assert_allclose(moves - shift, 0, atol=1e-9)
