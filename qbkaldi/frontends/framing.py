"""Cutting samples into overlapping windows."""

import numpy as np

from qbkaldi.model.analysis import Analysis
from qbkaldi.model.arrays import Floats


def stretch(samples: Floats, start: int, size: int, *, mirrored: bool = False) -> Floats:
    """`size` samples from `start`.

    Beyond its ends, the signal is zero, or else its mirror image.
    """
    if start >= 0 and start + size <= len(samples):
        return samples[start : start + size]
    result = np.zeros(size, samples.dtype)
    first = min(max(-start, 0), size)
    inside = samples[max(start, 0) : max(start + size, 0)]
    result[first : first + len(inside)] = inside
    if mirrored:
        outside = np.r_[:first, first + len(inside) : size]
        folded = (start + outside) % (2 * len(samples))
        result[outside] = samples[np.minimum(folded, 2 * len(samples) - 1 - folded)]
    return result


def windows_of(samples: Floats, size: int, shift: int) -> Floats:
    """A read-only view, (n_windows, size)."""
    samples = np.ascontiguousarray(samples)
    shape = (max(len(samples) - size + shift, 0) // shift, size)
    strides = (shift * samples.itemsize, samples.itemsize)
    windows = np.ndarray(shape, samples.dtype, samples, strides=strides)
    windows.flags.writeable = False
    return windows


def frame_windows(samples: Floats, analysis: Analysis, frames: range) -> Floats:
    """The samples of consecutive frames, (len(frames), window_samples)."""
    start = analysis.first_sample + frames.start * analysis.shift_samples
    size = (len(frames) - 1) * analysis.shift_samples + analysis.window_samples
    covered = stretch(samples, start, size, mirrored=True)
    return windows_of(covered, analysis.window_samples, analysis.shift_samples)
