"""Offsets of the means: along the eigenvoices, and nested down the phonetic tree.

All in the units of `Space`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from qbkaldi.engine import sweeps
from qbkaldi.methods.auto import constants
from qbkaldi.methods.auto.space import Space
from qbkaldi.model.arrays import Floats, Ints, Same
from qbkaldi.model.stats import GaussianStats


@dataclass(frozen=True, eq=False)
class Residuals:
    """What the means leave unexplained, for the Gaussians that have frames."""

    ids: Ints  # (n,), ascending
    counts: Floats  # (n,), float32
    sums: Floats  # (n, dim), float32: of frame less mean

    @classmethod
    def of(cls, stats: GaussianStats, means: Floats, space: Space) -> "Residuals":
        sums = sweeps.residual_sums(stats, means, 1 / space.unit)
        return cls(stats.ids, stats.counts.astype(np.float32), sums)

    def after(self, offsets: Floats) -> "Residuals":
        """Once every mean has moved by its row of `offsets`."""
        moved = offsets.take(self.ids, axis=0)
        moved *= self.counts[:, None]
        return replace(self, sums=np.subtract(self.sums, moved, out=moved))


def nested_offsets(residuals: Residuals, space: Space, strengths: Sequence[float]) -> Floats:
    """The posterior mean of each Gaussian's offset, where every node adds an offset of its own to
    its parent's.

    `strengths` are the prior precisions, from the Gaussians up to the classes. One sweep up and one
    down are exact.
    """
    return sweeps.nested_offsets(residuals, space.precisions, space.parents, strengths)


def voice_offsets(
    residuals: Residuals, space: Space, eigenvoices: Floats, expected: Floats, frame_weight: float
) -> Floats:
    """The posterior mean along the eigenvoices, whose weights have the prior N(`expected`, I)."""
    n_gaussians, dim, n_voices = eigenvoices.shape
    spoken = space.spoken[residuals.ids]
    ids = residuals.ids[spoken]
    weighted = residuals.sums[spoken] * space.precisions.take(ids, axis=0)
    pull = sweeps.combined_rows(eigenvoices, ids, weighted)
    per_frame = _voice_information(Same(eigenvoices), space)
    triangle = sweeps.combined_rows(per_frame, ids, residuals.counts[spoken, None])
    information = np.zeros((n_voices, n_voices))
    lower = np.tril_indices(n_voices)
    information[lower] = triangle
    information.T[lower] = triangle
    weights = np.linalg.solve(
        frame_weight * information + np.eye(n_voices), frame_weight * pull + expected
    )
    offsets = eigenvoices.reshape(-1, n_voices) @ weights.astype(np.float32)
    return offsets.reshape(n_gaussians, dim)


@lru_cache(maxsize=1)
def _voice_information(eigenvoices: Same, space: Space) -> Floats:
    """What one frame of each Gaussian says of the eigenvoices' weights, as a lower triangle."""
    n_gaussians, _, n_voices = eigenvoices.array.shape
    cells = np.flatnonzero(np.tri(n_voices))
    information = np.empty((n_gaussians, 1, len(cells)), np.float32)
    for start in range(0, n_gaussians, constants.GAUSSIANS_AT_ONCE):
        some = slice(start, start + constants.GAUSSIANS_AT_ONCE)
        voices = eigenvoices.array[some]
        squares = voices.transpose(0, 2, 1) @ (voices * space.precisions[some, :, None])
        information[some, 0] = squares.reshape(len(voices), -1).take(cells, axis=1)
    return information


def mismatch_of(residuals: Residuals, space: Space) -> float:
    """The factor by which to weaken the priors: 1 for a speaker who is no further from the model
    than is usual.
    """
    excess = _surprise(residuals, space) / constants.USUAL_SURPRISE
    return float(np.clip(excess**constants.MISMATCH_POWER, 1, constants.LARGEST_MISMATCH))


def _surprise(residuals: Residuals, space: Space) -> float:
    """The mean squared residual of the tied states of speech, in units of what chance and a usual
    speaker give.
    """
    pdfs = space.parents[0][residuals.ids]
    n_pdfs = space.mixtures.n_pdfs
    spoken = space.spoken[residuals.ids]
    counts = np.bincount(pdfs, residuals.counts * spoken, n_pdfs)
    sums = sweeps.group_sums(pdfs, spoken.astype(np.float32), residuals.sums, n_pdfs)
    ratios = (sums**2).mean(axis=1) / np.maximum(
        counts * (constants.CHANCE + constants.USUAL_OFFSET * counts), 1e-9
    )
    trust = counts / (counts + constants.FEW)
    return float((trust @ ratios + constants.FEW) / (trust.sum() + constants.FEW))
