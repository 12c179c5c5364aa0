"""From samples that come a chunk at a time to raw frames.

Every step works on blocks of a fixed size and place, so not even rounding depends on the chunks.
"""

import numpy as np

from qbkaldi.frontends.analyser import coder_of, conversion_filter, converts_as_sox
from qbkaldi.frontends.framing import stretch, windows_of
from qbkaldi.frontends.resampling import next_weights
from qbkaldi.model.analysis import Analysis
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError
from qbkaldi.model.htk_analysis import HtkAnalysis
from qbkaldi.model.kaldi_analysis import KaldiAnalysis
from qbkaldi.model.stream import MUTED, AudioBacklog

_BLOCK = 4  # frames
_SPEECH_BAND = 250.0, 3500.0  # in Hz, for levels: hum and rumble lie below it


def check_streams(analysis: Analysis, where: str) -> None:
    """Refuse, by name, a step that needs the whole utterance."""
    step = None
    if isinstance(analysis, KaldiAnalysis) and analysis.pitch:
        step = "pitch"
    elif isinstance(analysis, KaldiAnalysis) and analysis.subtract_mean:
        step = "--subtract-mean"
    elif isinstance(analysis, HtkAnalysis) and analysis.has_energy and analysis.e_normalise:
        step = "ENORMALISE"
    if step:
        cure = (
            "Use a system trained without it, or recognise whole recordings with `qbkaldi decode`."
        )
        raise InputError(
            where,
            f"the features use {step}, which needs a whole utterance and so cannot stream.",
            cure,
        )


class StreamAnalyser:
    """All that it remembers is in the `AudioBacklog` that it is given."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        self._coder = coder_of(analysis)
        self._noise = (
            np.random.RandomState(0)
            .standard_normal((16, _BLOCK, analysis.window_samples))
            .astype(np.float32)
        )

    def frames(
        self, backlog: AudioBacklog, samples: Floats, *, last: bool = False
    ) -> tuple[Floats, Floats]:
        """The raw frames that `samples` complete, and their levels in dB.

        The `last` samples complete all frames.
        """
        backlog.given.extend(samples)
        self._convert(backlog, last)
        frames = [np.zeros((0, self._analysis.dim), np.float32)]
        levels = [np.zeros(0, np.float32)]
        while count := self._n_ready(backlog, last):
            block, level = self._next_block(backlog, count)
            frames.append(block)
            levels.append(np.full(count, level, np.float32))
        return np.concatenate(frames, dtype=np.float32), np.concatenate(levels)

    def _convert(self, backlog: AudioBacklog, last: bool) -> None:
        given = backlog.given
        rate = self._analysis.sample_rate
        if backlog.rate == rate:
            self._keep(backlog, given.samples)
            given.drop_before(given.end)
            return
        low_pass = conversion_filter(self._analysis, backlog.rate)
        total = -(-given.end * rate // backlog.rate)
        while backlog.converted.end < total:
            first, weights = next_weights(backlog.rate, rate, backlog.converted.end, low_pass)
            given.drop_before(first)
            if first + len(weights) > given.end and not last:
                return
            converted = stretch(given.samples, first - given.start, len(weights)).copy() @ weights
            self._keep(backlog, converted[: total - backlog.converted.end])

    def _keep(self, backlog: AudioBacklog, samples: Floats) -> None:
        if converts_as_sox(self._analysis):
            samples = np.round(samples)
        backlog.converted.extend(samples)

    def _covered(self, backlog: AudioBacklog, count: int) -> range:
        """The samples of the next `count` frames."""
        analysis = self._analysis
        start = analysis.first_sample + backlog.n_frames * analysis.shift_samples
        return range(start, start + (count - 1) * analysis.shift_samples + analysis.window_samples)

    def _n_ready(self, backlog: AudioBacklog, last: bool) -> int:
        n_samples = backlog.converted.end
        if self._covered(backlog, _BLOCK).stop <= n_samples:
            return _BLOCK
        if not last or n_samples < self._analysis.window_samples:
            return 0
        return min(max(self._analysis.n_frames(n_samples) - backlog.n_frames, 0), _BLOCK)

    def _next_block(self, backlog: AudioBacklog, count: int) -> tuple[Floats, float]:
        analysis = self._analysis
        covered = self._covered(backlog, count)
        # The rest may yet be mirrored.
        backlog.converted.drop_before(covered.start - analysis.window_samples)
        tail = backlog.converted
        samples = stretch(tail.samples, covered.start - tail.start, len(covered), mirrored=True)
        windows = windows_of(samples, analysis.window_samples, analysis.shift_samples)
        # A muted microphone gives zeros, whose logarithm no model expects. A faint, fixed noise
        # stands for them.
        noise = self._noise[backlog.n_frames // _BLOCK % len(self._noise), :count]
        windows = np.where(windows.any(axis=1, keepdims=True), windows, noise)
        backlog.n_frames += count
        return self._coder(windows), _level(samples, analysis.sample_rate)


def _level(samples: Floats, rate: int) -> float:
    """The power in the band of speech, in dB above that of a sample of 1."""
    if 2 * np.count_nonzero(samples) < len(samples):
        return MUTED
    taper = np.hanning(len(samples))
    powers = np.abs(np.fft.rfft((samples - samples.mean()) * taper)) ** 2
    low, high = (round(hertz * len(samples) / rate) for hertz in _SPEECH_BAND)
    power = 2 * powers[low:high].sum() / (len(samples) * np.square(taper).sum())
    return float(10 * np.log10(power + 1))
