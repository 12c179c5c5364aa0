"""Open recordings: whatever Kaldi or libsndfile reads, from a file, an archive or a command."""

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from typing import IO, Any

import numpy as np

from qbkaldi.formats.audio.headers import Header, MendedFile, read_header
from qbkaldi.formats.kaldi.streams import FileName, is_pipe, open_file, open_input, split_offset
from qbkaldi.model.analysis import HIGHEST_RATE, LOWEST_RATE
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError, UnusableUtterance

MAX_PIPED_BYTES = 2**32
_BLOCK = 2**20  # samples that are decoded at once
_UNKNOWN_FRAMES = 2**62  # libsndfile reports more for a stream of unknown length
_SHORTFALL = re.compile(r": (\d+) \(should be (\d+)\)")  # in libsndfile's log
_SPHERE_COUNT = re.compile(rb"\nsample_count -i (\d{1,18})\s")


class Sound:
    """A frame is a sample of each channel.

    `flaw` says what is wrong with the file, if it can still be read.
    """

    def __init__(self, decoder: Any, flaw: str) -> None:
        self.rate: int = decoder.samplerate
        self.n_channels: int = decoder.channels
        self.format: str = decoder.format
        self.flaw = flaw
        self._decoder = decoder
        self._place = 0

    @property
    def is_sequential(self) -> bool:
        """Whether it can only be decoded whole, as GSM and a streamed FLAC can."""
        return not self._decoder.can_seek() or self._decoder.frames > _UNKNOWN_FRAMES

    @property
    def n_frames(self) -> int:
        if self._decoder.frames > _UNKNOWN_FRAMES:
            return len(self._whole)
        return self._decoder.frames

    @property
    def seconds(self) -> float:
        return self.n_frames / self.rate

    def blocks(self, first: int = 0, count: int | None = None, size: int = 0) -> Iterator[Floats]:
        """`count` frames from `first`, or fewer if the file ends.

        Each block is (size, n_channels), within ±1.
        """
        end = self.n_frames
        if count is not None:
            end = min(first + count, self.n_frames)
        size = size or max(1, _BLOCK // self.n_channels)
        for start in range(first, end, size):
            block = self._read(start, min(size, end - start))
            if len(block):
                yield block
            if len(block) < min(size, end - start):
                self._note_early_end(start + len(block))
                return

    def _read(self, first: int, count: int) -> Floats:
        if self.is_sequential:
            return self._whole[first : first + count]
        if first != self._place:
            self._decoder.seek(first)
        block = self._decoder.read(count, "float32", always_2d=True)
        self._place = first + len(block)
        return block

    @cached_property
    def _whole(self) -> Floats:
        data = bytearray()
        while len(block := self._decoder.read(max(1, _BLOCK // self.n_channels), "float32")):
            data += block.tobytes()
        return np.frombuffer(data, np.float32).reshape(-1, self.n_channels)

    def _note_early_end(self, n_frames: int) -> None:
        """An MP3 file's length may be only an estimate."""
        if self.format != "MP3" or n_frames < 0.9 * self.n_frames:
            self.flaw = f"is cut short, after {n_frames / self.rate:.2f} of {self.seconds:.2f} s"


def is_streamed(audio: FileName) -> bool:
    """Whether it can only be read whole."""
    return is_pipe(audio) or split_offset(audio)[1] is not None


@contextmanager
def open_sound(audio: FileName) -> Iterator[Sound]:
    """What cannot be decoded is an `UnusableUtterance`; what is missing, an `InputError`."""
    import soundfile

    with _open_bytes(audio) as file:
        head = file.read(1024)
        try:
            decoder, flaw = _open_decoder(file, read_header(file), is_pipe(audio))
            with decoder:
                if not LOWEST_RATE <= decoder.samplerate <= HIGHEST_RATE:
                    problem = f"claims a sampling rate of {decoder.samplerate} Hz."
                    raise UnusableUtterance(audio, problem, "Its header is damaged.")
                yield Sound(decoder, flaw or _sphere_flaw(head, decoder.frames))
        except soundfile.LibsndfileError as error:
            if head.startswith(b"NIST_1A") and b"shorten" in head:
                cure = "Convert it with `sph2pipe -f wav`, or give that command in wav.scp."
                raise UnusableUtterance(
                    audio, "is a SPHERE file compressed with shorten.", cure
                ) from None
            problem = f"cannot be decoded as audio: {error.error_string.rstrip('.')}."
            raise UnusableUtterance(audio, problem, "Convert it to WAV or FLAC.") from None


def _open_bytes(audio: FileName) -> IO[bytes]:
    if not is_streamed(audio):
        file = open_file(audio)
        if file.seekable():
            return file.detach()  # libsndfile moves its position, which a buffer would not notice
        with file:  # a named pipe
            return io.BytesIO(file.read())
    with open_input(audio) as reader:
        if not is_pipe(audio):
            return io.BytesIO(reader.take(8 + int.from_bytes(reader.peek(8)[4:], "little")))
        data = reader.peek(MAX_PIPED_BYTES + 1)
        if len(data) > MAX_PIPED_BYTES:
            raise InputError(
                audio,
                f"writes more than {MAX_PIPED_BYTES >> 30} GiB.",
                "Store its audio in a file.",
            )
    return io.BytesIO(data)


def _open_decoder(file: IO[bytes], header: Header | None, is_piped: bool) -> tuple[Any, str]:
    """With what is wrong with the header.

    A command cannot go back to fill in the length, so that is no flaw.
    """
    import soundfile

    if header is None:
        decoder = _decoder_of(file)
        sizes = _SHORTFALL.findall(decoder.extra_info)
        is_cut = not is_piped and any(
            int(declared) > int(present) + 1 for declared, present in sizes
        )
        if is_cut:
            return decoder, "is cut short, or its header is wrong"
        return decoder, ""
    if header.declared is None:
        flaw = ""
        if not is_piped:
            flaw = "has no length in its header, and is read to its end"
        return _decoder_of(MendedFile(file, header)), flaw
    try:
        return _decoder_of(file), _length_flaw(header)
    except soundfile.LibsndfileError:
        flaw = _length_flaw(header) or "has a malformed chunk in its header, which is passed over"
        return _decoder_of(MendedFile(file, header)), flaw


def _length_flaw(header: Header) -> str:
    if header.present < (header.declared or 0):
        return (
            "is cut short, or its header is wrong: "
            f"it has {header.present} of {header.declared} bytes of samples"
        )
    if header.has_stray_samples:
        return (
            f"has a header that covers {header.declared} of its {header.present} bytes, "
            "and the rest is not read"
        )
    return ""


def _sphere_flaw(head: bytes, n_frames: int) -> str:
    count = None
    if head.startswith(b"NIST_1A"):
        count = _SPHERE_COUNT.search(head)
    if count and int(count[1]) > n_frames:
        return f"is cut short, or its header is wrong: it has {n_frames} of {int(count[1])} samples"
    return ""


def _decoder_of(file: Any) -> Any:
    """Given a name, soundfile would trust its suffix, and could not open one that is not UTF-8."""
    file.seek(0)
    if isinstance(file, io.FileIO):
        return _decoder_class()(os.dup(file.fileno()))
    return _decoder_class()(file)


@cache
def _decoder_class() -> Any:
    import soundfile

    class Decoder(soundfile.SoundFile):
        """soundfile seeks after each read if it may: that upsets MP3 and a streamed FLAC's end."""

        can_seek = soundfile.SoundFile.seekable

        def seekable(self) -> bool:
            return False

    return Decoder
