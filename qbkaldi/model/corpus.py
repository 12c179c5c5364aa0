"""Speech, wherever it is stored."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import xxhash

from qbkaldi.model.arrays import Floats
from qbkaldi.model.posteriors import Posteriors


def content_digest(frames: Floats) -> int:
    """Equal for equal frames. Never zero."""
    values = np.ascontiguousarray(frames, "<f4").reshape(-1)
    return int.from_bytes(xxhash.xxh3_64_digest(values.data), "little", signed=True) or 1


@dataclass(frozen=True, eq=False)
class Unnormalised:
    """What an utterance was before the speaker's CMVN."""

    frames_made: Floats  # what became of it
    speaker: str
    digest: int
    cmvn: Floats | None = None  # its share of the speaker's statistics, if the system applies CMVN
    # Makes the frames under other statistics of the speaker. None where the data gives the
    # statistics.
    normalised: Callable[[Floats], Floats] | None = None


@dataclass(frozen=True, eq=False)
class Utterance:
    """Frames, and what is known of their content.

    Posteriors are used if given, else words, else a recogniser.
    """

    id: str
    frames: Floats  # (n_frames, dim), float32, as the unadapted model expects them
    words: Sequence[str] | None = None
    posteriors: Posteriors | None = None  # over labels
    recognised: bool = False  # whether `posteriors` are a recogniser's guess, and so may be wrong
    raw: Unnormalised | None = field(default=None, repr=False, kw_only=True)  # set by a corpus

    @property
    def own_raw(self) -> Unnormalised | None:
        """None also if the frames have been replaced since."""
        if self.raw and self.raw.frames_made is self.frames:
            return self.raw
        return None


class Corpus(Protocol):
    """Utterances by speaker. Frames are read only when asked for."""

    @property
    def speakers(self) -> Mapping[str, Sequence[str]]:
        """Each speaker's utterance ids.

        Both come sorted by their bytes, whatever the order in the files.
        """

    def frames(self, utterance: str) -> Floats:
        """(n_frames, dim) in float32, through the system's whole feature pipeline.

        Raises `UnusableUtterance` if this one has no features, and `InputError` if a file is
        damaged or the features do not fit the model.
        """

    def words(self, utterance: str) -> Sequence[str] | None:
        """The transcript, or None if this utterance has none.

        Raises `InputError` if the corpus has none at all.
        """

    def stamp(self, utterance: str) -> str:
        """A text that changes when `frames` would, so that a rerun can tell what is stale.

        It goes by content.
        """
