"""The steps that Kaldi's and HTK's front ends share. Each takes a row for each frame."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from qbkaldi.model.arrays import Floats

# Frames whose spectra are taken at once; larger arrays are fetched from the system anew each time.
_BLOCK = 64


class Coder(ABC):
    """The mathematics of one frame, which knows nothing of its neighbours."""

    @abstractmethod
    def __call__(self, windows: Floats) -> Floats:
        """From (n_frames, window_samples) to (n_frames, n_columns)."""

    def normalised(self, frames: Floats) -> Floats:
        """The steps that need the whole utterance. `frames` may be changed."""
        return frames


@dataclass(frozen=True, kw_only=True, eq=False)
class FilterBank:
    """From windows of samples to the filters' outputs."""

    removes_offset: bool
    preemphasis: float
    taper: Floats  # (window_samples,), in float32
    uses_power: bool
    filters: Floats  # (half the transform's size, n_filters), in float32
    raw_energy: bool  # whether energies are taken before pre-emphasis and taper

    def __call__(self, windows: Floats) -> tuple[Floats, Floats]:
        """The outputs, and each frame's energy."""
        outputs = np.empty((len(windows), self.filters.shape[1]), np.float32)
        energies = np.empty(len(windows), np.float32)
        for first in range(0, len(windows), _BLOCK):
            rows = slice(first, first + _BLOCK)
            raw = windows[rows]
            if self.removes_offset:
                raw = without_offset(raw)
            padded = self._shaped(raw)
            outputs[rows] = spectrum(padded, power=self.uses_power) @ self.filters
            measured = raw if self.raw_energy else padded
            energies[rows] = np.einsum("ij,ij->i", measured, measured)
        return outputs, energies

    def _shaped(self, windows: Floats) -> Floats:
        """Pre-emphasised, tapered, and padded with zeros.

        The first sample stands for the one before it.
        """
        padded = np.zeros((len(windows), 2 * len(self.filters)), np.float32)
        body = padded[:, : windows.shape[1]]
        np.multiply(windows[:, :-1], -self.preemphasis, out=body[:, 1:])
        body[:, 0] = -self.preemphasis * windows[:, 0]
        body += windows
        body *= self.taper
        return padded


def to_mel(hertz: Floats | float) -> Floats:
    return 1127 * np.log1p(np.asarray(hertz) / 700)


def to_hertz(mel: Floats) -> Floats:
    return 700 * np.expm1(mel / 1127)


def power_of_two_from(size: int) -> int:
    return 1 << (size - 1).bit_length()


def without_offset(windows: Floats) -> Floats:
    return windows - windows.mean(axis=1, keepdims=True)


def spectrum(padded: Floats, *, power: bool) -> Floats:
    """Of magnitudes or of powers, without the line at the Nyquist frequency."""
    # Without a `norm`, NumPy takes five times as long over single precision.
    lines = np.abs(np.fft.rfft(padded, norm="forward"))
    lines *= padded.shape[1]
    if power:
        lines *= lines
    return lines[:, :-1]


def triangles(corners: Floats, lines: Floats) -> Floats:
    """The weights, (n_lines, n_corners - 2), of filters that each span three corners.

    All is in mels.
    """
    widths = np.diff(corners)
    rising = (lines[:, None] - corners[:-2]) / widths[:-1]
    falling = (corners[2:] - lines[:, None]) / widths[1:]
    return np.minimum(rising, falling)


def warped(
    hertz: Floats, factor: float, band: tuple[float, float], knees: tuple[float, float]
) -> Floats:
    """Divided by `factor` between the knees, with straight lines to the band's fixed ends."""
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
