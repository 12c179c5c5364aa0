"""Maps from a phone in its context to tied states."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeAlias

Window = tuple[int, ...]
"""Consecutive phones around the one in question.

Phones count from 1; 0 stands beyond the utterance's ends.
"""


class ContextMap(Protocol):
    """What the engine needs in order to turn phones into HMMs."""

    @property
    def width(self) -> int:
        """Phones in a window: 1 for monophones, 3 for triphones."""

    @property
    def centre(self) -> int:
        """The place in the window of the phone in question."""

    @property
    def transparent(self) -> frozenset[int]:
        """Phones that their neighbours look through, such as HTK's short pause."""

    def unit(self, window: Window) -> int | None:
        """The unit (see `HmmSet`) that models the window; None if the model lacks the context."""

    def pdf(self, window: Window, pdf_class: int) -> int | None:
        """The pdf of one pdf class of that unit, or None if the model lacks this context."""


PDF_CLASS = -1
"""The key by which a tree node asks about the pdf class. Other keys are places in the window."""


@dataclass(frozen=True, eq=False, slots=True)
class Question:
    """Goes to `yes` if the key's value is among `values`."""

    key: int
    values: frozenset[int]
    yes: "Node"
    no: "Node"


@dataclass(frozen=True, eq=False, slots=True)
class Switch:
    """Goes to the child whose index is the key's value."""

    key: int
    children: tuple["Node", ...]


Node: TypeAlias = Question | Switch | int | None
"""A leaf is a pdf, or None where the tree has no answer."""


@dataclass(frozen=True, eq=False)
class DecisionTree:
    """A phonetic decision tree. The centre phone is the unit."""

    width: int
    centre: int
    root: Node
    transparent: frozenset[int] = frozenset()

    def unit(self, window: Window) -> int | None:
        return window[self.centre]

    def pdf(self, window: Window, pdf_class: int) -> int | None:
        values = (*window, pdf_class)  # the key PDF_CLASS indexes the last value
        known = (window[self.centre], pdf_class)
        if known not in self._starts:
            self._starts[known] = self._first_about_context(values)
        node = self._starts[known]
        while True:
            if type(node) is Question:
                node = node.yes if values[node.key] in node.values else node.no
            elif type(node) is Switch:
                value = values[node.key]
                node = node.children[value] if value < len(node.children) else None
            else:
                return node  # type: ignore[return-value]

    @cached_property
    def _starts(self) -> dict[tuple[int, int], Node]:
        """Where the walk may start, for each centre phone and pdf class met so far."""
        return {}

    def _first_about_context(self, values: Window) -> Node:
        node = self.root
        while isinstance(node, Question | Switch) and node.key in (self.centre, PDF_CLASS):
            value = values[node.key]
            if isinstance(node, Question):
                node = node.yes if value in node.values else node.no
            else:
                node = node.children[value] if value < len(node.children) else None
        return node
