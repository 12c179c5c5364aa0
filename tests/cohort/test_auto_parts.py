"""Each part of `auto`, as the method puts them together: a test here fails if its part is removed
or reversed.
"""

from dataclasses import astuple, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.methods.auto.method import Auto
from qbkaldi.methods.auto.priors import generic_prior
from qbkaldi.methods.auto.space import Space
from qbkaldi.methods.auto.state import AutoState
from qbkaldi.methods.auto.transform import change_of
from qbkaldi.methods.auto.tuning import tuned_strengths
from qbkaldi.methods.base import Context, Speech
from qbkaldi.methods.evidence import Evidence
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.cohort import Strengths
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.stats import AffineStats, GaussianStats

PARTS = (
    "eigenvoices",
    "regression",
    "smoothing",
    "sharing",
    "weights",
    "variances",
    "uncertainty",
    "mismatch",
)


@pytest.fixture(scope="module")
def space(setup):
    return Space.of(setup.context)


@pytest.fixture(scope="module")
def state(setup, voices):
    return setup.chain.update(setup.chain.start(), voices["deep"][:3]).state.parts[0]


def only(*parts):
    return Auto(**{part: part in parts for part in PARTS})


def heard(space, ids, frames, offsets=0.0, spread=1.0):
    """Statistics of frames about the means plus `offsets`, which are in the units of the space."""
    counts = np.broadcast_to(np.asarray(frames, float), len(ids))
    means = space.mixtures.means[ids] + offsets * space.unit
    squares = means**2 + spread * space.mixtures.variances[ids]
    return GaussianStats(
        np.asarray(ids), counts, counts[:, None] * means, counts[:, None] * squares
    )


def estimate(method, space, stats, doubt=0.0, **prior):
    return method.mixtures(
        stats, space.mixtures, space, replace(generic_prior(space), **prior), doubt
    )[0]


def moves(method, space, stats, **options):
    return (estimate(method, space, stats, **options).means - space.mixtures.means) / space.unit


def siblings(space):
    """Two Gaussians of one tied state of speech."""
    pdfs = space.mixtures.pdfs
    first = np.flatnonzero(space.spoken[:-1] & (pdfs[:-1] == pdfs[1:]))[0]
    return first, first + 1


@pytest.mark.parametrize(("doubt", "strength"), [(0, 16), (1, 96)])
def test_alone_a_mean_moves_as_in_map_and_less_on_a_recognisers_word(space, doubt, strength):
    gaussian, _ = siblings(space)
    found = moves(only(), space, heard(space, [gaussian], 20, 1.0), doubt=doubt)
    weight = 20 * space.precisions[gaussian]
    assert_allclose(found[gaussian], weight / (weight + strength), rtol=1e-4)
    assert_allclose(np.delete(found, gaussian, axis=0), 0, atol=1e-9)


@pytest.mark.parametrize("part", ["sharing", "smoothing"])
def test_an_unheard_gaussian_follows_its_sibling_and_half_as_far_on_a_recognisers_word(space, part):
    gaussian, sibling = siblings(space)
    stats = heard(space, [gaussian], 0.1, 1.0)
    sure = moves(only(part), space, stats)[sibling]
    assert (sure > 1e-5).all()
    assert_allclose(moves(only(part), space, stats, doubt=1)[sibling], sure / 2, rtol=0.1)


def test_regression_carries_a_stretch_to_unheard_gaussians(space):
    truth = 0.2 * space.places(slice(None))
    ids = np.flatnonzero(space.spoken)
    found = moves(only("regression"), space, heard(space, ids[::2], 500, truth[ids[::2]]))
    assert np.abs(found - truth)[ids[1::2]].mean() < 0.2 * np.abs(truth)[ids[1::2]].mean()


@pytest.mark.parametrize("spread", [0.5, 2.0])
def test_variances_follow_the_scatter_of_the_tied_state_and_then_their_own(space, spread):
    gaussian, sibling = siblings(space)
    found = estimate(only("variances"), space, heard(space, [gaussian], 50, spread=spread))
    ratios = found.variances / space.mixtures.variances
    of_state = (50 * spread + 150) / 200
    assert_allclose(ratios[sibling], of_state, rtol=1e-5)
    assert_allclose(ratios[gaussian], (spread + of_state) / 2, rtol=1e-5)


def test_a_gaussian_is_widened_less_the_more_it_has_heard(space):
    gaussian, sibling = siblings(space)
    ratios = (
        estimate(only("uncertainty"), space, heard(space, [gaussian], 84)).variances
        / space.mixtures.variances
    )
    assert_allclose(ratios[sibling], 1 + 1 / 16)
    assert_allclose(ratios[gaussian], 1 + 1 / 100)


@pytest.mark.parametrize(("doubt", "strength"), [(0, 15), (1, 90)])
def test_weights_follow_the_counts(space, doubt, strength):
    gaussian, _ = siblings(space)
    found = estimate(only("weights"), space, heard(space, [gaussian], 30), doubt).weights
    expected = (30 + strength * space.mixtures.weights[gaussian]) / (30 + strength)
    assert found[gaussian] == pytest.approx(expected, rel=1e-4)


def test_the_weights_of_unheard_states_follow_the_cohorts_sets_and_the_smooth_field(setup, space):
    sets = setup.context.cohort.prior.weight_sets
    is_even = space.mixtures.pdfs % 2 == 0
    ids = np.flatnonzero(space.spoken & is_even)
    stats = heard(space, ids, 100 * sets[ids, 0])

    def distance(*parts, **prior):
        weights = estimate(only("weights", *parts), space, stats, **prior).weights
        return np.abs(weights - sets[:, 0])[space.spoken & ~is_even].sum()

    assert distance(weight_sets=sets) < 0.5 * distance()
    assert distance("smoothing") < 0.98 * distance()


def odd_speech(space):
    ids = np.flatnonzero(space.spoken)
    twists = np.random.default_rng(0).normal(size=(space.mixtures.n_pdfs, space.mixtures.dim))
    return heard(space, ids, 10, 2 * twists[space.mixtures.pdfs[ids]])


@pytest.mark.parametrize("parts", [(), ("sharing",)])
def test_the_means_of_a_speaker_far_from_the_model_move_further(space, parts):
    usual = np.abs(moves(only(*parts), space, odd_speech(space))).mean()
    assert np.abs(moves(only("mismatch", *parts), space, odd_speech(space))).mean() > 1.3 * usual


def test_a_cohorts_strengths_hold_only_for_speakers_like_its_own(space):
    method = only("mismatch", "sharing")
    strong = Strengths(*(4 * np.array(astuple(Strengths()))))

    def share_of_generic_move(stats):
        return (
            np.abs(moves(method, space, stats, strengths=strong)).sum()
            / np.abs(moves(method, space, stats)).sum()
        )

    assert share_of_generic_move(odd_speech(space)) > 0.98
    assert share_of_generic_move(heard(space, np.flatnonzero(space.spoken), 1, 0.1)) < 0.7


@pytest.mark.parametrize("trust", [1.0, 0.5])
def test_the_tuner_goes_to_the_top_of_a_parabola(trust):
    generic = np.log(astuple(Strengths()))
    best = generic + np.log([2, 2, 2, 0.5, 3, 0.4])
    found = tuned_strengths(lambda tried: -((np.log(astuple(tried)) - best) ** 2).sum(), trust)
    assert_allclose(np.log(astuple(found)), generic + trust * (best - generic))


def test_a_cohort_of_many_speakers_has_tuned_strengths(setup):
    assert setup.context.cohort.prior.strengths != Strengths()


def test_each_of_the_cohorts_priors_helps_to_predict_a_new_speakers_other_speech(setup, voices):
    context = setup.context
    chain = setup.chain
    prior = context.cohort.prior
    trials = []
    for utterances in voices.values():
        labels = setup.labeller.label(utterances[1], chain.likelihoods(chain.unadapted))
        trials.append(
            (
                chain.update(chain.start(), utterances[:1]).state.parts[0],
                utterances[1].frames,
                labels,
            )
        )

    def likelihood(method, **changes):
        total = 0.0
        for first, frames, labels in trials:
            outline = method.outline(first, chain.unadapted, context, replace(prior, **changes))
            total += Likelihoods(outline.model, outline.transform).total(frames, labels)
        return total

    whole = likelihood(Auto())
    assert whole > likelihood(Auto(eigenvoices=False))
    assert whole > likelihood(Auto(), shifts=0 * prior.shifts)
    assert whole > likelihood(Auto(), transform_axes=0 * prior.transform_axes)


def test_a_transform_alone_suggests_a_voice(setup, state):
    """The speaker's own statistics say where the means should have gone."""
    arguments = setup.chain.unadapted, setup.context, setup.context.cohort.prior
    blind = replace(state, evidence=Evidence.empty(setup.context))
    start = Auto(eigenvoices=False).outline(state, *arguments).model.mixtures.means
    suggested = Auto().outline(blind, *arguments).model.mixtures.means - start
    found = Auto().outline(state, *arguments).model.mixtures.means - start
    assert np.vdot(suggested, found) > 0.3 * np.linalg.norm(suggested) * np.linalg.norm(found)


def adaptively_trained(setup):
    """A context whose first-pass model has every mean one higher."""
    model = setup.system.model
    system = replace(
        setup.system, first_pass_model=model.with_mixtures(means=model.mixtures.means + 1)
    )
    context = Context(system)
    return Adaptation(system.unadapted), context, generic_prior(Space.of(context))


@pytest.mark.parametrize(("frames", "remaining"), [(200, 0.5), (1800, 0.1)])
def test_the_means_go_over_to_the_adaptively_trained_model_as_frames_arrive(
    setup, state, frames, remaining
):
    outline = Auto().outline(
        state.scaled(frames / state.affine.counts[0]), *adaptively_trained(setup)
    )
    assert_allclose(outline.model.mixtures.means - setup.system.model.mixtures.means, remaining)


def test_much_recognised_speech_frees_the_transform_of_an_adaptively_trained_system(
    setup, space, state
):
    def size(state, *arguments):
        return np.linalg.norm(change_of(Auto().outline(state, *arguments).transform.matrix, space))

    state = state.scaled(2000 / state.affine.counts[0])
    recognised = replace(state, recognised=state.evidence.raw.total)
    assert size(recognised, *adaptively_trained(setup)) > 1.2 * size(
        state, *adaptively_trained(setup)
    )
    plain = setup.chain.unadapted, setup.context, generic_prior(space)
    assert size(recognised, *plain) == size(state, *plain)


def test_silence_and_long_stays_count_for_less(setup):
    context = setup.context
    unadapted = setup.chain.unadapted

    def collected(label, supervised=True):
        labels = Posteriors.from_alignment(np.full(45, label))
        frames = np.zeros((45, unadapted.model.dim), np.float32)
        speech = Speech(
            frames, labels, Likelihoods(unadapted.model), context.silent_labels, supervised
        )
        return Auto().collect(speech, unadapted, context)

    silence = collected(np.flatnonzero(context.silent_labels)[-1])
    assert (silence.affine.counts[0], silence.evidence.raw.total) == pytest.approx(
        (4.5, 45), rel=1e-3
    )
    stay = collected(np.flatnonzero(~context.silent_labels)[-1], supervised=False)
    assert (stay.affine.counts[0], stay.evidence.raw.total) == pytest.approx((7.5, 7.5), rel=1e-3)
    assert (silence.doubt, stay.doubt) == (0, 1)


def test_a_held_out_model_has_the_whole_transform_and_only_the_rests_detail(setup, state):
    method = only("sharing")
    arguments = setup.chain.unadapted, setup.context
    whole = method.adapt(state, *arguments)
    blank = AutoState(AffineStats.zeros(whole.model.dim), Evidence.empty(setup.context))
    bare = method.adapt_held_out(state, blank, *arguments)
    weak = method.adapt_held_out(state, state.scaled(0.1), *arguments)
    assert_allclose(bare.transform.matrix, whole.transform.matrix)
    assert_allclose(weak.transform.matrix, whole.transform.matrix)
    distances = [
        np.abs(each.model.mixtures.means - bare.model.mixtures.means).mean()
        for each in (weak, whole)
    ]
    assert 0 < distances[0] < distances[1] / 2
