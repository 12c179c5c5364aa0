"""Maximum a posteriori adaptation, as in Kaldi's `gmm-adapt-map` (after Gauvain & Lee 1994)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from qbkaldi.engine.accumulate import moved_means
from qbkaldi.methods.base import Context
from qbkaldi.methods.evidence import Evidence, EvidenceMethod
from qbkaldi.methods.parameters import check_letters, shares_within
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.arrays import Floats, with_rows
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.settings import setting


@dataclass(frozen=True, kw_only=True)
class Map(EvidenceMethod):
    """Each parameter is an average of the speech's estimate and the model's, which
    counts as tau frames.
    """

    name: ClassVar[str] = "map"

    update: str = setting("mw", "what to adapt: m means, v variances, w weights")
    mean_tau: float = setting(20.0, "frames that each unadapted mean counts as", low=0)
    weight_tau: float = setting(
        10.0, "frames that each state's unadapted weights count as", low=1e-3
    )
    weight_rule: str = setting(
        "kaldi", "htk counts a weight w as max(w * dim * tau - 1, 0)", choices=("kaldi", "htk")
    )
    variance_tau: float = setting(50.0, "frames that each unadapted variance counts as", low=1e-3)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_letters(self.option("update"), self.update, "mvw")

    def adapt(self, state: Evidence, upstream: Adaptation, context: Context) -> Adaptation:
        if not state:
            return upstream
        stats = state.under(upstream.transform)
        mixtures = upstream.model.mixtures
        frames = stats.dense(stats.counts, mixtures.n_gaussians)

        new: dict[str, Floats] = {}
        if "m" in self.update:
            pace = 1 / np.maximum(frames + self.mean_tau, 1e-300)
            new["means"] = moved_means(stats, mixtures.means, pace)
        if "v" in self.update:
            ids = stats.ids
            counts = stats.counts[:, None]
            means = new.get("means", mixtures.means)
            scatter = stats.scatter_about(means[ids]) + self.variance_tau * mixtures.variances[ids]
            variances = scatter / (counts + self.variance_tau)
            floor = upstream.model.metadata.get("variance_floor")
            variances = np.maximum(variances, 0 if floor is None else floor)
            new["variances"] = with_rows(mixtures.variances, ids, variances)
        if "w" in self.update:
            new["weights"] = self._weights(frames, mixtures)
        return upstream.with_model(upstream.model.with_mixtures(**new))

    def _weights(self, frames: Floats, mixtures: Mixtures) -> Floats:
        totals = np.bincount(mixtures.pdfs, frames)[mixtures.pdfs]
        if self.weight_rule == "htk":
            prior = np.maximum(mixtures.weights * mixtures.dim * self.weight_tau - 1, 0)
            return shares_within(mixtures.pdfs, (frames + prior) * (totals > 0), mixtures.weights)
        return (frames + self.weight_tau * mixtures.weights) / (totals + self.weight_tau)
