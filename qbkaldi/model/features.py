"""The way from stored frames to those that a model sees, equal to Kaldi's programs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qbkaldi.model import _loops
from qbkaldi.model.arrays import Floats
from qbkaldi.model.transforms import compose, identity


def cmvn_stats(frames: Floats) -> Floats:
    """(2, dim + 1), as Kaldi keeps them. They add.

    One row has the sums and then the count; the other the sums of squares and then 0.
    """
    return _loops.column_moments(frames)


@dataclass(frozen=True)
class Cmvn:
    """Normalisation of each speaker's means and variances, as by `apply-cmvn`."""

    norm_means: bool = True
    norm_vars: bool = False  # only with `norm_means`
    skip_dims: tuple[int, ...] = ()

    def apply(self, frames: Floats, stats: Floats) -> Floats:
        if not self.norm_means:
            return frames
        return _loops.normalised(frames, stats, self.norm_vars, self.skip_dims)


def _padded(frames: Floats, before: int, after: int) -> Floats:
    """With the first and the last frame repeated."""
    padded = np.empty((before + len(frames) + after, frames.shape[1]), frames.dtype)
    end = before + len(frames)
    padded[:before] = frames[0]
    padded[before:end] = frames
    padded[end:] = frames[-1]
    return padded


@dataclass(frozen=True)
class Splice:
    """Each frame with its neighbours, as by `splice-feats`."""

    left: int = 4
    right: int = 4

    @property
    def factor(self) -> int:
        return self.left + 1 + self.right

    def apply(self, frames: Floats) -> Floats:
        padded = _padded(frames, self.left, self.right)
        shape = (len(frames), self.factor * frames.shape[1])
        overlapping = np.ndarray(shape, padded.dtype, buffer=padded, strides=padded.strides)
        return overlapping.copy()


@dataclass(frozen=True)
class Deltas:
    """Each frame with its slopes, as by `add-deltas`."""

    order: int = 2
    window: int = 2

    @property
    def factor(self) -> int:
        return self.order + 1

    @property
    def reach(self) -> int:
        return self.order * self.window

    def apply(self, frames: Floats) -> Floats:
        return _loops.with_deltas(frames, self.order, self.window)

    def matrix(self, dim: int) -> Floats:
        """What gives the same result from frames that are spliced by `reach` on both sides."""
        size = 2 * self.reach + 1
        filters = self.apply(np.eye(size))[self.reach].reshape(self.factor, size)
        return np.kron(filters, np.eye(dim))


@dataclass(frozen=True, eq=False)
class FeaturePipeline:
    """CMVN, then deltas, then splicing, then a projection. A step that is None is left out."""

    cmvn: Cmvn = Cmvn()
    deltas: Deltas | None = None
    splice: Splice | None = None
    lda: Floats | None = None  # (dim, spliced dim), with one more column if it is affine

    @cached_property
    def factor(self) -> int:
        """How many times deltas and splicing multiply the dimension."""
        return math.prod(step.factor for step in (self.deltas, self.splice) if step)

    @property
    def summary(self) -> str:
        steps = []
        if self.cmvn.norm_means:
            steps.append("CMVN of means and variances" if self.cmvn.norm_vars else "CMVN of means")
        if self.deltas and self.deltas.order:
            steps.append(f"deltas of order {self.deltas.order}")
        if self.splice:
            steps.append(f"splicing of {self.splice.factor} frames")
        if self.lda is not None:
            steps.append(f"a projection of {self.lda.shape[0]} x {self.lda.shape[1]}")
        return ", ".join(steps) or "no processing"

    def output_dim(self, raw_dim: int) -> int | None:
        """None if the projection does not take such frames."""
        if self.lda is None:
            return raw_dim * self.factor
        if self.lda.shape[1] - raw_dim * self.factor in (0, 1):
            return len(self.lda)
        return None

    def raw_dim(self, output_dim: int) -> int | None:
        """The dimension of stored frames that gives `output_dim`, or None if there is none."""
        spliced_dim = output_dim
        if self.lda is not None:
            spliced_dim = self.lda.shape[1]
        raw_dim = spliced_dim // self.factor
        if raw_dim and self.output_dim(raw_dim) == output_dim:
            return raw_dim
        return None

    def apply(self, frames: Floats, stats: Floats | None = None) -> Floats:
        """One utterance of at least one frame, in float32.

        Without its speaker's `stats`, CMVN uses its own.
        """
        frames = np.asarray(frames, np.float32)
        if self.cmvn.norm_means:
            if stats is None:
                stats = cmvn_stats(frames)
            frames = self.cmvn.apply(frames, stats)
        if self.deltas:
            frames = self.deltas.apply(frames)
        if self.splice:
            frames = self.splice.apply(frames)
        if self.lda is None:
            return frames

        lda = self.lda.astype(np.float32, copy=False)
        dim = frames.shape[1]
        projected = frames @ lda[:, :dim].T
        if lda.shape[1] > dim:
            return projected + lda[:, dim]
        return projected

    def followed_by(self, matrix: Floats) -> "FeaturePipeline":
        """The pipeline that ends with the affine `matrix` too.

        Deltas become splicing, equal on every frame.
        """
        dim = len(matrix)
        pipeline = self
        if self.lda is not None:
            linear = self.lda
        elif self.deltas and not self.splice:
            linear = self.deltas.matrix(dim // self.factor)
            pipeline = replace(
                self, deltas=None, splice=Splice(self.deltas.reach, self.deltas.reach)
            )
        else:
            linear = identity(dim)[:, :-1]

        is_affine = pipeline.factor > 1 and linear.shape[1] % pipeline.factor == 1
        if is_affine:
            inner = linear
        else:
            inner = np.column_stack([linear, np.zeros(dim)])
        return replace(pipeline, lda=compose(matrix.astype(np.float64), inner).astype(np.float32))
