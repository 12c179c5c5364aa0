import copy
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp
from scipy.stats import norm

from qbkaldi.engine import _kernels
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.methods.lloyd_max import lloyd_max, quantized, variance_edges
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.arrays import offsets_of
from qbkaldi.model.hmms import HmmSet, HmmState
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.quantized import Rate, nearest_levels, pack_bits, unpack_bits
from qbkaldi.model.regression import RegressionTree
from qbkaldi.model.transforms import Transform, identity

DIM, SIZES = 7, [1, 2, 5, 13]
RATES = [Rate(m, v) for m in range(1, 8) for v in range(6)]


def random_mixtures():
    random, n = np.random.default_rng(0), sum(SIZES)
    means, variances = random.normal(3, 2, (n, DIM)), random.uniform(0.3, 4, (n, DIM))
    return Mixtures(random.uniform(0.1, 1, n), means, variances, offsets_of(SIZES))


def packed(mixtures, rate):
    return quantized(mixtures, mixtures.weights / mixtures.weights.sum(), rate)


def model_at(rate):
    topology = (HmmState(0, 0, ((1, 1.0),)), HmmState(None, None, ()))
    hmms = HmmSet({1: topology}, np.array([[1, 0, pdf, pdf] for pdf in range(len(SIZES))]))
    return AcousticModel(hmms, np.zeros(len(SIZES) + 1), packed(random_mixtures(), rate))


def frames_of(n):
    return np.random.default_rng(1).normal(3, 2, (n, DIM)).astype(np.float32)


def test_levels_for_a_normal_distribution_are_those_that_max_tabulated():
    values = norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    assert_allclose(lloyd_max(values, np.ones(1), 2), [-0.7979, 0.7979], atol=1e-3)
    assert_allclose(lloyd_max(values, np.ones(1), 8)[4:], [0.2451, 0.7560, 1.344, 2.152], atol=2e-3)


def test_each_level_is_the_mean_of_its_values_and_an_outlier_wastes_none():
    values = np.append(np.random.default_rng(0).gamma(2, size=3000), 1e4)
    weights = np.random.default_rng(1).uniform(0.1, 1, len(values))
    levels = lloyd_max(values, weights, 32)
    cells = nearest_levels(levels, values)
    assert_allclose(levels, np.bincount(cells, weights * values) / np.bincount(cells, weights))


def test_fewer_values_than_levels_are_kept_exactly():
    assert_array_equal(lloyd_max(np.array([2.0, 1, 2]), np.ones(1), 4), [1, 2, 2, 2])


def divergences(mixtures, means, variances):
    squares = mixtures.variances + (mixtures.means - means) ** 2
    return (squares / variances + np.log(variances / mixtures.variances) - 1) / 2


def test_at_an_edge_both_variances_give_the_same_likelihood():
    levels = np.array([0.01, 0.5, 0.5, 4])
    edges = variance_edges(levels)
    assert_allclose(
        edges / levels[1:] + np.log(levels[1:]), edges / levels[:-1] + np.log(levels[:-1])
    )


def test_no_other_code_is_nearer_to_a_gaussian():
    mixtures = random_mixtures()
    result = packed(mixtures, Rate(2, 2))
    every_code = np.arange(16)[:, None, None] + np.zeros_like(result.codes)
    nearest = divergences(
        mixtures, result.codebook.means(every_code), result.codebook.variances(every_code)
    ).min(0)
    assert_allclose(divergences(mixtures, result.means, result.variances), nearest, atol=1e-5)


def test_a_few_narrow_gaussians_do_not_take_the_levels_of_the_rest():
    """Digital silence makes such.

    Eight levels cost a normal log-scale 3.5% of its variance, here 0.003 nats.
    """
    random = np.random.default_rng(0)
    scales = np.exp(random.normal(0, 0.3, (2000, DIM)))
    scales[:10] *= random.uniform(5, 50, (10, DIM))
    mixtures = Mixtures(
        np.ones(2000), random.normal(size=(2000, DIM)), scales**-2, np.array([0, 2000])
    )
    result = packed(mixtures, Rate(5, 3))
    assert divergences(mixtures, result.means, result.variances)[10:].mean() < 0.008


def test_the_units_of_a_dimension_do_not_change_the_codes():
    mixtures, units = random_mixtures(), 2.0 ** np.arange(DIM)
    rescaled = replace(
        mixtures, means=mixtures.means * units + 8, variances=mixtures.variances * units**2
    )
    assert_array_equal(packed(rescaled, Rate(4, 2)).codes, packed(mixtures, Rate(4, 2)).codes)


@pytest.mark.parametrize("bits", range(1, 13))
def test_packing_wastes_no_bit_and_puts_the_lowest_first(bits):
    values = np.random.default_rng(bits).integers(2**bits, size=(5, 7))
    stream, number = (
        pack_bits(values, bits),
        sum(int(value) << (bits * i) for i, value in enumerate(values.flat)),
    )
    assert stream.tobytes() == number.to_bytes(-(-35 * bits // 8), "little")
    assert_array_equal(unpack_bits(stream, bits, (5, 7)), values)


@pytest.mark.parametrize("n_frames", [1, 35])
def test_look_up_gives_the_density_of_the_decoded_gaussians_at_every_rate(n_frames):
    for rate in RATES:
        model, frames = model_at(rate), frames_of(n_frames)
        mixtures, scores = model.mixtures, Likelihoods(model).scores(frames)
        table = scores.table()
        assert isinstance(scores, _kernels.LookupScorer) and "means" not in vars(mixtures)
        each = norm.logpdf(frames[:, None], mixtures.means, mixtures.variances**0.5).sum(
            2
        ) + np.log(mixtures.weights)
        expected = [
            logsumexp(part, axis=1) for part in np.split(each, mixtures.offsets[1:-1], axis=1)
        ]
        assert_allclose(table, np.transpose(expected), rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("n_classes", [1, 2])
def test_posteriors_under_a_transform_are_those_of_the_floating_point_kernel(n_classes):
    model, frames, labels = (
        model_at(Rate(5, 3)),
        frames_of(40),
        Posteriors.from_alignment(np.arange(40) % 4 + 1),
    )
    matrices = identity(DIM) + np.random.default_rng(2).normal(0, 0.1, (n_classes, DIM, DIM + 1))
    tree = RegressionTree(np.array([2, 2, 2]), 2, np.arange(sum(SIZES)) % 2)
    transform = Transform(matrices, tree, np.arange(2)) if n_classes > 1 else Transform(matrices)
    (ours, total), (plain, expected) = (
        Likelihoods(each, transform).gaussian_posteriors(frames, labels)
        for each in (model, model.with_mixtures())
    )
    assert total == pytest.approx(expected, rel=1e-5)
    assert_allclose(
        np.bincount(ours.ids, ours.weights), np.bincount(plain.ids, plain.weights), atol=1e-3
    )


def test_changed_parameters_are_never_scored_from_the_old_codes():
    model = model_at(Rate(3, 1))
    moved = model.with_mixtures(means=model.mixtures.means + 1)
    assert_allclose(
        *(Likelihoods(m).scores(frames_of(3) + d).table() for m, d in ((model, 0), (moved, 1))),
        atol=1e-3,
    )
    assert_array_equal(copy.deepcopy(model.mixtures).codes, model.mixtures.codes)


def test_the_kernel_refuses_a_code_beyond_its_tables():
    model = model_at(Rate(2, 1))
    broken = replace(model, mixtures=model.mixtures.with_codes(model.mixtures.codes | 8))
    with pytest.raises(ValueError, match="out of range"):
        Likelihoods(broken).scores(frames_of(2))
