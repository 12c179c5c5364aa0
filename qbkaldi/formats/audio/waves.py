"""Stretches of recordings, on the scale of 16-bit integers as in Kaldi."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qbkaldi.formats.audio.sounds import Sound, open_sound
from qbkaldi.formats.kaldi.streams import FileName
from qbkaldi.model.analysis import Wave
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import UnusableUtterance

FULL_SCALE = 32768
_MAX_OVERSHOOT = 0.5  # seconds by which a clip may end after its recording, as in extract-segments
_DEAD = 1e-3  # of the loudest channel's power: 30 dB below it


@dataclass(frozen=True)
class Clip:
    """A stretch of one channel of a recording."""

    audio: FileName  # a `Path`, or what a line of wav.scp says
    where: str
    start: float = 0.0
    end: float | None = None
    channel: int | None = None


def sound_facts(path: Path) -> tuple[float, int]:
    """Its seconds, and its number of channels."""
    with open_sound(path) as sound:
        return sound.seconds, sound.n_channels


def read_clip(sound: Sound, clip: Clip, channel: int) -> Wave:
    if channel >= sound.n_channels:
        raise UnusableUtterance(
            clip.where, f"asks for channel {channel} of {sound.n_channels}, counting from 0."
        )
    data = bytearray()  # it grows as the samples come, since a header may promise any length
    for block in _blocks(sound, clip):
        data += (block[:, channel] * FULL_SCALE).tobytes()
    return Wave(np.frombuffer(data, np.float32), sound.rate)


def live_channel(sound: Sound, clip: Clip) -> int:
    """The first, unless it is all but silent beside another."""
    powers = np.zeros(sound.n_channels)
    for block in _blocks(sound, clip):
        powers += len(block) * np.ascontiguousarray(block.T).var(axis=1)
    if powers[0] < _DEAD * powers.max():
        return int(powers.argmax())
    return 0


def _blocks(sound: Sound, clip: Clip) -> Iterator[Floats]:
    end = sound.seconds if clip.end is None else clip.end
    if clip.start > sound.seconds or end > sound.seconds + _MAX_OVERSHOOT:
        problem = (
            f"goes from {clip.start:g} to {end:g} s, but its recording lasts {sound.seconds:g} s."
        )
        raise UnusableUtterance(
            clip.where, problem, "Check that the times are this recording's, and in seconds."
        )
    first = int(clip.start * sound.rate + 0.5)
    return sound.blocks(first, int(end * sound.rate + 0.5) - first)
