from dataclasses import replace

import numpy as np
import pytest
from support.systems import adapted

import qbkaldi
from qbkaldi.methods.auto.densities import blended_weights
from qbkaldi.methods.auto.fields import smooth_offsets, smooth_weights
from qbkaldi.methods.auto.method import Auto
from qbkaldi.methods.auto.offsets import Residuals, nested_offsets
from qbkaldi.methods.auto.regression import regression_offsets
from qbkaldi.methods.auto.space import Space
from qbkaldi.methods.auto.transform import change_of, estimate_transform
from qbkaldi.methods.auto.visits import visit_weights
from qbkaldi.methods.auto.voices import voice_offsets
from qbkaldi.methods.chain import Chain
from qbkaldi.methods.fmllr import Fmllr
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.stats import GaussianStats


@pytest.fixture
def space(setup):
    return Space.of(setup.context)


def places_of(space):
    """Each Gaussian's tied state's centre, and its mean less that."""
    states = space.states[space.mixtures.pdfs]
    return states, space.places(slice(None)) - states


def fmllr_objective(stats, matrix):
    quadratic = np.einsum("ij,ijk,ik", matrix, stats.matrices(), matrix)
    return (
        stats.counts[0] * np.linalg.slogdet(matrix[:, :-1])[1]
        + np.vdot(matrix, stats.linear[0])
        - quadratic / 2
    )


def test_nested_offsets_are_the_posterior_mean_of_their_gaussian_process(space):
    rng, strengths = np.random.default_rng(0), [5.0, 20.0, 30.0, 40.0, 90.0]
    n_gaussians, dim = space.precisions.shape
    ids = np.sort(rng.choice(n_gaussians, 80, replace=False))
    counts, observed = rng.uniform(0.5, 30, 80), rng.normal(size=(80, dim))
    owners, covariance = np.arange(n_gaussians), 0
    for parents, strength in zip((owners, *space.parents), strengths, strict=True):
        owners = parents[owners]
        covariance = covariance + (owners[:, None] == owners[ids]) / strength
    found = nested_offsets(Residuals(ids, counts, counts[:, None] * observed), space, strengths)
    for axis in (0, dim - 1):
        noise = np.diag(1 / (counts * space.precisions[ids, axis]))
        expected = covariance @ np.linalg.solve(covariance[ids] + noise, observed[:, axis])
        np.testing.assert_allclose(found[:, axis], expected, atol=1e-5)


def test_a_stretch_of_the_means_heard_in_some_gaussians_is_found_in_all(space):
    states, own = places_of(space)
    truth = (states + own) * np.linspace(-0.2, 0.2, own.shape[1]) - 0.1 * own
    ids = np.flatnonzero(space.spoken)[::3]
    found = regression_offsets(Residuals(ids, np.full(len(ids), 1e5), 1e5 * truth[ids]), space)
    np.testing.assert_allclose(found, truth, atol=1e-3)


def test_an_offset_heard_in_one_gaussian_spreads_to_those_that_sound_alike(space):
    places, spoken = space.places(slice(None)), np.flatnonzero(space.spoken)
    for heard in spoken[:: len(spoken) // 5]:
        found = smooth_offsets(
            Residuals(np.array([heard]), np.array([5.0]), np.full((1, 1), 5.0)), space, 1.0
        )[:, 0]
        near, *_, far = np.array_split(
            spoken[np.argsort(((places[spoken] - places[heard]) ** 2).sum(axis=1))], 10
        )
        counted = 5 / (1 + 5 / 50) / (1 + 5 / 10)
        assert found[heard] == found.max() == pytest.approx(counted / (counted + 40), rel=1e-4)
        assert found[near].mean() > 10 * abs(found[far].mean())
        assert not found[~space.spoken].any()


def test_weights_lean_to_the_side_on_which_other_states_were_heard(space):
    mixtures, side = space.mixtures, places_of(space)[1][:, 0]
    ids = np.flatnonzero(space.spoken & (mixtures.pdfs % 2 == 0))
    unheard, usual = space.spoken & (mixtures.pdfs % 2 == 1), 30 * mixtures.weights[ids]

    def weights(counts):
        return smooth_weights(
            Residuals(ids, counts, np.zeros((len(ids), 1))), space, mixtures.weights, 1.0
        )

    np.testing.assert_allclose(weights(usual), mixtures.weights, rtol=1e-4)
    for sign in (-1, 1):
        found = weights(usual * np.exp(sign * side[ids]))
        assert sign * (found @ (side * unheard)) > 0.01 * (mixtures.weights @ (abs(side) * unheard))
        np.testing.assert_allclose(
            mixtures.pdf_totals(found), mixtures.pdf_totals(mixtures.weights)
        )


def test_a_voice_heard_in_some_gaussians_is_found_in_all(setup, space):
    eigenvoices = setup.context.cohort.prior.eigenvoices
    truth = eigenvoices @ np.random.default_rng(0).normal(size=eigenvoices.shape[2]).astype(
        np.float32
    )
    ids = np.flatnonzero(space.spoken)[::4]
    heard = Residuals(ids, np.full(len(ids), 1e4, np.float32), 1e4 * truth[ids])
    found = voice_offsets(heard, space, eigenvoices, np.zeros(eigenvoices.shape[2]), 1.0)
    assert np.linalg.norm(found - truth) < 0.005 * np.linalg.norm(truth)


def test_counts_that_follow_one_set_of_weights_pick_that_set(setup, space):
    sets, (n_gaussians, dim) = setup.context.cohort.prior.weight_sets, space.precisions.shape
    stats = GaussianStats(
        np.arange(n_gaussians), 1e3 * sets[:, 1], *np.zeros((2, n_gaussians, dim))
    )
    distances = np.abs(blended_weights(stats, space, sets)[:, None] - sets).sum(axis=0)
    assert distances.argmin() == 1
    np.testing.assert_allclose(space.mixtures.pdf_totals(sets), 1, rtol=1e-5)


def test_the_transform_is_the_mode_of_its_posterior(setup, space, voices):
    plain, prior = (
        Chain([Fmllr(passes=1)], setup.context, setup.labeller),
        setup.context.cohort.prior,
    )
    stats = plain.update(plain.start(), voices["deep"][:2]).state.parts[0].scaled(0.1)
    axes = prior.transform_axes.astype(np.float64)
    covariance = axes.T @ axes + np.diag(prior.transform_variances)
    precision, mode = (
        np.linalg.inv(covariance),
        estimate_transform(stats, space, axes, prior.transform_variances).matrix,
    )

    def log_posterior(matrix):
        change = change_of(matrix, space)
        return fmllr_objective(stats, matrix) - change @ precision @ change / 2

    start, rng = np.eye(*mode.shape), np.random.default_rng(0)
    for step in (
        0.05 * (mode - start),
        *(0.05 * (mode - start) * rng.normal(size=(5, *mode.shape))),
    ):
        assert log_posterior(mode) > max(log_posterior(mode + step), log_posterior(mode - step))


def test_a_long_stay_counts_as_less_than_its_frames(setup):
    hmms, silent = setup.system.model.hmms, setup.context.silent_labels
    first, *_, last = np.flatnonzero(~silent & hmms.label_is_loop)
    labels = np.repeat([first, last, np.flatnonzero(silent)[-1], first], [5, 50, 50, 5])
    factors = visit_weights(Posteriors.from_alignment(labels), hmms, silent, 1.0)
    assert [part.sum() for part in np.split(factors, [5, 55, 105])] == pytest.approx([5, 5, 50, 5])


def test_one_frame_leaves_the_model_nearly_as_it_was(setup, voices):
    utterance, before = voices["high"][0], setup.system.model.mixtures
    labels = setup.labeller.label(utterance, setup.chain.likelihoods(setup.chain.unadapted)).ids
    middle = np.flatnonzero(~setup.context.silent_labels[labels])[20:21]
    one = qbkaldi.Utterance(
        "one", utterance.frames[middle], posteriors=Posteriors.from_alignment(labels[middle])
    )

    def moved(utterances):
        after = adapted(setup.chain, utterances).model.mixtures
        return np.sqrt(((after.means - before.means) ** 2 / before.variances).mean())

    assert moved([one]) < moved(voices["high"]) / 3


def test_a_speaker_far_from_the_model_weakens_the_priors(setup, voices):
    chain = Chain([Auto()], replace(setup.context, cohort=None), setup.labeller)
    judge = chain.likelihoods(chain.unadapted)
    usual = [
        replace(each, posteriors=setup.labeller.label(each, judge)) for each in voices["scottish"]
    ]
    mixtures, pdfs = setup.system.model.mixtures, setup.system.model.hmms.label_pdfs
    twists = np.random.default_rng(0).normal(size=(mixtures.n_pdfs, mixtures.dim)) * np.sqrt(
        mixtures.variances.mean(0)
    )
    odd = [
        replace(each, frames=(each.frames + twists[pdfs[each.posteriors.ids]]).astype("f"))
        for each in usual
    ]
    assert adapted(chain, odd).details["mismatch"] > 2 * adapted(chain, usual).details["mismatch"]


@pytest.mark.parametrize(("words", "kaldis_best"), [(10, 27.50), (50, 13.83)])
def test_on_noisy_digits_it_makes_a_tenth_fewer_errors_than_kaldis_best(
    shared, tmp_path, monkeypatch, words, kaldis_best
):
    lang, exp = shared / "digits/clean/data/lang", shared / "digits/clean/exp/words"
    monkeypatch.chdir(shared / "digits/clean")
    qbkaldi.make_cohort("data/train", lang, exp, tmp_path / "cohort", components=4)
    monkeypatch.chdir(shared / "digits/noisy")
    qbkaldi.adapt(f"data/adapt_{words}", lang, exp, tmp_path / "out", cohort=tmp_path / "cohort")
    result = qbkaldi.evaluate(
        "data/test", lang, exp, tmp_path / "out", graph=exp / "graph", decode_beam=12
    )
    assert result.total.adapted_rate < 0.9 * kaldis_best
