"""The statistics of a little speech, in 16 bits a number or fewer.

Raw moments are large numbers whose small differences matter. So what is rounded is their centred
form: means, deviations and correlations.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from qbkaldi.methods.auto import constants
from qbkaldi.methods.evidence import Evidence
from qbkaldi.model.arrays import Floats, Ints
from qbkaldi.model.stats import AffineStats, GaussianStats

_ONE = 32767  # a correlation of 1


def _are_single(*arrays: np.ndarray) -> bool:
    """Their products then cannot overflow."""
    return all(array.dtype == np.float32 for array in arrays)


@dataclass(frozen=True, eq=False)
class Columns:
    """A matrix whose columns are each rounded to even steps."""

    codes: Ints  # (n, dim), unsigned
    lowest: Floats  # (dim,), float32
    steps: Floats  # (dim,), float32

    @classmethod
    def of(cls, values: Floats, kind: type[np.unsignedinteger[Any]]) -> Self:
        if not len(values):
            return cls(values.astype(kind), *np.zeros((2, values.shape[1]), np.float32))
        most = np.iinfo(kind).max
        lowest = values.min(axis=0).astype(np.float32)
        steps = (np.abs(values.max(axis=0) - lowest) / most).astype(np.float32)
        codes = np.rint((values - lowest) / np.where(steps > 0, steps, 1))
        return cls(codes.clip(0, most).astype(kind), lowest, steps)

    def is_sound(self, blank: "Columns") -> bool:
        return self.codes.dtype in (np.uint8, np.uint16) and _are_single(self.lowest, self.steps)

    def values(self) -> Floats:
        return self.lowest + self.codes * self.steps.astype(np.float64)


@dataclass(frozen=True, eq=False)
class AffineSketch:
    """Of one class. Each row of a transform has the frames' moments under weights of its own."""

    count: float
    totals: Floats  # (dim, 2): the sum of the weights, and of the targets
    centres: Floats  # (dim, dim): the frames' weighted mean
    linear: Floats  # (dim, dim): about those centres
    deviations: Floats  # (dim, dim): the roots of the diagonal of the scatter about them
    correlations: Ints  # (dim, dim * (dim - 1) / 2), int16: below that diagonal

    @classmethod
    def of(cls, stats: AffineStats) -> Self:
        dim = stats.dim
        rows, columns, cells, diagonal = _layout(dim)
        quadratic = stats.quadratic[0]
        weights = quadratic[:, -1:]
        targets = stats.linear[0, :, -1:]
        sums = quadratic[:, -dim - 1 : -1]
        centres = sums / np.where(weights > 0, weights, 1)
        linear = stats.linear[0, :, :-1] - targets * centres
        deviations = np.sqrt(np.maximum(quadratic[:, diagonal] - sums * centres, 0))
        scatter = quadratic.take(cells, 1) - sums.take(rows, 1) * centres.take(columns, 1)
        scales = 1 / np.where(deviations > 0, deviations, np.inf)
        correlations = scatter * scales.take(rows, 1) * scales.take(columns, 1)
        return cls(
            float(stats.counts[0]),
            np.hstack([weights, targets]).astype(np.float32),
            centres.astype(np.float32),
            linear.astype(np.float32),
            deviations.astype(np.float32),
            np.rint(_ONE * correlations.clip(-1, 1)).astype(np.int16),
        )

    def is_sound(self, blank: "AffineSketch") -> bool:
        is_single = _are_single(self.totals, self.centres, self.linear, self.deviations)
        return is_single and self.correlations.dtype == np.int16

    def stats(self) -> AffineStats:
        dim = len(self.centres)
        rows, columns, cells, diagonal = _layout(dim)
        weights, targets = np.hsplit(self.totals.astype(np.float64), 2)
        deviations = self.deviations.astype(np.float64)
        sums = weights * self.centres
        stats = AffineStats.zeros(dim)
        stats.counts[0] = self.count
        stats.linear[0] = np.hstack([self.linear + targets * self.centres, targets])
        scatter = self.correlations / _ONE * deviations.take(rows, 1) * deviations.take(columns, 1)
        quadratic = stats.quadratic[0]
        quadratic[:, cells] = scatter + sums.take(rows, 1) * self.centres.take(columns, 1)
        quadratic[:, diagonal] = deviations**2 + sums * self.centres
        quadratic[:, -dim - 1 :] = np.hstack([sums, weights])
        return stats


def _layout(dim: int) -> tuple[Ints, Ints, Ints, Ints]:
    """The rows and columns below a diagonal, their places in a packed triangle, and its own."""
    rows, columns = np.tril_indices(dim, -1)
    places = np.arange(dim)
    return rows, columns, rows * (rows + 1) // 2 + columns, places * (places + 3) // 2


@dataclass(frozen=True, eq=False)
class EvidenceSketch:
    """Of the Gaussians that have frames enough for a say."""

    n_gaussians: int
    ids: Ints  # (n,), ascending
    counts: Floats  # (n,), float32
    means: Columns  # of the raw frames
    # Of the frames as they were seen, less the raw means; no rows if there was no transform. It
    # only adds to the scatter when more speech arrives, so 8 bits are enough.
    drifts: Columns
    # Of the frames as they were seen. A few frames hardly move a variance, so they have 8 bits too.
    deviations: Columns

    @classmethod
    def of(cls, evidence: Evidence) -> Self:
        evidence = evidence.above(constants.FEWEST_FRAMES)
        raw = evidence.raw
        seen = evidence.seen or raw
        counts = raw.counts[:, None]
        means = raw.sums / counts
        seen_means = seen.sums / counts
        drifts = (seen_means - means)[: len(evidence.seen.ids)]
        return cls(
            evidence.n_gaussians,
            raw.ids,
            raw.counts.astype(np.float32),
            Columns.of(means, np.uint16),
            Columns.of(drifts, np.uint8),
            Columns.of(np.sqrt(seen.scatter_about(seen_means) / counts), np.uint8),
        )

    def is_sound(self, blank: "EvidenceSketch") -> bool:
        n = len(self.ids)
        lengths = {len(self.counts), len(self.means.codes), len(self.deviations.codes)}
        if lengths != {n} or len(self.drifts.codes) not in (0, n) or not _are_single(self.counts):
            return False
        if self.means.codes.dtype != np.uint16 or self.drifts.codes.dtype != np.uint8:
            return False
        evidence = self.evidence()
        return evidence.raw.is_sound(evidence.raw) and evidence.is_sound(blank.evidence())

    def evidence(self) -> Evidence:
        counts = self.counts.astype(np.float64)
        variances = self.deviations.values() ** 2

        def moments(means: Floats) -> GaussianStats:
            squares = counts[:, None] * (variances + means**2)
            return GaussianStats(self.ids, counts, counts[:, None] * means, squares)

        means = self.means.values()
        seen = GaussianStats.empty(means.shape[1])
        if len(self.drifts.codes):
            seen = moments(means + self.drifts.values())
        return Evidence(self.n_gaussians, moments(means), seen)


@dataclass(frozen=True, eq=False)
class Sketch:
    affine: AffineSketch
    evidence: EvidenceSketch
    doubt: float
