"""Raw frames that are computed from audio when first asked for, and then kept for the
rest of the run.
"""

import os
import tempfile
import weakref
from collections.abc import Mapping
from typing import IO, NamedTuple

import numpy as np

from qbkaldi.formats.speech.listing import AudioSource
from qbkaldi.frontends.analyser import Analyser
from qbkaldi.model.analysis import Analysis, Wave
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError, UnusableUtterance


class _Kept(NamedTuple):
    offset: int
    shape: tuple[int, ...]


class ComputedFrames:
    """A `MatrixSource`. The frames wait in a nameless file, not in memory."""

    def __init__(self, audio: AudioSource, analysis: Analysis, warps: Mapping[str, float]) -> None:
        self._audio = audio
        self._analysis = analysis
        self._analyser = Analyser(analysis)
        self._warps = warps
        self._file: IO[bytes] | None = None
        self._process = os.getpid()
        self._kept: dict[str, _Kept | UnusableUtterance] = {}

    def matrix(self, key: str) -> Floats:
        if self._process != os.getpid():  # a forked process shares its parent's place in the file
            self._process = os.getpid()
            self._file = None
            self._kept = {}
        if key not in self._kept:
            for name, wave in self._audio.waves(key, self._analysis.channel):
                self._kept[name] = self._computed(name, wave)
        kept = self._kept[key]
        if isinstance(kept, UnusableUtterance):
            raise UnusableUtterance(*kept.args)
        file = self._opened()
        file.seek(kept.offset)
        return np.frombuffer(file.read(4 * int(np.prod(kept.shape))), np.float32).reshape(
            kept.shape
        )

    def _computed(self, key: str, wave: Wave | UnusableUtterance) -> _Kept | UnusableUtterance:
        try:
            if isinstance(wave, UnusableUtterance):
                raise wave
            frames = self._analyser(wave, self.where(key), self._warps.get(key, 1.0))
        except UnusableUtterance as reason:
            return UnusableUtterance(*reason.args)  # without its traceback, which holds the audio
        try:
            file = self._opened()
            offset = file.seek(0, os.SEEK_END)
            data = memoryview(np.asarray(frames, np.float32).tobytes())
            while data:
                data = data[file.write(data) :]
        except OSError as error:
            problem = f"the features of the audio cannot be kept there: {error.strerror}."
            cure = (
                "Make room, or name another folder in TMPDIR. An hour of speech needs about 20 MB."
            )
            raise InputError(
                tempfile.tempdir or os.environ.get("TMPDIR", "TMPDIR"), problem, cure
            ) from None
        return _Kept(offset, frames.shape)

    def _opened(self) -> IO[bytes]:
        if self._file is None:
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        return self._file

    def kind(self, key: str) -> None:
        return None

    def where(self, key: str) -> str:
        return self._audio.where(key)

    def stamp(self, key: str) -> str:
        return repr((self._audio.stamp(key), self._analysis, self._warps.get(key)))
