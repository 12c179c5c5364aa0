"""What the placing of boundaries sees of one speaker's speech."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qbkaldi.model.arrays import Bools, Floats, Ints, offsets_of
from qbkaldi.model.timing import FINE_STEP, PAUSE, Timing

N_CEPSTRA = 13
_N_SLOPES = 4  # of the first cepstra: the level and the coarse shape of the spectrum
_SLOPE_WIDTH = 1.5  # frames: the standard deviation of the smoothing
_CHANGE_WIDTH = 1.5
_NOISE_PERCENTILE = 10
# Times the noise's power is added, so that ripples in the noise do not count as change.
_NOISE_FLOOR = 1.5
# Change is measured on this power of the spectrum. A logarithm changes fastest where a loud sound
# first enters the window, which is too early.
_LOUDNESS_POWER = 0.2
_LEAST_CHANGE = 0.05  # of the mean


@dataclass(frozen=True, eq=False)
class Clip:
    """An utterance, a frame every `FINE_STEP`."""

    timing: Timing
    frames: Floats  # powers in bands, or else a model's own features
    is_spectrum: bool = True
    is_settled: bool = False  # a person has placed its boundaries
    is_trusted: bool = True  # if not, its transcript may be wrong, and nothing is learnt from it

    def speech(self) -> Bools:
        times = (np.arange(len(self.frames)) + 0.5) * FINE_STEP
        is_spoken = np.array([phone != PAUSE for phone in self.timing.phones])
        return is_spoken[np.searchsorted(self.timing.ends[:-1], times)]


@dataclass(frozen=True, eq=False)
class Cues:
    """Of clips laid end to end."""

    frames: Floats  # (n_frames, dim), float32
    # (n_frames,): the logarithm of how fast the spectrum changes at the start of each frame
    change: Floats

    @classmethod
    def of(cls, clips: Sequence[Clip]) -> "Cues":
        """The clips are one speaker's, whose mean spectrum is taken off."""
        frames = np.concatenate([clip.frames for clip in clips])
        is_spectrum = clips[0].is_spectrum
        if is_spectrum:
            frames = _log_powers(frames)
        speech = np.concatenate([clip.speech() for clip in clips])
        if speech.any():
            frames = frames - frames[speech].mean(axis=0)
        loudness = frames
        if is_spectrum:
            loudness = np.exp(_LOUDNESS_POWER * frames)
            frames = frames @ _cosines(frames.shape[1])
        offsets = offsets_of([len(clip.frames) for clip in clips])
        slopes = _slopes(frames[:, :_N_SLOPES], offsets, _SLOPE_WIDTH, at=0.0)
        speed = np.linalg.norm(_slopes(loudness, offsets, _CHANGE_WIDTH, at=-0.5), axis=1)
        change = np.log(speed / max(speed.mean(), 1e-9) + _LEAST_CHANGE)
        return cls(np.column_stack([frames, slopes]), change)


def finer_frames(frames: Floats, times: Floats, seconds: float) -> Floats:
    """A stand-in for a spectrum where there is no audio: the leading features, whose frames are
    centred on `times`.
    """
    wanted = (np.arange(max(round(seconds / FINE_STEP), 1)) + 0.5) * FINE_STEP
    columns = [np.interp(wanted, times, column) for column in frames[:, :N_CEPSTRA].T]
    return np.column_stack(columns).astype(np.float32)


def _log_powers(powers: Floats) -> Floats:
    noise = np.percentile(powers[::3], _NOISE_PERCENTILE, axis=0)
    return np.log(powers + (1 + _NOISE_FLOOR * noise).astype(np.float32))


def _cosines(n_bands: int) -> Floats:
    basis = np.cos(np.outer(np.arange(n_bands) + 0.5, np.arange(N_CEPSTRA)) * np.pi / n_bands)
    return (basis / np.linalg.norm(basis, axis=0)).astype(np.float32)


def _slopes(frames: Floats, offsets: Ints, width: float, at: float) -> Floats:
    """Under a Gaussian window whose centre lies `at` frames after each frame's.

    No window reaches into another clip.
    """
    sizes = np.diff(offsets)
    firsts = np.repeat(offsets[:-1], sizes)
    lasts = np.repeat(offsets[1:] - 1, sizes)
    places = np.arange(len(frames))
    slopes = np.zeros_like(frames)
    for lag in range(1, round(3 * width) + 1):
        distance = lag + at
        later = np.minimum(places + round(at + distance), lasts)
        earlier = np.maximum(places - lag, firsts)
        weight = distance * np.exp(-0.5 * (distance / width) ** 2) / width**3
        slopes += np.float32(weight) * (frames.take(later, axis=0) - frames.take(earlier, axis=0))
    return slopes
