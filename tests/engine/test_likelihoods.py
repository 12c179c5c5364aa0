"""Likelihoods and statistics, against Kaldi and plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.kaldi_tables import table
from support.systems import TOPOLOGIES, case_system, gaussian_log_likelihoods

from qbkaldi.engine import tables
from qbkaldi.engine.accumulate import (
    frame_transform_stats,
    gaussian_stats,
    improve_rows,
    symmetric_inverses,
)
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.formats.kaldi.models import read_model
from qbkaldi.methods.evidence import Evidence
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.arrays import offsets_of, sum_by
from qbkaldi.model.hmms import HmmSet, HmmState
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.regression import RegressionTree
from qbkaldi.model.transforms import Transform, apply, identity

# Of the mixtures: every remainder of the kernels' unrolled loops.
SIZES = [1, 2, 3, 5, 8, 13, 24, 33]


def random_model(rng, dim):
    """Label p + 1 has the pdf p."""
    n = sum(SIZES)
    mixtures = Mixtures(
        rng.uniform(0.01, 1, n),
        rng.normal(size=(n, dim)),
        rng.uniform(0.3, 3, (n, dim)),
        offsets_of(SIZES),
    )
    topology = HmmState(0, 0, ((1, 1.0),)), HmmState(None, None, ())
    hmms = HmmSet({1: topology}, np.array([[1, 0, pdf, pdf] for pdf in range(len(SIZES))]))
    return AcousticModel(hmms, np.zeros(len(SIZES) + 1), mixtures)


def by_pdf(mixtures, scores):
    return np.logaddexp.reduceat(scores, mixtures.offsets[:-1], axis=1)


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_likelihoods_equal_gmm_compute_likes(cases, name):
    (expected,) = table(cases / "models" / name / "loglikes.txt").values()
    frames = table(cases / "adapt/feats.ark")["spk1-u1"][:10]
    assert_allclose(
        Likelihoods(case_system(cases, name).model).scores(frames).table(),
        expected,
        rtol=2e-5,
        atol=1e-4,
    )


@pytest.mark.parametrize(("dim", "n_frames"), [(1, 1), (4, 15), (13, 16), (39, 17), (40, 70)])
@pytest.mark.parametrize("distance", [1, 50])
def test_likelihoods_equal_numpy_also_far_from_every_mean(dim, n_frames, distance):
    rng = np.random.default_rng(dim)
    model, frames = (
        random_model(rng, dim),
        (distance * rng.normal(size=(n_frames, dim))).astype(np.float32),
    )
    expected = by_pdf(model.mixtures, gaussian_log_likelihoods(model.mixtures, frames))
    assert_allclose(Likelihoods(model).scores(frames).table(), expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("n_classes", [1, 3])
def test_each_gaussian_sees_its_own_transform_and_jacobian(n_classes):
    rng = np.random.default_rng(0)
    model, frames = random_model(rng, 7), rng.normal(size=(37, 7)).astype(np.float32)
    matrices, leaves = (
        identity(7) + 0.2 * rng.normal(size=(n_classes, 7, 8)),
        rng.integers(n_classes, size=sum(SIZES)),
    )
    tree = RegressionTree(np.full(n_classes + 1, n_classes), n_classes, leaves)
    each = [
        gaussian_log_likelihoods(model.mixtures, apply(matrix, frames))
        + np.linalg.slogdet(matrix[:, :-1])[1]
        for matrix in matrices
    ]
    found = (
        Likelihoods(model, Transform(matrices, tree, np.arange(n_classes))).scores(frames).table()
    )
    assert_allclose(found, by_pdf(model.mixtures, np.choose(leaves, each)), rtol=1e-5)


@pytest.mark.parametrize("dim", [1, 3, 16, 39, 43])
def test_posteriors_and_statistics_equal_numpy(dim):
    rng, n = np.random.default_rng(dim), 110
    model, frames = random_model(rng, dim), rng.normal(size=(n, dim)).astype(np.float32)
    mixtures, weights = (
        model.mixtures,
        rng.random((n, len(SIZES))) * (rng.random((n, len(SIZES))) < 0.3),
    )
    times, pdfs = np.nonzero(weights)
    scores = gaussian_log_likelihoods(mixtures, frames)
    shares = np.exp(scores - by_pdf(mixtures, scores)[:, mixtures.pdfs]) * weights[:, mixtures.pdfs]

    gaussians, total = Likelihoods(model).gaussian_posteriors(
        frames, Posteriors(n, times, pdfs + 1, weights[times, pdfs])
    )
    assert total == pytest.approx((weights * by_pdf(mixtures, scores)).sum(), rel=1e-5)
    stats = gaussian_stats(frames, gaussians, mixtures.n_gaussians).padded(mixtures.n_gaussians)
    for found, values in (
        (stats.counts, np.ones(n)),
        (stats.sums, frames),
        (stats.squares, frames**2),
    ):
        assert_allclose(found, shares.T @ values, atol=1e-3)
    affine, inputs = (
        frame_transform_stats(frames, gaussians, mixtures),
        np.column_stack([frames, np.ones(n)]),
    )
    assert_allclose(
        affine.linear[0], (shares @ (mixtures.means * mixtures.precisions)).T @ inputs, atol=5e-3
    )
    quadratic = np.einsum("ti,tj,tk->ijk", shares @ mixtures.precisions, inputs, inputs)
    assert_allclose(affine.matrices(), quadratic, rtol=1e-4, atol=5e-3)


def test_a_long_recording_has_the_statistics_of_its_parts():
    rng, n = np.random.default_rng(0), 30_001
    mixtures, frames = random_model(rng, 3).mixtures, rng.normal(size=(n, 3)).astype(np.float32)
    ids, weights = rng.integers(sum(SIZES), size=3 * n), rng.random(3 * n, np.float32)
    gaussians = Posteriors(n, np.arange(n).repeat(3), ids, weights)
    whole = frame_transform_stats(frames, gaussians, mixtures)
    first, *rest = (
        frame_transform_stats(frames, gaussians.selected(slice(k, None, 3)), mixtures)
        for k in range(3)
    )
    for name, expected in vars(sum(rest, first)).items():
        assert_allclose(getattr(whole, name), expected, atol=2e-7 * np.abs(expected).max())


@pytest.mark.parametrize("fault", ["none", "far from zero", "a collapsed Gaussian"])
def test_rounding_in_the_statistics_does_not_move_a_transform(fault):
    rng = np.random.default_rng(0)
    n = 20_000
    mixtures = random_model(rng, 13).mixtures
    ids = rng.integers(sum(SIZES), size=n)
    if fault == "far from zero":
        mixtures.means[:] += 300
    if fault == "a collapsed Gaussian":
        mixtures.variances[0] = 1e-7
    noise = rng.normal(size=(n, 13)) * np.sqrt(mixtures.variances[ids])
    frames = (mixtures.means[ids] + noise).astype(np.float32)
    stats = frame_transform_stats(frames, Posteriors.from_alignment(ids), mixtures)

    inputs = np.column_stack([frames, np.ones(n)])
    linear = (mixtures.means * mixtures.precisions)[ids].T @ inputs
    quadratic = np.stack([(inputs.T * column) @ inputs for column in mixtures.precisions[ids].T])
    exact = np.linalg.solve(quadratic, linear[:, :, None])[:, :, 0]
    found = np.linalg.solve(stats.matrices(), stats.linear[0, :, :, None])[:, :, 0]
    assert np.abs(inputs @ (found - exact).T).max() < 3e-4


def test_a_score_is_the_same_whichever_others_were_asked_for():
    rng = np.random.default_rng(0)
    model = random_model(rng, 5)
    frames = rng.normal(size=(70, 5)).astype(np.float32)
    likelihoods = Likelihoods(model, two_transforms(rng, 5))
    table = likelihoods.scores(frames).table().astype(float)
    for _ in range(20):
        times, pdfs = np.nonzero(rng.random(table.shape) < rng.random() ** 3)
        labels = Posteriors(70, times, pdfs + 1, np.ones(len(times)))
        assert likelihoods.total(frames, labels) == pytest.approx(table[times, pdfs].sum(), 1e-12)


@pytest.mark.parametrize("dim", [1, 7, 8, 39, 45])
def test_inverses_equal_numpy_and_rows_reach_a_stationary_point(dim):
    rng, count = np.random.default_rng(dim), 300
    inputs = np.concatenate([rng.normal(size=(dim, count, dim)), np.ones((dim, count, 1))], axis=2)
    quadratic, linear = (
        inputs.transpose(0, 2, 1) @ inputs,
        count * identity(dim) + rng.normal(size=(dim, dim + 1)),
    )
    inverses = symmetric_inverses(quadratic)
    assert_allclose(inverses, np.linalg.inv(quadratic), atol=1e-12)
    assert symmetric_inverses(np.concatenate([quadratic, -quadratic[:1]])) is None
    matrix = improve_rows(identity(dim), count, linear, inverses, 60, allow_reflection=True)
    slope = linear - np.einsum("ijk,ik->ij", quadratic, matrix)
    slope[:, :-1] += count * np.linalg.inv(matrix[:, :-1]).T
    assert np.abs(slope).max() < 1e-6


@pytest.mark.parametrize("groups", [[], [1, 1, 3, 4, 4], [4, 1, 3, 1, 4]])
def test_rows_are_summed_by_group_in_any_order(groups):
    groups, values = (
        np.array(groups, int),
        np.random.default_rng(0).random((len(groups), 2, 3), np.float32),
    )
    expected = np.zeros((6, 2, 3))
    np.add.at(expected, groups, values)
    assert_allclose(sum_by(groups, values, 6), expected, rtol=1e-12)


def two_transforms(rng, dim):
    leaves = rng.integers(2, size=sum(SIZES))
    matrices = identity(dim) + 0.2 * rng.normal(size=(2, dim, dim + 1))
    return Transform(matrices, RegressionTree(np.full(3, 2), 2, leaves), np.arange(2))


@pytest.mark.parametrize("collapsed", [False, True])
def test_a_large_model_scores_the_same_in_parts(monkeypatch, collapsed):
    rng = np.random.default_rng(0)
    model = random_model(rng, 5)
    if collapsed:
        model.mixtures.variances[0] = 1e-12
    frames = rng.normal(size=(20, 5)).astype(np.float32)
    likelihoods = Likelihoods(model, two_transforms(rng, 5))
    monkeypatch.setattr("qbkaldi.model.mixtures._GAUSSIANS_AT_ONCE", 35)
    assert len(list(model.mixtures.parts())) == 3
    assert_array_equal(likelihoods.table(frames), likelihoods.scores(frames).table())


@pytest.mark.parametrize("dim", [2, 39])
def test_evidence_under_its_own_transforms_has_the_moments_of_the_transformed_frames(dim):
    rng = np.random.default_rng(dim)
    frames = rng.normal(size=(300, dim)).astype(np.float32)
    gaussians = Posteriors.from_alignment(rng.integers(sum(SIZES), size=300))
    transform = two_transforms(rng, dim)
    found = Evidence.of_gaussians(frames, gaussians, sum(SIZES), transform).under(transform)
    expected = gaussian_stats(frames, gaussians, sum(SIZES), transform)
    for name, values in vars(expected).items():
        assert_allclose(getattr(found, name), values, atol=1e-4)


@pytest.mark.parametrize("kind", [np.int8, np.int16])
@pytest.mark.parametrize("shape", [(1, 1), (13, 77), (7, 9001), (0, 5)])
def test_products_with_a_table_of_integers_equal_numpy(shape, kind):
    rng = np.random.default_rng(0)
    codes = rng.integers(-127, 128, shape).astype(kind)
    vector = rng.normal(size=shape[1])
    assert_allclose(tables.row_products(codes, vector), codes @ vector, atol=0.02)
    ids = rng.permutation(shape[0])[:-1]
    weights = rng.normal(size=len(ids))
    assert_allclose(tables.combined_rows(codes, ids, weights), weights @ codes[ids], atol=1e-3)


@pytest.mark.parametrize(("size", "n_targets"), [(1, 1), (21, 0), (128, 39)])
def test_normal_equations_equal_numpy(size, n_targets):
    rng = np.random.default_rng(size)
    codes = rng.integers(-100, 100, (60, size)).astype(np.int16)
    ids = rng.integers(60, size=90)
    factors, target_factors = rng.random((2, 90)) / 50
    centres = 20 * rng.normal(size=(4, size))
    groups = rng.integers(4, size=90)
    targets = 50 * rng.normal(size=(90, n_targets))
    information, pull = tables.normal_equations(
        codes, ids, factors, centres, groups, targets, target_factors
    )
    rows = (codes[ids] - centres[groups]) * factors[:, None]
    assert_allclose(information, rows.T @ rows, atol=1e-4)
    assert_allclose(pull, rows.T @ (targets * target_factors[:, None]), atol=1e-4)


def test_a_gaussian_of_weight_zero_is_harmless(cases):
    model, frames = (
        read_model(cases / "models/variants/zero_weight.mdl"),
        table(cases / "adapt/feats.ark")["spk1-u1"],
    )
    with np.errstate(divide="ignore"):
        expected = by_pdf(model.mixtures, gaussian_log_likelihoods(model.mixtures, frames))
    assert_allclose(Likelihoods(model).scores(frames).table(), expected, rtol=1e-4, atol=1e-4)
