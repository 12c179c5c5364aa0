"""From logical models' names to a table of contexts, by the rules of HTK's network expansion."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from qbkaldi.formats.htk.modelset import ModelSet, Physical
from qbkaldi.formats.htk.names import join_context, split_context
from qbkaldi.formats.htk.trees import Trees
from qbkaldi.model.allophones import check_phone_count
from qbkaldi.model.arrays import Ints
from qbkaldi.model.context_table import MISSING
from qbkaldi.model.errors import InputError
from qbkaldi.model.lexicon import PAUSE_NAMES, PhoneSet, without_position

WORD_EDGE = "<word edge>"
"""A phone without states.

It stops contexts after a word whose pronunciation does not end in a pause.
"""

_SILENCES = (*PAUSE_NAMES, "spn", "nsn")


@dataclass(frozen=True, eq=False)
class Contexts:
    phones: PhoneSet
    grids: dict[int, Ints]  # as in `ContextTable`, of places in `models`
    models: list[Physical]  # those of the model set, and then those that the trees made
    context_free: frozenset[int]  # phones that are never a context
    word_internal: bool
    n_from_trees: int = 0


def build_contexts(
    models: ModelSet,
    aliases: Mapping[str, str],
    where: str,
    *,
    trees: Trees | None = None,
    cross_word: bool | None = None,
    silences: Iterable[str] = (),
    word_edge: bool = False,
) -> Contexts:
    """Phones are numbered as the list first names them.

    Unless told, contexts cross words if silence is one.
    """
    phones, rows = _rows(models, aliases, set(silences), where)
    lefts, centres, rights, _ = rows.T
    dependent = set(np.unique(centres[(lefts > 0) | (rights > 0)]).tolist())
    as_context = set(np.unique(rows[:, [0, 2]]).tolist()) - {0}
    if dependent:
        check_phone_count(len(phones.names), where)
    if cross_word is None:
        lacks_a_side = (lefts == 0) | (rights == 0)
        has_edges = bool((lacks_a_side & np.isin(centres, list(dependent))).any())
        cross_word = bool(as_context & phones.silence) or not has_edges

    context_free: frozenset[int] = frozenset()
    if dependent:
        context_free = frozenset(phones.names.keys() - as_context - dependent)
    word_internal = bool(dependent) and not cross_word
    if word_internal and word_edge:
        edge = len(phones.names) + 1
        phones = PhoneSet({**phones.names, edge: WORD_EDGE}, phones.silence | {edge})
        context_free |= {edge}

    sides = (bool(lefts.any()), bool(rights.any()))
    builder = _GridBuilder(phones, models, trees, context_free, sides)
    pause = 0
    if not word_internal:
        pause = min(as_context & phones.silence, default=0)
    order = np.argsort(centres, kind="stable")
    grids = {}
    for own in np.split(rows[order], np.flatnonzero(np.diff(centres[order])) + 1):
        phone = int(own[0, 1])
        if phone in dependent:
            grids[phone] = builder.grid(phone, own, pause)
        else:
            grids[phone] = own[:1, 3:]  # its one model, as a grid of one cell
    return Contexts(
        phones, grids, list(builder.models), context_free, word_internal, builder.n_from_trees
    )


def _rows(
    models: ModelSet, aliases: Mapping[str, str], silences: set[str], where: str
) -> tuple[PhoneSet, Ints]:
    """The phones, and (left, centre, right, model) for each logical name. An absent side is 0."""
    seen = {"": 0}
    parts = (seen.setdefault(part, len(seen)) for name in aliases for part in split_context(name))
    triples = np.fromiter(parts, np.int32, 3 * len(aliases)).reshape(-1, 3)

    centres, firsts = np.unique(triples[:, 1], return_index=True)
    centres = centres[np.argsort(firsts)]
    spellings = list(seen)
    names = {phone: spellings[index] for phone, index in enumerate(centres.tolist(), 1)}

    numbers = np.full(len(seen), -1, np.int32)
    numbers[0] = 0
    numbers[centres] = list(names)
    places = {name: place for place, name in enumerate(models.models)}
    physicals = np.fromiter(map(places.__getitem__, aliases.values()), np.int32)
    rows = np.column_stack([numbers[triples], physicals])

    # A phone that has no other rows keeps those with unknown contexts, as if they had none.
    has_stranger = (rows < 0).any(1)
    unusable = has_stranger & np.isin(rows[:, 1], rows[~has_stranger, 1])
    if strangers := [spellings[index] for index in np.flatnonzero(numbers < 0)]:
        message = "%s: %s stand as contexts but have no model, so those contexts are left out."
        logging.getLogger(__name__).warning(message, where, ", ".join(strangers[:8]))
    rows = np.maximum(rows[~unusable], 0)

    silence = [
        phone
        for phone, name in names.items()
        if name in silences or without_position(name).lower() in _SILENCES
    ]
    return PhoneSet(names, frozenset(silence)), rows


class _GridBuilder:
    def __init__(
        self,
        phones: PhoneSet,
        models: ModelSet,
        trees: Trees | None,
        context_free: frozenset[int],
        sides: tuple[bool, bool],  # whether any name has a left context, and a right one
    ) -> None:
        self.names = ["", *phones.names.values()]
        self.trees = trees
        self.sides = sides
        self.models = list(models.models.values())
        self.n_from_trees = 0
        self._places = {model: place for place, model in enumerate(self.models)}
        self._pdfs = {name: pdf for pdf, name in models.state_names.items()}
        # The row and the column that stand for each neighbour.
        seen_as = np.array(
            [0 if phone in context_free else phone for phone in range(len(self.names))]
        )
        self._lefts = seen_as * sides[0]
        self._rights = seen_as * sides[1]

    def grid(self, phone: int, rows: Ints, pause: int) -> Ints:
        """`pause` stands in for the utterance's edge where the list has no name for that."""
        grid = np.full((len(self.names),) * 2, MISSING, np.int32)
        grid[rows[:, 0], rows[:, 2]] = rows[:, 3]
        asked = np.zeros(grid.shape, bool)
        asked[np.ix_(self._lefts, self._rights)] = True
        if pause:
            asked[0, :] &= not self.sides[0]
            asked[:, 0] &= not self.sides[1]
        if self.trees is not None:
            lacking = np.argwhere(asked & (grid == MISSING))
            self._grow(grid, phone, lacking, self.models[rows[0, 3]], self.trees)
        for view in (grid, grid.T):
            view[0] = np.where(view[0] == MISSING, view[pause], view[0])
        return grid[np.ix_(self._lefts, self._rights)]

    def _grow(self, grid: Ints, phone: int, cells: Ints, like: Physical, trees: Trees) -> None:
        """Make models from the trees, with the transitions of `like`, as HHEd's AU command does."""
        centre = self.names[phone]
        states = range(2, len(like.pdfs) + 2)
        if not len(cells) or any((centre, state) not in trees.trees for state in states):
            return
        names = [
            join_context(self.names[left], centre, self.names[right])
            for left, right in cells.tolist()
        ]
        leaves = zip(*(trees.states(centre, state, names) for state in states), strict=True)
        for (left, right), macros in zip(cells.tolist(), leaves, strict=True):
            if unknown := [macro for macro in macros if macro not in self._pdfs]:
                cure = "Give the trees that these models were tied with, or none."
                raise InputError(
                    trees.source,
                    f'the state "{unknown[0]}" is not among the models\' ~s macros.',
                    cure,
                )
            model = Physical(tuple(self._pdfs[macro] for macro in macros), like.matrix)
            grid[left, right] = self._places.setdefault(model, len(self.models))
            if grid[left, right] == len(self.models):
                self.models.append(model)
        self.n_from_trees += len(cells)
