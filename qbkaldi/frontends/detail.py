"""A spectrogram that is sharp in time, like the wide-band one on which phoneticians mark phones."""

from functools import lru_cache

import numpy as np

from qbkaldi.frontends import spectra
from qbkaldi.frontends.framing import stretch, windows_of
from qbkaldi.model.analysis import Wave
from qbkaldi.model.arrays import Floats
from qbkaldi.model.timing import FINE_STEP

_WINDOW_SECONDS = 0.01
_N_BANDS = 24
_BAND = 50.0, 7800.0  # Hz, at any sampling rate; bands above the recording's own are empty
_PREEMPHASIS_HERTZ = 78.0
_FRAMES_AT_ONCE = 256  # whose spectra stay in the processor's cache


def band_powers(wave: Wave) -> Floats:
    """(n_frames, n_bands). Frame `n` is centred on the time from `n` to `n + 1` fine steps."""
    n_frames = max(round(len(wave.samples) / wave.rate / FINE_STEP), 1)
    taper, filters = _design(wave.rate)
    size = len(taper)
    centres = (np.arange(n_frames) + 0.5) * FINE_STEP * wave.rate
    starts = np.round(centres - size / 2).astype(np.int64)
    preemphasis = np.float32(np.exp(-2 * np.pi * _PREEMPHASIS_HERTZ / wave.rate))
    powers = np.empty((n_frames, _N_BANDS), np.float32)
    for first in range(0, n_frames, _FRAMES_AT_ONCE):
        some = starts[first : first + _FRAMES_AT_ONCE]
        samples = stretch(
            wave.samples, int(some[0]) - 1, int(some[-1] - some[0]) + size + 1, mirrored=True
        )
        samples = samples.astype(np.float32)
        emphasised = samples[1:] - preemphasis * samples[:-1]
        padded = np.zeros((len(some), 2 * len(filters)), np.float32)
        padded[:, :size] = windows_of(emphasised, size, 1)[some - some[0]] * taper
        powers[first : first + len(some)] = spectra.spectrum(padded, power=True) @ filters
    return powers


@lru_cache(maxsize=8)
def _design(rate: int) -> tuple[Floats, Floats]:
    size = round(_WINDOW_SECONDS * rate)
    fft_size = spectra.power_of_two_from(size)
    corners = np.linspace(spectra.to_mel(_BAND[0]), spectra.to_mel(_BAND[1]), _N_BANDS + 2)
    lines = spectra.to_mel(np.arange(fft_size // 2) * rate / fft_size)
    filters = np.maximum(spectra.triangles(corners, lines), 0)
    return np.hanning(size + 2)[1:-1].astype(np.float32), filters.astype(np.float32)
