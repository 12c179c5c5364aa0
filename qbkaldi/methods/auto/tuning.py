"""Fitting the prior's strengths to speakers who were held out of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.methods.auto import constants
from qbkaldi.methods.auto.learning import learn_prior, residuals_of
from qbkaldi.methods.auto.method import Auto
from qbkaldi.methods.auto.priors import generic_prior
from qbkaldi.methods.auto.space import Space
from qbkaldi.methods.base import Context, Speech
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.arrays import Floats
from qbkaldi.model.cohort import PhoneticTree, Sample, SpeakerPrior, Strengths
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.stats import GaussianStats

_GROUPS = (("sound_class", "phone", "phone_state"), ("tied_state",), ("gaussian",), ("weights",))


@dataclass(frozen=True, eq=False)
class _Trial:
    """The first half of a sample, ready to adapt on, and the speech of its second half."""

    stats: GaussianStats
    outline: Adaptation
    frames: Floats
    labels: Posteriors


def tuned_prior(
    sample: Callable[[int], Sample], n: int, phonetic: PhoneticTree, context: Context
) -> SpeakerPrior:
    """From `n` samples in no telling order.

    The first few are held out to tune the strengths, then put back.
    """
    system = context.system
    space = Space.of(context, phonetic)
    if not n:
        return generic_prior(space)
    transforms = []
    residuals = []
    for each in map(sample, range(n)):
        transforms.append(each.transform.copy())
        residuals.append(residuals_of(each, system, space))
    strengths = Strengths()
    n_held = min(n // 4, constants.MOST_HELD_OUT)
    if n_held > 1:
        without = learn_prior(transforms[n_held:], residuals[n_held:], system, space)
        likelihood = held_out_likelihood(
            [sample(place) for place in range(n_held)], without, context
        )
        strengths = tuned_strengths(
            likelihood, trust=n_held / (n_held + constants.GENERIC_STRENGTHS_SPEAKERS)
        )
    return replace(learn_prior(transforms, residuals, system, space), strengths=strengths)


def tuned_strengths(likelihood: Callable[[Strengths], float], trust: float) -> Strengths:
    """Each group of the general strengths goes `trust` of the way to the top of a parabola through
    three trials.
    """
    strengths = Strengths()
    for names in _GROUPS:
        low, middle, high = (likelihood(_stepped(strengths, names, steps)) for steps in (-1, 0, 1))
        bend = max(2 * middle - low - high, 1e-9)
        steps = np.clip(
            (high - low) / (2 * bend), -constants.MOST_TUNING_STEPS, constants.MOST_TUNING_STEPS
        )
        strengths = _stepped(strengths, names, trust * steps)
    return strengths


def _stepped(strengths: Strengths, names: Sequence[str], steps: float) -> Strengths:
    factor = constants.TUNING_STEP**steps
    return replace(strengths, **{name: float(getattr(strengths, name) * factor) for name in names})


def held_out_likelihood(
    held_out: Sequence[Sample], prior: SpeakerPrior, context: Context
) -> Callable[[Strengths], float]:
    """Of each sample's second half, after adapting on its first.

    `prior` must have been learnt without them.
    """
    # The model was trained on these speakers, so it fits them too well to show what widening is
    # worth.
    method = Auto(uncertainty=False)
    space = Space.of(context)
    trials = [_trial(sample, method, prior, context) for sample in held_out]

    def likelihood(strengths: Strengths) -> float:
        total = 0.0
        for trial in trials:
            model = trial.outline.model
            mixtures, _ = method.mixtures(
                trial.stats, model.mixtures, space, replace(prior, strengths=strengths)
            )
            likelihoods = Likelihoods(replace(model, mixtures=mixtures), trial.outline.transform)
            total += likelihoods.total(trial.frames, trial.labels)
        return total

    return likelihood


def _trial(sample: Sample, method: Auto, prior: SpeakerPrior, context: Context) -> _Trial:
    half = min(len(sample.labels) // 2, constants.LONGEST_TRIAL)
    labels = Posteriors.from_alignment(sample.labels[:half])
    unadapted = Adaptation(context.system.unadapted)
    outline = unadapted
    for _ in range(method.passes):
        judge = Likelihoods(outline.model, outline.transform)
        state = method.collect(
            Speech(sample.frames[:half], labels, judge, context.silent_labels), unadapted, context
        )
        outline = method.outline(state, unadapted, context, prior)
    second = slice(half, 2 * half)
    labels = Posteriors.from_alignment(sample.labels[second])
    spoken = labels.selected(~context.silent_labels[labels.ids])
    return _Trial(state.stats_under(outline.transform), outline, sample.frames[second], spoken)
