"""Each part of `auto`, as the method puts them together: a test here fails if its part is removed
or reversed.
"""

from dataclasses import astuple, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.methods.auto.learning import learn_prior
from qbkaldi.methods.auto.method import Auto
from qbkaldi.methods.auto.offsets import Residuals
from qbkaldi.methods.auto.priors import generic_prior
from qbkaldi.methods.auto.space import Space
from qbkaldi.methods.auto.state import AutoState
from qbkaldi.methods.auto.transform import change_of, estimate_transform
from qbkaldi.methods.auto.tuning import held_out_likelihood, tuned_strengths
from qbkaldi.methods.base import Context, Speech
from qbkaldi.methods.evidence import Evidence
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.cohort import Sample, Strengths
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.stats import AffineStats, GaussianStats
from qbkaldi.model.transforms import identity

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


def test_regression_carries_a_mixing_of_dimensions_to_unheard_gaussians(space):
    truth = 0.2 * np.roll(space.states, 1, axis=1)[space.mixtures.pdfs]
    ids = np.flatnonzero(space.spoken)
    found = moves(only("regression"), space, heard(space, ids[::2], 500, truth[ids[::2]]))
    assert np.abs(found - truth)[ids[1::2]].mean() < 0.3 * np.abs(truth)[ids[1::2]].mean()


def test_a_stretch_of_the_other_dimensions_is_expected_in_the_last(space):
    truth = 0.2 * space.places(slice(None))
    ids = np.flatnonzero(space.spoken)
    offsets = truth[ids] * (np.arange(space.mixtures.dim) < space.mixtures.dim - 1)
    found = moves(only("regression"), space, heard(space, ids, 0.05, offsets))
    assert np.vdot(found[:, -1], truth[:, -1]) > 0.1 * np.vdot(truth[:, -1], truth[:, -1])


def test_the_parts_together_move_no_mean_beyond_its_frames(space):
    ids = np.flatnonzero(space.spoken)
    found = moves(only("regression", "smoothing", "sharing"), space, heard(space, ids, 1000, 1.0))
    assert_allclose(found[ids].mean(), 1, atol=0.02)


@pytest.mark.parametrize(("spread", "doubt", "frames"), [(0.5, 0, 50), (2, 0, 50), (2, 1, 300)])
def test_variances_follow_the_scatter_of_the_tied_state_and_then_their_own(
    space, spread, doubt, frames
):
    gaussian, sibling = siblings(space)
    stats = heard(space, [gaussian], frames, spread=spread)
    found = estimate(only("variances"), space, stats, doubt)
    ratios = found.variances / space.mixtures.variances
    of_state = (50 * spread + 150) / 200
    assert_allclose(ratios[sibling], of_state, rtol=1e-5)
    assert_allclose(ratios[gaussian], (spread + of_state) / 2, rtol=1e-5)


def test_no_variance_collapses_or_sinks_below_the_models_own_floor(setup, space, state):
    gaussian, _ = siblings(space)
    found = estimate(only("variances"), space, heard(space, [gaussian], 1e5, spread=0))
    assert_allclose(found.variances[gaussian], 0.05 * space.mixtures.variances[gaussian])

    model = replace(setup.system.model, metadata={"variance_floor": np.inf})
    context = Context(replace(setup.system, model=model))
    adapted = Auto().adapt(state.scaled(100), Adaptation(model), context).model
    assert (adapted.mixtures.variances >= model.mixtures.variances).all()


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


def test_the_smooth_field_moves_weights_a_sixth_as_far_on_a_recognisers_word(space):
    gaussian, _ = siblings(space)
    others = space.mixtures.pdfs != space.mixtures.pdfs[gaussian]

    def change(doubt):
        found = estimate(only("weights", "smoothing"), space, heard(space, [gaussian], 0.3), doubt)
        return np.abs(found.weights - space.mixtures.weights)[others].sum()

    assert change(1) == pytest.approx(change(0) / 6, rel=0.15)


def odd_speech(space):
    ids = np.flatnonzero(space.spoken)
    twists = np.random.default_rng(0).normal(size=(space.mixtures.n_pdfs, space.mixtures.dim))
    return heard(space, ids, 10, 2 * twists[space.mixtures.pdfs[ids]])


@pytest.mark.parametrize("parts", [(), ("sharing",)])
def test_the_means_of_a_speaker_far_from_the_model_move_further(space, parts):
    usual = np.abs(moves(only(*parts), space, odd_speech(space))).mean()
    assert np.abs(moves(only("mismatch", *parts), space, odd_speech(space))).mean() > 1.3 * usual


@pytest.mark.parametrize("part", ["sharing", "smoothing"])
def test_unheard_gaussians_follow_further_for_a_speaker_far_from_the_model(space, part):
    ids = np.flatnonzero(space.spoken)
    stats = heard(space, ids[::2], 1, 4.0)
    usual = moves(only(part), space, stats)[ids[1::2]].mean()
    assert moves(only("mismatch", part), space, stats)[ids[1::2]].mean() > 1.3 * usual > 0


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
    method = only("mismatch", "uncertainty")
    found = estimate(method, space, odd_speech(space), strengths=strong).variances
    assert_allclose(found, estimate(method, space, odd_speech(space)).variances, rtol=0.005)


@pytest.mark.parametrize("trust", [1.0, 0.5])
def test_the_tuner_goes_to_the_top_of_a_parabola(trust):
    generic = np.log(astuple(Strengths()))
    best = generic + np.log([2, 2, 2, 0.5, 3, 0.4])
    found = tuned_strengths(lambda tried: -((np.log(astuple(tried)) - best) ** 2).sum(), trust)
    assert_allclose(np.log(astuple(found)), generic + trust * (best - generic))


def test_a_cohort_of_many_speakers_has_tuned_strengths(setup):
    assert setup.context.cohort.prior.strengths != Strengths()


def test_the_tuners_trials_prefer_adapting_to_standing_still(setup, space, voices):
    unadapted = setup.chain.likelihoods(setup.chain.unadapted)
    utterances = voices["deep"][:6]
    sample = Sample(
        frames=np.concatenate([each.frames for each in utterances]),
        labels=np.concatenate(
            [setup.labeller.align(each, unadapted).labels for each in utterances]
        ),
        transform=identity(space.mixtures.dim),
    )
    likelihood = held_out_likelihood([sample], generic_prior(space), setup.context)
    assert likelihood(Strengths()) > likelihood(Strengths(*[1e20] * 6))


def learnt(setup, space, occupancy=1e-3):
    """From twelve speakers who differ in a stretch of all dimensions, and in opposite moves
    of two siblings. The first sibling lies off its mean for all of them. The rest is noise.
    """
    random = np.random.default_rng(0)
    dim = space.mixtures.dim
    transforms = []
    speakers = []
    for place in np.linspace(-1, 1, 12):
        change = random.normal(0, 0.01, (dim, dim + 1))
        np.fill_diagonal(change, 0.5 * place)
        square = np.vstack([identity(dim) + change, np.eye(dim + 1)[-1]])
        transforms.append((np.linalg.inv(space.standardiser) @ square @ space.standardiser)[:-1])
        stats = heard(space, siblings(space), 50, np.array([[1 + 2 * place], [-place]]))
        speakers.append(Residuals.of(stats, space.mixtures.means, space))
    occupancies = np.full(space.mixtures.n_pdfs, occupancy)
    return learn_prior(transforms, speakers, replace(setup.system, occupancies=occupancies), space)


def test_a_cohort_learns_how_its_transforms_differ_and_not_their_noise(setup, space):
    prior = learnt(setup, space)
    sizes = np.linalg.norm(prior.transform_axes, axis=1)
    assert abs(prior.transform_axes[0, 0]) > 0.2
    assert sizes[1:].max() < 0.085
    generic = generic_prior(space).transform_variances
    assert prior.transform_variances[0] > generic[0]
    assert prior.transform_variances[1] < 0.5 * generic[1]


def test_the_gaussians_of_one_state_learn_eigenvoices_of_their_own(setup, space):
    first, second = learnt(setup, space).eigenvoices[list(siblings(space)), :, 0]
    assert np.vdot(first, second) < 0


def test_a_cohort_that_holds_little_of_the_training_speech_shifts_single_gaussians_less(
    setup, space
):
    def difference(occupancy):
        first, second = learnt(setup, space, occupancy).shifts[list(siblings(space))]
        return (first - second).mean()

    assert 0 < difference(1e6) < 0.95 * difference(1e-3)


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
    """A context whose first-pass model has every mean and variance one higher."""
    model = setup.system.model
    first = model.with_mixtures(
        means=model.mixtures.means + 1, variances=model.mixtures.variances + 1
    )
    system = replace(setup.system, first_pass_model=first)
    context = Context(system)
    return Adaptation(system.unadapted), context, generic_prior(Space.of(context))


@pytest.mark.parametrize(("frames", "remaining"), [(200, 0.5), (1800, 0.1)])
def test_the_means_go_over_to_the_adaptively_trained_model_as_frames_arrive(
    setup, state, frames, remaining
):
    outline = Auto().outline(
        state.scaled(frames / state.affine.counts[0]), *adaptively_trained(setup)
    )
    found = outline.model.mixtures
    assert_allclose(found.means - setup.system.model.mixtures.means, remaining)
    assert_allclose(found.variances - setup.system.model.mixtures.variances, remaining)


def test_a_cohorts_shifts_are_trusted_after_a_few_frames(setup, space, state):
    prior = setup.context.cohort.prior
    few = state.scaled(45 / state.affine.counts[0])
    outline = Auto(eigenvoices=False).outline(few, setup.chain.unadapted, setup.context, prior)
    found = (outline.model.mixtures.means - space.mixtures.means) / space.unit
    assert_allclose(found, 0.9 * prior.shifts, atol=1e-5)


def test_without_a_cohort_a_transform_counts_a_tenth_of_the_frames_and_hardly_rotates(
    setup, space, state
):
    prior = generic_prior(space)
    outline = Auto().outline(state, setup.chain.unadapted, setup.context, prior)
    expected = estimate_transform(
        state.affine.scaled(0.1), space, prior.transform_axes, prior.transform_variances
    )
    assert_allclose(outline.transform.matrix, expected.matrix, atol=1e-5)
    change = np.abs(expected.change.reshape(space.mixtures.dim, -1)[:, :-1])
    assert change.diagonal().mean() > 4 * change.mean()


def test_forgetting_fades_all_of_the_earlier_speech(state):
    recognised = replace(state, recognised=state.evidence.raw.total)
    folded = Auto(forgetting=0.25).fold(recognised, state)
    assert folded.affine.counts[0] == pytest.approx(1.25 * state.affine.counts[0])
    assert folded.evidence.raw.total == pytest.approx(1.25 * state.evidence.raw.total, rel=1e-3)
    assert folded.doubt == pytest.approx(0.2, rel=1e-3)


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
