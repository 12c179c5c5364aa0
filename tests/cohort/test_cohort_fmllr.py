from dataclasses import replace

import numpy as np
import pytest
from support.systems import adapted, gaussian_log_likelihoods

from qbkaldi import UsageError
from qbkaldi.formats.stored.cohorts import CohortFolder
from qbkaldi.methods.chain import Chain
from qbkaldi.methods.cohort.background import VoiceStats, train_background
from qbkaldi.methods.cohort.fmllr import CohortFmllr
from qbkaldi.methods.cohort.neighbours import nearest_members
from qbkaldi.methods.fmllr import Fmllr
from qbkaldi.model.transforms import identity
from qbkaldi.testing import check_method

PUBLISHED = {"prior_frames": 0.0, "fading": 0.0, "passes": 1, "silence_weight": 1.0, "size": 3}


def chain(setup, method):
    return Chain([method], setup.context, setup.labeller)


@pytest.mark.parametrize("settings", [{"prior": "speakers", "by_class": True}, {"prior": "model"}])
def test_its_other_forms_keep_the_contract_of_a_method(cohort, settings):
    check_method(CohortFmllr(**settings), cohort=cohort)


@pytest.mark.parametrize("prior", ["speakers", "phonetic"])
def test_as_published_the_cohorts_statistics_are_added_to_the_speakers(setup, voices, prior):
    ours, cohort = chain(setup, CohortFmllr(prior=prior, **PUBLISHED)), setup.context.cohort
    update = ours.update(ours.start(), voices["deep"][:2])
    chosen, total = update.adaptation.details["cohort"], update.state.parts[0].affine
    for cell, leaf in enumerate(cohort.design.cells[:, 0]):
        names = chosen[cohort.design.phonetic.names[leaf] if prior == "phonetic" else "all"]
        assert len(set(names)) == 3
        for name in names:
            total += cohort.member(cohort.speakers.index(name)).transform_stats.pooled([cell])
    expected = Fmllr().adapt(total, ours.unadapted, setup.context).transform.matrix
    np.testing.assert_allclose(update.adaptation.transform.matrix, expected, atol=1e-6)


def test_a_class_with_too_little_speech_takes_its_parents_cohort(setup, voices):
    thin = adapted(chain(setup, CohortFmllr(class_frames=1e6)), voices["high"][:1]).details[
        "cohort"
    ]
    whole = adapted(chain(setup, CohortFmllr(prior="speakers")), voices["high"][:1]).details[
        "cohort"
    ]["all"]
    assert list(thin.values()) == [whole] * 3


def test_the_models_own_prior_asks_for_no_change(setup):
    method, dim = CohortFmllr(prior="model"), setup.system.model.dim
    found = method.adapt(
        method.start(setup.context), setup.chain.unadapted, setup.context
    ).transform.matrix
    np.testing.assert_allclose(found, identity(dim), atol=1e-6)


def test_the_prior_fades_until_plain_fmllr_is_left(setup, voices):
    ours = chain(setup, method := CohortFmllr(passes=1))
    state = ours.update(ours.start(), voices["deep"]).state.parts[0]
    plain = Fmllr().adapt(state.affine, ours.unadapted, setup.context).transform.matrix

    def gap(method, factor):
        return np.abs(
            method.adapt(state.scaled(factor), ours.unadapted, setup.context).transform.matrix
            - plain
        ).max()

    assert gap(method, 300) < gap(replace(method, fading=0.0), 300) / 10 < gap(method, 1) / 100


def test_it_says_what_to_do_without_a_cohort(setup):
    with pytest.raises(UsageError, match="needs a cohort"):
        CohortFmllr().start(replace(setup.context, cohort=None))


def test_the_nearest_members_are_those_whose_gmms_fit_best(setup, voices):
    cohort, utterance = setup.context.cohort, voices["scottish"][0]
    design, background, root = (
        cohort.design,
        cohort.design.background,
        len(cohort.design.phonetic.names) - 1,
    )
    labels = setup.labeller.label(utterance, setup.chain.likelihoods(setup.chain.unadapted))
    stats = VoiceStats.of(utterance.frames, labels, setup.system.model.hmms, design).at(
        root, design
    )
    scores = gaussian_log_likelihoods(background, utterance.frames)
    shares = np.exp(scores - np.logaddexp.reduce(scores, axis=1, keepdims=True))

    def fit(place):
        offsets = cohort.member(place).voices[root].reshape(background.means.shape) * np.sqrt(
            background.variances
        )
        own = replace(background, means=background.means + offsets)
        return (shares * gaussian_log_likelihoods(own, utterance.frames)).sum()

    best = sorted(range(len(cohort.speakers)), key=fit, reverse=True)[:4]
    assert nearest_members(cohort, root, *stats, 4, shortlist=4) == best


def test_the_background_model_finds_separate_clusters():
    centres = np.array([[-9.0, -4], [-9, 4], [9, -4], [9, 4]])
    frames = (
        np.repeat(centres, 300, axis=0) + np.random.default_rng(0).normal(size=(1200, 2))
    ).astype(np.float32)
    found = train_background(frames, 4)
    np.testing.assert_allclose(sorted(found.means.round().tolist()), centres)
    np.testing.assert_allclose(found.variances, 1, atol=0.3)


def test_a_members_cells_add_up_to_its_speech(setup, cohort):
    member, note = CohortFolder(cohort).member(setup.context.cohort.speakers[0])
    assert member.transform_stats.counts.sum() == pytest.approx(note.seconds * 100, rel=1e-3)
