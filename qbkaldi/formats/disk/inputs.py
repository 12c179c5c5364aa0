"""The files that a command has read, so that it can refuse to write over them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from qbkaldi.model.errors import InputError


@dataclass
class Ledger:
    read: dict[str, str] = field(default_factory=dict)  # the names as given, by absolute path
    replaceable: set[str] = field(default_factory=set)  # by `place_of`

    def places(self) -> Iterator[tuple[str, str]]:
        """(place, name as given).

        An input that is a link has two places: its own, and its target's.
        """
        for path, name in self.read.items():
            for place in {place_of(path), os.path.realpath(path)} - self.replaceable:
                yield place, name


_ledgers: ContextVar[tuple[Ledger, ...]] = ContextVar("ledgers", default=())


@contextmanager
def guarding_inputs(ledger: Ledger | None = None) -> Iterator[Ledger]:
    """Within the block, every file that is read is noted, and `refuse_input` guards it.

    Blocks can nest, and can go on with the `ledger` of an earlier one.
    """
    outer = _ledgers.get()
    ledger = ledger or Ledger()
    token = _ledgers.set((*outer, ledger))
    try:
        yield ledger
    finally:
        _ledgers.reset(token)


def note_input(path: str | Path) -> None:
    if "\0" in str(path):  # from a damaged list; opening it fails
        return
    for ledger in _ledgers.get():
        ledger.read.setdefault(os.path.abspath(path), str(path))


def allow_replacing(path: str | Path) -> None:
    """For a file that the command made, or goes on from with a successor that holds all of it."""
    for ledger in _ledgers.get():
        ledger.replaceable.add(place_of(path))


def all_inputs() -> Iterator[tuple[str, str]]:
    """(place, name as given) for what has been read since the outermost guard began."""
    for ledger in _ledgers.get()[:1]:
        yield from ledger.places()


def refuse_input(output: Path) -> None:
    if not os.path.lexists(output) or any(_is_work_folder(folder) for folder in output.parents):
        return
    wanted = place_of(output)
    for place, name in all_inputs():
        if place == wanted:
            raise InputError(
                output, f"the output would overwrite the input {name}.", "Name another output file."
            )


def place_of(path: str | Path) -> str:
    """The one spelling of what a rename to `path` replaces: links are followed, except the last."""
    folder, name = os.path.split(path)
    return os.path.join(os.path.realpath(folder), name)


def _is_work_folder(folder: Path) -> bool:
    return folder.name.startswith(".") and folder.name.endswith(".partial")
