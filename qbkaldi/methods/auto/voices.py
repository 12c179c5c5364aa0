"""Offsets of the means along the eigenvoices, in the units of `Space`.

Every estimate reads all of them twice, so they are rounded to 8 bits. That moves an offset by about
half a percent of its size.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qbkaldi.engine import tables
from qbkaldi.methods.auto import constants
from qbkaldi.methods.auto.offsets import Residuals
from qbkaldi.methods.auto.space import Space
from qbkaldi.model.arrays import Floats, Ints, Same

_SAMPLE = 512  # Gaussians, for the size of each voice


@dataclass(frozen=True, eq=False)
class _Voices:
    """An eigenvoice's value is its code, times the voice's size, times the cell's step."""

    codes: Ints  # (n_voices, n_gaussians * dim), int8
    sizes: Floats  # (n_voices,)
    steps: Floats  # (n_gaussians, dim), float32
    pulls: Floats  # the steps times the precisions, and zero for silence
    # What one frame of each Gaussian says of the voices' weights, as a lower triangle.
    information: Ints  # (n_gaussians, n_voices * (n_voices + 1) / 2), int16
    information_steps: Floats  # (n_gaussians,)


def voice_offsets(
    residuals: Residuals, space: Space, eigenvoices: Floats, expected: Floats, frame_weight: float
) -> Floats:
    """The posterior mean along the eigenvoices, whose weights have the prior N(`expected`, I)."""
    voices = _rounded(Same(eigenvoices), space)
    n_voices = len(voices.sizes)
    spoken = space.spoken[residuals.ids]
    weighted = np.zeros_like(voices.steps)
    weighted[residuals.ids] = residuals.sums
    weighted *= voices.pulls
    pull = voices.sizes * tables.row_products(voices.codes, weighted.ravel())

    ids = residuals.ids[spoken]
    frames = residuals.counts[spoken] * voices.information_steps[ids]
    triangle = tables.combined_rows(voices.information, ids, frames)
    information = np.zeros((n_voices, n_voices))
    lower = np.tri(n_voices, dtype=bool)
    information[lower] = triangle
    information.T[lower] = triangle
    information *= np.outer(voices.sizes, voices.sizes)

    weights = np.linalg.solve(
        frame_weight * information + np.eye(n_voices), frame_weight * pull + expected
    )
    offsets = tables.combined_rows(voices.codes, np.arange(n_voices), voices.sizes * weights)
    offsets = offsets.reshape(voices.steps.shape)
    offsets *= voices.steps
    return offsets


@lru_cache(maxsize=1)
def _rounded(eigenvoices: Same, space: Space) -> _Voices:
    values = eigenvoices.array
    n_gaussians, dim, n_voices = values.shape
    sizes = np.sqrt(np.square(values[:: n_gaussians // _SAMPLE + 1]).mean(axis=(0, 1)))
    sizes = np.where(sizes > 0, sizes, 1).astype(np.float32)
    cells = np.flatnonzero(np.tri(n_voices))
    codes = np.empty((n_voices, n_gaussians, dim), np.int8)
    steps = np.empty((n_gaussians, dim), np.float32)
    information = np.empty((n_gaussians, len(cells)), np.int16)
    information_steps = np.empty(n_gaussians, np.float32)
    for start in range(0, n_gaussians, constants.GAUSSIANS_AT_ONCE):
        some = slice(start, start + constants.GAUSSIANS_AT_ONCE)
        by_voice = np.divide(values[some].transpose(2, 0, 1), sizes[:, None, None], order="C")
        steps[some] = _round_into(codes[:, some], by_voice, axis=0)
        by_gaussian = by_voice.transpose(1, 0, 2)
        squares = (by_gaussian * space.precisions[some, None]) @ by_gaussian.transpose(0, 2, 1)
        triangles = squares.reshape(len(squares), -1).take(cells, axis=1)
        information_steps[some] = _round_into(information[some], triangles, axis=1)
    pulls = steps * space.precisions * space.spoken[:, None]
    return _Voices(codes.reshape(n_voices, -1), sizes, steps, pulls, information, information_steps)


def _round_into(codes: Ints, values: Floats, axis: int) -> Floats:
    """Returns the steps, at which the largest value along `axis` gets the largest code."""
    steps = np.abs(values).max(axis, keepdims=True) / np.iinfo(codes.dtype).max
    steps = np.maximum(steps, np.finfo(np.float32).tiny)
    np.rint(values / steps, out=codes, casting="unsafe")
    return steps.squeeze(axis)
