"""What an `adapt` run did, for each speaker and in all."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from qbkaldi.formats.disk.files import expect_folder, read_bytes, read_text, write_text
from qbkaldi.formats.disk.typed_json import from_json
from qbkaldi.model.errors import InputError
from qbkaldi.stages.adaptation.settings import AdaptSettings
from qbkaldi.stages.options import Options

VERSION = 1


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
    skipped: list[dict[str, str]] = field(default_factory=list)  # each has "where", "problem" and "cure"
    fallbacks: list[str] = field(default_factory=list)
    unknown_words: dict[str, int] = field(default_factory=dict)  # aligned as the lexicon's unknown word
    moved_phones: dict[str, float] = field(default_factory=dict)  # those that moved most, in standard deviations
    details: dict[str, Any] = field(default_factory=dict)  # the methods' own, such as the cohort


@dataclass(frozen=True)
class Report:
    command: str  # repeats the run, from `folder`
    folder: str
    request: dict[str, Any]  # the arguments, as given
    settings: dict[str, Any]  # every setting in force
    speakers: list[SpeakerReport]
    notes: list[str] = field(default_factory=list)

    @property
    def adapt_settings(self) -> AdaptSettings:
        return Options(self.settings).build(AdaptSettings)

    def warnings(self) -> list[list[str]]:
        """Skipped utterances, fallbacks and unknown words, as three lists of lines."""
        speakers = self.speakers
        return [
            [f"skipped {skip['where']}: {skip['problem']}" for each in speakers for skip in each.skipped],
            [f"{each.speaker}: {fallback}." for each in speakers for fallback in each.fallbacks],
            [
                f"{each.speaker}: {word!r} is not in the lexicon (unknown words: {sum(each.unknown_words.values())})."
                for each in speakers
                for word in list(each.unknown_words)[:1]
            ],
        ]

    def summary(self) -> str:
        speakers = self.speakers
        pooled = self.adapt_settings.pool
        whom = f"{sum(each.adapted for each in speakers)} of {_count(len(speakers), 'speaker')}"
        text = (
            f"Adapted {'one system for all speakers' if pooled else whom} "
            f"with {self.request['method']} on {_count(sum(each.utterances for each in speakers), 'utterance')} "
            f"({sum(each.seconds for each in speakers):.0f} s); {sum(len(each.skipped) for each in speakers)} skipped, "
            f"{_count(sum(len(each.fallbacks) for each in speakers), 'fallback')}."
        )
        gains: Sequence[float] = [each.gain_unseen for each in speakers if each.gain_unseen is not None]
        if gains:
            mean, fell = sum(gains) / len(gains), _count(sum(gain < 0 for gain in gains), "speaker")
            text += f"\nOn held-out speech, log-likelihood changed by {mean:+.2f} a frame"
            if pooled:
                return text + ("." if mean >= 0 else ", so the original system may be the better one.")
            text += f"; it fell for {fell}"
            text += "." if len(gains) == len(speakers) else f" of the {len(gains)} that could be measured."
        return text


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def write_report(report: Report, out: Path) -> None:
    write_text(out / "report.json", json.dumps({"version": VERSION, **asdict(report)}, indent=1) + "\n")


def has_report(out: Path) -> bool:
    """Of `adapt`: `select` writes a report.json too."""
    return (path := out / "report.json").is_file() and b'"command": "qbkaldi adapt ' in read_bytes(path)[:100]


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
