"""Where each of a chain of states ends, given roughly where: forward-backward with
explicit durations.
"""

from dataclasses import dataclass
from typing import NamedTuple

from qbkaldi.engine import _kernels
from qbkaldi.model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Stretches:
    """States that each take one stretch of frames, from frame 0 on.

    Time `t` is the start of frame `t`.

    A state's frames have a Student's t density, so that a click or a breath cannot outvote the
    rest.
    """

    earliest: Ints  # (n_states,), ascending: the first time at which the state may end
    latest: Ints  # (n_states,), ascending: the last
    means: Floats  # (n_states, dim)
    precisions: Floats  # (n_states, dim)
    anchors: Floats  # (n_states,): the times to which the ends are drawn
    stiffness: Floats  # (n_states,): the cost of each frame between an end and its anchor
    edge_weights: Floats  # (n_states,): on the score of the time at which the state ends
    length_rows: Ints  # (n_states,): rows of `length_table`
    # (n_rows, n_lengths): probabilities of lengths from 0 on; the last holds for all longer ones
    length_table: Floats
    scale: float  # on the frames' log-densities
    freedom: float  # the densities' degrees of freedom


class Placement(NamedTuple):
    """By state. Times are in frames."""

    ends: Floats  # posterior medians, which make the expected absolute error least
    spreads: Floats  # that expected error
    counts: Floats  # the expected number of its frames
    sums: Floats  # (n_states, dim)
    squares: Floats  # (n_states, dim)


def place_stretches(chain: Stretches, frames: Floats, edges: Floats) -> Placement:
    """`edges` holds a score for each time from 0 to `len(frames)`."""
    return Placement(*_kernels.place_stretches(chain, frames, edges))
