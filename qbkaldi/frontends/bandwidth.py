"""Telling audio that once had a lower sampling rate, like telephone speech, by a spectral cliff."""

import numpy as np

from qbkaldi.frontends.framing import windows_of
from qbkaldi.frontends.spectra import spectrum, without_offset
from qbkaldi.model.analysis import Wave

_SIZE = 256  # samples in a window
_TAPER = np.blackman(_SIZE).astype(np.float32)
_N_WINDOWS = 64
_CLIFF_LINES = 12  # the cliff's width: 750 Hz at a rate of 16000 Hz
_CLIFF_DB = 20.0
_CLIFF_DB_IN_A_WORD = 30.0  # which may have no sound with high frequencies
_WORD_SECONDS = 1.5
_LEAST_SECONDS = 0.25
_LOWEST_EDGE = 3000.0  # in Hz; below it, a vowel's last formant can look like a cliff


def band_edge(wave: Wave, below: float) -> float | None:
    """In Hz, the foot of a steep, lasting fall in the average spectrum, if there is one `below`."""
    seconds = len(wave.samples) / wave.rate
    if seconds < _LEAST_SECONDS or len(wave.samples) < _SIZE:
        return None
    windows = windows_of(wave.samples, _SIZE, len(wave.samples) // _N_WINDOWS)
    powers = spectrum(without_offset(windows) * _TAPER, power=True).mean(axis=0)
    decibels = 10 * np.log10(powers + 1)
    loudest_beyond = np.maximum.accumulate(decibels[::-1])[::-1]
    falls = loudest_beyond[:-_CLIFF_LINES] - loudest_beyond[_CLIFF_LINES:]
    tops = np.arange(len(falls)) * wave.rate / _SIZE
    feet = tops + _CLIFF_LINES * wave.rate / _SIZE
    least_fall = _CLIFF_DB if seconds > _WORD_SECONDS else _CLIFF_DB_IN_A_WORD
    edges = feet[(falls > least_fall) & (tops >= _LOWEST_EDGE) & (feet < below)]
    if len(edges):
        return float(edges[0])
    return None
