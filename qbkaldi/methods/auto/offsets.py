"""Offsets of the means, nested down the phonetic tree. All in the units of `Space`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qbkaldi.engine import sweeps
from qbkaldi.methods.auto import constants
from qbkaldi.methods.auto.space import Space
from qbkaldi.model.arrays import Floats, Ints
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
        return replace(self, sums=sweeps.residuals_after(self, offsets))


def nested_offsets(residuals: Residuals, space: Space, strengths: Sequence[float]) -> Floats:
    """The posterior mean of each Gaussian's offset, where every node adds an offset of its own to
    its parent's.

    `strengths` are the prior precisions, from the Gaussians up to the classes. One sweep up and one
    down are exact.
    """
    return sweeps.nested_offsets(residuals, space.precisions, space.parents, strengths)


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
