"""Conversion between any two sampling rates, as products of matrices."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qbkaldi.frontends.framing import stretch, windows_of
from qbkaldi.model.analysis import Wave
from qbkaldi.model.arrays import Floats

_PHASES = 160  # output samples that share a matrix
_BLOCK = 2**20  # input samples that are converted at once


class LowPass(NamedTuple):
    """A sinc under a Hann window, or under a Kaiser window of that `shape`."""

    cutoff: float  # in Hz
    n_zeros: int  # on each side
    shape: float | None = None

    @classmethod
    def as_kaldi(cls, slower_rate: int) -> "LowPass":
        return cls(0.99 * slower_rate / 2, 6)

    @classmethod
    def sharp(cls, slower_rate: int) -> "LowPass":
        """Like SoX's: flat to 91% of the band, and 125 dB down at its end."""
        return cls(0.957 * slower_rate / 2, 92, 12.8)

    @property
    def reach(self) -> float:
        """In seconds, on each side."""
        return self.n_zeros / (2 * self.cutoff)

    def weights(self, seconds: Floats, rate: float) -> Floats:
        """Of the samples of a signal at `rate` that lie so far from the point wanted."""
        place = np.clip(seconds / self.reach, -1, 1)
        if self.shape is None:
            window = 0.5 + 0.5 * np.cos(np.pi * place)
        else:
            window = np.i0(self.shape * np.sqrt(1 - place**2)) / np.i0(self.shape)
        sinc = 2 * self.cutoff / rate * np.sinc(2 * self.cutoff * seconds)
        return np.where(np.abs(place) < 1, sinc * window, 0)


def resampled(wave: Wave, rate: int, low_pass: LowPass) -> Floats:
    """In float32. The signal is taken to be zero beyond its ends.

    The rates' pattern repeats after a period, so each period is a row, and each output phase a
    column.
    """
    period_in, period_out = _periods(wave.rate, rate)
    n_out = -(-len(wave.samples) * rate // wave.rate)
    result = np.empty((-(-n_out // period_out), period_out), np.float32)
    rows_at_once = max(1, _BLOCK // period_in)
    for phase in range(0, min(period_out, n_out), _PHASES):
        phases = range(phase, min(phase + _PHASES, period_out))
        offset, matrix = _phase_matrix(wave.rate, rate, phases, low_pass)
        for row in range(0, len(result), rows_at_once):
            part = result[row : row + rows_at_once, phases.start : phases.stop]
            size = (len(part) - 1) * period_in + len(matrix)
            samples = stretch(wave.samples, row * period_in + offset, size)
            part[:] = np.ascontiguousarray(windows_of(samples, len(matrix), period_in)) @ matrix
    return result.ravel()[:n_out]


def next_weights(rate_in: int, rate_out: int, n_done: int, low_pass: LowPass) -> tuple[int, Floats]:
    """For the few outputs after the first `n_done`: the first input sample, and weights from it."""
    period_in, period_out = _periods(rate_in, rate_out)
    row, phase = divmod(n_done, period_out)
    offset, matrix = _phase_matrix(
        rate_in, rate_out, range(phase, min(phase + _PHASES, period_out)), low_pass
    )
    return row * period_in + offset, matrix


def _periods(rate_in: int, rate_out: int) -> tuple[int, int]:
    common = math.gcd(rate_out, rate_in)
    repeats = max(1, _PHASES // (rate_out // common))
    return rate_in // common * repeats, rate_out // common * repeats


@lru_cache(maxsize=32)
def _phase_matrix(
    rate_in: int, rate_out: int, phases: range, low_pass: LowPass
) -> tuple[int, Floats]:
    """The first input sample that bears on these output samples, and the weights from there on."""
    times = np.array(phases) / rate_out
    first = math.ceil((times[0] - low_pass.reach) * rate_in)
    last = math.floor((times[-1] + low_pass.reach) * rate_in)
    distances = np.arange(first, last + 1)[:, None] / rate_in - times
    return first, low_pass.weights(distances, rate_in).astype(np.float32)
