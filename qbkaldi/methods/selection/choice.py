"""Taking the best sentence again and again, until the budget is spent."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qbkaldi.methods.selection.contents import Contents
from qbkaldi.methods.selection.divergence import divergences, error_distribution
from qbkaldi.methods.selection.inventory import Inventory
from qbkaldi.methods.selection.listening import Hearing
from qbkaldi.methods.selection.uncertainty import Uncertainty
from qbkaldi.model.arrays import Floats, Ints
from qbkaldi.model.cohort import Strengths
from qbkaldi.model.errors import UsageError
from qbkaldi.model.settings import Settings, setting

NEVER = np.iinfo(np.int64).max


@dataclass(frozen=True, kw_only=True)
class ChoiceSettings(Settings):
    criterion: str = setting(
        "uncertainty",
        "what makes a sentence good; kl is the paper's",
        choices=("uncertainty", "kl", "longest", "random"),
    )
    per: str = setting(
        "auto",
        "uncertainty seeks the most gain per this; auto is per second if seconds are limited",
        choices=("auto", "sentence", "second"),
    )
    seed: int = setting(0, "seed of the criterion random", low=0)


@dataclass(frozen=True)
class Budget:
    """It is spent when either limit is reached. The last sentence may pass the limit on seconds."""

    count: int | None = None
    seconds: float | None = None

    def __post_init__(self) -> None:
        if self.count is None and self.seconds is None:
            raise UsageError(
                "--count",
                "is missing.",
                "Say how much is to be read: --count N, --seconds X, or both.",
            )
        if self.count is not None and not (hasattr(self.count, "__index__") and self.count >= 1):
            raise UsageError("--count", f"got {self.count!r}; expected a whole number, at least 1.")
        if self.seconds is not None and not (
            hasattr(self.seconds, "__float__") and 0 < self.seconds < math.inf
        ):
            raise UsageError("--seconds", f"got {self.seconds!r}; expected a positive number.")

    def is_spent(self, count: int, seconds: float) -> bool:
        return count >= (self.count or math.inf) or seconds >= (self.seconds or math.inf)


class _Criterion(NamedTuple):
    merits: Callable[[], Floats]  # of each sentence, as the next
    take: Callable[[int], None] = lambda sentence: None


@dataclass(frozen=True, eq=False)
class Chooser:
    """Serves any speaker."""

    contents: Contents
    inventory: Inventory
    strengths: Strengths
    settings: ChoiceSettings

    def choose(self, hearing: Hearing, turns: Ints, budget: Budget) -> dict[int, float]:
        """The sentences in order, each with its expected seconds.

        A sentence is open only once all with a lower number in `turns` are taken, and not at all if
        that is `NEVER`.
        """
        seconds = hearing.seconds_for(self.contents.frames, self.inventory)
        turns = turns.copy()
        criterion = self._criterion(hearing, seconds, budget)
        chosen: dict[int, float] = {}
        while not budget.is_spent(len(chosen), sum(chosen.values())):
            turn = turns.min()
            if turn == NEVER:
                break
            candidates = np.flatnonzero(turns == turn)
            best = int(candidates[criterion.merits()[candidates].argmax()])
            criterion.take(best)
            chosen[best] = float(seconds[best])
            turns[best] = NEVER
        return chosen

    def _criterion(self, hearing: Hearing, seconds: Floats, budget: Budget) -> _Criterion:
        name = self.settings.criterion
        per = self.settings.per
        if name == "uncertainty":
            uncertainty = Uncertainty(self.contents, self.inventory, hearing, self.strengths)
            costs: np.ndarray | float = 1.0
            if per == "second" or (per == "auto" and budget.seconds):
                costs = seconds
            return _Criterion(lambda: uncertainty.falls() / costs, uncertainty.take)
        if name == "kl":
            merits = -divergences(self.contents, error_distribution(hearing))
        elif name == "random":
            # The speech enters the seed, so that speakers get different sentences.
            rng = np.random.default_rng([self.settings.seed, *hearing.visits])
            merits = rng.random(len(seconds))
        else:
            merits = seconds
        return _Criterion(lambda: merits)
