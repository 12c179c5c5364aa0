"""Learning curves as a table, a CSV file and a picture."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from qbkaldi.formats.disk.files import encode, replace_on_success
from qbkaldi.stages.evaluation.protocols import Point, summed
from qbkaldi.stages.evaluation.tables import columns, percent, shown, write_csv

_MARKERS = "os^Dv<>P"
_MOST_MARKED = 30  # points of a curve
_MOST_ROWS = 24


@dataclass(frozen=True)
class LearningCurves:
    unit: str  # "word" or "phone"
    points: Mapping[str, Sequence[Point]]  # by the curve's label, for each speaker
    # Whether errors are running totals over the adaptation speech, or those of a test set.
    cumulative: bool
    one_stream: bool

    def line(self, label: str) -> Sequence[Point]:
        """What is drawn for a curve."""
        if self.one_stream:
            return self.points[label]
        return summed(self.points[label])

    def summary(self) -> str:
        """Error rates in percent, a column to a curve. Seconds are the first curve's."""
        lines = [self.line(label) for label in self.points]
        rows = [self._row(points) for points in zip(*lines, strict=True)]
        if self.cumulative:
            step = math.ceil(len(rows) / _MOST_ROWS)
            rows = rows[::-step][::-1]  # the last one is always among them
        return columns([["utterances", "seconds", "unadapted", *self.points], *rows])

    def _row(self, points: Sequence[Point]) -> list[str]:
        first = points[0]
        place = (
            f"{first.utterances} ({first.speaker})" if self.one_stream else f"{first.utterances}"
        )
        unadapted = shown(percent(first.unadapted_errors, first.tokens))
        rates = [shown(percent(point.errors, point.tokens)) for point in points]
        return [place, f"{first.seconds:.1f}", unadapted, *rates]

    def write_csv(self, path: Path) -> None:
        rows = []
        for label, points in self.points.items():
            totals = [] if self.one_stream else summed(points)
            for point in (*points, *totals):
                row = {"curve": label, **asdict(point)}
                row["rate"] = percent(point.errors, point.tokens)
                row["unadapted_rate"] = percent(point.unadapted_errors, point.tokens)
                rows.append(row)
        write_csv(path, rows)

    def write_png(self, path: Path, title: str = "") -> None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(8, 4.4), dpi=100, layout="constrained")
        axes = figure.subplots()
        lines = [self.line(label) for label in self.points]
        drawn = axes.plot(*_coordinates(lines[0], "unadapted_errors"), "--", color="0.45")
        for index, line in enumerate(lines):
            marker = ""
            if len(line) <= _MOST_MARKED:
                marker = _MARKERS[index % len(_MARKERS)]
            drawn += axes.plot(*_coordinates(line, "errors"), marker=marker, markersize=4)

        if self.one_stream:
            speech = "Seconds of speech in the stream"
        else:
            speech = "Seconds of adaptation speech per speaker"
        scope = "so far" if self.cumulative else "on the test speech"
        error = f"{self.unit} error {scope} (%)"
        axes.set(xlabel=speech, ylabel=error.capitalize(), title=literal(title))
        axes.grid(alpha=0.3)
        figure.legend(
            drawn,
            ["unadapted", *map(literal, self.points)],
            loc="outside right upper",
            frameon=False,
        )
        save_png(figure, path)


def save_png(figure: Any, path: Path) -> None:
    with replace_on_success(path) as file, warnings.catch_warnings():
        # The tables have the label in any script.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(file, format="png")


def _coordinates(line: Sequence[Point], errors: str) -> tuple[list[float], list[float]]:
    counted = [point for point in line if point.tokens]
    seconds = [point.seconds for point in counted]
    rates = [100 * getattr(point, errors) / point.tokens for point in counted]
    return seconds, rates


def literal(text: str) -> str:
    """Matplotlib takes text between dollar signs for a formula."""
    return encode(text).decode(errors="replace").replace("$", r"\$")
