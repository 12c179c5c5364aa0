"""One Bayesian estimate for any amount of speech. Each part takes over from the one before as its evidence grows."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from qbkaldi.engine.accumulate import frame_transform_stats
from qbkaldi.methods.auto.densities import blended_weights, posterior_variances, posterior_weights, predictive_variances
from qbkaldi.methods.auto.fields import smooth_offsets, smooth_weights
from qbkaldi.methods.auto.offsets import Residuals, nested_offsets, surprise, voice_offsets
from qbkaldi.methods.auto.regression import regression_offsets
from qbkaldi.methods.auto.space import Space
from qbkaldi.methods.auto.transform import estimate_transform, generic_variances
from qbkaldi.methods.auto.visits import visit_weights
from qbkaldi.methods.base import Context, Method, Pass, Speech
from qbkaldi.methods.evidence import Evidence
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.arrays import Floats
from qbkaldi.model.cohort import SpeakerPrior, Strengths
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.settings import setting
from qbkaldi.model.stats import AffineStats, GaussianStats
from qbkaldi.model.transforms import Transform

# All were chosen on training speakers who were held out of a model (docs/auto.md).
_FRAME_CORRELATION = 0.25  # within one stay in a state
_FRAME_WEIGHT = 0.1  # for the transform and the eigenvoices, whose errors are shared by many frames
_SILENCE_WEIGHT = 0.1  # for the transform
_FRAMES_TO_TRUST = 5.0, 200.0  # before a transform is taken to fit its target model: with a cohort, and without
_USUAL_SURPRISE = 1.2
_LARGEST_MISMATCH = 30.0
_CAUTION = 2.0, 6.0  # on strengths where labels are a recogniser's: of what is shared, and of a Gaussian's own
_UNSHARED = 1e30  # a strength that no speech outweighs


@dataclass(frozen=True, eq=False)
class AutoState:
    affine: AffineStats
    evidence: Evidence
    recognised: float = 0.0  # frames of the evidence whose labels are a recogniser's

    def __add__(self, other: "AutoState") -> "AutoState":
        return AutoState(self.affine + other.affine, self.evidence + other.evidence, self.recognised + other.recognised)

    def scaled(self, factor: float) -> "AutoState":
        return AutoState(self.affine.scaled(factor), self.evidence.scaled(factor), self.recognised * factor)


@dataclass(frozen=True, kw_only=True)
class Auto(Method[AutoState]):
    """A transform of the frames, then means that share their evidence, then mixture weights and variances."""

    name: ClassVar[str] = "auto"
    uses_cohort: ClassVar[bool] = True

    transform: bool = setting(True, "transform the frames; a cohort's priors apply only to transformed ones")
    eigenvoices: bool = setting(True, "move the means along the cohort's eigenvoices")
    regression: bool = setting(True, "stretch and turn the means together")
    smoothing: bool = setting(True, "let Gaussians that sound alike change alike, in mean and in weight")
    sharing: bool = setting(True, "share offsets of the means down the phonetic tree")
    weights: bool = setting(True, "adapt the mixture weights")
    variances: bool = setting(True, "adapt the variances")
    uncertainty: bool = setting(True, "widen each Gaussian by what is still unknown of its mean")
    mismatch: bool = setting(True, "weaken the priors for a speaker who is further from the model than is usual")
    passes: int = setting(2, "rounds of aligning and estimating in an update", low=1)
    forgetting: float = setting(1.0, "what each update keeps of earlier speech", low=0, high=1)

    @property
    def transforms_frames(self) -> bool:  # type: ignore[override]
        return self.transform

    @property
    def changes_model(self) -> bool:
        return True

    @property
    def cohort_needs_transform(self) -> bool:
        return not self.transform

    def model_part(self) -> Method[Any]:
        return replace(self, transform=False)

    def schedule(self) -> Sequence[Pass]:
        return [Pass()] * self.passes

    def start(self, context: Context) -> AutoState:
        return AutoState(AffineStats.zeros(context.system.model.dim), Evidence.empty(context))

    def collect(self, speech: Speech, upstream: Adaptation, context: Context) -> AutoState:
        factors = visit_weights(speech.labels, upstream.model.hmms, speech.silent_labels, _FRAME_CORRELATION)
        gaussians = replace(speech, labels=speech.labels.scaled(factors)).gaussians()
        target, affine = context.target_of_transform(upstream).mixtures, AffineStats.zeros(upstream.model.dim)
        if self.transform:
            spoken = gaussians.scaled(np.where(Space.of(context).spoken[gaussians.ids], 1, _SILENCE_WEIGHT))
            affine = frame_transform_stats(speech.frames, spoken, target)
        transform = speech.likelihoods.transform if self.transform else upstream.transform
        evidence = Evidence.of_gaussians(speech.frames, gaussians, target.n_gaussians, transform)
        return AutoState(affine, evidence, 0.0 if speech.supervised else evidence.raw.total)

    def fold(self, state: AutoState, new: AutoState) -> AutoState:
        kept, evidence = self.forgetting, state.evidence.folded(new.evidence, self.forgetting)
        return AutoState(state.affine.scaled(kept) + new.affine, evidence, kept * state.recognised + new.recognised)

    def adapt(self, state: AutoState, upstream: Adaptation, context: Context) -> Adaptation:
        if not state.evidence:
            return upstream
        space = Space.of(context)
        prior = context.cohort.prior if context.cohort and self.transform else generic_prior(space)
        adapted, voice = self.transformed(state, upstream, context, prior)
        stats = state.evidence.under(adapted.transform)
        doubt = state.recognised / max(stats.total, 1e-9)
        mixtures, mismatch = self.mixtures(stats, adapted.model.mixtures, space, prior, voice, doubt)
        mixtures = replace(mixtures, variances=adapted.model.floored(mixtures.variances))
        return adapted.with_model(replace(adapted.model, mixtures=mixtures)).with_details(mismatch=round(mismatch, 2))

    def transformed(
        self, state: AutoState, upstream: Adaptation, context: Context, prior: SpeakerPrior
    ) -> tuple[Adaptation, Floats]:
        """With the transform, and the means at which transformed frames are expected. Also the voice it suggests."""
        if not self.transform:
            return upstream, np.zeros(prior.eigenvoices.shape[2])
        space, frames = Space.of(context), float(state.affine.counts[0])
        stats = state.affine.scaled(_FRAME_WEIGHT)
        estimate = estimate_transform(stats, space, prior.transform_axes, prior.transform_variances)
        before, target = upstream.model.mixtures, context.target_of_transform(upstream)
        trust = frames / (frames + _FRAMES_TO_TRUST[not len(prior.transform_axes)])
        means = prior.shifts * (trust * space.unit) if len(prior.shifts) else np.zeros_like(before.means)
        means += before.means
        blend = {"means": means}
        if target.mixtures is not before:
            means += trust * (target.mixtures.means - before.means)
            blend["variances"] = before.variances + trust * (target.mixtures.variances - before.variances)
        adapted = replace(upstream, model=target.with_mixtures(**blend), transform=Transform.single(estimate.matrix))
        return adapted, estimate.coordinates @ prior.voice_of_transform

    def mixtures(
        self, stats: GaussianStats, start: Mixtures, space: Space, prior: SpeakerPrior, voice: Floats, doubt: float = 0
    ) -> tuple[Mixtures, float]:
        """The speaker's mixtures, and the factor by which the priors were weakened.

        `doubt` is the share of the frames whose labels are a recogniser's.
        """
        residuals, offsets = Residuals.of(stats, start.means, space), np.zeros(start.means.shape, np.float32)
        if self.eigenvoices and len(voice):
            offsets += voice_offsets(residuals, space, prior.eigenvoices, voice, _FRAME_WEIGHT)
        if self.regression:
            offsets += regression_offsets(residuals.after(offsets), space)
        rest, mismatch = residuals.after(offsets), 1.0
        if self.mismatch:
            mismatch = float(np.clip((surprise(rest, space) / _USUAL_SURPRISE) ** 3, 1, _LARGEST_MISMATCH))
        shared_caution, caution = (1 + doubt * (factor - 1) for factor in _CAUTION)
        if self.smoothing:
            offsets += smooth_offsets(rest, space, shared_caution / mismatch)
            rest = residuals.after(offsets)
        *shared, own, weights = astuple(prior.strengths)
        shared = [each * shared_caution / mismatch if self.sharing else _UNSHARED for each in reversed(shared)]
        offsets += nested_offsets(rest, space, [own * caution / mismatch**0.5, *shared])
        result = replace(start, means=start.means + offsets * space.unit)
        if self.variances:
            result = replace(result, variances=posterior_variances(stats, result, caution))
        if self.uncertainty:
            result = replace(result, variances=predictive_variances(stats, result, own))
        if self.weights:
            expected = blended_weights(stats, space, prior.weight_sets) if prior.weight_sets.size else start.weights
            if self.smoothing:
                expected = smooth_weights(residuals, space, expected, caution)
            result = replace(result, weights=posterior_weights(stats, start, expected, weights * caution))
        return result, mismatch


def generic_prior(space: Space) -> SpeakerPrior:
    """What is assumed of speakers where no cohort has been heard."""
    n_gaussians, dim = space.mixtures.means.shape
    return SpeakerPrior(
        transform_axes=np.zeros((0, dim * (dim + 1))),
        transform_variances=generic_variances(dim),
        shifts=np.zeros((0, dim)),
        eigenvoices=np.zeros((n_gaussians, dim, 0)),
        voice_of_transform=np.zeros((0, 0)),
        weight_sets=np.zeros((n_gaussians, 0)),
        strengths=Strengths(),
    )
