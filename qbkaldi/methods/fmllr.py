"""fMLLR, or constrained MLLR: an affine transform of the frames (Gales 1998)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

from qbkaldi.engine.accumulate import frame_transform_stats
from qbkaldi.methods.affine import FORMS, AffineSolver, solve_nodes, spread_of
from qbkaldi.methods.base import Context, Method, Pass, Speech, State
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.regression import RegressionTree
from qbkaldi.model.settings import setting
from qbkaldi.model.stats import AffineStats


@dataclass(frozen=True, kw_only=True)
class FrameTransform(Method[State]):
    """The settings and steps that fMLLR shares with its variants."""

    transforms_frames: ClassVar[bool] = True

    type: str = setting("full", "the form of the matrix", choices=FORMS)
    blocks: int = setting(3, "equal blocks in a block-diagonal matrix", low=1)
    silence_weight: float = setting(0.01, "what a frame of silence counts as", low=0, high=1)
    min_count: float = setting(500.0, "frames that a transform needs", low=0)
    iterations: int = setting(40, "sweeps over the matrix's rows", low=1)
    passes: int = setting(2, "rounds of aligning and estimating in an update", low=1)
    back_off: bool = setting(
        True, "use a simpler form, not the identity, where the speech is too uniform"
    )

    def schedule(self) -> Sequence[Pass]:
        return [Pass()] * self.passes

    def stats_of(
        self, speech: Speech, upstream: Adaptation, context: Context, tree: RegressionTree
    ) -> AffineStats:
        mixtures = context.target_of_transform(upstream).mixtures
        return frame_transform_stats(
            speech.frames, speech.gaussians(self.silence_weight), mixtures, tree
        )

    def estimate(
        self, stats: AffineStats, upstream: Adaptation, context: Context, tree: RegressionTree
    ) -> Adaptation:
        nodes = tree.back_off(stats.counts, self.min_count)
        if nodes[0] < 0:
            limit = f"{self.option('min_count')} {self.min_count:g}"
            shortfall = f"{stats.counts.sum():.0f} frames of speech, below {limit}"
            return upstream.with_fallback(f"{self.name}: {shortfall}; frames are left as they are")

        spread = context.cached(
            "spread", lambda: spread_of(context.system.model.mixtures, context.gaussian_shares)
        )
        solver = AffineSolver(self.type, self.blocks, spread, self.back_off, self.iterations)
        transform, fallbacks = solve_nodes(
            solver, tree, nodes, lambda node: stats.pooled(tree.members[node])
        )
        adapted = replace(
            upstream, model=context.target_of_transform(upstream), transform=transform
        )
        return adapted.with_fallback(*(f"{self.name}: {fallback}" for fallback in fallbacks))


@dataclass(frozen=True, kw_only=True)
class Fmllr(FrameTransform[AffineStats]):
    """One transform for all frames, or one for each regression class that has enough speech."""

    name: ClassVar[str] = "fmllr"
    uses_regression_tree: ClassVar[bool] = True

    classes: int = setting(1, "regression classes; with 1 the transform is one matrix", low=1)
    forgetting: float = setting(1.0, "what each update keeps of earlier speech", low=0, high=1)

    def start(self, context: Context) -> AffineStats:
        return AffineStats.zeros(context.system.model.dim, context.tree_with(self.classes).n_leaves)

    def collect(self, speech: Speech, upstream: Adaptation, context: Context) -> AffineStats:
        return self.stats_of(speech, upstream, context, context.tree_with(self.classes))

    def fold(self, state: AffineStats, new: AffineStats) -> AffineStats:
        return state.scaled(self.forgetting) + new

    def adapt(self, state: AffineStats, upstream: Adaptation, context: Context) -> Adaptation:
        return self.estimate(state, upstream, context, context.tree_with(self.classes))
