"""The contract that every method keeps, built in or not."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.methods.clustering import build_regression_tree
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.arrays import Bools, Floats
from qbkaldi.model.cohort import Cohort
from qbkaldi.model.hyperparameters import Hyperparameters
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.regression import RegressionTree
from qbkaldi.model.settings import Settings
from qbkaldi.model.system import System

State = TypeVar("State")
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Context:
    """What a method may know before it hears a speaker. It is shared by all speakers."""

    system: System
    cohort: Cohort | None = None
    regression_tree: RegressionTree | None = None  # the user's own, in place of one that we build
    training_counts: Floats | None = None  # frames for each label
    hyperparameters: Hyperparameters | None = None  # the user's own prior for quasi-Bayes
    _cache: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute something once for all speakers."""
        if key not in self._cache:
            self._cache[key] = compute()
        return self._cache[key]

    def target_of_transform(self, upstream: Adaptation) -> AcousticModel:
        """The model that transformed frames go to: in a speaker-adaptively trained system, not the
        first-pass one.
        """
        if upstream.model is self.system.unadapted:
            return self.system.model
        return upstream.model

    def tree_with(self, n_classes: int) -> RegressionTree:
        """The user's regression tree, or else one with at most `n_classes` leaves."""
        mixtures = self.system.model.mixtures
        return self.regression_tree or self.cached(
            ("regression tree", n_classes),
            lambda: build_regression_tree(
                mixtures, self.gaussian_shares, self.silent_gaussians, n_classes
            ),
        )

    @cached_property
    def silent_labels(self) -> Bools:
        return np.isin(self.system.model.hmms.label_phones, list(self.system.phones.silence))

    @cached_property
    def silent_gaussians(self) -> Bools:
        """Those that no phone of speech uses."""
        model = self.system.model
        spoken = np.zeros(model.mixtures.n_pdfs, bool)
        spoken[model.hmms.label_pdfs[1:][~self.silent_labels[1:]]] = True
        return ~spoken[model.mixtures.pdfs]

    @cached_property
    def gaussian_shares(self) -> Floats:
        """Each Gaussian's share of the training frames.

        Without occupancies, all states count alike.
        """
        mixtures = self.system.model.mixtures
        occupancies = self.system.occupancies
        frames = mixtures.weights * (
            1 if occupancies is None else np.maximum(occupancies, 1)[mixtures.pdfs]
        )
        return frames / frames.sum()


@dataclass(frozen=True, eq=False)
class Speech:
    """Some utterances of one speaker, laid end to end and labelled."""

    frames: Floats  # (n_frames, dim), before any speaker's transform
    labels: Posteriors
    likelihoods: Likelihoods  # of the best adaptation so far
    silent_labels: Bools
    supervised: bool = True  # false if the labels are a recogniser's

    def gaussians(self, silence_weight: float = 1.0) -> Posteriors:
        """Posteriors over Gaussians, with frames of silence counted as `silence_weight`."""
        labels = self.labels
        if silence_weight != 1:
            labels = labels.scaled(np.where(self.silent_labels[labels.ids], silence_weight, 1.0))
        return self.likelihoods.gaussian_posteriors(self.frames, labels)[0]


@dataclass(frozen=True)
class Pass:
    """One E-step over an update's utterances."""

    # False keeps the labels of the pass before, and only shares them out anew among Gaussians.
    relabel: bool = True
    soft: bool = False  # forward-backward, not Viterbi
    # Made only where utterances are recognised, each by an estimate from the others.
    further: bool = False
    # A first pass whose estimate only serves the next. It stops once a third of the speaker's
    # utterances and `Method.frames_for_a_rough_estimate` are heard, so a long stream skips it.
    rough: bool = False


@dataclass(frozen=True, kw_only=True)
class Method(Settings, ABC, Generic[State]):
    """A method is a frozen dataclass of settings.

    Its `setting` fields become the options `--NAME-FIELD`.

    All that it knows of a speaker is in a *state*: a frozen dataclass of arrays, numbers and such
    dataclasses, with `+` and `scaled(factor)`. States are saved and loaded for it. It never changes
    an array in place.

    `upstream` is what the methods before it in the chain have made, or the unadapted model.
    """

    name: ClassVar[str]
    transforms_frames: ClassVar[bool] = False
    uses_cohort: ClassVar[bool] = False  # whether it reads `Context.cohort`
    uses_regression_tree: ClassVar[bool] = False  # whether it calls `Context.tree_with`
    # Whether its belief can be read and written in the 1996 report's form.
    has_hyperparameters: ClassVar[bool] = False
    # If true, its chain makes an update of each utterance.
    one_utterance_at_a_time: ClassVar[bool] = False

    @abstractmethod
    def start(self, context: Context) -> State:
        """The state of a speaker who has not spoken yet."""

    @abstractmethod
    def collect(self, speech: Speech, upstream: Adaptation, context: Context) -> State:
        """The statistics of `speech` alone."""

    @abstractmethod
    def adapt(self, state: State, upstream: Adaptation, context: Context) -> Adaptation:
        """`upstream`, adapted further.

        Where the speech is too little, do less and say so with `with_fallback`.
        """

    def adapt_held_out(
        self, whole: State, rest: State, upstream: Adaptation, context: Context
    ) -> Adaptation:
        """For recognising speech that `whole` has heard and `rest` has not.

        A transform must be that of `whole`.
        """
        return self.adapt(rest if self.changes_model else whole, upstream, context)

    def fold(self, state: State, new: State) -> State:
        """The state after one more update. Override it to forget."""
        return state + new  # type: ignore[operator]

    def kept(self, state: State) -> State:
        """What is kept of the state that an update ends with. Override it to round or to prune."""
        return state

    def schedule(self) -> Sequence[Pass]:
        """The passes of one update.

        Each starts from the same earlier state, and only the last is kept.
        """
        return (Pass(),)

    def frames_for_a_rough_estimate(self, state: State) -> float:
        """How many more than `state` holds a `Pass(rough=True)` must hear."""
        return 0.0

    @property
    def changes_model(self) -> bool:
        """Such a method can learn a recogniser's errors by heart, so it never relabels speech that
        it has heard.
        """
        return not self.transforms_frames

    @property
    def uses_training_counts(self) -> bool:
        """Whether, with these settings, it reads `Context.training_counts`."""
        return False

    @property
    def cohort_needs_transform(self) -> bool:
        """Whether it does without a cohort's priors only because it may not transform
        the frames.
        """
        return False

    def model_part(self) -> "Method[Any] | None":
        """What is left of this method where frames may not be transformed."""
        return None if self.transforms_frames else self
