"""Soft assignments of frames: to labels, or to Gaussians."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qbkaldi.model.arrays import Floats, Ints, offsets_of


@dataclass(frozen=True, eq=False)
class Posteriors:
    """Sparse (frame, id, weight) entries, in order of frame."""

    n_frames: int
    frames: Ints  # (n_entries,), int32
    ids: Ints  # (n_entries,), int32: labels of an `HmmSet`, or Gaussians
    weights: Floats  # (n_entries,), float32

    @classmethod
    def from_alignment(cls, labels: Ints) -> "Posteriors":
        """An alignment is one label for each frame."""
        n = len(labels)
        return cls(
            n, np.arange(n, dtype=np.int32), np.asarray(labels, np.int32), np.ones(n, np.float32)
        )

    @classmethod
    def joined(cls, parts: Sequence["Posteriors"]) -> "Posteriors":
        """The posteriors of one or more utterances laid end to end."""
        starts = offsets_of([part.n_frames for part in parts]).tolist()
        return cls(
            starts[-1],
            np.concatenate(
                [part.frames + start for part, start in zip(parts, starts, strict=False)]
            ),
            np.concatenate([part.ids for part in parts]),
            np.concatenate([part.weights for part in parts]),
        )

    def stretches(self, size: int) -> Iterator["Posteriors"]:
        """Those of `size` frames at a time, which `joined` puts together again."""
        for start in range(0, max(self.n_frames, 1), size):
            end = min(start + size, self.n_frames)
            first, last = self.frames.searchsorted(np.array([start, end], self.frames.dtype))
            part = self.selected(slice(first, last))
            yield Posteriors(end - start, part.frames - start, part.ids, part.weights)

    def first(self, n_frames: int) -> "Posteriors":
        """Those of so many frames at most. They do not keep the others' memory."""
        if self.n_frames <= n_frames:
            return self
        return replace(self.selected(self.frames < n_frames), n_frames=n_frames)

    def scaled(self, factors: Floats) -> "Posteriors":
        """Multiply each entry's weight, and drop the entries that become zero."""
        weights = (self.weights * factors).astype(np.float32)
        return replace(self, weights=weights).selected(factors != 0)

    def selected(self, keep: np.ndarray | slice) -> "Posteriors":
        """The entries that a mask, a slice or ascending indices pick."""
        return Posteriors(self.n_frames, self.frames[keep], self.ids[keep], self.weights[keep])
