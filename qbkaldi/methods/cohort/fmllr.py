"""fMLLR started from the statistics of similar speakers (Zajíc, Machlica & Müller), or
of the model itself.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from qbkaldi.engine.accumulate import row_moments
from qbkaldi.methods.base import Context, Speech
from qbkaldi.methods.cohort.background import VoiceStats
from qbkaldi.methods.cohort.members import cell_tree
from qbkaldi.methods.cohort.neighbours import nearest_members
from qbkaldi.methods.fmllr import FrameTransform
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.arrays import Floats, sum_by
from qbkaldi.model.cohort import Cohort
from qbkaldi.model.errors import UsageError
from qbkaldi.model.regression import RegressionTree
from qbkaldi.model.settings import setting
from qbkaldi.model.stats import AffineStats


@dataclass(frozen=True, eq=False)
class CohortFmllrState:
    affine: AffineStats
    voice: VoiceStats

    def __add__(self, other: "CohortFmllrState") -> "CohortFmllrState":
        return CohortFmllrState(self.affine + other.affine, self.voice + other.voice)

    def scaled(self, factor: float) -> "CohortFmllrState":
        return CohortFmllrState(self.affine.scaled(factor), self.voice.scaled(factor))


@dataclass(frozen=True, kw_only=True)
class CohortFmllr(FrameTransform[CohortFmllrState]):
    """The prior's statistics are added to the speaker's own (the paper's eq. 12)."""

    name: ClassVar[str] = "cohort-fmllr"
    uses_cohort: ClassVar[bool] = True

    prior: str = setting(
        "phonetic",
        "the nearest speakers for each phonetic class, the nearest speakers in all, "
        "or the unadapted model alone",
        choices=("phonetic", "speakers", "model"),
    )
    size: int = setting(10, "speakers in a cohort (the paper's N)", low=1)
    prior_frames: float = setting(
        1500.0, "frames that the prior counts as; 0 leaves the cohort's own, as published", low=0
    )
    fading: float = setting(
        2000.0, "frames of the speaker at which the prior's weight is halved; 0 never fades", low=0
    )
    by_class: bool = setting(
        False, "one transform for each of the cohort's regression classes, not one for all"
    )
    class_frames: float = setting(
        30.0, "frames that a phonetic class needs; with fewer it uses its parent's cohort", low=0
    )
    shortlist: int = setting(
        150, "speakers that are scored in full, of those that an index ranks first", low=1
    )
    min_count: float = setting(100.0, "frames that a transform needs, the prior's included", low=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.prior == "model" and not self.prior_frames:
            raise UsageError(
                self.option("prior_frames"),
                "the model's prior has no frames of its own.",
                "Give some.",
            )

    def start(self, context: Context) -> CohortFmllrState:
        affine = AffineStats.zeros(context.system.model.dim, self._tree(context).n_leaves)
        if self.prior == "model":
            return CohortFmllrState(affine, VoiceStats(np.zeros(0), np.zeros(0)))
        return CohortFmllrState(affine, VoiceStats.zeros(self._cohort(context).design))

    def collect(self, speech: Speech, upstream: Adaptation, context: Context) -> CohortFmllrState:
        voice = VoiceStats(np.zeros(0), np.zeros(0))
        if self.prior != "model":
            voice = VoiceStats.of(
                speech.frames, speech.labels, upstream.model.hmms, self._cohort(context).design
            )
        return CohortFmllrState(
            self.stats_of(speech, upstream, context, self._tree(context)), voice
        )

    def adapt(self, state: CohortFmllrState, upstream: Adaptation, context: Context) -> Adaptation:
        tree = self._tree(context)
        if self.prior == "model":
            key = ("fMLLR statistics of the model", self.silence_weight, self.by_class)
            prior = context.cached(key, lambda: _model_stats(context, tree, self.silence_weight))
        else:
            cohort = self._cohort(context)
            chosen = self._choose(state.voice, cohort)
            prior = self._cohort_stats(chosen, cohort, context)
            classes = cohort.design.phonetic.names if self.prior == "phonetic" else ["all"]
            names = {}
            for name, places in zip(classes, chosen, strict=False):
                names[name] = [cohort.speakers[place] for place in places]
            upstream = upstream.with_details(cohort=names)
        weight = self._prior_weight(prior, float(state.affine.counts.sum()))
        return self.estimate(state.affine + prior.scaled(weight), upstream, context, tree)

    def _prior_weight(self, prior: AffineStats, speaker_frames: float) -> float:
        weight = 1.0
        if self.prior_frames:
            weight = self.prior_frames / max(float(prior.counts.sum()), 1e-9)
        if self.fading:
            weight *= self.fading / (self.fading + speaker_frames)
        return weight

    def _cohort(self, context: Context) -> Cohort:
        if context.cohort is None:
            cure = (
                "Make one with `qbkaldi cohort` and give it as --cohort, "
                f"or use {self.option('prior')} model."
            )
            raise UsageError(f"--method {self.name}", "needs a cohort.", cure)
        return context.cohort

    def _tree(self, context: Context) -> RegressionTree:
        if self.by_class:
            return self._cohort(context).design.regression
        return RegressionTree.single(context.system.model.mixtures.n_gaussians)

    def _choose(self, voice: VoiceStats, cohort: Cohort) -> list[list[int]]:
        """The members for each phonetic leaf."""
        tree = cohort.design.phonetic.nodes
        root = len(tree.parents) - 1
        needed = self.class_frames if self.prior == "phonetic" else np.inf
        nodes = tree.back_off(voice.counts.sum(axis=1), needed)
        nodes = np.where(nodes < 0, root, nodes).tolist()
        found = {}
        for node in set(nodes):
            counts, sums = voice.at(node, cohort.design)
            found[node] = nearest_members(cohort, node, counts, sums, self.size, self.shortlist)
        return [found[node] for node in nodes]

    def _cohort_stats(
        self, chosen: list[list[int]], cohort: Cohort, context: Context
    ) -> AffineStats:
        design = cohort.design
        total = AffineStats.zeros(context.system.model.dim, self._tree(context).n_leaves)
        shares = context.gaussian_shares
        cells = cell_tree(design)
        votes_for_silence = np.where(context.silent_gaussians, shares, -shares)
        silent = sum_by(cells.leaves, votes_for_silence, cells.n_leaves) > 0
        for cell, (phonetic, regression) in enumerate(design.cells.tolist()):
            weight = self.silence_weight if silent[cell] else 1.0
            row = regression if self.by_class else 0
            for place in chosen[phonetic]:
                stats = cohort.member(place).transform_stats
                total.counts[row] += weight * stats.counts[cell]
                total.linear[row] += weight * stats.linear[cell]
                total.quadratic[row] += weight * stats.quadratic[cell]
        return total


def _model_stats(context: Context, tree: RegressionTree, silence_weight: float) -> AffineStats:
    """The statistics of one frame drawn from the unadapted model (after Li, Erdogan, Gao &
    Marcheret 2002).
    """
    source = context.system.unadapted.mixtures
    target = context.system.model.mixtures
    shares: Floats = context.gaussian_shares * np.where(context.silent_gaussians, silence_weight, 1)
    stats = AffineStats.zeros(target.dim, tree.n_leaves)
    rows = np.arange(target.dim)
    diagonal = rows * (rows + 3) // 2  # in a packed triangle
    for leaf in range(tree.n_leaves):
        own = np.flatnonzero(tree.leaves == leaf)
        precisions = shares[own, None] * target.precisions[own]
        stats.counts[leaf] = shares[own].sum()
        stats.linear[leaf], stats.quadratic[leaf] = row_moments(
            source.means[own], precisions * target.means[own], precisions
        )
        stats.quadratic[leaf][:, diagonal] += precisions.T @ source.variances[own]
    return stats
