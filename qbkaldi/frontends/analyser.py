"""From a wave of any rate to the frames that an `Analysis` describes."""

import logging
from functools import lru_cache

import numpy as np

from qbkaldi.frontends.bandwidth import band_edge
from qbkaldi.frontends.framing import frame_windows
from qbkaldi.frontends.htk import HtkCoder
from qbkaldi.frontends.kaldi import KaldiCoder
from qbkaldi.frontends.pitch import PitchTracker
from qbkaldi.frontends.pitch_columns import pitch_columns
from qbkaldi.frontends.resampling import LowPass, resampled
from qbkaldi.frontends.spectra import Coder
from qbkaldi.model.analysis import Analysis, Wave
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import UnusableUtterance
from qbkaldi.model.htk_analysis import HtkAnalysis
from qbkaldi.model.kaldi_analysis import KaldiAnalysis

_BLOCK = 1024  # frames that are computed at once
_NOISE_SIZE = 2**15
_MOST_OF_BAND = 0.8  # what lies above this share of the band feeds only the last filter or two
_NARROW = (
    "%s: %s no sound above %g Hz, but the model listens up to %g Hz. "
    "Expect worse results, here and in such files, above all without adaptation."
)
_UNDITHERED = (
    "%s: has digital silence, which --dither=0 leaves as it is, here and in such files. "
    "Unless the model was trained on the like, that harms all of the speaker's speech: "
    "take --dither=0 out."
)
_log = logging.getLogger(__name__)


@lru_cache(maxsize=64)
def coder_of(analysis: Analysis, warp: float = 1.0) -> Coder:
    if isinstance(analysis, HtkAnalysis):
        return HtkCoder(analysis, warp)
    assert isinstance(analysis, KaldiAnalysis)
    return KaldiCoder(analysis, warp)


def converts_as_sox(analysis: Analysis) -> bool:
    """Kaldi has a resampler of its own. MFA, and HTK's users, get 16-bit samples from SoX's."""
    return not isinstance(analysis, KaldiAnalysis) or analysis.as_mfa


def conversion_filter(analysis: Analysis, rate: int) -> LowPass:
    design = LowPass.sharp if converts_as_sox(analysis) else LowPass.as_kaldi
    return design(min(rate, analysis.sample_rate))


_tracker_of = lru_cache(maxsize=4)(PitchTracker)


class Analyser:
    """Nothing is random, so runs repeat. Each kind of warning is given once."""

    def __init__(self, analysis: Analysis) -> None:
        self.analysis = analysis
        self._announced: set[str] = set()

    def __call__(self, wave: Wave, where: str, warp: float = 1.0) -> Floats:
        """(n_frames, dim) in float32. A VTLN `warp` other than 1 replaces that of the analysis."""
        analysis = self.analysis
        if not np.isfinite(wave.samples).all():
            raise UnusableUtterance(where, "the audio holds NaN or infinity.")
        samples = self._converted(wave)
        if len(samples) < analysis.window_samples:
            raise UnusableUtterance(where, f"has {len(samples)} samples, too few for one frame.")
        self._check_band(wave, samples, where)
        frames = self._coded(self._without_digital_silence(samples, where), warp)
        if not (isinstance(analysis, KaldiAnalysis) and analysis.pitch):
            return frames
        track = _tracker_of(analysis.pitch.tracking)(Wave(samples, analysis.sample_rate))
        n_frames = min(len(frames), len(track.hertz))  # as paste-feats cuts them
        if not n_frames:
            raise UnusableUtterance(
                where, f"has {len(samples)} samples, too few for one frame of pitch."
            )
        pitch = pitch_columns(track, analysis.pitch.columns)
        return np.hstack([frames[:n_frames], pitch[:n_frames]], dtype=np.float32)

    def _coded(self, samples: Floats, warp: float) -> Floats:
        analysis = self.analysis
        coder = coder_of(analysis, warp)
        frames = range(analysis.n_frames(len(samples)))
        blocks = []
        for first in frames[::_BLOCK]:
            windows = frame_windows(samples, analysis, frames[first : first + _BLOCK])
            blocks.append(coder(windows).astype(np.float32, copy=False))
        return coder.normalised(np.concatenate(blocks))

    def _converted(self, wave: Wave) -> Floats:
        analysis = self.analysis
        samples = np.asarray(wave.samples, np.float32)
        if wave.rate != analysis.sample_rate:
            low_pass = conversion_filter(analysis, wave.rate)
            samples = resampled(Wave(samples, wave.rate), analysis.sample_rate, low_pass)
        if converts_as_sox(analysis):
            return np.round(samples)
        return samples

    def check_rate(self, rate: int, where: str) -> None:
        top = self.analysis.band[1]
        if rate / 2 < _MOST_OF_BAND * top:
            self._announce(_NARROW, where, f"is sampled at {rate} Hz, so it has", rate / 2, top)

    def _check_band(self, wave: Wave, samples: Floats, where: str) -> None:
        self.check_rate(wave.rate, where)
        if _NARROW in self._announced:
            return
        top = self.analysis.band[1]
        if edge := band_edge(Wave(samples, self.analysis.sample_rate), _MOST_OF_BAND * top):
            self._announce(_NARROW, where, "has almost", round(edge, -2), top)

    def _without_digital_silence(self, samples: Floats, where: str) -> Floats:
        """Few systems ever saw the log of zero, which would also drag the speaker's mean down.

        So each run of zeros as long as a frame becomes one fixed noise, as loud as the dither.
        """
        is_zero = samples == 0
        if np.count_nonzero(is_zero) < self.analysis.window_samples:
            return samples
        runs = np.flatnonzero(np.diff(is_zero, prepend=False, append=False)).reshape(-1, 2)
        runs = runs[runs[:, 1] - runs[:, 0] >= self.analysis.window_samples]
        if not len(runs):
            return samples
        level = 1.0
        if isinstance(self.analysis, KaldiAnalysis):
            level = self.analysis.dither
        if not level:
            self._announce(_UNDITHERED, where)
            return samples
        self._announce(
            "%s: has digital silence; here and in such files, a fixed noise stands for dither.",
            where,
        )
        samples = samples.copy()
        noise = level * np.random.RandomState(0).standard_normal(_NOISE_SIZE)
        for start, end in runs:
            samples[start:end] = np.resize(noise, end - start)
        return samples

    def _announce(self, text: str, *values: object) -> None:
        if text not in self._announced:
            self._announced.add(text)
            _log.warning(text, *values)
