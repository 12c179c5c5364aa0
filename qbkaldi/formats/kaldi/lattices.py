"""Kaldi's lattices, compact or not, and the posteriors of their labels."""

import math
import struct
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qbkaldi.formats.kaldi.openfst import MAGIC, read_header
from qbkaldi.formats.kaldi.reader import Reader, shown
from qbkaldi.model.errors import InputError
from qbkaldi.model.posteriors import Posteriors

END = -1
"""The target of the arc that stands for a state's final weight."""

_Weight = tuple[float, float, tuple[int, ...]]
_COSTS = struct.Struct("<ff")
_COSTS_AND_LENGTH = struct.Struct("<ffI")
_TWO_INTS = struct.Struct("<ii")


class Arc(NamedTuple):
    source: int
    target: int
    graph_cost: float
    acoustic_cost: float
    labels: tuple[int, ...]  # one for each frame


@dataclass(frozen=True, eq=False)
class Lattice:
    """Without its words."""

    start: int
    arcs: list[Arc]
    where: str


def _binary_weight(reader: Reader, compact: bool) -> _Weight:
    if not compact:
        graph_cost, acoustic_cost = _COSTS.unpack(reader.take(8))
        return graph_cost, acoustic_cost, ()
    graph_cost, acoustic_cost, length = _COSTS_AND_LENGTH.unpack(reader.take(12))
    labels = reader.take(4 * length)
    return graph_cost, acoustic_cost, struct.unpack(f"<{length}i", labels)


def _read_binary(reader: Reader) -> tuple[int, list[Arc]]:
    header = read_header(reader.take, reader.where)
    if header.layout != "vector" or header.arc_type not in ("lattice4", "compactlattice44"):
        raise reader.error(
            f"found a {header.layout!r} FST with {header.arc_type!r} arcs; expected a lattice."
        )
    compact = header.arc_type != "lattice4"
    arcs = []
    for state in range(header.n_states):
        arcs.append(Arc(state, END, *_binary_weight(reader, compact)))
        for _ in range(int.from_bytes(reader.take(8), "little")):
            label, _ = _TWO_INTS.unpack(reader.take(8))
            graph_cost, acoustic_cost, labels = _binary_weight(reader, compact)
            if label and not compact:
                labels = (label,)
            target = int.from_bytes(reader.take(4), "little")
            if target >= header.n_states:
                raise reader.error(f"an arc leads to state {target} of {header.n_states}.")
            arcs.append(Arc(state, target, graph_cost, acoustic_cost, labels))
    return header.start, arcs


def _text_arc(words: list[bytes]) -> Arc:
    """`source target input output weight`, `source target word weight` or `state weight`; a weight
    may be left out.
    """
    if b"," in words[-1]:
        weight = words.pop().split(b",")
    else:
        weight = [b"0", b"0"]
    numbers = [int(word) for word in words]
    if len(numbers) not in (1, 3, 4) or len(weight) > 3 or min(numbers) < 0:
        raise ValueError
    if len(weight) == 3:
        labels = tuple(int(label) for label in weight[2].split(b"_") if label)
    elif len(numbers) == 4 and numbers[2]:
        labels = (numbers[2],)
    else:
        labels = ()
    if any(abs(label) >= 1 << 31 for label in labels):
        raise ValueError
    target = numbers[1] if len(numbers) > 1 else END
    return Arc(numbers[0], target, float(weight[0]), float(weight[1]), labels)


def _read_text(reader: Reader) -> tuple[int, list[Arc]]:
    if rest := reader.until(b"\n").strip():
        raise reader.error(f"found {shown(rest)}; expected a lattice.")
    arcs = []
    while True:
        line = reader.until(b"\n", or_end_of_file=True)
        words = line.split()
        if not words:
            break
        try:
            arcs.append(_text_arc(words))
        except ValueError:
            raise reader.error(
                f"found {shown(line)}; expected an arc or a final state of a lattice."
            ) from None
    start = arcs[0].source if arcs else END
    return start, arcs


def read_lattice(reader: Reader) -> Lattice:
    where = reader.where
    is_binary = reader.peek(1) == MAGIC[:1]
    start, arcs = _read_binary(reader) if is_binary else _read_text(reader)
    if not all(arc.graph_cost > -math.inf and arc.acoustic_cost > -math.inf for arc in arcs):
        raise reader.error("a cost of the lattice is not a number, or is minus infinity.")
    possible = [arc for arc in arcs if arc.graph_cost + arc.acoustic_cost < math.inf]
    return Lattice(start, possible, where)


def _in_order(lattice: Lattice) -> list[Arc]:
    """The arcs, each after all those that lead to it."""
    leaving: dict[int, list[Arc]] = {}
    waiting: dict[int, int] = {}
    for arc in lattice.arcs:
        leaving.setdefault(arc.source, []).append(arc)
        waiting[arc.target] = waiting.get(arc.target, 0) + 1
    ordered = [arc for state, arcs in leaving.items() if state not in waiting for arc in arcs]
    for arc in ordered:  # it grows meanwhile
        waiting[arc.target] -= 1
        if not waiting[arc.target]:
            ordered += leaving.get(arc.target, ())
    if len(ordered) != len(lattice.arcs):
        raise InputError(lattice.where, "the lattice has a cycle.", "It is damaged; decode again.")
    return ordered


def _add_log(totals: dict[int, float], state: int, value: float) -> None:
    other = totals.get(state)
    if other is None:
        totals[state] = value
    else:
        totals[state] = max(value, other) + math.log1p(math.exp(-abs(value - other)))


def _merged(
    n_frames: int, frames: list[int], labels: list[int], weights: list[float]
) -> Posteriors:
    """With the weights of each frame's equal labels added up."""
    pairs = np.array(frames, np.int64) << 32 | np.array(labels, np.int64) % 2**32
    keys, places = np.unique(pairs, return_inverse=True)
    totals = np.bincount(places, weights, len(keys)).astype(np.float32)
    merged = Posteriors(n_frames, (keys >> 32).astype(np.int32), keys.astype(np.int32), totals)
    return merged.selected(totals > 0)


def lattice_posteriors(lattice: Lattice, acoustic_scale: float) -> Posteriors:
    """Forward-backward, as by `lattice-to-post`. A lattice without a path has no frames."""
    scored = [
        (arc, -arc.graph_cost - acoustic_scale * arc.acoustic_cost) for arc in _in_order(lattice)
    ]
    forward = {lattice.start: 0.0}
    times = {lattice.start: 0}
    for arc, score in scored:
        if arc.source in forward:
            _add_log(forward, arc.target, forward[arc.source] + score)
            time = times[arc.source] + len(arc.labels)
            if times.setdefault(arc.target, time) != time:
                raise InputError(
                    lattice.where, "paths of the lattice differ in length.", "Decode again."
                )

    backward = {END: 0.0}
    frames: list[int] = []
    labels: list[int] = []
    weights: list[float] = []
    for arc, score in reversed(scored):
        if arc.source in forward and arc.target in backward:
            _add_log(backward, arc.source, score + backward[arc.target])
            frames += range(times[arc.source], times[arc.target])
            labels += arc.labels
            log_weight = forward[arc.source] + score + backward[arc.target] - forward[END]
            weights += [math.exp(min(0.0, log_weight))] * len(arc.labels)
    return _merged(times.get(END, 0), frames, labels, weights)
