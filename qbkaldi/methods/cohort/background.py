"""The background model, and speakers' GMMs adapted from it (Reynolds, Quatieri & Dunn 2000)."""

from dataclasses import dataclass

import numpy as np

from qbkaldi.engine.accumulate import gaussian_stats
from qbkaldi.engine.likelihoods import MixtureLikelihoods
from qbkaldi.model.arrays import Floats, sum_by
from qbkaldi.model.cohort import CohortDesign
from qbkaldi.model.hmms import HmmSet
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.posteriors import Posteriors

_ITERATIONS_A_SPLIT = 4
_FRAMES_A_COMPONENT = 20  # at the least; less speech gets fewer components
_RELEVANCE = 16.0  # frames that each background mean counts as


def train_background(frames: Floats, n_components: int) -> Mixtures:
    """By EM, splitting the heaviest components until there are enough. Nothing is random."""
    spread = frames.var(axis=0, dtype=np.float64) + 1e-6
    weights = np.ones(1)
    means = frames.mean(axis=0, dtype=np.float64)[None]
    variances = spread[None]
    n_components = min(n_components, len(frames) // _FRAMES_A_COMPONENT)

    while len(weights) < n_components:
        heaviest = np.argsort(-weights, kind="stable")[: n_components - len(weights)]
        widest = np.eye(len(spread))[np.argmax(variances[heaviest] / spread, axis=1)]
        step = 0.8 * widest * np.sqrt(variances[heaviest])  # to the mean of each half of a Gaussian
        weights[heaviest] /= 2
        means[heaviest] -= step
        weights = np.append(weights, weights[heaviest])
        variances = np.vstack([variances, variances[heaviest]])
        means = np.vstack([means, means[heaviest] + 2 * step])

        for _ in range(_ITERATIONS_A_SPLIT):
            background = MixtureLikelihoods(_mixture(weights, means, variances))
            shares = background.component_posteriors(frames)
            stats = gaussian_stats(frames, shares, len(weights)).padded(len(weights))
            # One frame of the estimate before keeps an empty component alive.
            counts = stats.counts + 1
            means = (stats.sums + means) / counts[:, None]
            variances = np.maximum(
                (stats.scatter_about(means) + variances) / counts[:, None], 1e-3 * spread
            )
            weights = counts / counts.sum()
    return _mixture(weights, means, variances)


def _mixture(weights: Floats, means: Floats, variances: Floats) -> Mixtures:
    return Mixtures(weights, means, variances, np.array([0, len(weights)]))


@dataclass(frozen=True, eq=False)
class VoiceStats:
    """A speaker's frames against the background model, for each leaf of the phonetic tree."""

    counts: Floats  # (n_leaves, n_components)
    # (n_leaves, n_components, dim): of frame less mean, in the component's standard deviations
    sums: Floats

    @classmethod
    def zeros(cls, design: CohortDesign) -> "VoiceStats":
        n_leaves = design.phonetic.nodes.n_leaves
        n_components, dim = design.background.means.shape
        return cls(np.zeros((n_leaves, n_components)), np.zeros((n_leaves, n_components, dim)))

    @classmethod
    def of(
        cls, frames: Floats, labels: Posteriors, hmms: HmmSet, design: CohortDesign
    ) -> "VoiceStats":
        background = design.background
        tree = design.phonetic.nodes
        result = cls.zeros(design)
        shares = MixtureLikelihoods(background).component_posteriors(frames)
        leaves = tree.leaves[hmms.label_phones[labels.ids]]
        for leaf in range(tree.n_leaves):
            inside = sum_by(labels.frames, labels.weights * (leaves == leaf), len(frames))
            stats = gaussian_stats(
                frames, shares.scaled(inside[shares.frames]), background.n_gaussians
            )
            centred = stats.sums - stats.counts[:, None] * background.means[stats.ids]
            result.counts[leaf, stats.ids] = stats.counts
            result.sums[leaf, stats.ids] = centred / np.sqrt(background.variances[stats.ids])
        return result

    def __add__(self, other: "VoiceStats") -> "VoiceStats":
        return VoiceStats(self.counts + other.counts, self.sums + other.sums)

    def scaled(self, factor: float) -> "VoiceStats":
        return VoiceStats(self.counts * factor, self.sums * factor)

    def at(self, node: int, design: CohortDesign) -> tuple[Floats, Floats]:
        """The counts and sums of all leaves under a node."""
        leaves = design.phonetic.nodes.members[node]
        return self.counts[leaves].sum(axis=0), self.sums[leaves].sum(axis=0)

    def voices(self, design: CohortDesign) -> Floats:
        """The MAP offsets of the means at every node, as in `Member.voices`."""
        offsets = []
        for node in range(len(design.phonetic.names)):
            counts, sums = self.at(node, design)
            offsets.append((sums / (counts[:, None] + _RELEVANCE)).ravel())
        return np.array(offsets, np.float32)
