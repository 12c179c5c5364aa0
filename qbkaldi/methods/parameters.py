"""What the methods that update single Gaussians have in common."""

import numpy as np

from qbkaldi.model.arrays import Floats, Ints
from qbkaldi.model.errors import UsageError

_NAMES = {"m": "means", "v": "variances", "w": "weights", "t": "transitions"}


def check_letters(option: str, letters: str, allowed: str) -> None:
    if not letters or set(letters) - set(allowed):
        meanings = ", ".join(f"{letter} ({_NAMES[letter]})" for letter in allowed)
        raise UsageError(
            option, f"got {letters!r}; expected one or more of the letters {meanings}."
        )


def shares_within(groups: Ints, frames: Floats, otherwise: Floats) -> Floats:
    """Each count as a share of its group's. Groups without frames keep `otherwise`."""
    totals = np.bincount(groups, frames)[groups]
    return np.divide(frames, totals, out=otherwise.astype(np.float64), where=totals > 0)
