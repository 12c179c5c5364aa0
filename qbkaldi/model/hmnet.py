"""A hidden Markov network (Takami & Sagayama 1992): shared states, and a path for each context."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

import numpy as np

from qbkaldi.model.allophones import Allophones, squeezed
from qbkaldi.model.arrays import Bools, Floats, Ints
from qbkaldi.model.context_table import MISSING
from qbkaldi.model.errors import InputError
from qbkaldi.model.features import FeaturePipeline
from qbkaldi.model.lexicon import PhoneSet
from qbkaldi.model.mixtures import Mixtures

EDGE = 0
EDGE_NAME = "<edge>"
"""The neighbour beyond an utterance's ends."""


@dataclass(frozen=True)
class NetState:
    """Accepts each context of `left` x `centre` x `right`."""

    number: int  # what files and messages call it
    left: frozenset[int]
    centre: frozenset[int]
    right: frozenset[int]
    pdf: int
    successors: tuple[int, ...]  # places in `Hmnet.states`
    starts: bool
    ends: bool


@dataclass(frozen=True, eq=False)
class Hmnet:
    phones: PhoneSet  # numbered from 1 without gaps
    states: Sequence[NetState]  # by ascending number; they first use the pdfs in ascending order
    stay: Floats  # (n_states,): the probability of the self-loop
    mixtures: Mixtures
    occupancies: Floats | None = None  # (n_pdfs,): training frames
    variance_floor: Floats | None = None  # (dim,)
    pipeline: FeaturePipeline | None = None
    frame_seconds: float = 0.01
    comment: str = ""

    def context_name(self, left: int, centre: int, right: int) -> str:
        return " ".join(self.phones.names.get(phone, EDGE_NAME) for phone in (left, centre, right))

    def path_name(self, path: Iterable[int]) -> str:
        return " ".join(str(self.states[place].number) for place in path)


@dataclass(frozen=True, eq=False)
class Paths:
    """Each phone has a grid, as in `ContextTable`, of places in `chains`."""

    chains: Sequence[tuple[int, ...]]  # places in `Hmnet.states`
    grids: dict[int, Ints]

    def gaps(self, net: Hmnet) -> dict[int, Ints]:
        """By phone, the (left, right) neighbours that it can have but has no path for."""
        return self._table(net).gaps()

    def backed_off(self, net: Hmnet) -> "Paths":
        return Paths(self.chains, dict(self._table(net).backed_off().grids))

    def _table(self, net: Hmnet) -> Allophones:
        """Without models, as only its grids matter."""
        return Allophones(net.phones, net.mixtures, (), self.grids)


def find_paths(net: Hmnet, where: str) -> Paths:
    """Refuses a cycle, a context with two paths, and a state that lies on none."""
    by_centre: dict[int, list[int]] = {phone: [] for phone in net.phones.names}
    for place in _in_order(net, where):
        for phone in net.states[place].centre:
            by_centre[phone].append(place)

    chains: dict[tuple[int, ...], int] = {}
    grids: dict[int, Ints] = {}
    for phone, places in by_centre.items():
        if not places:
            grids[phone] = np.full((1, 1), MISSING, np.int32)
            continue
        found, cells = _paths_of(net, phone, places, where)
        numbers = [chains.setdefault(chain, len(chains)) if chain else MISSING for chain in found]
        grids[phone] = squeezed(np.array(numbers, np.int32)[cells])

    if unused := set(range(len(net.states))).difference(*chains):
        problem = (
            "lies on no path: none of its contexts is accepted all the way from "
            "the start to the end."
        )
        cure = "Check its classes, and the `start` and `next` lines that lead to it and from it."
        raise InputError(f"{where}, state {net.states[min(unused)].number}", problem, cure)
    return Paths(list(chains), grids)


def _in_order(net: Hmnet, where: str) -> list[int]:
    """Each state before its successors."""
    successors = {place: state.successors for place, state in enumerate(net.states)}
    try:
        last_to_first = list(TopologicalSorter(successors).static_order())
    except CycleError as error:
        problem = f"the states {net.path_name(error.args[1][::-1])} form a cycle."
        raise InputError(
            where, problem, "Paths run left to right; `stay` gives the self-loop."
        ) from None
    return last_to_first[::-1]


def _alike(sets: list[frozenset[int]], size: int) -> tuple[Bools, Ints, Ints]:
    """Group the neighbours that no set tells apart.

    Returns the (set, group) membership, one neighbour of each group, and each neighbour's group.
    """
    members = np.zeros((len(sets), size), bool)
    for row, phones in zip(members, sets, strict=True):
        row[list(phones)] = True
    firsts, groups = _distinct_columns(members)
    return members[:, firsts], firsts, groups


def _distinct_columns(flags: Bools) -> tuple[Ints, Ints]:
    packed = np.ascontiguousarray(np.packbits(flags, axis=0).T)
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
    return firsts, groups


def _paths_of(
    net: Hmnet, phone: int, places: list[int], where: str
) -> tuple[list[tuple[int, ...]], Ints]:
    """One phone's distinct paths (empty for none), and which each pair of neighbours takes."""
    states = [net.states[place] for place in places]
    size = len(net.phones.names) + 1
    lefts, left_examples, left_groups = _alike([state.left for state in states], size)
    rights, right_examples, right_groups = _alike([state.right for state in states], size)
    rows = {place: row for row, place in enumerate(places)}
    onward = []
    for state in states:
        onward.append([rows[to] for to in state.successors if to in rows])

    # The contexts that can get from each state to the end.
    finishes = lefts[:, :, None] & rights[:, None, :]
    for row in reversed(range(len(states))):
        if not states[row].ends:
            finishes[row] &= finishes[onward[row]].any(axis=0)
    visits = np.zeros_like(finishes)

    def go_on(contexts: Bools, choices: list[int], origin: NetState | None) -> None:
        taken = finishes[choices] & contexts
        ends = bool(origin and origin.ends)
        torn = taken.sum(axis=0) + ends > 1
        if torn.any():
            left, right = np.argwhere(torn)[0]
            ways = [f"state {states[row].number}" for row in choices if finishes[row, left, right]]
            ways.append("the end")
            name = net.context_name(left_examples[left], phone, right_examples[right])
            fork = f"state {origin.number}" if origin else "the start"
            problem = (
                f"the context '{name}' has two paths: from {fork}, "
                f"both {ways[0]} and {ways[1]} take it."
            )
            raise InputError(
                where, problem, "Parallel states must divide their contexts between them."
            )
        visits[choices] |= taken

    first_rows = [row for row, state in enumerate(states) if state.starts]
    go_on(np.ones_like(finishes[0]), first_rows, None)
    for row, state in enumerate(states):
        go_on(visits[row], onward[row], state)

    by_cell = visits.reshape(len(states), -1)
    firsts, cells = _distinct_columns(by_cell)
    chains = [tuple(np.compress(column, places).tolist()) for column in by_cell.T[firsts]]
    return chains, cells.reshape(visits.shape[1:])[np.ix_(left_groups, right_groups)]
