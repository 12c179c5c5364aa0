"""Transfer vector field smoothing, the baseline of both ATR reports.

After Ohkura, Sugiyama & Sagayama 1992; with MAP transfer vectors, after Tonomura, Kosaka &
Matsunaga 1995.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from qbkaldi.methods.base import Context, Pass
from qbkaldi.methods.evidence import Evidence, EvidenceMethod
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.arrays import Floats, Ints
from qbkaldi.model.settings import setting

_DISTANCES_AT_ONCE = 1 << 18


@dataclass(frozen=True, kw_only=True)
class Vfs(EvidenceMethod):
    """Each mean moves by a weighted average of the moves that the speech asks of it and of its
    nearest neighbours.

    A neighbour at the squared distance d weighs exp(-d / rate), and a trained Gaussian's own move
    weighs 1. Distances are in units of the model's average standard deviation.
    """

    name: ClassVar[str] = "vfs"

    smoothing_rate: float = setting(
        10.0, "the squared distance at which a neighbour's weight falls to 1/e", low=1e-3
    )
    neighbours: int = setting(6, "trained Gaussians that each mean looks to", low=1)
    min_count: float = setting(1.0, "frames that make a Gaussian count as trained", low=1e-3)
    fading: float = setting(
        0.0, "frames at which a Gaussian's smoothing rate is halved; 0 keeps it fixed", low=0
    )
    iterations: int = setting(1, "EM iterations in an update", low=1)

    def schedule(self) -> Sequence[Pass]:
        return [Pass(soft=True)] * self.iterations

    def prior_frames(self) -> float:
        """The frames that hold each transfer vector back.

        None do in a maximum-likelihood estimate.
        """
        return 0.0

    def adapt(self, state: Evidence, upstream: Adaptation, context: Context) -> Adaptation:
        stats = state.under(upstream.transform)
        mixtures = upstream.model.mixtures
        stats = stats.selected(stats.counts >= self.min_count)
        n_trained = (~context.silent_gaussians[stats.ids]).sum()
        if n_trained < self.neighbours:
            limit = f"{self.option('neighbours')} {self.neighbours}"
            shortfall = f"{n_trained} Gaussians of speech are trained, below {limit}"
            return upstream.with_fallback(f"{self.name}: {shortfall}; means are left as they are")

        counts = stats.counts[:, None]
        transfers = (stats.sums - counts * mixtures.means[stats.ids]) / (
            counts + self.prior_frames()
        )
        points = mixtures.means / np.sqrt(context.gaussian_shares @ mixtures.variances)
        nearest, distances = _nearest(points, stats.ids, min(self.neighbours + 1, len(stats.ids)))
        rates = np.full(mixtures.n_gaussians, self.smoothing_rate)
        if self.fading:
            rates[stats.ids] *= self.fading / (self.fading + stats.counts)

        # A trained Gaussian is its own nearest (smoothing); the others have one neighbour too many
        # (interpolation).
        weights = np.exp((distances[:, :1] - distances) / rates[:, None])
        untrained = ~np.isin(np.arange(mixtures.n_gaussians), stats.ids)
        weights[untrained, self.neighbours :] = 0
        shares = weights / weights.sum(axis=1, keepdims=True)
        moves = np.einsum("gk,gkd->gd", shares, transfers[nearest])
        return upstream.with_model(upstream.model.with_mixtures(means=mixtures.means + moves))


@dataclass(frozen=True, kw_only=True)
class MapVfs(Vfs):
    """The same, with transfer vectors estimated by MAP."""

    name: ClassVar[str] = "map-vfs"

    prior_weight: float = setting(4.0, "frames that each unadapted mean counts as", low=0)
    fading: float = setting(
        10.0, "frames at which a Gaussian's smoothing rate is halved; 0 keeps it fixed", low=0
    )

    def prior_frames(self) -> float:
        return self.prior_weight


def _nearest(points: Floats, candidates: Ints, count: int) -> tuple[Ints, Floats]:
    """For each point, the places in `candidates` of the `count` nearest, nearest first, and the
    squared distances.
    """
    points = (points - points.mean(axis=0)).astype(np.float32)
    chosen = -2 * points[candidates].T
    norms = (points**2).sum(axis=1)
    nearest = np.zeros((len(points), count), np.int64)
    distances = np.zeros((len(points), count))

    step = max(_DISTANCES_AT_ONCE // len(candidates), 1)
    for start in range(0, len(points), step):
        block = slice(start, start + step)
        table = points[block] @ chosen + norms[candidates]
        rows = np.arange(len(table))
        for rank in range(count):
            best = table.argmin(axis=1)
            nearest[block, rank] = best
            distances[block, rank] = table[rows, best] + norms[block]
            table[rows, best] = np.inf
    return nearest, distances
