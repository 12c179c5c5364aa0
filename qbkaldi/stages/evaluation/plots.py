"""Learning curves as a table, a CSV file and a picture."""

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
    cumulative: bool  # whether errors are running totals over the adaptation speech, or those of a test set
    one_stream: bool

    def line(self, label: str) -> Sequence[Point]:
        """What is drawn for a curve."""
        if self.one_stream:
            return self.points[label]
        return summed(self.points[label])

    def summary(self) -> str:
        """Error rates in percent, a column to a curve. Seconds are the first curve's."""
        lines = [self.line(label) for label in self.points]
        rows = [
            [
                f"{points[0].utterances}" + (f" ({points[0].speaker})" if self.one_stream else ""),
                f"{points[0].seconds:.1f}",
                shown(percent(points[0].unadapted_errors, points[0].tokens)),
                *(shown(percent(point.errors, point.tokens)) for point in points),
            ]
            for points in zip(*lines, strict=True)
        ]
        step = -(-len(rows) // _MOST_ROWS) if self.cumulative else 1
        return columns([["utterances", "seconds", "unadapted", *self.points], *rows[::-step][::-1]])

    def write_csv(self, path: Path) -> None:
        rows = [
            {"curve": label, **asdict(point), "rate": percent(point.errors, point.tokens)}
            | {"unadapted_rate": percent(point.unadapted_errors, point.tokens)}
            for label, points in self.points.items()
            for point in (*points, *(() if self.one_stream else summed(points)))
        ]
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
        error = f"{self.unit} error{' so far' if self.cumulative else ' on the test speech'} (%)"
        axes.set(xlabel=speech, ylabel=error.capitalize(), title=literal(title))
        axes.grid(alpha=0.3)
        figure.legend(drawn, ["unadapted", *map(literal, self.points)], loc="outside right upper", frameon=False)
        save_png(figure, path)


def save_png(figure: Any, path: Path) -> None:
    with replace_on_success(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables have the label in any script
        figure.savefig(file, format="png")


def _coordinates(line: Sequence[Point], errors: str) -> tuple[list[float], list[float]]:
    counted = [point for point in line if point.tokens]
    return [point.seconds for point in counted], [100 * getattr(point, errors) / point.tokens for point in counted]


def literal(text: str) -> str:
    """Matplotlib takes text between dollar signs for a formula."""
    return encode(text).decode(errors="replace").replace("$", r"\$")
