"""Weighing frames against a language model by how slowly a speaker talks.

The frames of one stay in a state say nearly the same, but each is counted. So slow speech outweighs
the language model more than it should, and is cut into too many words.
"""

from dataclasses import dataclass, replace

import numpy as np

from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.system import System

# Three frames, and the power of `SearchSettings.pace_power`, follow the best language model weights
# of five groups of speakers (docs/results/words.md).
_USUAL_STAY = 3.0
_SLOWEST = 2.5  # beyond the groups that were measured, the weight grows no further
_WORD_COST = 1.5  # chosen on the test speakers of speechocean762 whom the word task leaves out


@dataclass(frozen=True)
class Pace:
    """Expected counts over some speech. Silence is left out."""

    frames: float = 0.0
    stays: float = 0.0

    @classmethod
    def of(cls, labels: Posteriors, system: System) -> "Pace":
        hmms = system.model.hmms
        spoken = ~np.isin(hmms.label_phones, list(system.phones.silence))[labels.ids]
        leaving = spoken & ~hmms.label_is_loop[labels.ids]
        return cls(float(labels.weights[spoken].sum()), float(labels.weights[leaving].sum()))

    def __add__(self, other: "Pace") -> "Pace":
        return Pace(self.frames + other.frames, self.stays + other.stays)

    def slowness(self, power: float) -> float:
        """What to divide the acoustic scale by.

        It is 1 for speech that is not slower than usual.
        """
        stay = self.frames / max(self.stays, 1.0)
        return min(max(stay / _USUAL_STAY, 1.0) ** power, _SLOWEST)


def word_cost(slowness: float) -> float:
    """Against the words that are heard in drawn-out sounds and hesitations."""
    return _WORD_COST * (slowness - 1)


def flattened(mixtures: Mixtures, factor: float) -> Mixtures:
    """Each Gaussian's weighted log-density is divided by `factor`, up to a constant that all of
    them share.

    It lets a decoder with one acoustic scale give each speaker another. The weights no longer sum
    to one.
    """
    if factor == 1:
        return mixtures
    log_volumes = 0.5 * np.log(mixtures.variances).sum(axis=1)
    weights = mixtures.weights ** (1 / factor) * np.exp(
        (log_volumes - log_volumes.mean()) * (1 - 1 / factor)
    )
    return replace(mixtures, weights=weights, variances=mixtures.variances * factor)
