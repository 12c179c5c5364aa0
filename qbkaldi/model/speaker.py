"""All that is kept of a speaker between updates."""

import hashlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from qbkaldi.model.arrays import Floats, Ints
from qbkaldi.model.corpus import Utterance, content_digest

# From the second update on, room is made in steps, so a stream's state keeps its size for thousands
# of utterances.
_DIGESTS_AT_ONCE = 4096


class Trace(NamedTuple):
    """What a state keeps of an utterance besides the methods' statistics. No digest is zero."""

    name: int  # a digest of its id and length
    # Of its frames before CMVN, where they are known, so that new CMVN statistics do not hide it.
    raw: int
    frames: int  # of its frames as the model sees them
    n_frames: int
    cmvn: Floats | None

    @classmethod
    def of(cls, utterance: Utterance) -> "Trace":
        n_frames = len(utterance.frames)
        text = f"{utterance.id} {n_frames}".encode("utf-8", "surrogateescape")
        digest = hashlib.blake2b(text, digest_size=8).digest()
        name = int.from_bytes(digest, "little", signed=True) or 1
        frames = content_digest(utterance.frames)
        if raw := utterance.own_raw:
            return cls(name, raw.digest, frames, n_frames, raw.cmvn)
        return cls(name, frames, frames, n_frames, None)


@dataclass(frozen=True, eq=False)
class SpeakerState:
    """`digests` and `contents` have a row for each utterance, and then zeros."""

    parts: tuple[Any, ...]  # the state of each method in the chain
    n_utterances: int = 0
    n_frames: int = 0
    digests: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # each `Trace.name`
    # `Trace.raw` and `Trace.frames`. Zeros for speech from a file of version 1, which is known only
    # by its name.
    contents: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    # Of the raw frames; no columns if there are none.
    cmvn: Floats = field(default_factory=lambda: np.zeros((2, 0)))

    def is_sound(self, blank: "SpeakerState") -> bool:
        if self.cmvn.size and self.cmvn[0, -1] < 0:
            return False
        return (
            0 <= self.n_utterances <= len(self.digests) == len(self.contents)
            and 0 <= self.n_frames < 2**53
        )

    def has_heard(self, trace: Trace) -> bool:
        if not self.n_utterances:
            return False
        raws, frames = self.contents[: self.n_utterances].T
        by_name = (raws == 0) & (self.digests[: self.n_utterances] == trace.name)
        return bool(((raws == trace.raw) | (frames == trace.frames) | by_name).any())

    def has_heard_all_of(self, other: "SpeakerState") -> bool:
        ours = self.contents[: self.n_utterances]
        theirs = other.contents[: other.n_utterances]
        by_content = np.isin(theirs, ours).any(axis=1)
        by_name = np.isin(other.digests[: other.n_utterances], self.digests[: self.n_utterances])
        return bool(np.where(theirs[:, 0] == 0, by_name, by_content).all())

    def cmvn_with(self, traces: Iterable[Trace]) -> Floats:
        total = self.cmvn
        for trace in traces:
            if trace.cmvn is not None:
                if total.shape == trace.cmvn.shape:
                    total = total + trace.cmvn
                else:
                    total = trace.cmvn
        return total

    def advanced(self, parts: Iterable[Any], traces: Sequence[Trace]) -> "SpeakerState":
        before = self.n_utterances
        total = before + len(traces)
        step = _DIGESTS_AT_ONCE if before else 1
        room = math.ceil(total / step) * step
        digests = np.zeros(room, np.int64)
        digests[:before] = self.digests[:before]
        digests[before:total] = [trace.name for trace in traces]
        contents = np.zeros((room, 2), np.int64)
        contents[:before] = self.contents[:before]
        contents[before:total] = [(trace.raw, trace.frames) for trace in traces]
        n_frames = self.n_frames + sum(trace.n_frames for trace in traces)
        return SpeakerState(
            tuple(parts), total, n_frames, digests, contents, self.cmvn_with(traces)
        )

    def scaled(self, weight: float) -> "SpeakerState":
        """Let all speech so far count `weight` times as much."""
        parts = tuple(part.scaled(weight) for part in self.parts)
        return replace(self, parts=parts, cmvn=weight * self.cmvn)
