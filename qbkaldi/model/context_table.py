"""A context map that lists every triphone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from qbkaldi.model.arrays import Ints
from qbkaldi.model.context import Window

MISSING = -1


def width_of(grids: Mapping[int, Ints]) -> int:
    """3 if any phone depends on its neighbours, and else 1."""
    return 3 if any(grid.size > 1 for grid in grids.values()) else 1


@dataclass(frozen=True, eq=False)
class ContextTable:
    """Each phone has a grid, by left and then right neighbour, of places in `models`, or `MISSING`.

    The grid of a phone that ignores its neighbours is (1, 1).
    """

    grids: Mapping[int, Ints]
    models: Sequence[tuple[int, tuple[int, ...]]]  # (unit, the pdf of each pdf class)
    width: int = 3  # or 1
    transparent: frozenset[int] = frozenset()
    word_internal: bool = False
    # Where contexts stop at words' edges: the phones that count as an edge.
    breaks: frozenset[int] = frozenset()

    @property
    def centre(self) -> int:
        return self.width // 2

    def _model(self, window: Window) -> tuple[int, tuple[int, ...]] | None:
        grid = self.grids.get(window[self.centre])
        if grid is None:
            return None
        if grid.size == 1:
            index = grid[0, 0]
        else:
            index = grid[window[0], window[2]]
        if index == MISSING:
            return None
        return self.models[index]

    def unit(self, window: Window) -> int | None:
        model = self._model(window)
        if model is None:
            return None
        return model[0]

    def pdf(self, window: Window, pdf_class: int) -> int | None:
        model = self._model(window)
        if model and pdf_class < len(model[1]):
            return model[1][pdf_class]
        return None
