"""Samples from audio files, archives and commands, on the scale of 16-bit integers as in Kaldi."""

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qbkaldi.formats.kaldi.streams import FileName, is_pipe, open_file, open_input, split_offset
from qbkaldi.model.analysis import HIGHEST_RATE, LOWEST_RATE, Wave
from qbkaldi.model.errors import InputError, UnusableUtterance

FULL_SCALE = 32768
MAX_PIPED_BYTES = 2**32
_MAX_OVERSHOOT = 0.5  # seconds by which a clip may end after its recording, as in extract-segments
_UNKNOWN_SIZE = 0x7FFF0000  # programs that stream WAV write this or more as its size
_BLOCK = 2**20


@dataclass(frozen=True)
class Clip:
    """A stretch of one channel of a recording."""

    audio: FileName  # a `Path`, or what a line of wav.scp says
    where: str
    start: float = 0.0
    end: float | None = None
    channel: int | None = None


def is_streamed(audio: FileName) -> bool:
    """Whether it can only be read whole."""
    return is_pipe(audio) or split_offset(audio)[1] is not None


def _streamed_bytes(audio: FileName) -> bytes:
    with open_input(audio) as reader:
        if not is_pipe(audio):
            return reader.take(8 + int.from_bytes(reader.peek(8)[4:], "little"))
        data = reader.peek(MAX_PIPED_BYTES + 1)
        if len(data) > MAX_PIPED_BYTES:
            raise InputError(audio, f"writes more than {MAX_PIPED_BYTES >> 30} GiB.", "Store its audio in a file.")
    # A program that cannot seek back may leave the size at 0, which Kaldi reads as "to the end".
    return data[:256].replace(b"data\0\0\0\0", b"data\xff\xff\xff\xff", 1) + data[256:]


@contextmanager
def open_sound(audio: FileName) -> Iterator[Any]:
    """A `soundfile.SoundFile`. What cannot be decoded is an `UnusableUtterance`; what is missing, an `InputError`."""
    import soundfile

    with io.BytesIO(_streamed_bytes(audio)) if is_streamed(audio) else open_file(audio) as file:
        try:
            # Given a name, soundfile would trust its suffix, and could not open one that is not UTF-8.
            with soundfile.SoundFile(file if is_streamed(audio) else os.dup(file.fileno())) as sound:
                _check_header(sound, audio)
                yield sound
        except soundfile.LibsndfileError as error:
            problem = f"cannot be decoded as audio: {error.error_string.rstrip('.')}."
            raise UnusableUtterance(audio, problem, "Convert it to WAV or FLAC.") from None


def _check_header(sound: Any, audio: FileName) -> None:
    sizes = re.search(r"^data : (\d+) \(should be (\d+)\)", sound.extra_info, re.MULTILINE)
    if sizes and int(sizes[2]) < int(sizes[1]) < _UNKNOWN_SIZE:
        raise UnusableUtterance(audio, f"is cut short: it has {sizes[2]} of {sizes[1]} bytes.", "Copy it again.")
    if not LOWEST_RATE <= sound.samplerate <= HIGHEST_RATE:
        raise UnusableUtterance(audio, f"claims a sampling rate of {sound.samplerate} Hz.", "Its header is damaged.")


def sound_facts(path: Path) -> tuple[float, int]:
    """Its seconds, and its number of channels."""
    with open_sound(path) as sound:
        return sound.frames / sound.samplerate, sound.channels


def read_clip(sound: Any, clip: Clip, channel: int) -> Wave:
    rate, duration = sound.samplerate, sound.frames / sound.samplerate
    end = duration if clip.end is None else clip.end
    if clip.start > duration or end > duration + _MAX_OVERSHOOT:
        problem = f"goes from {clip.start:g} to {end:g} s, but its recording lasts {duration:g} s."
        raise UnusableUtterance(clip.where, problem, "Check that the times are this recording's, and in seconds.")
    if channel >= sound.channels:
        raise UnusableUtterance(clip.where, f"asks for channel {channel} of {sound.channels}, counting from 0.")
    first = int(clip.start * rate + 0.5)
    left, blocks = min(int(end * rate + 0.5), sound.frames) - first, [np.zeros(0, np.float32)]
    if first != sound.tell():
        sound.seek(first)
    # In blocks, since a header may promise any length.
    while left > 0 and len(block := sound.read(min(left, _BLOCK // sound.channels), "float32", always_2d=True)):
        blocks.append(block[:, channel] * FULL_SCALE)
        left -= len(block)
    return Wave(np.concatenate(blocks), rate)
