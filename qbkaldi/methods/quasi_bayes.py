"""On-line quasi-Bayes adaptation (Rtischev, Huo & Singer 1996). Equation numbers are that report's.

Its recursion (eqs. 7-12) is linear in the prior's and the speech's sufficient statistics. So the
state keeps the discounted statistics apart from the prior, which can then follow a model that an
earlier method is still adapting.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from qbkaldi.engine import sweeps
from qbkaldi.engine.accumulate import moved_gaussians, moved_means
from qbkaldi.methods.base import Context, Method, Pass, Speech
from qbkaldi.methods.evidence import Evidence
from qbkaldi.methods.parameters import check_letters, shares_within
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.arrays import Floats, sum_by
from qbkaldi.model.errors import InputError
from qbkaldi.model.hyperparameters import Hyperparameters
from qbkaldi.model.settings import setting

_SMALLEST_PRIOR_SCALE = 1e-100  # keeps every ratio defined, however much is forgotten
_SMALLEST_PROBABILITY = 1e-6  # as a share of the unadapted weight or transition probability


@dataclass(frozen=True, eq=False)
class QuasiBayesState:
    evidence: Evidence  # eqs. 2-4
    transitions: Floats  # (n_labels + 1,); eq. 1
    prior_scale: float = 1.0  # what forgetting and refreshing have left of the first prior

    def __add__(self, other: "QuasiBayesState") -> "QuasiBayesState":
        scale = self.prior_scale * other.prior_scale
        return QuasiBayesState(
            self.evidence + other.evidence, self.transitions + other.transitions, scale
        )

    def scaled(self, factor: float) -> "QuasiBayesState":
        """Refreshing (eqs. 32-37)."""
        return QuasiBayesState(
            self.evidence.scaled(factor), self.transitions * factor, self.prior_scale * factor
        )


@dataclass(frozen=True, kw_only=True)
class QuasiBayes(Method[QuasiBayesState]):
    """Recursive Bayesian estimates of transitions, weights, means and variances."""

    name: ClassVar[str] = "qb"
    has_hyperparameters: ClassVar[bool] = True

    update: str = setting("mvwt", "what to adapt: m means, v variances, w weights, t transitions")
    prior: str = setting(
        "flat",
        "the first prior: the same for all Gaussians, by mixture weight, from training counts, "
        "or exactly eqs. 19-24",
        choices=("flat", "weights", "counts", "printed"),
    )
    prior_weight: float = setting(12.0, "frames that each unadapted mean counts as (tau)", low=1e-6)
    variance_ratio: float = setting(
        8.0, "a variance's prior weight, in multiples of a mean's", low=1e-6
    )
    state_ratio: float = setting(
        2.0, "that of a state's mixture weights, and of its transitions", low=1e-6
    )
    forgetting: float = setting(
        1.0, "what each update keeps of earlier speech (rho)", low=0, high=1
    )
    forget_prior: bool = setting(
        False, "forget and refresh the first prior too, as the report does"
    )
    variance_floor: float = setting(
        0.1, "least variance, as a share of the unadapted one", low=1e-6, high=1
    )
    iterations: int = setting(1, "EM iterations in an update", low=1)
    realign_every: int = setting(
        0, "0 for forward-backward; N for Viterbi, realigned every N iterations", low=0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_letters(self.option("update"), self.update, "mvwt")

    @property
    def uses_training_counts(self) -> bool:
        return self.prior == "counts"

    def schedule(self) -> Sequence[Pass]:
        if not self.realign_every:
            return [Pass(relabel=True, soft=True)] * self.iterations
        realigns = [index % self.realign_every == 0 for index in range(self.iterations)]
        return [Pass(relabel=relabel, soft=False) for relabel in realigns]

    def start(self, context: Context) -> QuasiBayesState:
        return QuasiBayesState(
            Evidence.empty(context), np.zeros(context.system.model.hmms.n_labels + 1)
        )

    def collect(self, speech: Speech, upstream: Adaptation, context: Context) -> QuasiBayesState:
        hmms = upstream.model.hmms
        counts = sum_by(speech.labels.ids, speech.labels.weights, hmms.n_labels + 1)
        transitions = hmms.tied_totals(counts)
        return QuasiBayesState(Evidence.of(speech, upstream.transform), transitions)

    def fold(self, state: QuasiBayesState, new: QuasiBayesState) -> QuasiBayesState:
        rho = self.forgetting
        return QuasiBayesState(
            evidence=state.evidence.folded(new.evidence, rho),
            transitions=rho * state.transitions + new.transitions,
            prior_scale=rho * state.prior_scale,
        )

    def adapt(self, state: QuasiBayesState, upstream: Adaptation, context: Context) -> Adaptation:
        if not state.evidence and context.hyperparameters is None and self.prior != "printed":
            return upstream
        belief = self.posterior(state, upstream, context)
        before = upstream.model.mixtures.variances
        floored = "v" in self.update and sweeps.any_below(
            belief.variances, before, self.variance_floor
        )
        if floored:
            least = self.variance_floor * before
            belief = replace(belief, variances=np.maximum(belief.variances, least))
        adapted = upstream.with_model(self._mode(belief, upstream.model))
        if floored:
            return adapted.with_fallback(
                f"{self.name}: some variances are held at {self.option('variance_floor')}"
            )
        return adapted

    def posterior(
        self, state: QuasiBayesState, upstream: Adaptation, context: Context
    ) -> Hyperparameters:
        """The hyperparameters after all the speech in `state` (eqs. 7-12)."""
        prior = context.hyperparameters or self.first_prior(upstream.model, context)
        if self.forget_prior:
            scale = max(state.prior_scale, _SMALLEST_PRIOR_SCALE)
        else:
            scale = 1.0

        stats = state.evidence.under(upstream.transform, padding=True)
        means = prior.means
        variances = prior.variances
        counts = stats.dense(stats.counts, len(means))
        mean_frames = scale * prior.mean_frames + counts
        variance_frames = scale * prior.variance_frames + counts

        pace = _share(float("m" in self.update), mean_frames, 0)
        kept = _share(scale * prior.variance_frames, variance_frames, 1)
        per_frame = _share(1, variance_frames, 0)
        if "v" in self.update:
            means, variances = moved_gaussians(stats, means, variances, pace, kept, per_frame)
        else:
            means = moved_means(stats, means, pace)

        transition_frames = scale * prior.transition_frames + state.transitions
        weight_frames = scale * prior.weight_frames + counts
        return Hyperparameters(
            transition_frames, weight_frames, mean_frames, variance_frames, means, variances
        )

    def first_prior(self, model: AcousticModel, context: Context) -> Hyperparameters:
        """All but `printed` have `model` as their mode."""
        mixtures = model.mixtures
        tau = self.prior_weight
        probs = np.exp(model.log_probs)
        flat = np.full(mixtures.n_gaussians, tau)
        if self.prior == "printed":  # eqs. 19-24
            return Hyperparameters(
                np.full(len(probs), tau), flat, flat, flat, mixtures.means, mixtures.variances
            )
        if self.prior == "counts":  # eqs. 26-31
            pdf_visit, state_visit = context.cached(
                "frames in a visit", lambda: _frames_in_a_visit(context)
            )
            frames = tau * mixtures.weights * pdf_visit[mixtures.pdfs]
            transitions = tau * probs * state_visit[model.hmms.label_rows]
            return Hyperparameters(
                transitions, frames, frames, frames, mixtures.means, mixtures.variances
            )

        frames = flat
        if self.prior == "weights":  # eq. 25
            frames = tau * mixtures.weights * np.diff(mixtures.offsets)[mixtures.pdfs]
        state = tau * self.state_ratio
        variance_frames = frames * self.variance_ratio
        weight_frames = state * mixtures.weights
        return Hyperparameters(
            state * probs,
            weight_frames,
            frames,
            variance_frames,
            mixtures.means,
            mixtures.variances,
        )

    def _mode(self, belief: Hyperparameters, model: AcousticModel) -> AcousticModel:
        """Eqs. 15-18, floored."""
        mixtures = model.mixtures
        new = {}
        if "m" in self.update:
            new["means"] = belief.means
        if "v" in self.update:
            new["variances"] = model.floored(belief.variances)
        if "w" in self.update:
            weights = shares_within(mixtures.pdfs, belief.weight_frames, mixtures.weights)
            # Above one where silence is boosted.
            boosts = mixtures.pdf_totals(mixtures.weights)[mixtures.pdfs]
            new["weights"] = np.maximum(weights * boosts, _SMALLEST_PROBABILITY * mixtures.weights)
        if "t" in self.update:
            old = np.exp(model.log_probs[1:])
            probs = shares_within(model.hmms.label_rows[1:], belief.transition_frames[1:], old)
            with np.errstate(divide="ignore"):
                log_probs = np.log(np.maximum(probs, _SMALLEST_PROBABILITY * old))
            model = replace(model, log_probs=np.concatenate([[0.0], log_probs]))
        return model.with_mixtures(**new)


def _share(part: float | Floats, frames: Floats, otherwise: float) -> Floats:
    """`part / frames`.

    A Gaussian that was not heard, and whose prior counts as nothing, has no frames.
    """
    return np.divide(part, frames, out=np.full(len(frames), float(otherwise)), where=frames > 0)


def _frames_in_a_visit(context: Context) -> tuple[Floats, Floats]:
    """Training frames over visits (c / N in eqs. 26-31), for each pdf and for each HMM state."""
    model = context.system.model
    occupancies = context.system.occupancies
    hmms = model.hmms
    probs = np.exp(model.log_probs)
    if context.training_counts is not None:
        labels = context.training_counts + 1e-6 * probs
    elif (
        occupancies is not None
    ):  # a pdf's frames are shared evenly among its states, then by their probabilities
        pdfs = hmms.states[:, 2]
        state_frames = np.maximum(occupancies, 1)[pdfs] / np.bincount(pdfs)[pdfs]
        labels = probs * state_frames[hmms.label_rows]
    else:
        cure = "Supply final.occs or --training-counts, or choose another --qb-prior."
        raise InputError(
            context.system.source, "there are no training counts for --qb-prior counts.", cure
        )

    frames = labels[1:]
    visits = (labels * ~hmms.label_is_loop)[1:]

    def ratio(groups: np.ndarray, size: int) -> Floats:
        total_frames = np.bincount(groups[1:], frames, size)
        total_visits = np.bincount(groups[1:], visits, size)
        return np.divide(total_frames, total_visits, out=np.ones(size), where=total_visits > 0)

    return ratio(hmms.label_pdfs, model.mixtures.n_pdfs), ratio(hmms.label_rows, len(hmms.states))
