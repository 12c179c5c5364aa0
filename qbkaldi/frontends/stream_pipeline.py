"""From raw frames to those that a model sees, a stretch at a time, under given CMVN statistics."""

import numpy as np

from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError
from qbkaldi.model.features import Cmvn
from qbkaldi.model.front_end import FrontEnd
from qbkaldi.model.parameter_kinds import Kind
from qbkaldi.model.qualifiers import Qualifiers


class StreamPipeline:
    """HTK's `_Z` removes each file's mean.

    A stream has no files, so here it is the speaker's mean, as in CMVN.
    """

    def __init__(self, front_end: FrontEnd, model_dim: int, where: str) -> None:
        if front_end.obstacle:
            raise front_end.obstacle
        if front_end.earlier:
            problem = "holds the transforms of known speakers, which cannot stream."
            raise InputError(
                "--kaldi-transform-dir", problem, "Leave it out, and go on from a speaker's state."
            )
        self._pipeline = front_end.pipeline
        self._qualifiers = front_end.qualifiers
        self._where = where
        raw_dim: int | None
        if self._qualifiers:
            raw_dim = self._qualifiers.n_statics
        else:
            raw_dim = self._pipeline.raw_dim(model_dim)
        if raw_dim is None:
            raise InputError(
                where,
                f"no frames give the model's {model_dim} dimensions by {self._pipeline.summary}.",
            )
        self.raw_dim = raw_dim

    @property
    def reach(self) -> int:
        """How many raw frames on each side a frame depends on."""
        reach = 0
        if self._qualifiers:
            reach += sum(self._qualifiers.derivatives.windows[: self._qualifiers.kind.order])
        if self._pipeline.deltas:
            reach += self._pipeline.deltas.reach
        if self._pipeline.splice:
            reach += max(self._pipeline.splice.left, self._pipeline.splice.right)
        return reach

    @property
    def uses_cmvn(self) -> bool:
        if self._qualifiers:
            return "Z" in self._qualifiers.kind
        return self._pipeline.cmvn.norm_means

    def frames(self, raw: Floats, start: int, end: int, cmvn: Floats) -> Floats:
        """Frames `start:end` of the utterance that `raw` begins."""
        first = max(start - self.reach, 0)
        stretch = raw[first : end + self.reach]
        if self._qualifiers:
            frames = self._qualified(self._qualifiers, stretch, cmvn)
        else:
            frames = self._pipeline.apply(stretch, cmvn)
        return np.ascontiguousarray(frames[start - first : end - first], np.float32)

    def _qualified(self, qualifiers: Qualifiers, statics: Floats, cmvn: Floats) -> Floats:
        kind = qualifiers.static_kind
        if self.uses_cmvn:
            energy = (self.raw_dim - 1,) if "E" in kind else ()
            statics = Cmvn(skip_dims=energy).apply(statics, cmvn)
            kind = Kind(kind.base, kind.qualifiers | {"Z"})
        return qualifiers.apply(statics, kind, self._where)
