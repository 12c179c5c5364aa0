"""A model spelt out as one HMM for each phone in each triphone context, for conversions."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.arrays import Bools, Floats, Ints
from qbkaldi.model.context import PDF_CLASS, ContextMap, DecisionTree, Node, Question, Switch
from qbkaldi.model.context_table import MISSING, ContextTable
from qbkaldi.model.errors import InputError
from qbkaldi.model.hmms import Topology
from qbkaldi.model.lexicon import PhoneSet, without_position
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.system import System

MAX_PHONES = 600
"""Of a model with contexts; a table of them all grows with the cube of this."""

LEFT = "left"
CENTRE = "centre"
RIGHT = "right"
Layout = Sequence[str | int]
"""What stands at each place of a window: one of a triphone's three phones, or a fixed phone."""

_Key = tuple[int, tuple[int, ...]]  # unit, and the pdf of each pdf class


@dataclass(frozen=True, eq=False)
class Allophone:
    pdfs: tuple[int, ...]  # of the n emitting states
    # (n + 2, n + 2) probabilities; the first state is the entry, and the last the exit
    transitions: Floats

    @property
    def tee(self) -> float:
        """The probability of taking no frame."""
        return float(self.transitions[0, -1])


@dataclass(frozen=True, eq=False)
class Allophones:
    """`grids`, `transparent`, `word_internal` and `breaks` are as in `ContextTable`."""

    phones: PhoneSet
    mixtures: Mixtures
    models: Sequence[Allophone]
    grids: Mapping[int, Ints]
    transparent: frozenset[int] = frozenset()
    word_internal: bool = False
    breaks: frozenset[int] = frozenset()

    @property
    def size(self) -> int:
        return max(self.phones.names) + 1

    @property
    def has_contexts(self) -> bool:
        return any(grid.size > 1 for grid in self.grids.values())

    def of_phone(self, phone: int) -> list[int]:
        """The places in `models` that the phone uses, the commonest first."""
        found, counts = np.unique(self.grids[phone], return_counts=True)
        by_count = found[np.argsort(-counts, kind="stable")].tolist()
        return [index for index in by_count if index != MISSING]

    @cached_property
    def positions(self) -> dict[int, str]:
        """Kaldi's word-position mark of each phone; nothing if phones do not come in such sets."""
        marks = {
            phone: name[-1]
            for phone, name in self.phones.names.items()
            if without_position(name) != name
        }
        if set(marks.values()) == set("BEIS"):
            return marks
        return {}

    def possible(self, phone: int) -> Bools:
        """(size, size): its possible neighbours, given word positions and transparent phones."""
        marks = np.array([self.positions.get(other, "S") for other in range(self.size)])
        seen = np.isin(np.arange(self.size), [0, *(self.phones.names.keys() - self.transparent)])
        goes_on = np.isin(marks, ["B", "I"])
        comes_after = np.isin(marks, ["I", "E"])
        lefts = seen & (goes_on == comes_after[phone])
        rights = seen & (comes_after == goes_on[phone])
        return np.outer(lefts, rights)

    def gaps(self) -> dict[int, Ints]:
        """By phone, the (left, right) neighbours that it can have but has no model for."""
        gaps: dict[int, Ints] = {}
        for phone, grid in self.grids.items():
            missing = grid == MISSING
            if not missing.any():
                continue
            cells = np.argwhere(missing & self.possible(phone))
            if len(cells):
                gaps[phone] = cells
        return gaps

    def backed_off(self) -> "Allophones":
        """Give each missing context a model.

        That is the commonest with its left neighbour, else with its right, else of all.
        """
        return replace(
            self, grids={phone: squeezed(_filled(grid)) for phone, grid in self.grids.items()}
        )


def _filled(grid: Ints) -> Ints:
    def commonest(values: Ints) -> int:
        found, counts = np.unique(values[values != MISSING], return_counts=True)
        if not len(found):
            return MISSING
        return int(found[counts.argmax()])

    if (grid != MISSING).all():
        return grid
    by_left = np.array([commonest(row) for row in grid])
    by_right = np.array([commonest(column) for column in grid.T])
    for guess in (by_left[:, None], by_right[None, :], commonest(grid)):
        grid = np.where(grid == MISSING, guess, grid)
    return grid


def squeezed(grid: Ints) -> Ints:
    """The grid as (1, 1) if all its cells are the same."""
    if not (grid == grid[0, 0]).all():
        return grid
    return grid[:1, :1].copy()


def check_phone_count(n_phones: int, where: str) -> None:
    if n_phones > MAX_PHONES:
        raise InputError(
            where, f"has {n_phones} phones; triphones can be listed for at most {MAX_PHONES}."
        )


def tabulate(system: System, layout: Layout | None = None) -> Allophones:
    """Spell out `system.model`. A context wider than a triphone needs a `layout`."""
    model = system.model
    phones = system.phones
    context = model.context
    if context is None:
        raise InputError(
            system.source, "the model comes without its tree.", "Give the folder that holds both."
        )
    if isinstance(context, ContextTable):
        keys = context.models
        grids = dict(context.grids)
    else:
        if context.width > 1:
            check_phone_count(max(phones.names), system.source)
        layout = layout or _triphone_layout(context, system.source)
        keys, grids = _enumerate(model, context, sorted(phones.names), layout)

    models = [allophone(model, unit, pdfs, system.source) for unit, pdfs in keys]
    usable = [MISSING if found is None else index for index, found in enumerate(models)]
    places = np.array([*usable, MISSING], np.int32)  # the index MISSING gives the last
    empty = Allophone((), np.eye(2, k=1))
    table = Allophones(
        phones,
        model.mixtures,
        [found or empty for found in models],
        {phone: squeezed(places[grid]) for phone, grid in grids.items()},
        context.transparent,
    )
    if isinstance(context, ContextTable):
        return replace(table, word_internal=context.word_internal, breaks=context.breaks)
    return table


def _triphone_layout(context: ContextMap, where: str) -> Layout:
    if context.centre > 1 or context.width - context.centre > 2:
        problem = (
            f"the contexts are {context.width} phones wide, "
            "which is more than a triphone's name can say."
        )
        raise InputError(where, problem, "Train the tree with --context-width=3 or less.")
    first = 1 - context.centre
    return (LEFT, CENTRE, RIGHT)[first : first + context.width]


def pdf_classes(topology: Topology) -> range:
    classes = [state.forward_class for state in topology if state.forward_class is not None]
    return range(1 + max(classes, default=-1))


def _enumerate(
    model: AcousticModel, context: ContextMap, phones: list[int], layout: Layout
) -> tuple[list[_Key], dict[int, Ints]]:
    keys: dict[_Key, int] = {}

    def place_of(key: _Key | None) -> int:
        if key is None or MISSING in key[1]:
            return MISSING
        return keys.setdefault(key, len(keys))

    if context.width == 1:
        size = 1
        neighbours = np.array([0])
    else:
        size = phones[-1] + 1
        neighbours = np.array([0, *phones])
    grids: dict[int, Ints] = {}
    for phone in phones:
        if isinstance(context, DecisionTree):
            classes = pdf_classes(model.hmms.topologies.get(phone, ()))
            layers = [_leaves(context.root, layout, phone, k, neighbours) for k in classes]
            found, kinds = _distinct(layers)
            cells = np.array([place_of((phone, pdfs)) for pdfs in found])[kinds]
        else:
            asked = _ask(model, context, layout, phone, neighbours.tolist())
            cells = np.array([place_of(key) for key in asked])
        if cells.size > 1:
            cells = cells.reshape(len(neighbours), -1)
        # Numbers that no phone has are like the edge.
        grid = np.full((size, size), cells.flat[0], np.int32)
        grid[np.ix_(neighbours, neighbours)] = cells
        grids[phone] = grid
    return list(keys), grids


def _ask(
    model: AcousticModel, context: ContextMap, layout: Layout, phone: int, neighbours: list[int]
) -> Iterator[_Key | None]:
    classes = {unit: pdf_classes(topology) for unit, topology in model.hmms.topologies.items()}
    for left in neighbours:
        for right in neighbours:
            roles: dict[str | int, int] = {LEFT: left, CENTRE: phone, RIGHT: right}
            window = tuple([roles[role] if isinstance(role, str) else role for role in layout])
            unit = context.unit(window)
            if unit is None:
                yield None
                continue
            pdfs = tuple([context.pdf(window, pdf_class) for pdf_class in classes[unit]])
            yield None if None in pdfs else (unit, pdfs)  # type: ignore[misc]


def _leaves(root: Node, layout: Layout, phone: int, pdf_class: int, neighbours: Ints) -> Ints:
    """The tree's answer for each pair of neighbours.

    Whole sets of them go down each branch together.
    """
    answers = np.full((len(neighbours),) * 2, MISSING)
    everyone = list(range(len(neighbours)))
    values = neighbours.tolist()
    pending: list[tuple[Node, dict[str | int, list[int]]]] = [
        (root, {LEFT: everyone, RIGHT: everyone})
    ]
    while pending:
        node, sides = pending.pop()
        if not isinstance(node, Question | Switch):
            answers[np.ix_(sides[LEFT], sides[RIGHT])] = MISSING if node is None else node
            continue
        role: str | int
        if node.key == PDF_CLASS:
            role = pdf_class
        else:
            role = layout[node.key]
        if role not in sides:
            if role == CENTRE:
                value = phone
            else:
                value = int(role)
            pending.append((_child(node, value), sides))
            continue
        branches: dict[Node, list[int]] = {}
        for place in sides[role]:
            branches.setdefault(_child(node, values[place]), []).append(place)
        pending += [(child, {**sides, role: places}) for child, places in branches.items()]
    return answers


def _child(node: Question | Switch, value: int) -> Node:
    if isinstance(node, Question):
        return node.yes if value in node.values else node.no
    if value < len(node.children):
        return node.children[value]
    return None


def _distinct(layers: list[Ints]) -> tuple[list[tuple[int, ...]], Ints]:
    """The distinct tuples across the layers, and which one each cell has."""
    if not layers:
        return [(MISSING,)], np.zeros(1, np.int64)
    codes = np.zeros(layers[0].size, np.int64)
    for layer in layers:
        combined = codes * (layer.max() + 2) + layer.ravel() + 1
        _, firsts, codes = np.unique(combined, return_index=True, return_inverse=True)
    return list(zip(*(layer.ravel()[firsts].tolist() for layer in layers), strict=True)), codes


def allophone(
    model: AcousticModel, unit: int, pdfs: Sequence[int], where: str = ""
) -> Allophone | None:
    """The HMM of a unit with these pdfs for its classes; None if the model lacks a state of it."""
    hmms = model.hmms
    topology = hmms.topologies[unit]
    matrix = np.zeros((len(topology) + 1,) * 2)  # an entry, and then the topology's states
    matrix[0, 1] = 1
    emitting = []
    silent = []
    for index, state in enumerate(topology[:-1]):
        probabilities: Sequence[float] | Floats = [probability for _, probability in state.arcs]
        if state.forward_class != state.loop_class:
            problem = (
                "a state has one pdf for its self-loop and another for leaving, "
                "as in a chain topology."
            )
            raise InputError(where, problem, "Only Kaldi can hold such a model.")
        if state.forward_class is None:
            silent.append(index + 1)
        else:
            pdf = pdfs[state.forward_class]
            row = hmms.rows.get((unit, index, pdf, pdf))
            if row is None:
                return None
            probabilities = np.exp(
                model.log_probs[hmms.first_labels[row] : hmms.first_labels[row + 1]]
            )
            emitting.append((index + 1, pdf))
        for (target, _), probability in zip(state.arcs, probabilities, strict=True):
            matrix[index + 1, target + 1] += probability

    for index in silent:  # lead the arcs into it straight on
        matrix += np.outer(matrix[:, index], matrix[index]) / max(1 - matrix[index, index], 1e-30)
        matrix[:, index] = 0
    kept = [0, *(index for index, _ in emitting), len(topology)]
    return Allophone(tuple(pdf for _, pdf in emitting), matrix[kept][:, kept])
