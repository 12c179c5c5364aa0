"""A Kaldi decision tree that gives any table of answers."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from qbkaldi.model.allophones import CENTRE, LEFT, RIGHT, Layout
from qbkaldi.model.arrays import Ints
from qbkaldi.model.context import PDF_CLASS, DecisionTree, Node, Question, Switch
from qbkaldi.model.context_table import MISSING

# Kaldi allows no empty branch under a question, but does allow an empty table.
_NO_ANSWER = Switch(PDF_CLASS, ())


def build_tree(answers: Mapping[int, Sequence[Ints]], transparent: frozenset[int]) -> DecisionTree:
    """`answers` holds, by phone and then pdf class, a grid of pdfs by left and right neighbour.

    Every phone fills a place in Kaldi's windows, so looking through `transparent` ones takes a
    window of five.
    """
    has_contexts = any(grid.size > 1 for grids in answers.values() for grid in grids)
    if not has_contexts:
        centre = 0
    elif transparent:
        centre = 2
    else:
        centre = 1

    def of_grid(grid: Ints) -> Node:
        if centre < 2 or (grid == grid[0, 0]).all():
            return _grid_node(grid, 0, 2)
        by_left = []
        for left in (0, 1):  # the place of the left neighbour: beyond a transparent phone, or not
            beyond = _grid_node(grid, left, 4)
            adjacent = _grid_node(grid, left, 3)
            by_left.append(Question(3, transparent, beyond, adjacent))
        return Question(1, transparent, *by_left)

    children: list[Node] = [None] * (max(answers) + 1)
    for phone, grids in answers.items():
        children[phone] = Switch(PDF_CLASS, tuple(map(of_grid, grids)))
    return DecisionTree(2 * centre + 1, centre, Switch(centre, tuple(children)))


def layouts(width: int, transparent: frozenset[int]) -> list[Layout | None]:
    """The ways in which a triphone can stand in the window of such a tree."""
    if width < 5:
        return [None]
    lefts: list[Layout] = [(0, LEFT), *((LEFT, pause) for pause in transparent)]
    rights: list[Layout] = [(RIGHT, 0), *((pause, RIGHT) for pause in transparent)]
    return [(*left, CENTRE, *right) for left in lefts for right in rights]


def seen_through(tree: DecisionTree) -> frozenset[int] | None:
    """The transparent phones of a tree of five that `build_tree` made, or None for any
    other tree.
    """
    if (tree.width, tree.centre) != (5, 2) or not isinstance(tree.root, Switch):
        return None
    tops = [
        top for phone in tree.root.children if isinstance(phone, Switch) for top in phone.children
    ]
    pauses = {top.values for top in tops if isinstance(top, Question)}
    if len(pauses) != 1 or any(isinstance(phone, Question) for phone in tree.root.children):
        return None
    (transparent,) = pauses

    def agree(nodes: Sequence[Node]) -> bool:
        """Whether four trees are one, but for asking about places (1, 3), (1, 4), (0,
        3) and (0, 4).
        """
        asking = [node for node in nodes if isinstance(node, Question)]
        if len(asking) < 4:
            return all(isinstance(node, int) and node == nodes[0] for node in nodes)
        if [node.key for node in asking] not in ([1, 1, 0, 0], [3, 4, 3, 4]):
            return False
        if len({node.values for node in asking}) != 1:
            return False
        return agree([node.yes for node in asking]) and agree([node.no for node in asking])

    def fits(top: Node) -> bool:
        if not isinstance(top, Question):
            return isinstance(top, int)
        sides = [side for side in (top.no, top.yes) if isinstance(side, Question)]
        asked = [(node.key, node.values) for node in (top, *sides)]
        if asked != [(1, transparent), (3, transparent), (3, transparent)]:
            return False
        return agree([node for side in sides for node in (side.no, side.yes)])

    return transparent if all(map(fits, tops)) else None


def _grid_node(grid: Ints, left_key: int, right_key: int) -> Node:
    def of_row(left: int) -> Node:
        row = grid[left].tolist()
        return _split(
            right_key, row, lambda right: _NO_ANSWER if row[right] == MISSING else row[right]
        )

    return _split(left_key, [row.tobytes() for row in np.ascontiguousarray(grid)], of_row)


def _split(key: int, signatures: Sequence[object], node_of: Callable[[int], Node]) -> Node:
    """A balanced tree of questions that tells the phones with different signatures apart."""
    groups: dict[object, list[int]] = {}
    for phone, signature in enumerate(signatures):
        groups.setdefault(signature, []).append(phone)

    def halve(some: list[list[int]]) -> Node:
        if len(some) == 1:
            return node_of(some[0][0])
        yes = some[: len(some) // 2]
        no = some[len(some) // 2 :]
        asked = frozenset(phone for group in yes for phone in group)
        return Question(key, asked, halve(yes), halve(no))

    return halve(sorted(groups.values(), key=len))
