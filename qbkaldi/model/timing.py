"""When an utterance's phones and words begin and end, in seconds and on no grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qbkaldi.model.arrays import Bools, Floats, offsets_of

FINE_STEP = 0.005  # seconds between the frames on which boundaries are placed
PAUSE = ""
_SHORTEST_PHONE = 0.005


@dataclass(frozen=True, eq=False)
class Timing:
    """Phones that follow each other without a gap, from time 0 to the utterance's end."""

    phones: Sequence[str]  # without marks of position; no two pauses are neighbours
    ends: Floats  # (n_phones,)
    # (n_phones,): noises, unknown words and untranscribed talk, which may be any sound
    vague: Bools
    words: Sequence[tuple[str, int, int]] = ()  # each with the phones `first:end` that it takes

    @property
    def starts(self) -> Floats:
        return np.concatenate([[0.0], self.ends[:-1]])

    @property
    def seconds(self) -> float:
        return float(self.ends[-1])

    def with_ends(self, ends: Floats) -> "Timing":
        """Other `ends`, moved as needed for each phone to take some time within the utterance."""
        least = min(_SHORTEST_PHONE, self.seconds / len(ends)) * np.arange(1, len(ends) + 1)
        slack = np.maximum(
            np.minimum(np.maximum.accumulate(ends - least), self.seconds - least[-1]), 0
        )
        return replace(self, ends=np.append((slack + least)[:-1], self.seconds))

    def selected(self, kept: Bools) -> "Timing":
        """The time of a phone that is not kept goes to the next."""
        places = offsets_of(kept).tolist()
        phones = [phone for phone, is_kept in zip(self.phones, kept, strict=True) if is_kept]
        words = [(text, places[first], places[end]) for text, first, end in self.words]
        return Timing(phones, self.ends[kept], self.vague[kept], words)
