"""MLLR: affine transforms of the means on a regression tree (Leggetter & Woodland 1995; Gales &
Woodland 1996).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from qbkaldi.engine.accumulate import mean_transform_stats
from qbkaldi.methods.affine import FORMS, AffineSolver, solve_nodes, spread_of
from qbkaldi.methods.base import Context, Pass, Speech
from qbkaldi.methods.evidence import Evidence, EvidenceMethod
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.arrays import Floats, Ints, sum_by
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.regression import RegressionTree
from qbkaldi.model.settings import setting
from qbkaldi.model.stats import AffineStats, GaussianStats
from qbkaldi.model.transforms import Transform

_VARIANCE_SCALES = (0.1, 10.0)  # a constant dimension would otherwise ask for zero
# Of the frames; a transform fitted to silence throws the means of speech far away.
_LEAST_SPEECH = 0.02


@dataclass(frozen=True, kw_only=True)
class Mllr(EvidenceMethod):
    """Each class uses the transform of the lowest node above it that has enough speech."""

    name: ClassVar[str] = "mllr"
    uses_regression_tree: ClassVar[bool] = True

    type: str = setting("full", "the form of the matrices", choices=FORMS)
    blocks: int = setting(3, "equal blocks in a block-diagonal matrix", low=1)
    classes: int = setting(32, "leaves of the regression tree", low=1)
    min_count: float = setting(1000.0, "frames that a transform needs", low=0)
    silence_weight: float = setting(1.0, "what a frame of silence counts as", low=0, high=1)
    variances: bool = setting(False, "also scale each class's variances, dimension by dimension")
    passes: int = setting(1, "rounds of aligning and estimating in an update", low=1)
    back_off: bool = setting(
        True, "use a simpler form, not the identity, where the speech is too uniform"
    )

    def schedule(self) -> Sequence[Pass]:
        return [Pass()] * self.passes

    def collect(self, speech: Speech, upstream: Adaptation, context: Context) -> Evidence:
        return Evidence.of(speech, upstream.transform, self.silence_weight)

    def adapt(self, state: Evidence, upstream: Adaptation, context: Context) -> Adaptation:
        stats = state.under(upstream.transform)
        mixtures = upstream.model.mixtures
        tree = context.tree_with(self.classes)
        leaf_counts = sum_by(tree.leaves[stats.ids], stats.counts, tree.n_leaves)
        nodes = tree.back_off(leaf_counts, self.min_count)
        if nodes[0] < 0:
            shortfall = (
                f"{stats.total:.0f} frames, below {self.option('min_count')} {self.min_count:g}"
            )
            return upstream.with_fallback(f"{self.name}: {shortfall}; means are left as they are")
        speech_frames = stats.counts[~context.silent_gaussians[stats.ids]].sum()
        if self.back_off and speech_frames < _LEAST_SPEECH * stats.total:
            return upstream.with_fallback(
                f"{self.name}: nearly all frames are silence; means are left as they are"
            )

        transform, fallbacks = self._estimate(stats, mixtures, tree, nodes, context)
        new = {"means": transform.applied_to_means(mixtures.means)}
        if self.variances:
            scales = _variance_scales(stats, replace(mixtures, means=new["means"]), tree, nodes)
            limited = np.clip(scales, *_VARIANCE_SCALES)
            new["variances"] = upstream.model.floored(mixtures.variances * limited[tree.leaves])
            if (limited != scales).any():
                fallbacks.append(
                    "some variance scales are held within {:g} to {:g}".format(*_VARIANCE_SCALES)
                )

        exact = (
            upstream.model in (context.system.model, context.system.unadapted)
            and not self.variances
        )
        model = upstream.model.with_mixtures(**new)
        adapted = replace(upstream, model=model, mean_transform=transform if exact else None)
        adapted = adapted.with_details(mllr_transforms=len(transform.matrices))
        return adapted.with_fallback(*(f"{self.name}: {fallback}" for fallback in fallbacks))

    def _estimate(
        self,
        stats: GaussianStats,
        mixtures: Mixtures,
        tree: RegressionTree,
        nodes: Ints,
        context: Context,
    ) -> tuple[Transform, list[str]]:
        owners = nodes[tree.leaves[stats.ids]]
        own = {}
        for node in np.unique(nodes).tolist():
            own[node] = mean_transform_stats(stats.selected(owners == node), mixtures)

        def under(node: int) -> AffineStats:
            first, *rest = (own[lower] for lower in np.unique(nodes[tree.members[node]]).tolist())
            return sum(rest, first)

        spread = context.cached(
            "spread", lambda: spread_of(context.system.model.mixtures, context.gaussian_shares)
        )
        solver = AffineSolver(self.type, self.blocks, spread, self.back_off)
        return solve_nodes(solver, tree, nodes, under)


def _variance_scales(
    stats: GaussianStats, mixtures: Mixtures, tree: RegressionTree, nodes: Ints
) -> Floats:
    """For each leaf, the mean squared residual, in standard deviations, of the node
    that it uses.
    """
    leaves = tree.leaves[stats.ids]
    members = tree.members[nodes]
    residuals = stats.scatter_about(mixtures.means[stats.ids]) / mixtures.variances[stats.ids]
    counts = members @ sum_by(leaves, stats.counts, tree.n_leaves)
    return members @ sum_by(leaves, residuals, tree.n_leaves) / counts[:, None]
