"""The transcript beside a recording: plain text, HTK's labels, a TextGrid, or a table
from FAVE or ELAN.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from qbkaldi.formats.disk.files import read_lines
from qbkaldi.formats.htk.labels import read_label_file, words_of
from qbkaldi.formats.marks.textgrid import MarkedPoints, Tier, read_textgrid
from qbkaldi.formats.speech.tables import read_table
from qbkaldi.model.errors import InputError

_TIMED_LABEL = re.compile(r"([0-9]+)\s+([0-9]+)\s+\S.*")
_LABEL_IN_SECONDS = re.compile(r"([0-9]+\.[0-9]{2,}) +([0-9]+\.[0-9]{2,})(?: +(.*))?")
_FEWEST_TICKS = 1000  # at the end of timed labels; so `1 2 3` is three words
_NOT_SPEECH = ("notes", "style")
_WORDS = re.compile(r"(?:(.*) - )?words?|(.*)words")
_PHONES = re.compile(r"(?:.* - )?phones?|.*phones")
_NAMELESS = re.compile(
    r"(utterance|text|sentence|phrase|transcript|transcription|ortho|orthography|default|ipu)s?|"
)


class Turn(NamedTuple):
    """One utterance of a transcript. Without an end, it is the whole recording."""

    text: str
    where: str
    start: float = 0.0
    end: float | None = None
    speaker: str = ""  # empty where the file names nobody
    tier: int = 0  # from 1, in a file that has tiers or speakers
    number: int = 0  # from 1, within the tier


class Transcript(NamedTuple):
    turns: Sequence[Turn]
    tiers: Sequence[int] = ()  # those that could hold speech, the empty ones too
    unread: Sequence[str] = ()  # the names of tiers that have text, but not speech
    unread_cells: Sequence[str] = ()  # their places, in a table


def read_transcript(path: Path, duration: float | None) -> Transcript:
    """`duration` is the recording's, in seconds."""
    if path.suffix.lower() == ".textgrid":
        transcript = _of_tiers(read_textgrid(path), path, "interval")
    else:
        lines = list(read_lines(path))
        if has_times([line for _, line in lines]):
            transcript = Transcript([Turn(" ".join(words_of(read_label_file(path))), str(path))])
        elif words := _words_after_seconds([line for _, line in lines]):
            transcript = Transcript([Turn(words, str(path))])
        elif table := read_table(path, duration):
            transcript = _of_tiers(table.tiers, path, "row")._replace(unread_cells=table.unread)
        else:
            transcript = Transcript([Turn("\n".join(line for _, line in lines), str(path))])
    if any(re.search("[\udc80-\udcff]", turn.text + turn.speaker) for turn in transcript.turns):
        raise InputError(path, "is neither UTF-8 nor UTF-16.", "Save it as UTF-8.")
    return transcript


def has_times(lines: Sequence[str]) -> bool:
    """Whether each line starts with two whole times, as in HTK's and TIMIT's labels."""
    matches = [_TIMED_LABEL.fullmatch(line) for line in lines]
    if not matches or not all(matches):
        return False
    times = [(int(match[1]), int(match[2])) for match in matches if match]
    return all(start <= end for start, end in times) and times[-1][1] >= _FEWEST_TICKS


def _words_after_seconds(lines: Sequence[str]) -> str:
    """Of WaveSurfer's labels. Nothing unless each line starts with two times in seconds."""
    matches = [match for line in lines if (match := _LABEL_IN_SECONDS.fullmatch(line))]
    if len(matches) < len(lines) or any(float(match[1]) > float(match[2]) for match in matches):
        return ""
    return " ".join(match[3] or "" for match in matches).strip()


def _of_tiers(tiers: Sequence[Tier], path: Path, part: str) -> Transcript:
    numbered = list(enumerate(tiers, 1))
    spoken = [(number, tier) for number, tier in numbered if _may_hold_utterances(tier)]
    turns = [
        turn
        for number, tier in spoken
        for turn in _turns(tier, number, f"{path}, tier {number}, {part}")
    ]
    if not turns:
        spoken = [
            (number, tier) for number, tier in numbered if _WORDS.fullmatch(tier.name.lower())
        ]
        turns = [turn for number, tier in spoken if (turn := _joined_words(tier, number, path))]
    read = [number for number, _ in spoken]
    unread = [
        tier.name
        for number, tier in numbered
        if number not in read and (_text_of(tier) or isinstance(tier, MarkedPoints))
    ]
    return Transcript(turns, read, unread)


def _may_hold_utterances(tier: Tier) -> bool:
    name = tier.name.strip().lower()
    return bool(tier.intervals) and not (
        name in _NOT_SPEECH or _WORDS.fullmatch(name) or _PHONES.fullmatch(name)
    )


def _turns(tier: Tier, number: int, where: str) -> list[Turn]:
    speaker = _speaker(tier.name)
    return [
        Turn(text, f"{where} {place}", start, end, speaker, number, place)
        for place, (start, end, text) in enumerate(tier.intervals, 1)
        if text.strip()
    ]


def _joined_words(tier: Tier, number: int, path: Path) -> Turn | None:
    """A file that was aligned before has only its words. Their times are not used."""
    if not (text := _text_of(tier)):
        return None
    return Turn(
        text,
        f"{path}, tier {number}",
        speaker=tier.name.rpartition(" - ")[0].strip(),
        tier=number,
        number=1,
    )


def _text_of(tier: Tier) -> str:
    return " ".join(interval.text for interval in tier.intervals).strip()


def _speaker(name: str) -> str:
    name = name.strip()
    return "" if _NAMELESS.fullmatch(name.lower()) else name
