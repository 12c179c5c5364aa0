"""What an `adapt` run did, for each speaker and in all."""

import json
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from statistics import mean
from typing import Any

from qbkaldi.formats.disk.files import expect_folder, read_bytes, read_text, write_text
from qbkaldi.formats.disk.typed_json import from_json
from qbkaldi.model.errors import InputError
from qbkaldi.stages.adaptation.settings import AdaptSettings
from qbkaldi.stages.options import Options

VERSION = 2


@dataclass(frozen=True)
class SpeakerReport:
    speaker: str
    adapted: bool  # false if the speaker was left with the unadapted model
    utterances: int  # used in this run
    seconds: float  # of those
    total_seconds: float  # with the speech in an earlier state
    # Log-likelihood per frame above the unadapted model's, on the last utterances: see `Gain`.
    gain_unseen: float | None = None
    gain_seen: float | None = None
    # Each has "where", "problem" and "cure".
    skipped: list[dict[str, str]] = field(default_factory=list)
    fallbacks: list[str] = field(default_factory=list)
    # Aligned as the lexicon's unknown word.
    unknown_words: dict[str, int] = field(default_factory=dict)
    # Those that moved most, in standard deviations.
    moved_phones: dict[str, float] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)  # the methods' own, such as the cohort
    # On those last utterances, the rise in the log-probability of each frame's own phone. It falls
    # if adaptation harms.
    discrimination: float | None = None
    doubtful: int = 0  # utterances; utterances.csv names them


@dataclass(frozen=True)
class Report:
    command: str  # repeats the run, from `folder`
    folder: str
    request: dict[str, Any]  # the arguments, as given
    settings: dict[str, Any]  # every setting in force
    speakers: list[SpeakerReport]
    notes: list[str] = field(default_factory=list)
    # What is wrong with most of the run, and the likely cause.
    findings: list[str] = field(default_factory=list)

    @property
    def adapt_settings(self) -> AdaptSettings:
        return Options(self.settings).build(AdaptSettings)

    def warnings(self) -> list[list[str]]:
        """Skipped utterances, fallbacks and unknown words, as three lists of lines."""
        speakers = self.speakers
        return [
            [
                f"skipped {skip['where']}: {skip['problem']}"
                for each in speakers
                for skip in each.skipped
            ],
            [f"{each.speaker}: {fallback}." for each in speakers for fallback in each.fallbacks],
            [
                f"{each.speaker}: {word!r} is not in the lexicon (unknown words: "
                f"{sum(each.unknown_words.values())})."
                for each in speakers
                for word in list(each.unknown_words)[:1]
            ],
        ]

    def summary(self) -> str:
        speakers = self.speakers
        whom = f"{sum(each.adapted for each in speakers)} of {_count(len(speakers), 'speaker')}"
        if self.adapt_settings.pool:
            whom = "one system for all speakers"
        used = _count(sum(each.utterances for each in speakers), "utterance")
        seconds = sum(each.seconds for each in speakers)
        troubles = [f"{sum(len(each.skipped) for each in speakers)} skipped"]
        troubles.append(_count(sum(len(each.fallbacks) for each in speakers), "fallback"))
        if n_doubtful := sum(each.doubtful for each in speakers):
            troubles.insert(0, f"{n_doubtful} doubtful")
        text = (
            f"Adapted {whom} with {self.request['method']} on {used} ({seconds:.0f} s); "
            f"{', '.join(troubles)}."
        )
        return "\n".join([text, *self._measures()])

    def _measures(self) -> Iterator[str]:
        changes = [each.discrimination for each in self.speakers if each.discrimination is not None]
        gains = [each.gain_unseen for each in self.speakers if each.gain_unseen is not None]
        if changes:
            text = (
                "On held-out speech, the probability of the right phone changed by "
                f"{as_percent(mean(changes))}"
            )
            if self.adapt_settings.pool:
                yield text + (
                    "." if mean(changes) >= 0 else ", so the original system may be the better one."
                )
            else:
                measured = f" of the {len(changes)} that could be measured" * (
                    len(changes) < len(self.speakers)
                )
                yield (
                    f"{text}; it fell for "
                    f"{_count(sum(change < 0 for change in changes), 'speaker')}{measured}."
                )
        if gains:
            yield f"Held-out log-likelihood changed by {mean(gains):+.2f} a frame."


def as_percent(discrimination: float) -> str:
    """The change in the geometric mean of the probabilities."""
    return f"{math.expm1(min(discrimination, 100)):+.0%}"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def write_report(report: Report, out: Path) -> None:
    write_text(
        out / "report.json", json.dumps({"version": VERSION, **asdict(report)}, indent=1) + "\n"
    )


def has_report(out: Path) -> bool:
    """Of `adapt`: `select` writes a report.json too."""
    return (path := out / "report.json").is_file() and b'"command": "qbkaldi adapt ' in read_bytes(
        path
    )[:100]


def read_report(out: Path) -> Report:
    path = out / "report.json"
    expect_folder(out, "an output folder of `qbkaldi adapt`", path.name)
    try:
        fields = json.loads(read_text(path))
        if fields.pop("version") > VERSION:
            raise InputError(path, "was written by a newer qbkaldi.", "Upgrade qbkaldi.")
        return from_json(Report, fields)
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise InputError(
            path, "is not a report of `qbkaldi adapt`.", "Name the output folder of that command."
        ) from None
