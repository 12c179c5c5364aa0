"""Model lists, and the occupancies that `HERest -s` writes."""

from collections.abc import Container, Iterable
from pathlib import Path

from qbkaldi.formats.disk.files import read_lines, write_text
from qbkaldi.formats.htk.names import spell, split_names
from qbkaldi.model.errors import InputError


def read_model_list(path: Path, defined: Container[str] | None = None) -> dict[str, str]:
    """The physical model of each logical name, in the file's order.

    They must be among `defined`, if given.
    """
    aliases: dict[str, str] = {}
    physical_names: dict[str, str] = {}  # one string for each, as lists run to millions of lines
    for number, line in read_lines(path):
        names = split_names(line)
        if not 1 <= len(names) <= 2:
            raise InputError(
                f"{path}, line {number}", f"has {len(names)} names; expected `logical [physical]`."
            )
        physical = physical_names.setdefault(names[-1], names[-1])
        if defined is not None and physical not in defined:
            cure = (
                "Give all the model files, and the list that belongs to them. "
                "Quote a name that holds a space."
            )
            raise InputError(
                f"{path}, line {number}", f'the model "{physical}" is not defined.', cure
            )
        if aliases.setdefault(names[0], physical) != physical:
            problem = (
                f'"{names[0]}" is tied to "{physical}" here, but to "{aliases[names[0]]}" before.'
            )
            raise InputError(f"{path}, line {number}", problem, "Keep one of the two lines.")
    if not aliases:
        raise InputError(path, "lists no model.", "Write one model's name on each line.")
    return aliases


def write_model_list(aliases: Iterable[tuple[str, str]], path: Path) -> None:
    """Write (logical, physical) pairs."""
    lines = (
        spell(name) if name == physical else f"{spell(name)} {spell(physical)}"
        for name, physical in aliases
    )
    write_text(path, "\n".join(lines) + "\n")


def read_occupancies(path: Path) -> dict[str, list[float]]:
    """The training frames of each emitting state, by physical model."""
    result = {}
    for number, line in read_lines(path):
        try:
            index, name, examples, *counts = split_names(line)
            int(index), int(examples)
            result[name] = [float(count) for count in counts]
            if not all(0 <= count < 1e30 for count in result[name]):
                raise ValueError
        except ValueError:
            problem = (
                "expected an index, a model, its number of examples and the "
                "occupancy of each state."
            )
            raise InputError(f"{path}, line {number}", problem) from None
    return result
