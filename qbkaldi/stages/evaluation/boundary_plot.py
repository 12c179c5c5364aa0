"""Errors of boundaries as a picture: their spread, each speaker's mean, and each kind's."""

from pathlib import Path
from typing import Any

import numpy as np

from qbkaldi.methods.phonetics.classes import CLASSES
from qbkaldi.stages.evaluation.boundaries import PAUSE, BoundaryErrors
from qbkaldi.stages.evaluation.plots import literal, save_png

_WIDEST = 100  # ms
_MOST_SPEAKERS = 30
_FEWEST = 5  # boundaries of a kind


def write_boundary_plot(result: BoundaryErrors, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(14, 4.8), dpi=100, layout="constrained")
    spread, speakers, kinds = figure.subplots(1, 3, width_ratios=[1, 1, 1.2])
    units = [unit for unit in result.n_placed if result.errors(unit)]
    _draw_spread(spread, result, units)
    _draw_speakers(speakers, result, units[-1])
    _draw_kinds(kinds, result)
    save_png(figure, path)


def _draw_spread(axes: Any, result: BoundaryErrors, units: list[str]) -> None:
    limits = np.arange(_WIDEST + 1)
    for unit in units:
        sizes = np.sort(np.abs(result.errors(unit)))
        shares = 100 * np.searchsorted(sizes, limits + 1e-6) / len(sizes)
        axes.plot(limits, shares, label=f"{unit}: mean {sizes.mean():.1f} ms")
    axes.set(
        xlabel="Tolerance (ms)", ylabel="Boundaries within it (%)", xlim=(0, _WIDEST), ylim=(0, 100)
    )
    axes.set_title("All boundaries")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right", frameon=False)


def _draw_speakers(axes: Any, result: BoundaryErrors, unit: str) -> None:
    means = sorted((each.mean or 0.0, name) for name, each in result.by_speaker(unit).items())
    worst = means[-_MOST_SPEAKERS:]
    places = range(len(worst))
    axes.barh(places, [mean for mean, _ in worst], color="C1" if unit == "phones" else "C0")
    axes.set_yticks(places, [literal(name[:24]) for _, name in worst], fontsize=8)
    if worst == means:
        title = "By speaker"
    else:
        title = f"The worst {len(worst)} of {len(means)} speakers"
    axes.set(xlabel=f"Mean error of {unit} (ms)", title=title)


def _draw_kinds(axes: Any, result: BoundaryErrors) -> None:
    classes = [*CLASSES, PAUSE]
    kinds = result.by_kind("phones")
    means = np.full((len(classes), len(classes)), np.nan)
    for row, before in enumerate(classes):
        for column, after in enumerate(classes):
            errors = kinds.get(f"{before} to {after}")
            if errors and errors.count >= _FEWEST:
                means[row, column] = errors.mean
                axes.text(
                    column,
                    row,
                    f"{errors.mean:.0f}\n({round(errors.median_offset or 0):+d})",
                    ha="center",
                    va="center",
                )
    axes.imshow(
        means, cmap="Oranges", vmin=0, vmax=1.5 * np.nanmax(means, initial=1), aspect="auto"
    )
    axes.set_xticks(range(len(classes)), classes, fontsize=8)
    axes.set_yticks(range(len(classes)), classes, fontsize=8)
    axes.set(xlabel="To", ylabel="From", title="Mean error (and median offset) of phones, ms")
