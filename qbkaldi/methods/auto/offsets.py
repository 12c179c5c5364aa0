"""Offsets of the means: along the eigenvoices, and nested down the phonetic tree.

All in the units of `Space`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qbkaldi.methods.auto import constants
from qbkaldi.methods.auto.space import Space
from qbkaldi.model.arrays import Floats, Ints, sum_by
from qbkaldi.model.stats import GaussianStats


@dataclass(frozen=True, eq=False)
class Residuals:
    """What the means leave unexplained, for the Gaussians that have frames."""

    ids: Ints  # (n,), ascending
    counts: Floats  # (n,), float32
    sums: Floats  # (n, dim), float32: of frame less mean

    @classmethod
    def of(cls, stats: GaussianStats, means: Floats, space: Space) -> "Residuals":
        sums = (stats.sums - stats.counts[:, None] * means[stats.ids]) / space.unit
        return cls(stats.ids, stats.counts.astype(np.float32), sums.astype(np.float32))

    def after(self, offsets: Floats) -> "Residuals":
        """Once every mean has moved by its row of `offsets`."""
        moved = offsets.take(self.ids, axis=0) * self.counts[:, None]
        return replace(self, sums=np.subtract(self.sums, moved, out=moved))


def nested_offsets(residuals: Residuals, space: Space, strengths: Sequence[float]) -> Floats:
    """The posterior mean of each Gaussian's offset, where every node adds an offset of its own to
    its parent's.

    `strengths` are the prior precisions, from the Gaussians up to the classes. One sweep up and one
    down are exact.
    """
    precisions = space.precisions[residuals.ids]
    weight: Floats = residuals.counts[:, None] * precisions
    pull: Floats = residuals.sums * precisions
    levels: list[tuple[Floats, Floats]] = []
    for parents, strength in zip(
        (space.parents[0][residuals.ids], *space.parents[1:], None), strengths, strict=True
    ):
        # The share of the parent's offset that this node keeps.
        kept = strength / (strength + weight)
        pull = pull * kept
        levels.append((kept, pull / strength))
        if parents is not None:
            size = int(space.parents[len(levels) - 1].max()) + 1
            weight = sum_by(parents, weight * kept, size)
            pull = sum_by(parents, pull, size)
    offsets: Floats = levels[-1][1]
    for parents, (kept, own) in zip(space.parents[:0:-1], levels[-2:0:-1], strict=True):
        offsets = offsets[parents] * kept + own
    offsets = offsets.astype(np.float32)[space.parents[0]]
    kept, own = levels[0]
    offsets[residuals.ids] = offsets[residuals.ids] * kept + own
    return offsets


def voice_offsets(
    residuals: Residuals, space: Space, eigenvoices: Floats, expected: Floats, frame_weight: float
) -> Floats:
    """The posterior mean along the eigenvoices, whose weights have the prior N(`expected`, I)."""
    n_gaussians, dim, n_voices = eigenvoices.shape
    rows = np.flatnonzero(space.spoken[residuals.ids])
    information = np.zeros((n_voices, n_voices))
    pull = np.zeros(n_voices)
    for start in range(0, len(rows), constants.GAUSSIANS_AT_ONCE):
        some = rows[start : start + constants.GAUSSIANS_AT_ONCE]
        ids = residuals.ids[some]
        counts = residuals.counts[some, None]
        roots = np.sqrt(counts * space.precisions[ids])
        design = eigenvoices[ids].reshape(-1, n_voices)
        design *= roots.reshape(-1, 1)
        information += design.T @ design
        pull += (residuals.sums[some] / counts * roots).ravel() @ design
    weights = np.linalg.solve(
        frame_weight * information + np.eye(n_voices), frame_weight * pull + expected
    )
    return (eigenvoices.reshape(-1, n_voices) @ weights.astype(np.float32)).reshape(
        n_gaussians, dim
    )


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
    counts = sum_by(pdfs, residuals.counts * spoken, n_pdfs)
    sums = sum_by(pdfs, residuals.sums * spoken[:, None], n_pdfs)
    ratios = (sums**2).mean(axis=1) / np.maximum(
        counts * (constants.CHANCE + constants.USUAL_OFFSET * counts), 1e-9
    )
    trust = counts / (counts + constants.FEW)
    return float((trust @ ratios + constants.FEW) / (trust.sum() + constants.FEW))
