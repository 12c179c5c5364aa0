"""What a transcript claims of its frames, in the terms of a sketch."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from qbkaldi.engine.chains import Phone
from qbkaldi.methods.fit.sketch import Sketch
from qbkaldi.model.arrays import Bools, Ints
from qbkaldi.model.posteriors import Posteriors

LONGEST_PIECE = 100  # phones; the cost of a piece grows with the square of its length


@dataclass(frozen=True, eq=False)
class Claim:
    # Those of which the transcript says something: not those of unknown words, for example.
    frames: Ints
    states: Ints  # of the sketch, for each of `frames`
    phones: tuple[Phone, ...]  # without silence
    starts: Ints  # where each phone begins, as a place in `frames`

    @classmethod
    def of(cls, labels: Posteriors, sketch: Sketch, vague_labels: Bools) -> Self:
        """From each frame's likeliest label."""
        best = np.lexsort((-labels.weights, labels.frames))
        best = best[_steps(labels.frames[best]) > 0]
        best = best[~vague_labels[labels.ids[best]]]
        states = sketch.label_states[labels.ids[best]]
        steps = _steps(states)
        begins_phone = (steps < 0) | (_steps(sketch.phones[states]) != 0)
        visits = np.flatnonzero((steps != 0) & ~sketch.silent[states])
        firsts = np.flatnonzero(begins_phone[visits])
        visited = states[visits].tolist()
        phones = tuple(
            tuple(visited[start:end]) for start, end in pairwise([*firsts.tolist(), len(visited)])
        )
        return cls(labels.frames[best], states, phones, visits[firsts])

    def pieces(self) -> list[tuple[slice, slice]]:
        """Stretches that can be scored apart: their places in `frames`, and in `phones`."""
        n_pieces = -(-len(self.phones) // LONGEST_PIECE)
        cuts = [piece * len(self.phones) // n_pieces for piece in range(1, n_pieces)]
        frames = pairwise([0, *self.starts[cuts].tolist(), len(self.frames)])
        phones = pairwise([0, *cuts, len(self.phones)])
        return [(slice(*some), slice(*said)) for some, said in zip(frames, phones, strict=True)]


def _steps(values: Ints) -> Ints:
    """From the value before. The first is 1."""
    steps = np.ones(len(values), np.int64)
    steps[1:] = values[1:] - values[:-1]
    return steps
