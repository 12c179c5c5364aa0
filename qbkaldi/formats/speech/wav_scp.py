"""The `wav.scp` and `segments` of a Kaldi data folder."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from qbkaldi.formats.audio.sounds import is_streamed
from qbkaldi.formats.audio.waves import Clip, sound_facts
from qbkaldi.formats.disk.files import fields
from qbkaldi.formats.kaldi.keyed import Line, read_keyed
from qbkaldi.formats.speech.listing import Place
from qbkaldi.model.errors import InputError

_Read = Callable[[Path], Mapping[str, Line]]
_SEGMENT = (
    "Each line is an utterance, a recording, a start and an end in seconds, "
    "and perhaps a channel from 0."
)


class Segment(NamedTuple):
    recording: str
    where: str
    start: float = 0.0
    end: float | None = None
    channel: int | None = None


def _segment(line: Line) -> Segment:
    words = fields(line.rest)
    with suppress(ValueError):
        if len(words) in (3, 4):
            start = float(words[1])
            end = float(words[2])
            channel = int(words[3]) if words[3:] else None
            is_span = 0 <= start < (math.inf if end == -1 else end) and math.isfinite(end)
            if is_span and (channel or 0) >= 0:
                return Segment(words[0], line.where, start, None if end == -1 else end, channel)
    raise InputError(
        line.where, f"{line.rest[:60]!r} is not a recording with a start before an end.", _SEGMENT
    )


def read_segments(data: Path, read: _Read = read_keyed) -> dict[str, Segment]:
    """By utterance. Without `segments`, each recording is one."""
    if (data / "segments").exists():
        return {utterance: _segment(line) for utterance, line in read(data / "segments").items()}
    return {name: Segment(name, line.where) for name, line in read(data / "wav.scp").items()}


def read_clips(
    data: Path, segments: dict[str, Segment], read: _Read = read_keyed
) -> dict[str, Clip]:
    recordings = read(data / "wav.scp")
    clips = {}
    for utterance, (recording, where, start, end, channel) in segments.items():
        if recording not in recordings:
            raise InputError(
                where, f"the recording {recording} is not in {data / 'wav.scp'}.", _SEGMENT
            )
        if not (line := recordings[recording]).rest:
            raise InputError(
                line.where, "has a key but no audio.", "Add a file, or a command that ends in |."
            )
        clips[utterance] = Clip(line.rest, where, start, end, channel)
    return clips


def read_places(data: Path, read: _Read) -> dict[str, Place]:
    """No command is run for this, and the audio need not be there."""
    has_audio = (data / "wav.scp").exists()
    if not has_audio and not (data / "segments").exists():
        return {}
    durations: dict[str, float] = {}
    for name, line in read(data / "wav.scp").items() if has_audio else ():
        with suppress(InputError):
            if not is_streamed(line.rest):
                durations[name] = sound_facts(Path(line.rest))[0]
    return {
        utterance: Place((each.recording,), each.start, each.end, durations.get(each.recording))
        for utterance, each in read_segments(data, read).items()
    }
