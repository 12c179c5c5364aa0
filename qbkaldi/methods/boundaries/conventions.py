"""Where a person puts each kind of boundary, relative to where we would."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qbkaldi.methods.boundaries.layout import KINDS, Inventory
from qbkaldi.methods.boundaries.placing import Placed
from qbkaldi.model.arrays import Floats, Ints, offsets_of
from qbkaldi.model.timing import FINE_STEP, Timing

_OFFSET_SPREAD = 0.0015  # seconds: the prior's standard deviation of each term
_USUAL_ERROR = 0.007  # seconds
_ROUNDING = 0.003  # errors count by their size, as for a median, and below this by their square
_SWEEPS = 60


@dataclass(frozen=True, eq=False)
class Conventions:
    """A boundary's shift is a sum of terms: for all boundaries, and for the kinds and the phones on
    either side.

    So a few corrections teach what kinds of boundary share, and many teach single pairs. The less
    sure we are of a boundary, the further it goes.
    """

    terms: Floats

    @classmethod
    def learn(
        cls, ours: Sequence[Placed], theirs: Sequence[Floats], inventory: Inventory
    ) -> "Conventions":
        """`theirs` are the times that the person gives to the ends of our phones, or NaN where
        there is no match.
        """
        rows = np.concatenate([_term_rows(placed.timing, inventory) for placed in ours], axis=1)
        gains = np.concatenate([_gains(placed) for placed in ours])
        pairs = zip(ours, theirs, strict=True)
        residuals = np.concatenate([(ends - placed.timing.ends)[:-1] for placed, ends in pairs])
        is_matched = np.isfinite(residuals)
        rows = rows[:, is_matched]
        gains = gains[is_matched]
        residuals = residuals[is_matched]
        terms = np.zeros(_term_offsets(inventory)[-1])
        prior = 1 / _OFFSET_SPREAD**2
        for _ in range(_SWEEPS):
            weights = 1 / (np.maximum(abs(residuals), _ROUNDING) * _USUAL_ERROR * gains)
            for row in rows:
                pull = np.bincount(row, weights * gains * residuals, len(terms))
                information = np.bincount(row, weights * gains**2, len(terms))
                steps = (pull - prior * terms) / (information + prior) * (information > 0)
                terms += steps
                residuals -= gains * steps[row]
        return cls(terms)

    def applied(self, placed: Placed, inventory: Inventory) -> Placed:
        timing = placed.timing
        shifts = _gains(placed) * self.terms[_term_rows(timing, inventory)].sum(axis=0)
        return Placed(timing.with_ends(timing.ends + np.concatenate([shifts, [0]])), placed.spreads)


def _gains(placed: Placed) -> Floats:
    return np.sqrt(placed.spreads[:-1] / FINE_STEP + 0.3)


def _term_offsets(inventory: Inventory) -> Ints:
    kinds = len(KINDS)
    phones = len(inventory.kinds)
    return offsets_of(
        [1, kinds, kinds, kinds * kinds, phones, phones, phones * kinds, phones * kinds]
    )


def _term_rows(timing: Timing, inventory: Inventory) -> Ints:
    """(n_sorts, n_boundaries): each boundary's term of each sort."""
    phones = inventory.numbers(timing)
    before = phones[:-1]
    after = phones[1:]
    kind_before = inventory.kinds[before]
    kind_after = inventory.kinds[after]
    rows = [
        np.zeros_like(before),
        kind_before,
        kind_after,
        kind_before * len(KINDS) + kind_after,
        before,
        after,
        before * len(KINDS) + kind_after,
        after * len(KINDS) + kind_before,
    ]
    return np.array(rows) + _term_offsets(inventory)[:-1, None]
