"""The state of the methods that need only each Gaussian's moments."""

from dataclasses import dataclass

import numpy as np

from qbkaldi.engine import sweeps
from qbkaldi.engine.accumulate import gaussian_stats
from qbkaldi.methods.base import Context, Method, Speech
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.arrays import Floats
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.stats import GaussianStats
from qbkaldi.model.transforms import Transform


@dataclass(frozen=True, eq=False)
class Evidence:
    """Moments that stay valid while a transform earlier in the chain goes on changing.

    An affine map of a sum is the sum of the maps, so sums are kept untransformed and are always
    exact. Squares cannot be mapped without full covariances: their scatter is that of the frames as
    they were first seen.
    """

    n_gaussians: int
    raw: GaussianStats
    seen: GaussianStats  # after the transforms of the time; empty as long as there was none

    @classmethod
    def empty(cls, context: Context) -> "Evidence":
        mixtures = context.system.model.mixtures
        return cls(
            mixtures.n_gaussians,
            GaussianStats.empty(mixtures.dim),
            GaussianStats.empty(mixtures.dim),
        )

    @classmethod
    def of(
        cls, speech: Speech, transform: Transform | None, silence_weight: float = 1.0
    ) -> "Evidence":
        n_gaussians = speech.likelihoods.model.mixtures.n_gaussians
        return cls.of_gaussians(
            speech.frames, speech.gaussians(silence_weight), n_gaussians, transform
        )

    @classmethod
    def of_gaussians(
        cls, frames: Floats, gaussians: Posteriors, n_gaussians: int, transform: Transform | None
    ) -> "Evidence":
        seen = GaussianStats.empty(frames.shape[1])
        if transform is not None:
            seen = gaussian_stats(frames, gaussians, n_gaussians, transform)
        return cls(n_gaussians, gaussian_stats(frames, gaussians, n_gaussians), seen)

    def is_sound(self, blank: "Evidence") -> bool:
        if self.n_gaussians != blank.n_gaussians or self.raw.ids.max(initial=0) >= self.n_gaussians:
            return False
        return not self.seen or np.array_equal(self.seen.ids, self.raw.ids)

    def __bool__(self) -> bool:
        return bool(self.raw)

    def __add__(self, other: "Evidence") -> "Evidence":
        if self.seen or other.seen:
            seen = (self.seen or self.raw) + (other.seen or other.raw)
        else:
            seen = self.seen
        return Evidence(self.n_gaussians, self.raw + other.raw, seen)

    def scaled(self, factor: float) -> "Evidence":
        if factor == 1:
            return self
        return Evidence(self.n_gaussians, self.raw.scaled(factor), self.seen.scaled(factor))

    def folded(self, new: "Evidence", forgetting: float = 1.0) -> "Evidence":
        """From the second update on there is a row for every Gaussian, so a stream's state has a
        fixed size.
        """
        if not self:
            return new
        raw = self.raw.padded(self.n_gaussians)
        seen = self.seen.padded(self.n_gaussians) if self.seen else self.seen
        return Evidence(self.n_gaussians, raw, seen).scaled(forgetting) + new

    def above(self, frames: float) -> "Evidence":
        """Only of the Gaussians that have more than so many frames."""
        kept = self.raw.counts > frames
        seen = self.seen.selected(kept) if self.seen else self.seen
        return Evidence(self.n_gaussians, self.raw.selected(kept), seen)

    def under(
        self, transform: Transform | None, *, padding: bool = False, above: float = 0.0
    ) -> GaussianStats:
        """The moments of the frames after `transform`, for the Gaussians with `above` so many.

        With `padding`, a stream's rows of zeros stay, which is quicker than picking out the others.
        """
        raw = self.raw
        used = np.flatnonzero(padding | (raw.counts > above))
        if transform is None:
            return raw if len(used) == len(raw.ids) else raw.selected(used)
        ids = raw.ids[used]
        choices = transform.choices(self.n_gaussians)[ids]
        moments = sweeps.transformed_moments(
            raw, self.seen or raw, used, transform.matrices, choices
        )
        return GaussianStats(ids, raw.counts[used], *moments)


@dataclass(frozen=True, kw_only=True)
class EvidenceMethod(Method[Evidence]):
    """A method whose state is `Evidence`. It has only `adapt` left to write."""

    def start(self, context: Context) -> Evidence:
        return Evidence.empty(context)

    def collect(self, speech: Speech, upstream: Adaptation, context: Context) -> Evidence:
        return Evidence.of(speech, upstream.transform)

    def fold(self, state: Evidence, new: Evidence) -> Evidence:
        return state.folded(new)
