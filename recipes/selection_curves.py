#!/usr/bin/env python3
"""Print the tables, and draw the curves, of CSV files that selection_trials.py wrote.

Usage: selection_curves.py OUT.png TRIALS.csv... Intervals hold 95% of a paired bootstrap. It draws
speakers, or trials where there are fewer than ten speakers.
"""

import csv
import sys
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

CRITERIA = ("random", "longest", "kl", "uncertainty")
BUDGETS = ("sentences", "seconds")
DRAWS = 2000


class Trials:
    """Every figure is an array: first for the trials as they are, and then for each
    bootstrap sample.
    """

    def __init__(self, path: Path) -> None:
        with path.open(newline="") as file:
            self.name, self.rows = path.stem, list(csv.DictReader(file))
        self.sizes = sorted({int(row["size"]) for row in self.rows} - {0})
        by_speaker = len({row["speaker"] for row in self.rows}) >= 10
        groups = [row["speaker"] + ("" if by_speaker else f" {row['seed']}") for row in self.rows]
        names, group_of = np.unique(groups, return_inverse=True)
        draws = np.random.default_rng(0).multinomial(
            len(names), np.full(len(names), 1 / len(names)), DRAWS
        )
        self.group_of, self.weights = group_of, np.vstack([np.ones(len(names)), draws])

    def point(
        self, criterion: str, equal: str = "", size: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean seconds chosen, and the error rate."""
        wanted = criterion, equal, str(size)
        places = [
            i
            for i, row in enumerate(self.rows)
            if (row["criterion"], row["equal"], row["size"]) == wanted
        ]
        values = [
            [1, *(float(self.rows[i][key]) for key in ("seconds", "errors", "tokens"))]
            for i in places
        ]
        count, seconds, errors, tokens = (
            self.weights[:, self.group_of[places]] @ np.array(values)
        ).T
        return seconds / count, 100 * errors / tokens

    def curve(self, criterion: str, equal: str) -> np.ndarray:
        """(seconds and rates, sizes from 0, samples)."""
        return np.stack(
            [self.point("first"), *(self.point(criterion, equal, size) for size in self.sizes)],
            axis=1,
        )

    def speech_needed(self, criterion: str) -> np.ndarray:
        """The seconds from which the curve stays at or below random choice's last point, in percent
        of that point's.
        """
        (seconds, rates), (whole, goal) = (
            self.curve(criterion, "seconds"),
            self.curve("random", "seconds")[:, -1],
        )
        worst_ahead = np.maximum.accumulate(rates[::-1])
        needed = [
            np.interp(aim, line, times[::-1], left=np.inf)
            for aim, line, times in zip(goal, worst_ahead.T, seconds.T, strict=True)
        ]
        return 100 * np.array(needed) / whole


def bounds(values: np.ndarray) -> np.ndarray:
    return np.percentile(values[..., 1:], [2.5, 97.5], axis=-1, method="nearest")


def shown(values: np.ndarray, style: str) -> str:
    return "{} ({} to {})".format(
        *(format(v, style) if v < np.inf else "more" for v in (values[0], *bounds(values)))
    )


def table(trials: Trials) -> str:
    rows = [["Equal", "Random", *CRITERIA[1:]], ["---"] * (1 + len(CRITERIA))]
    for equal in BUDGETS:
        for size in trials.sizes:
            seconds, chance = trials.point("random", equal, size)
            changes = (
                shown(trials.point(name, equal, size)[1] - chance, "+.2f") for name in CRITERIA[1:]
            )
            rows.append(
                [
                    f"{size if equal == 'sentences' else round(seconds[0])} {equal}",
                    f"{chance[0]:.2f}",
                    *changes,
                ]
            )
    rows.append(
        [
            "Speech needed (%)",
            "100",
            *(shown(trials.speech_needed(name), ".0f") for name in CRITERIA[1:]),
        ]
    )
    unadapted, first = (trials.point(name)[1][0] for name in ("unadapted", "first"))
    head = (
        f"**{trials.name}**: {unadapted:.2f}% unadapted, "
        f"{first:.2f}% after the first utterances.\n\n"
    )
    return head + "".join(f"| {' | '.join(row)} |\n" for row in rows)


def draw(axes: Axes, trials: Trials, equal: str) -> None:
    """A band is the interval of the difference from random choice."""
    chance = trials.curve("random", equal)[1]
    for name, marker in zip(CRITERIA, "os^D", strict=True):
        seconds, rates = trials.curve(name, equal)
        amounts = seconds[:, 0] if equal == "seconds" else [0, *trials.sizes]
        (line,) = axes.plot(amounts, rates[:, 0], marker=marker, markersize=4, label=name)
        axes.fill_between(
            amounts,
            *(chance[:, 0] + bounds(rates - chance)),
            color=line.get_color(),
            alpha=0.15,
            lw=0,
        )
    axes.set(title=trials.name, xlabel=f"{equal.capitalize()} chosen", ylabel="Error (%)")
    axes.grid(alpha=0.3)


def main(picture: str, *paths: str) -> None:
    figure = Figure(figsize=(9, 2.9 * len(paths)), dpi=90, layout="constrained")
    for path, row in zip(
        paths, figure.subplots(len(paths), len(BUDGETS), squeeze=False, sharey="row"), strict=True
    ):
        print(table(trials := Trials(Path(path))))
        for axes, equal in zip(row, BUDGETS, strict=True):
            draw(axes, trials, equal)
    figure.axes[0].legend(frameon=False)
    figure.savefig(picture)


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
