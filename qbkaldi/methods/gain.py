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
        return self._gain(self._likelihoods(adaptation))

    def gain_and_right_phone(
        self, adaptation: Adaptation
    ) -> tuple[float, tuple[float, float] | None]:
        """As in `Gain`. There is no right phone if there is only silence."""
        likelihoods = self._likelihoods(adaptation)
        right_phone = None
        if test := PhoneTest.of(self.frames, self.labels, self.context):
            unadapted = Likelihoods(self.context.system.unadapted)
            right_phone = test.score(unadapted), test.score(likelihoods)
        return self._gain(likelihoods), right_phone

    def _gain(self, likelihoods: Likelihoods) -> float:
        weight = max(float(self.labels.weights.sum()), 1e-9)
        return (likelihoods.total(self.frames, self.labels) - self._unadapted_total) / weight

    @cached_property
    def _unadapted_total(self) -> float:
        return Likelihoods(self.context.system.unadapted).total(self.frames, self.labels)

    def _likelihoods(self, adaptation: Adaptation) -> Likelihoods:
        """A layout for scoring is kept as long as its mixtures are, so a new model's are copied."""
        model = adaptation.model
        if model not in (self.context.system.unadapted, self.context.system.model):
            model = replace(model, mixtures=copy.copy(model.mixtures))
        return Likelihoods(model, adaptation.transform)
