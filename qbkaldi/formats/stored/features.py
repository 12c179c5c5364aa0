"""How the frames behind a stored result were made. Under other features its sums mean something else."""

from collections.abc import Mapping
from pathlib import Path

from qbkaldi.model.errors import InputError


def check_features(found: Mapping[str, str], expected: Mapping[str, str], path: Path) -> None:
    """A step that either side does not know is taken to agree."""
    for step, before in found.items():
        now = expected.get(step, before)
        if now != before:
            cure = "Use the system's files and options with which it was made, or make it again."
            raise InputError(path, f"was made from features with {before}; these have {now}.", cure)
