"""Errors before and after adaptation, by speaker and in all, and how sure the difference is."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from qbkaldi.formats.disk.files import write_text
from qbkaldi.model.settings import Settings, setting
from qbkaldi.stages.evaluation.scorer import Score
from qbkaldi.stages.evaluation.tables import columns, percent, shown, write_csv

VERSION = 1
_ENOUGH_SPEAKERS = 10
Pair = tuple[Score, Score | None]
"""One utterance's scores before adaptation, and after it if there is one."""


@dataclass(frozen=True, kw_only=True)
class ComparisonSettings(Settings):
    nllr: bool = setting(
        False, "also measure the normalised log-likelihood ratio, which takes a second search"
    )
    resample: str = setting(
        "auto",
        f"what the bootstrap draws; auto takes speakers if there are {_ENOUGH_SPEAKERS} or more",
        choices=("auto", "speakers", "utterances"),
    )
    draws: int = setting(10_000, "bootstrap samples", low=100, high=1_000_000)
    seed: int = setting(0, "seed of the bootstrap", low=0)


@dataclass(frozen=True)
class Tally:
    """Of one speaker, or of all. Rates are in percent."""

    speaker: str | None  # None for all
    utterances: int
    tokens: int
    unadapted_errors: int
    unadapted_rate: float | None
    adapted_errors: int | None
    adapted_rate: float | None
    change: float | None  # of the rate, in points
    nllr_utterances: int  # those for which it could be measured, both before and after
    unadapted_nllr: float | None
    adapted_nllr: float | None

    @classmethod
    def of(cls, speaker: str | None, pairs: Sequence[Pair]) -> "Tally":
        tokens = sum(old.tokens for old, _ in pairs)
        before = sum(old.errors for old, _ in pairs)
        after = None
        adapted_rate = None
        change = None
        if pairs[0][1]:
            after = sum(new.errors for _, new in pairs if new)
            adapted_rate = percent(after, tokens)
            change = percent(after - before, tokens)

        ratios = [(old.nllr, (new or old).nllr) for old, new in pairs]
        ratios = [ratio for ratio in ratios if None not in ratio]
        unadapted_nllr = None
        adapted_nllr = None
        if ratios:
            unadapted_nllr, adapted_nllr = np.array(ratios).mean(axis=0).round(4).tolist()
        return cls(
            speaker,
            utterances=len(pairs),
            tokens=tokens,
            unadapted_errors=before,
            unadapted_rate=percent(before, tokens),
            adapted_errors=after,
            adapted_rate=adapted_rate,
            change=change,
            nllr_utterances=len(ratios),
            unadapted_nllr=unadapted_nllr,
            adapted_nllr=None if after is None else adapted_nllr,
        )


@dataclass(frozen=True)
class Interval:
    """Holds 95% of the bootstrap's changes in the error rate, in points."""

    low: float
    high: float
    resampled: str  # "speakers" or "utterances"


@dataclass(frozen=True)
class Evaluation:
    unit: str  # "word" or "phone"
    total: Tally
    speakers: list[Tally]
    interval: Interval | None
    speakers_worse: int
    speakers_better: int
    speakers_unadapted: list[str]  # of whom the adaptation holds nothing
    skipped: list[str]  # utterances that are in no count, with the reason

    def summary(self) -> str:
        """The table that the command prints."""
        adapted = self.total.adapted_errors is not None
        layout = [  # the heading, the field of a tally, and its format
            (f"{self.unit}s", "tokens", "d"),
            ("errors", "unadapted_errors", "d"),
            ("%", "unadapted_rate", ".2f"),
        ]
        if adapted:
            layout.append(("adapted", "adapted_errors", "d"))
            layout.append(("%", "adapted_rate", ".2f"))
            layout.append(("change", "change", "+.2f"))
        if self.total.nllr_utterances:
            layout.append(("NLLR", "unadapted_nllr", ".3f"))
            if adapted:
                layout.append(("adapted", "adapted_nllr", ".3f"))

        rows = [["speaker", *(heading for heading, _, _ in layout)]]
        for tally in (*self.speakers, self.total):
            cells = [shown(getattr(tally, name), style) for _, name, style in layout]
            rows.append([tally.speaker or "(all)", *cells])
        return f"{columns(rows)}\n\n{self._verdict()}"

    def _verdict(self) -> str:
        total = self.total
        interval = self.interval
        text = f"{self.unit.capitalize()} error: {shown(total.unadapted_rate)}% unadapted"
        if total.adapted_errors is None:
            return f"{text}."
        text += (
            f", {shown(total.adapted_rate)}% adapted.\nChange: {shown(total.change, '+.2f')} points"
        )
        if interval:
            text += (
                f" (95% interval {interval.low:+.2f} to {interval.high:+.2f}, "
                f"resampling {interval.resampled})"
            )
        return f"{text}.\nSpeakers made worse: {self.speakers_worse} of {len(self.speakers)}."

    def write_json(self, path: Path) -> None:
        write_text(path, json.dumps({"version": VERSION, **asdict(self)}, indent=1) + "\n")

    def write_csv(self, path: Path) -> None:
        write_csv(path, [asdict(each) for each in (*self.speakers, self.total)])


def compared(
    pairs: Mapping[str, Sequence[Pair]],
    unit: str,
    unadapted: list[str],
    skipped: list[str],
    how: ComparisonSettings,
) -> Evaluation:
    """`pairs` is by speaker, and has at least one for each."""
    speakers = [Tally.of(speaker, own) for speaker, own in pairs.items()]
    total = Tally.of(None, [pair for own in pairs.values() for pair in own])
    changes = [
        each.adapted_errors - each.unadapted_errors
        for each in speakers
        if each.adapted_errors is not None
    ]
    worse = sum(change > 0 for change in changes)
    better = sum(change < 0 for change in changes)
    interval = bootstrap(pairs, how) if changes else None
    return Evaluation(unit, total, speakers, interval, worse, better, unadapted, skipped)


def bootstrap(pairs: Mapping[str, Sequence[Pair]], settings: ComparisonSettings) -> Interval | None:
    """The paired percentile bootstrap (Bisani & Ney 2004).

    None if there is only one thing to draw.
    """
    what = settings.resample
    if what == "auto":
        what = "speakers" if len(pairs) >= _ENOUGH_SPEAKERS else "utterances"

    units = []  # for each thing to be drawn: its change in errors, and its tokens
    for own in pairs.values():
        by_utterance = np.array(
            [((new or old).errors - old.errors, old.tokens) for old, new in own]
        )
        units.append(by_utterance.sum(axis=0) if what == "speakers" else by_utterance)
    changes, tokens = np.vstack(units).T
    if len(changes) < 2:
        return None

    random = np.random.default_rng(settings.seed)
    samples = (random.integers(len(changes), size=len(changes)) for _ in range(settings.draws))
    points = [100 * changes[rows].sum() / max(tokens[rows].sum(), 1) for rows in samples]
    low, high = np.percentile(points, [2.5, 97.5]).round(2).tolist()
    return Interval(low, high, what)
