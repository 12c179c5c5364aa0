"""What an adaptation gains on some of a speaker's utterances."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property

from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.methods.base import Context
from qbkaldi.methods.discrimination import PhoneTest
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.arrays import Floats
from qbkaldi.model.posteriors import Posteriors


@dataclass(frozen=True)
class Gain:
    """Log-likelihood per frame above the unadapted model's, on the last fifth of an
    update's utterances.
    """

    seen: float  # under the adaptation itself, which flatters it
    # Under one estimated without those utterances; None if the other speech is too little.
    unseen: float | None
    # The probability of each frame's own phone among all phones: unadapted, and by that estimate.
    right_phone: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Probe:
    """Frames, with labels that owe nothing to the adaptations that are measured on them."""

    frames: Floats
    labels: Posteriors
    context: Context

    def gain(self, adaptation: Adaptation) -> float:
        weight = max(float(self.labels.weights.sum()), 1e-9)
        total = self._likelihoods(adaptation).total(self.frames, self.labels)
        return (total - self._unadapted_total) / weight

    def right_phone(self, adaptation: Adaptation) -> tuple[float, float] | None:
        """As in `Gain`. None if there is only silence."""
        test = PhoneTest.of(self.frames, self.labels, self.context)
        if test is None:
            return None
        unadapted = Likelihoods(self.context.system.unadapted)
        return test.score(unadapted), test.score(self._likelihoods(adaptation))

    @cached_property
    def _unadapted_total(self) -> float:
        return Likelihoods(self.context.system.unadapted).total(self.frames, self.labels)

    def _likelihoods(self, adaptation: Adaptation) -> Likelihoods:
        """A layout for scoring is kept as long as its mixtures are, so a new model's are copied."""
        model = adaptation.model
        if model not in (self.context.system.unadapted, self.context.system.model):
            model = replace(model, mixtures=copy.copy(model.mixtures))
        return Likelihoods(model, adaptation.transform)
