"""What an `adapt` run did, for each speaker and in all."""

import json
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
    # On those last utterances, the probability of each frame's own phone.
    right_phone_unadapted: float | None = None
    right_phone_adapted: float | None = None
    doubtful: int = 0  # utterances; utterances.csv names them

    @property
    def right_phone_change(self) -> float | None:
        """Below zero if adaptation harms."""
        if self.right_phone_unadapted is None or self.right_phone_adapted is None:
            return None
        return self.right_phone_adapted - self.right_phone_unadapted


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
        return "\n".join(filter(None, [text, self.leading_measure(), self._likelihood()]))

    def leading_measure(self) -> str:
        """As a sentence, or nothing if it could be taken for no speaker."""
        measured = [each for each in self.speakers if each.right_phone_change is not None]
        if not measured:
            return ""
        before = mean(each.right_phone_unadapted or 0 for each in measured)
        after = mean(each.right_phone_adapted or 0 for each in measured)
        text = (
            "On held-out speech, the right phone's probability went "
            f"from {before:.1%} to {after:.1%}"
        )
        bias = ""
        if self.request.get("graph"):
            bias = " The phones are the unadapted recogniser's, so this understates the gain."
        if len(self.speakers) == 1:
            if after < before and not bias:
                return f"{text}, so the original may be the better model."
            return f"{text}.{bias}"
        n_fell = sum((each.right_phone_change or 0) < 0 for each in measured)
        whom = _count(len(measured), "speaker")
        if len(measured) < len(self.speakers):
            whom = f"the {whom} that could be measured"
        return f"{text} on average; it fell for {n_fell or 'none'} of {whom}.{bias}"

    def _likelihood(self) -> str:
        gains = [each.gain_unseen for each in self.speakers if each.gain_unseen is not None]
        return f"Held-out log-likelihood changed by {mean(gains):+.2f} a frame." if gains else ""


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
