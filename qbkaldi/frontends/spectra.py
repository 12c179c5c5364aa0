"""The steps that Kaldi's and HTK's front ends share. Each takes a row for each frame."""

from abc import ABC, abstractmethod

import numpy as np

from qbkaldi.model.arrays import Floats


class Coder(ABC):
    """The mathematics of one frame, which knows nothing of its neighbours."""

    @abstractmethod
    def __call__(self, windows: Floats) -> Floats:
        """From (n_frames, window_samples) to (n_frames, n_columns)."""

    def normalised(self, frames: Floats) -> Floats:
        """The steps that need the whole utterance. `frames` may be changed."""
        return frames


def to_mel(hertz: Floats | float) -> Floats:
    return 1127 * np.log1p(np.asarray(hertz) / 700)


def to_hertz(mel: Floats) -> Floats:
    return 700 * np.expm1(mel / 1127)


def power_of_two_from(size: int) -> int:
    return 1 << (size - 1).bit_length()


def energies(windows: Floats) -> Floats:
    return np.einsum("ij,ij->i", windows, windows)


def without_offset(windows: Floats) -> Floats:
    return windows - windows.mean(axis=1, keepdims=True)


def shaped(windows: Floats, preemphasis: float, taper: Floats, fft_size: int) -> Floats:
    """Pre-emphasised, tapered, and padded with zeros. The first sample stands for the one before it."""
    padded = np.zeros((len(windows), fft_size), np.float32)
    body = padded[:, : windows.shape[1]]
    np.multiply(windows[:, :-1], -preemphasis, out=body[:, 1:])
    body[:, 0] = -preemphasis * windows[:, 0]
    body += windows
    body *= taper
    return padded


def spectrum(padded: Floats, *, power: bool) -> Floats:
    """Of magnitudes or of powers, without the line at the Nyquist frequency."""
    # Without a `norm`, NumPy takes five times as long over single precision.
    lines = np.abs(np.fft.rfft(padded, norm="forward"))
    lines *= padded.shape[1]
    if power:
        lines *= lines
    return lines[:, :-1]


def triangles(corners: Floats, lines: Floats) -> Floats:
    """The weights, (n_lines, n_corners - 2), of filters that each span three corners. All is in mels."""
    widths = np.diff(corners)
    rising = (lines[:, None] - corners[:-2]) / widths[:-1]
    falling = (corners[2:] - lines[:, None]) / widths[1:]
    return np.minimum(rising, falling)


def warped(hertz: Floats, factor: float, band: tuple[float, float], knees: tuple[float, float]) -> Floats:
    """Divided by `factor` between the knees, and joined by straight lines to the band's fixed ends."""
    before = [band[0], knees[0], knees[1], band[1]]
    after = [band[0], knees[0] / factor, knees[1] / factor, band[1]]
    return np.interp(hertz, before, after)


def cosine_basis(n_filters: int, n_cepstra: int) -> Floats:
    """(n_filters, n_cepstra), from c0 on. As in HTK, c0 has the scale of the others."""
    angles = np.outer(np.arange(n_filters) + 0.5, np.arange(n_cepstra)) * np.pi / n_filters
    return np.sqrt(2 / n_filters) * np.cos(angles)


def lifter(length: float, n_cepstra: int) -> Floats:
    """The weights from c0 on. A length of 0 means no liftering."""
    if not length:
        return np.ones(n_cepstra)
    return 1 + length / 2 * np.sin(np.pi * np.arange(n_cepstra) / length)
