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
        if _changes(labels.frames).all():
            best = labels
        else:
            ranked = labels.selected(np.lexsort((-labels.weights, labels.frames)))
            best = ranked.selected(_changes(ranked.frames))
        best = best.selected(~vague_labels.take(best.ids))
        states = sketch.label_states.take(best.ids)

        runs = _changes(states).nonzero()[0]
        run_states = states[runs]
        begins_phone = _changes(sketch.phones[run_states])
        begins_phone[1:] |= run_states[1:] < run_states[:-1]
        is_spoken = ~sketch.silent[run_states]
        visits = runs[is_spoken]
        firsts = begins_phone[is_spoken].nonzero()[0]
        visited = states[visits].tolist()
        phones = tuple(
            tuple(visited[start:end]) for start, end in pairwise([*firsts.tolist(), len(visited)])
        )
        return cls(best.frames, states, phones, visits[firsts])

    def pieces(self) -> list[tuple[slice, slice]]:
        """Stretches that can be scored apart: their places in `frames`, and in `phones`."""
        n_pieces = -(-len(self.phones) // LONGEST_PIECE)
        cuts = [piece * len(self.phones) // n_pieces for piece in range(1, n_pieces)]
        frames = pairwise([0, *self.starts[cuts].tolist(), len(self.frames)])
        phones = pairwise([0, *cuts, len(self.phones)])
        return [(slice(*some), slice(*said)) for some, said in zip(frames, phones, strict=True)]


def _changes(values: Ints) -> Bools:
    """Whether each differs from the value before. The first does."""
    changes = np.empty(len(values), bool)
    changes[:1] = True
    changes[1:] = values[1:] != values[:-1]
    return changes
