"""The forward-backward over stretches, against the sum over every segmentation."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_t

from qbkaldi.engine.stretches import Stretches, place_stretches

N_FRAMES = 14
DIM = 5


def random_chain(rng):
    return Stretches(
        earliest=np.array([0, 2, 9, N_FRAMES]),
        latest=np.array([5, 7, 12, N_FRAMES]),
        means=rng.normal(size=(4, DIM)),
        precisions=rng.uniform(0.5, 2, (4, DIM)),
        anchors=np.array([2.5, 4, 11, N_FRAMES]),
        stiffness=rng.uniform(0, 0.5, 4),
        edge_weights=rng.uniform(0, 1, 4),
        length_rows=np.array([0, 1, 1, 0]),
        length_table=rng.uniform(0.1, 1, (2, 6)),
        scale=0.3,
        freedom=7.0,
    )


def wide_chain(rng):
    """Its windows overlap, and take several blocks of the widest vectors."""
    return replace(
        random_chain(rng),
        earliest=np.array([0, 3, 125, 125]),
        latest=np.array([59, 120, 125, 125]),
        precisions=rng.uniform(0.9, 1.1, (4, DIM)),
        stiffness=rng.uniform(0, 0.02, 4),
        length_table=rng.uniform(0.1, 1, (2, 90)),
        scale=0.02,
    )


def probabilities_of_segmentations(chain, frames, edges):
    densities = []
    for mean, precision in zip(chain.means, chain.precisions, strict=True):
        densities.append(
            chain.scale * multivariate_t(mean, np.diag(1 / precision), chain.freedom).logpdf(frames)
        )
    weights = {}
    for ends in product(*map(range, chain.earliest, chain.latest + 1)):
        if list(ends) != sorted(ends):
            continue
        score = 0.0
        for state, (start, end) in enumerate(zip((0, *ends), ends, strict=False)):
            score += densities[state][start:end].sum()
            lengths = chain.length_table[chain.length_rows[state]]
            score += np.log(lengths[min(end - start, len(lengths) - 1)])
            score += chain.edge_weights[state] * edges[end]
            score -= chain.stiffness[state] * abs(end - chain.anchors[state])
        weights[ends] = np.exp(score)
    total = sum(weights.values())
    return {ends: weight / total for ends, weight in weights.items()}


@pytest.mark.parametrize("make_chain", [random_chain, wide_chain])
@pytest.mark.parametrize("seed", range(3))
def test_medians_and_moments_are_those_of_all_segmentations(seed, make_chain):
    rng = np.random.default_rng(seed)
    chain = make_chain(rng)
    n_frames = chain.latest[-1]
    frames = rng.normal(size=(n_frames, DIM))
    edges = rng.normal(size=n_frames + 1)
    shares = np.zeros((4, n_frames))
    posteriors = np.zeros((4, n_frames + 1))
    for ends, probability in probabilities_of_segmentations(chain, frames, edges).items():
        for state, (start, end) in enumerate(zip((0, *ends), ends, strict=False)):
            shares[state, start:end] += probability
            posteriors[state, end] += probability
    times = np.arange(n_frames + 1)
    medians = np.array([np.interp(0.5, np.cumsum(row), times + 0.5) for row in posteriors])

    found = place_stretches(chain, frames, edges)

    assert_allclose(found.ends, medians, atol=1e-3)
    assert_allclose(
        found.spreads, (posteriors * abs(times - medians[:, None])).sum(axis=1), atol=1e-3
    )
    assert_allclose(found.counts, shares.sum(axis=1), atol=1e-3)
    assert_allclose(found.sums, shares @ frames, atol=1e-3)
    assert_allclose(found.squares, shares @ frames**2, atol=2e-3)


def test_a_boundary_that_is_held_fast_stays_however_unlikely_the_other_times_are():
    rng = np.random.default_rng(0)
    chain = replace(
        wide_chain(rng), anchors=np.array([20, 70, 125, 125]), stiffness=np.full(4, 50.0)
    )
    found = place_stretches(chain, rng.normal(size=(125, DIM)), np.zeros(126))
    assert_allclose(found.ends, chain.anchors, atol=1e-6)
    assert_allclose(found.counts, [20, 50, 55, 0], atol=1e-6)


def test_a_click_speaks_for_no_state_whatever_it_sounds_like():
    rng = np.random.default_rng(0)
    chain = random_chain(rng)
    frames = rng.normal(size=(N_FRAMES, DIM))
    ends = []
    for click in 1e4 * np.eye(DIM):
        frames[4] = click
        ends.append(place_stretches(chain, frames, np.zeros(N_FRAMES + 1)).ends)
    assert np.ptp(ends, axis=0).max() < 1e-6


@pytest.mark.parametrize(
    "fault",
    [
        {"latest": np.array([5, 7, 12, N_FRAMES + 1])},
        {"earliest": np.array([3, 2, 9, N_FRAMES])},
        {"earliest": np.array([-1, 2, 9, N_FRAMES])},
        {"length_rows": np.array([0, 2, 1, 0])},
        {"anchors": np.zeros(3)},
    ],
)
def test_a_chain_that_leads_outside_its_arrays_is_refused(fault):
    chain = replace(random_chain(np.random.default_rng(0)), **fault)
    with pytest.raises(ValueError):
        place_stretches(chain, np.zeros((N_FRAMES, DIM)), np.zeros(N_FRAMES + 1))
