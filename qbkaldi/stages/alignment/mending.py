"""`mend.csv`: the TextGrids in the order in which they are most worth correcting."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from qbkaldi.formats.speech.listing import Place
from qbkaldi.model.fit import DOUBTFUL, SKIPPED, UtteranceFit
from qbkaldi.stages.alignment.corrections import Recording
from qbkaldi.stages.alignment.textgrids import textgrid_path
from qbkaldi.stages.alignment.timings import Timed
from qbkaldi.stages.evaluation.tables import write_csv
from qbkaldi.stages.mismatches import Mismatch

FILE = "mend.csv"


@dataclass
class _Need:
    """Of one recording."""

    faults: list[str] = field(default_factory=list)
    worst_fit: float | None = None
    n_boundaries: int = 0
    expected_error: float = 0.0  # of all of them together

    @property
    def uncertainty(self) -> float:
        return self.expected_error / max(self.n_boundaries, 1)


def write_mending_order(
    folder: Path,
    places: Mapping[str, Place],
    timings: Iterable[Timed],
    fits: Iterable[UtteranceFit],
    gaps: Sequence[Mismatch],
) -> None:
    """First those whose transcripts seem wrong, then those with the least sure boundaries."""
    needs: dict[Recording, _Need] = {}
    for timed in timings:
        need = needs.setdefault(places[timed.utterance].recording, _Need())
        if timed.uncertainty is not None:
            n_boundaries = len(timed.timing.phones) - 1
            need.n_boundaries += n_boundaries
            need.expected_error += n_boundaries * timed.uncertainty
    for fit in fits:
        if found := needs.get(places[fit.utterance].recording):
            if fit.verdict in (DOUBTFUL, SKIPPED):
                found.faults.append(f"{fit.utterance} is {fit.verdict}: {fit.reason}")
            if fit.fit is not None and (found.worst_fit is None or fit.fit < found.worst_fit):
                found.worst_fit = fit.fit
    for gap in gaps:
        if found := needs.get(places[gap.utterance].recording):
            found.faults.append(gap.warning())

    rows = []
    for recording, need in sorted(
        needs.items(), key=lambda item: (not item[1].faults, -item[1].uncertainty)
    ):
        rows.append(
            {
                "textgrid": textgrid_path(Path(), recording).as_posix(),
                "uncertainty_ms": round(1000 * need.uncertainty, 1),
                "fit": need.worst_fit,
                "fault": need.faults[0] if need.faults else "",
            }
        )
    if rows:
        write_csv(folder / FILE, rows)
