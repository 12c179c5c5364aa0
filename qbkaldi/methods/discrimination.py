"""How well a model tells phones apart.

Likelihood rises under any adaptation that draws the model towards the speaker's frames, also one
that blurs all phones into each other. The probability of the right phone rises only if its rivals
gain less.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.methods.base import Context
from qbkaldi.methods.phones import owners_of_pdfs, sound_numbers
from qbkaldi.model.arrays import Bools, Floats
from qbkaldi.model.posteriors import Posteriors

# Neighbouring frames say much the same, and every state is scored on each one that is taken.
_STRIDE = 5
_MOST_FRAMES = 400
_SCALE = 0.5  # on log-likelihoods, which are too sure of themselves
_LEAST_PROBABILITY = 1e-3  # so that a misaligned frame cannot outweigh many others


@dataclass(frozen=True, eq=False)
class PhoneTest:
    """Some frames of speech, each with the phone that it is known to belong to."""

    frames: Floats
    right: Bools  # (n_frames, n_pdfs): the pdfs of each frame's phone
    weights: Floats

    @classmethod
    def of(cls, frames: Floats, labels: Posteriors, context: Context) -> Self | None:
        """None if `labels` name only silence."""
        spoken = labels.selected(~context.silent_labels[labels.ids] & (labels.weights > 0.5))
        if not len(spoken.ids):
            return None
        stride = max(_STRIDE, math.ceil(len(spoken.ids) / _MOST_FRAMES))
        some = spoken.selected(slice(None, None, stride))
        sounds = context.cached(
            "sounds of pdfs", lambda: sound_numbers(context)[owners_of_pdfs(context)[0]]
        )
        said = sounds[context.system.model.hmms.label_pdfs[some.ids]]
        return cls(frames[some.frames], sounds == said[:, None], some.weights)

    def score(self, likelihoods: Likelihoods) -> float:
        """The probability that a frame gives its own phone among all, as a geometric mean."""
        table = likelihoods.table(self.frames)
        shares = np.exp(_SCALE * (table - table.max(axis=1, keepdims=True)))
        probabilities = (shares * self.right).sum(axis=1) / shares.sum(axis=1)
        logs = np.log(np.maximum(probabilities, _LEAST_PROBABILITY))
        return math.exp(np.average(logs, weights=self.weights))
