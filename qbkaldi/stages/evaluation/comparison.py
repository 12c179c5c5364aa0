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
    nllr: bool = setting(False, "also measure the normalised log-likelihood ratio, which takes a second search")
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
        if pairs[0][1]:
            after = sum(new.errors for _, new in pairs if new)
        rate, change = (None, None) if after is None else (percent(after, tokens), percent(after - before, tokens))
        ratios = [(old.nllr, (new or old).nllr) for old, new in pairs if None not in (old.nllr, (new or old).nllr)]
        if ratios:
            means = np.array(ratios).mean(axis=0).round(4).tolist()
        else:
            means = [None, None]
        counts = len(pairs), tokens, before, percent(before, tokens), after, rate, change
        return cls(speaker, *counts, len(ratios), means[0], None if after is None else means[1])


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
        total = self.total
        adapted = self.total.adapted_errors is not None
        styles = {"tokens": "d", "unadapted_errors": "d", "unadapted_rate": ".2f"}
        heads = ["speaker", f"{self.unit}s", "errors", "%"]
        if adapted:
            styles |= {"adapted_errors": "d", "adapted_rate": ".2f", "change": "+.2f"}
            heads += ["adapted", "%", "change"]
        if total.nllr_utterances:
            styles |= dict.fromkeys(["unadapted_nllr", "adapted_nllr"][: 1 + adapted], ".3f")
            heads += ["NLLR", "adapted"][: 1 + adapted]
        rows = [
            [each.speaker or "(all)", *(shown(getattr(each, name), style) for name, style in styles.items())]
            for each in (*self.speakers, total)
        ]
        return f"{columns([heads, *rows])}\n\n{self._verdict()}"

    def _verdict(self) -> str:
        total = self.total
        interval = self.interval
        text = f"{self.unit.capitalize()} error: {shown(total.unadapted_rate)}% unadapted"
        if total.adapted_errors is None:
            return f"{text}."
        text += f", {shown(total.adapted_rate)}% adapted.\nChange: {shown(total.change, '+.2f')} points"
        if interval:
            text += f" (95% interval {interval.low:+.2f} to {interval.high:+.2f}, resampling {interval.resampled})"
        return f"{text}.\nSpeakers made worse: {self.speakers_worse} of {len(self.speakers)}."

    def write_json(self, path: Path) -> None:
        write_text(path, json.dumps({"version": VERSION, **asdict(self)}, indent=1) + "\n")

    def write_csv(self, path: Path) -> None:
        write_csv(path, [asdict(each) for each in (*self.speakers, self.total)])


def compared(
    pairs: Mapping[str, Sequence[Pair]], unit: str, unadapted: list[str], skipped: list[str], how: ComparisonSettings
) -> Evaluation:
    """`pairs` is by speaker, and has at least one for each."""
    speakers = [Tally.of(speaker, own) for speaker, own in pairs.items()]
    total = Tally.of(None, [pair for own in pairs.values() for pair in own])
    changes = [each.adapted_errors - each.unadapted_errors for each in speakers if each.adapted_errors is not None]
    worse = sum(change > 0 for change in changes)
    better = sum(change < 0 for change in changes)
    interval = bootstrap(pairs, how) if changes else None
    return Evaluation(unit, total, speakers, interval, worse, better, unadapted, skipped)


def bootstrap(pairs: Mapping[str, Sequence[Pair]], settings: ComparisonSettings) -> Interval | None:
    """The paired percentile bootstrap (Bisani & Ney 2004). None if there is only one thing to draw."""
    what = settings.resample
    if what == "auto":
        what = "utterances"
        if len(pairs) >= _ENOUGH_SPEAKERS:
            what = "speakers"
    groups = [np.array([((new or old).errors - old.errors, old.tokens) for old, new in own]) for own in pairs.values()]
    changes, tokens = (np.array([own.sum(axis=0) for own in groups]) if what == "speakers" else np.vstack(groups)).T
    if len(changes) < 2:
        return None
    random = np.random.default_rng(settings.seed)
    samples = (random.integers(len(changes), size=len(changes)) for _ in range(settings.draws))
    points = [100 * changes[rows].sum() / max(tokens[rows].sum(), 1) for rows in samples]
    low, high = np.percentile(points, [2.5, 97.5]).round(2).tolist()
    return Interval(low, high, what)
