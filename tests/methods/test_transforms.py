"""Facts of the mathematics of fMLLR and MLLR."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.systems import adapted, chain_of

from qbkaldi.engine.accumulate import frame_transform_stats, gaussian_stats
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.methods.base import Context
from qbkaldi.methods.evidence import Evidence
from qbkaldi.methods.fmllr import Fmllr
from qbkaldi.methods.mllr import Mllr
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.errors import UsageError
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.stats import GaussianStats
from qbkaldi.model.transforms import Transform, apply, compose, identity

PLAIN = {"silence_weight": 1.0, "passes": 1, "min_count": 100.0, "classes": 1}
FREE = {
    "full": np.ones((4, 4)),
    "block": np.kron(np.eye(2), np.ones((2, 2))),
    "diag": np.eye(4),
    "offset": np.zeros((4, 4)),
}


def free_cells(form):
    return np.column_stack([FREE[form], np.ones(4)]).astype(bool)


def labelled(system, speech):
    frames = np.concatenate([each.frames for each in speech])
    labels = Posteriors.joined([each.posteriors for each in speech])
    return frames, Likelihoods(system.model).gaussian_posteriors(frames, labels)[0]


@pytest.mark.parametrize("form", FREE)
def test_fmllr_is_a_stationary_point_among_matrices_of_its_form(system, speech, form):
    matrix = adapted(
        chain_of(system, Fmllr(type=form, blocks=2, iterations=500, **PLAIN)), speech
    ).transform.matrix
    (frames, gaussians), mixtures, free = (
        labelled(system, speech),
        system.model.mixtures,
        free_cells(form),
    )
    inputs = np.column_stack([frames, np.ones(len(frames))])[gaussians.frames]
    pull = (mixtures.means[gaussians.ids] - inputs @ matrix.T) / mixtures.variances[gaussians.ids]
    gradient = (gaussians.weights[:, None] * pull).T @ inputs / gaussians.weights.sum()
    gradient[:, :-1] += np.linalg.inv(matrix[:, :-1]).T
    assert np.abs(gradient[free]).max() < 1e-5
    assert np.array_equal(matrix[~free], identity(4)[~free])


@pytest.mark.parametrize("form", FREE)
def test_fmllr_undoes_a_distortion_of_its_form(system, speech, form):
    distortion = identity(4) + 0.1 * np.random.default_rng(0).normal(size=(4, 5)) * free_cells(form)
    (frames, gaussians), method = (
        labelled(system, speech),
        Fmllr(type=form, blocks=2, iterations=500, **PLAIN),
    )
    clean, distorted = (
        method.adapt(
            frame_transform_stats(x, gaussians, system.model.mixtures),
            Adaptation(system.model),
            Context(system),
        )
        for x in (frames, apply(distortion, frames))
    )
    assert_allclose(
        compose(distorted.transform.matrix, distortion), clean.transform.matrix, atol=1e-4
    )


def test_blocks_must_divide_the_dimension(system, speech):
    with pytest.raises(UsageError, match="4 dimensions do not divide into 3 blocks"):
        adapted(chain_of(system, Fmllr(type="block", blocks=3, **PLAIN)), speech)


@pytest.mark.parametrize("form", FREE)
@pytest.mark.parametrize("classes", [1, 2])
def test_mllr_recovers_the_transform_and_the_variance_scales_of_exact_statistics(
    system, form, classes
):
    # Too few Gaussians for a class.
    system = replace(system, phones=replace(system.phones, silence=frozenset()))
    rng, mixtures, context = np.random.default_rng(1), system.model.mixtures, Context(system)
    leaves = context.tree_with(classes).leaves
    matrices = identity(4) + 0.2 * rng.normal(size=(classes, 4, 5)) * free_cells(form)
    means = Transform(matrices, context.tree_with(classes), np.arange(classes)).applied_to_means(
        mixtures.means
    )
    variances = mixtures.variances * rng.uniform(0.5, 2, (classes, 4))[leaves]
    n = mixtures.n_gaussians
    stats = GaussianStats(np.arange(n), np.ones(n), means, variances + means**2).scaled(
        rng.uniform(50, 99, n)
    )
    method = Mllr(type=form, blocks=2, variances=True, **{**PLAIN, "classes": classes})
    found = method.adapt(
        Evidence(n, stats, GaussianStats.empty(4)), Adaptation(system.model), context
    )
    assert not found.fallbacks
    assert_allclose(found.model.mixtures.means, means, atol=1e-6)
    assert_allclose(found.model.mixtures.variances, variances, rtol=1e-6)


@pytest.mark.parametrize("n_leaves", [1, 2, 7, 10_000])
def test_a_built_tree_covers_every_gaussian_and_keeps_silence_apart(system, n_leaves):
    context = Context(system)
    tree, silent = context.tree_with(n_leaves), context.silent_gaussians
    assert tree.n_leaves == min(n_leaves, (~silent).sum() + 1) == len(set(tree.leaves))
    assert (tree.parents[:-1] > np.arange(len(tree.parents) - 1)).all() and tree.members[-1].all()
    assert n_leaves == 1 or not set(tree.leaves[silent]) & set(tree.leaves[~silent])


def test_evidence_follows_a_transform_that_changed_after_it_was_gathered(system, speech):
    (frames, gaussians), n = labelled(system, speech), system.model.mixtures.n_gaussians
    then = Transform.single(identity(4) + 0.1 * np.random.default_rng(2).normal(size=(4, 5)))
    # Another offset leaves the scatter as it was.
    now = replace(then, matrices=then.matrices + np.eye(5)[-1])
    found = Evidence(
        n, gaussian_stats(frames, gaussians, n), gaussian_stats(frames, gaussians, n, then)
    ).under(now)
    expected = gaussian_stats(frames, gaussians, n, now)
    assert_allclose(found.sums, expected.sums, atol=1e-3)
    assert_allclose(found.squares, expected.squares, rtol=1e-4, atol=1e-3)
