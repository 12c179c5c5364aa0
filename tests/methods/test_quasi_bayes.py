"""Quasi-Bayes against the equations of Rtischev, Huo & Singer 1996, written out as they
are printed.
"""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.systems import (
    adapted,
    assert_same_model,
    case_speech,
    case_system,
    chain_of,
    gaussian_log_likelihoods,
    parameters,
)

from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.formats.kaldi.accumulators import read_accumulators
from qbkaldi.methods.quasi_bayes import QuasiBayes
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.errors import InputError, UsageError

TAU = 4.0
AS_REPORT = {
    "update": "mvwt",
    "prior": "printed",
    "prior_weight": TAU,
    "variance_ratio": 1.0,
    "state_ratio": 1.0,
    "forgetting": 1.0,
    "forget_prior": True,
    "variance_floor": 1e-6,
    "iterations": 1,
    "realign_every": 0,
}


def qb(**settings):
    return QuasiBayes(**{**AS_REPORT, **settings})


@dataclass
class Hypers:
    eta: np.ndarray  # by label, from 1
    nu: np.ndarray
    tau: np.ndarray
    mu: np.ndarray
    alpha: np.ndarray
    beta: np.ndarray


def first_hypers(model, prior, counts=None):
    mixtures, hmms, a = model.mixtures, model.hmms, np.exp(model.log_probs[1:])
    tau = np.full(mixtures.n_gaussians, TAU)  # 24
    eta, nu = 1 + TAU * a, 1 + TAU * mixtures.weights  # so that the mode is the model
    if prior == "printed":
        eta, nu = np.full(len(a), 1 + TAU), 1 + tau  # 19, 20
    if prior == "weights":
        tau = mixtures.weights * mixtures.pdf_totals(tau)[mixtures.pdfs]  # 25
    # Training leaves g = a * (the state's frames), and c = w * (the pdf's frames).
    if prior == "counts":
        rows, pdfs, g = hmms.label_rows[1:], hmms.label_pdfs[1:], counts[1:]
        leaving = g * ~hmms.label_is_loop[1:]
        eta = 1 + TAU / np.bincount(rows, leaving)[rows] * a * np.bincount(rows, g)[rows]  # 26
        # 28
        tau = (TAU / np.bincount(pdfs, leaving) * np.bincount(pdfs, g))[
            mixtures.pdfs
        ] * mixtures.weights
        nu = 1 + tau  # 27
    # 21-23, 29-31
    return Hypers(
        eta, nu, tau, mixtures.means, 0.5 + tau / 2, tau[:, None] / 2 * mixtures.variances
    )


def statistics(model, utterances, labels):
    """Eqs. 1-4."""
    mixtures, g, c, first, second = model.mixtures, np.zeros(model.hmms.n_labels + 1), 0, 0, 0
    for utterance, posteriors in zip(utterances, labels, strict=True):
        x, gamma = (
            utterance.frames.astype(np.float64),
            np.zeros((posteriors.n_frames, mixtures.n_pdfs)),
        )
        np.add.at(g, posteriors.ids, posteriors.weights)
        np.add.at(
            gamma, (posteriors.frames, model.hmms.label_pdfs[posteriors.ids]), posteriors.weights
        )
        scores = gaussian_log_likelihoods(mixtures, x)
        scores -= np.logaddexp.reduceat(scores, mixtures.offsets[:-1], axis=1)[:, mixtures.pdfs]
        zeta = gamma[:, mixtures.pdfs] * np.exp(scores)
        c, first, second = c + zeta.sum(axis=0), first + zeta.T @ x, second + zeta.T @ x**2
    return g[1:], c, first, second


def updated(h, rho, g, c, first, second):
    column, tau = np.maximum(c, 1e-300)[:, None], rho * h.tau[:, None]
    mean = first / column  # 13
    scatter = second - first**2 / column  # 14
    return Hypers(
        eta=rho * (h.eta - 1) + 1 + g,  # 7
        nu=rho * (h.nu - 1) + 1 + c,  # 8
        tau=rho * h.tau + c,  # 9
        mu=(tau * h.mu + column * mean) / (tau + column),  # 10
        alpha=rho * (h.alpha - 0.5) + 0.5 + c / 2,  # 11
        beta=rho * h.beta
        + scatter / 2
        + tau * column / (2 * (tau + column)) * (mean - h.mu) ** 2,  # 12
    )


def refreshed(h, theta):
    """Eqs. 32-37."""
    eta, nu, alpha = 1 + theta * (h.eta - 1), 1 + theta * (h.nu - 1), 0.5 + theta * (h.alpha - 0.5)
    return Hypers(eta, nu, theta * h.tau, h.mu, alpha, theta * h.beta)


def mode(h, model):
    rows, pdfs = model.hmms.label_rows[1:], model.mixtures.pdfs
    a = (h.eta - 1) / (np.bincount(rows, h.eta) - np.bincount(rows))[rows]  # 15
    weights = (h.nu - 1) / (np.bincount(pdfs, h.nu) - np.bincount(pdfs))[pdfs]  # 16
    # 17, 18
    model = model.with_mixtures(
        weights=weights, means=h.mu, variances=h.beta / (h.alpha[:, None] - 0.5)
    )
    return replace(model, log_probs=np.log([1, *a]))


@pytest.mark.parametrize("prior", ["printed", "flat", "weights", "counts"])
@pytest.mark.parametrize(("rho", "theta"), [(1.0, 1.0), (0.7, 1.0), (1.0, 0.3), (0.9, 0.5)])
def test_a_stream_follows_the_equations(cases, system, speech, prior, rho, theta):
    counts = read_accumulators(cases / "adapt/all.acc").transitions + 1
    chain = chain_of(system, qb(prior=prior, forgetting=rho), training_counts=counts)
    state, hypers, model = chain.start(), first_hypers(system.model, prior, counts), system.model
    for place, batch in enumerate([speech[:1], speech[1:4], speech[4:5], speech[5:]]):
        if place == 2:
            state, hypers = chain.refreshed(state, theta), refreshed(hypers, theta)
        update = chain.update(state, batch)
        hypers = updated(
            hypers, rho, *statistics(model, batch, [each.posteriors for each in batch])
        )
        state, model = update.state, mode(hypers, model)
        assert_same_model(update.adaptation.model, model, 1e-3)


@pytest.mark.parametrize(
    ("realign_every", "realigned"), [(0, {0, 1, 2}), (1, {0, 1, 2}), (2, {0, 2}), (3, {0})]
)
def test_iterations_commit_only_the_last_hyperparameters(cases, system, realign_every, realigned):
    speech = case_speech(cases, aligned=False)["spk3"]
    chain = chain_of(system, qb(prior="flat", iterations=3, realign_every=realign_every))
    state, hypers, model = chain.start(), first_hypers(system.model, "flat"), system.model
    for batch in (speech[:3], speech[3:]):
        for iteration in range(3):
            if iteration in realigned:
                labels = [
                    chain.labeller.label(each, Likelihoods(model), soft=not realign_every)
                    for each in batch
                ]
            interim = updated(hypers, 1.0, *statistics(model, batch, labels))
            model = mode(interim, model)
        state, hypers = chain.update(state, batch).state, interim
        assert_same_model(chain.adaptation(state).model, model, 1e-3)


@pytest.mark.parametrize("letters", ["m", "w", "t", "mv", "wt", "mwt"])
def test_a_subset_changes_only_its_parameters(system, speech, letters):
    found = parameters(adapted(chain_of(system, qb(update=letters)), speech).model)
    everything, before = (
        parameters(adapted(chain_of(system, qb()), speech).model),
        parameters(system.model),
    )
    for letter, values in found.items():
        assert_allclose(values, (everything if letter in letters else before)[letter], rtol=1e-12)


def test_variances_alone_are_taken_about_the_unadapted_means(system, speech):
    _, c, first, second = statistics(system.model, speech, [each.posteriors for each in speech])
    old = system.model.mixtures
    scatter = second - 2 * old.means * first + c[:, None] * old.means**2
    found = adapted(chain_of(system, qb(update="v")), speech).model.mixtures
    assert_allclose(
        found.variances, (TAU * old.variances + scatter) / (TAU + c[:, None]), rtol=1e-3
    )


@pytest.mark.parametrize("prior", ["flat", "weights", "counts"])
@pytest.mark.parametrize("topology", ["tri", "tuples", "odd", "nonemitting"])
def test_the_mode_of_the_prior_is_the_unadapted_model(cases, prior, topology):
    system = case_system(cases, topology)
    chain = chain_of(system, method := qb(prior=prior, variance_ratio=3.0, state_ratio=2.0))
    heard = chain.update(chain.start(), case_speech(cases, aligned=False)["spk1"][:1]).state.parts[
        0
    ]
    nothing = replace(heard.scaled(0.0), prior_scale=1.0)
    found = method.adapt(nothing, Adaptation(system.model), chain.context).model
    # Kaldi's floored transitions sum to one only as nearly as this
    assert_same_model(found, system.model, 1e-4)


def test_forgetting_that_spares_the_prior_is_one_update_with_discounted_statistics(system, speech):
    chain = chain_of(system, qb(prior="flat", forgetting=0.5, forget_prior=False))
    first = chain.update(chain.start(), speech[:4])
    older = statistics(system.model, speech[:4], [each.posteriors for each in speech[:4]])
    newer = statistics(first.adaptation.model, speech[4:], [each.posteriors for each in speech[4:]])
    hypers = updated(
        first_hypers(system.model, "flat"),
        1,
        *(a / 2 + b for a, b in zip(older, newer, strict=True)),
    )
    assert_same_model(
        chain.update(first.state, speech[4:]).adaptation.model, mode(hypers, system.model), 1e-3
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rho", [0.0, 1e-30, 0.001])
def test_heavy_forgetting_stays_finite_and_floored(system, speech, rho):
    chain = chain_of(system, qb(forgetting=rho, variance_floor=0.05))
    state, before = chain.start(), system.model.mixtures
    for place in range(130):
        update = chain.update(state, [replace(speech[max(7 - place, 0)], id=str(place))])
        state, model = update.state, update.adaptation.model
        model.mixtures.check("the adapted model")
        assert np.isfinite(model.log_probs).all() and (model.mixtures.weights > 0).all()
        assert (model.mixtures.variances >= 0.05 * before.variances).all()
        assert np.abs(model.mixtures.means).max() < 2 * max(
            np.abs(each.frames).max() for each in speech
        )


def test_bad_settings_name_their_cure(system, speech):
    with pytest.raises(UsageError, match=r"--qb-update.*letters"):
        qb(update="mx")
    with pytest.raises(InputError, match="no training counts"):
        adapted(chain_of(replace(system, occupancies=None), qb(prior="counts")), speech)
