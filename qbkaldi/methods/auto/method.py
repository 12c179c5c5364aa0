"""One Bayesian estimate for any amount of speech.

Each part takes over from the one before as its evidence grows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar
from weakref import WeakKeyDictionary

import numpy as np

from qbkaldi.engine import sweeps
from qbkaldi.engine.accumulate import frame_transform_stats
from qbkaldi.methods.auto import constants
from qbkaldi.methods.auto.densities import (
    blended_weights,
    posterior_variances,
    posterior_weights,
    widening,
)
from qbkaldi.methods.auto.fields import smooth_offsets, smooth_weights
from qbkaldi.methods.auto.offsets import Residuals, mismatch_of, nested_offsets
from qbkaldi.methods.auto.priors import generic_prior, trusted_strengths
from qbkaldi.methods.auto.regression import regression_offsets
from qbkaldi.methods.auto.space import Space
from qbkaldi.methods.auto.state import AutoState
from qbkaldi.methods.auto.transform import estimate_transform
from qbkaldi.methods.auto.visits import visit_weights
from qbkaldi.methods.auto.voices import voice_offsets
from qbkaldi.methods.base import Context, Method, Pass, Speech
from qbkaldi.methods.evidence import Evidence
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.arrays import Floats
from qbkaldi.model.cohort import SpeakerPrior, Strengths
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.settings import setting
from qbkaldi.model.stats import AffineStats, GaussianStats
from qbkaldi.model.transforms import Transform


@dataclass(frozen=True, kw_only=True)
class Auto(Method[AutoState]):
    """A transform of the frames, then means that share their evidence, then mixture
    weights and variances.
    """

    name: ClassVar[str] = "auto"
    uses_cohort: ClassVar[bool] = True

    transform: bool = setting(
        True, "transform the frames; a cohort's priors apply only to transformed ones"
    )
    eigenvoices: bool = setting(True, "move the means along the cohort's eigenvoices")
    regression: bool = setting(True, "stretch and turn the means together")
    smoothing: bool = setting(
        True, "let Gaussians that sound alike change alike, in mean and in weight"
    )
    sharing: bool = setting(True, "share offsets of the means down the phonetic tree")
    weights: bool = setting(True, "adapt the mixture weights")
    variances: bool = setting(True, "adapt the variances")
    uncertainty: bool = setting(True, "widen each Gaussian by what is still unknown of its mean")
    mismatch: bool = setting(
        True, "weaken the priors for a speaker who is further from the model than is usual"
    )
    passes: int = setting(2, "rounds of aligning and estimating in an update", low=1)
    further_passes: int = setting(
        1, "rounds after a second, where three or more utterances are recognised", low=0
    )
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
        if self.passes == 1:
            return [Pass()]
        later = [Pass()] * (self.passes - 1) + [Pass(further=True)] * self.further_passes
        return [Pass(rough=True), *later]

    def frames_for_a_rough_estimate(self, state: AutoState) -> float:
        return constants.ROUGH_FRAMES - state.n_frames

    def start(self, context: Context) -> AutoState:
        return AutoState(AffineStats.zeros(context.system.model.dim), Evidence.empty(context))

    def collect(self, speech: Speech, upstream: Adaptation, context: Context) -> AutoState:
        factors = visit_weights(
            speech.labels, upstream.model.hmms, speech.silent_labels, constants.FRAME_CORRELATION
        )
        gaussians = replace(speech, labels=speech.labels.scaled(factors)).gaussians()
        target = context.target_of_transform(upstream).mixtures
        if self.transform:
            weights = np.where(Space.of(context).spoken[gaussians.ids], 1, constants.SILENCE_WEIGHT)
            affine = frame_transform_stats(speech.frames, gaussians.scaled(weights), target)
            transform = speech.likelihoods.transform
        else:
            affine = AffineStats.zeros(upstream.model.dim)
            transform = upstream.transform
        evidence = Evidence.of_gaussians(speech.frames, gaussians, target.n_gaussians, transform)
        return AutoState(affine, evidence, 0.0 if speech.supervised else evidence.raw.total)

    def fold(self, state: AutoState, new: AutoState) -> AutoState:
        return state.scaled(self.forgetting) + new

    def kept(self, state: AutoState) -> AutoState:
        """A young state is rounded to what will be stored of it, so saving changes nothing."""
        if state.n_frames > constants.MOST_SKETCHED_FRAMES:
            return state
        return AutoState.from_sketch(state.sketched())

    def adapt(self, state: AutoState, upstream: Adaptation, context: Context) -> Adaptation:
        if not state.evidence:
            return upstream
        outline, stats = self._outline(state, upstream, context, self._prior(context))
        return self._refined(outline, stats, state.doubt, context)

    def adapt_held_out(
        self, whole: AutoState, rest: AutoState, upstream: Adaptation, context: Context
    ) -> Adaptation:
        """The outline has too few parameters to learn an utterance by heart, so all
        speech shapes it.
        """
        if not whole.evidence:
            return upstream
        outlines = context.cached(
            ("outlines", self), WeakKeyDictionary[AutoState, tuple[Adaptation, Adaptation]]
        )
        if whole not in outlines or outlines[whole][0] is not upstream:
            outlines[whole] = upstream, self.outline(whole, upstream, context, self._prior(context))
        outline = outlines[whole][1]
        if not rest.evidence:
            return outline
        return self._refined(outline, rest.stats_under(outline.transform), rest.doubt, context)

    def _prior(self, context: Context) -> SpeakerPrior:
        if context.cohort and self.transform:
            return context.cohort.prior
        return generic_prior(Space.of(context))

    def outline(
        self, state: AutoState, upstream: Adaptation, context: Context, prior: SpeakerPrior
    ) -> Adaptation:
        """The transform, with the means where transformed frames are expected, and
        moved along the eigenvoices.
        """
        return self._outline(state, upstream, context, prior)[0]

    def _outline(
        self, state: AutoState, upstream: Adaptation, context: Context, prior: SpeakerPrior
    ) -> tuple[Adaptation, GaussianStats]:
        """With the moments under its transform."""
        if not self.transform:
            return upstream, state.stats_under(upstream.transform)
        space = Space.of(context)
        before = upstream.model.mixtures
        target = context.target_of_transform(upstream)
        is_adaptively_trained = target.mixtures is not before
        frames = float(state.affine.counts[0])
        weight = constants.FRAME_WEIGHT
        # Its model expects unshrunk transforms, and under doubt cannot make up for less.
        if is_adaptively_trained:
            weight *= 1 + state.doubt * (frames / constants.FRAMES_TO_FREE_TRANSFORM) ** 2
        estimate = estimate_transform(
            state.affine.scaled(weight), space, prior.transform_axes, prior.transform_variances
        )
        transform = Transform.single(estimate.matrix)
        stats = state.stats_under(transform)

        if len(prior.transform_axes):
            needed = constants.FRAMES_TO_TRUST_WITH_COHORT
        else:
            needed = constants.FRAMES_TO_TRUST
        trust = frames / (frames + needed)
        means = before.means
        variances = before.variances
        if is_adaptively_trained:
            means = sweeps.between(means, target.mixtures.means, trust)
            variances = sweeps.between(variances, target.mixtures.variances, trust)
        if len(prior.shifts):
            offsets = prior.shifts * np.float32(trust)
            if self.eigenvoices and prior.eigenvoices.shape[2]:
                residuals = Residuals.of(stats, means, space).after(offsets)
                expected = estimate.coordinates @ prior.voice_of_transform
                offsets += voice_offsets(
                    residuals, space, prior.eigenvoices, expected, constants.FRAME_WEIGHT
                )
            means = space.moved(means, offsets)
        model = target.with_mixtures(means=means, variances=variances)
        return replace(upstream, model=model, transform=transform), stats

    def _refined(
        self, outline: Adaptation, stats: GaussianStats, doubt: float, context: Context
    ) -> Adaptation:
        model = outline.model
        mixtures, mismatch = self.mixtures(
            stats, model.mixtures, Space.of(context), self._prior(context), doubt
        )
        mixtures = replace(mixtures, variances=model.floored(mixtures.variances))
        return outline.with_model(replace(model, mixtures=mixtures)).with_details(
            mismatch=round(mismatch, 2)
        )

    def mixtures(
        self,
        stats: GaussianStats,
        start: Mixtures,
        space: Space,
        prior: SpeakerPrior,
        doubt: float = 0,
    ) -> tuple[Mixtures, float]:
        """The speaker's mixtures, from those of the outline, and the factor by which the priors
        were weakened.
        """
        own_caution = 1 + doubt * (constants.OWN_CAUTION - 1)
        residuals = Residuals.of(stats, start.means, space)
        means, mismatch = self._means(residuals, start.means, space, prior.strengths, doubt)
        strengths = trusted_strengths(prior.strengths, mismatch)
        result = replace(start, means=means)
        if self.variances:
            variances = posterior_variances(stats, result, own_caution)
        else:
            variances = start.variances.copy()
        if self.uncertainty:
            variances *= widening(stats, start.n_gaussians, strengths.gaussian)[:, None]
        result = replace(result, variances=variances)
        if self.weights:
            expected = self._expected_weights(stats, residuals, start, space, prior, own_caution)
            result = replace(
                result,
                weights=posterior_weights(stats, start, expected, strengths.weights * own_caution),
            )
        return result, mismatch

    def _means(
        self, residuals: Residuals, start: Floats, space: Space, tuned: Strengths, doubt: float
    ) -> tuple[Floats, float]:
        """With the factor by which the priors were weakened."""
        shared_caution = 1 + doubt * (constants.SHARED_CAUTION - 1)
        own_caution = 1 + doubt * (constants.OWN_CAUTION - 1)
        if self.regression:
            offsets = regression_offsets(residuals, space)
        else:
            offsets = np.zeros(start.shape, np.float32)
        rest = residuals.after(offsets)
        mismatch = mismatch_of(rest, space) if self.mismatch else 1.0
        if self.smoothing:
            offsets += smooth_offsets(rest, space, shared_caution / mismatch)
            rest = residuals.after(offsets)

        strengths = trusted_strengths(tuned, mismatch)
        shared = np.array(
            [strengths.tied_state, strengths.phone_state, strengths.phone, strengths.sound_class]
        )
        shared *= shared_caution / mismatch
        if not self.sharing:
            shared[:] = constants.UNSHARED
        own = strengths.gaussian * own_caution / mismatch**0.5
        offsets += nested_offsets(rest, space, [own, *shared.tolist()])
        return space.moved(start, offsets), mismatch

    def _expected_weights(
        self,
        stats: GaussianStats,
        heard: Residuals,
        start: Mixtures,
        space: Space,
        prior: SpeakerPrior,
        caution: float,
    ) -> Floats:
        """What all tied states together say of each one's weights."""
        expected = start.weights
        if prior.weight_sets.size:
            expected = blended_weights(stats, space, prior.weight_sets)
        if self.smoothing:
            expected = smooth_weights(heard, space, expected, caution)
        return expected
