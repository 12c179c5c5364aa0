"""The chain of states that some clips' phones make, and the groups in which states
learn from each other.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qbkaldi.methods.boundaries.cues import Clip
from qbkaldi.methods.phonetics.classes import CLASSES, edge_classes
from qbkaldi.model.arrays import Bools, Floats, Ints, offsets_of, owners_of
from qbkaldi.model.lexicon import base_phone
from qbkaldi.model.timing import FINE_STEP, PAUSE, Timing

N_PARTS = 4  # states of a phone; a pause has one
KINDS = ("pause", "vague", "other", *CLASSES)
PAUSE_KIND, VAGUE_KIND, OTHER_KIND = range(3)


class Inventory:
    """Numbers for phones, whatever their stress or tone, and their broad kinds as far as their
    names tell.
    """

    def __init__(self, names: Iterable[str]) -> None:
        self.names = sorted({base_phone(name) for name in names} - {PAUSE})
        classes = edge_classes(self.names)
        kinds = [PAUSE_KIND, VAGUE_KIND, OTHER_KIND]
        self._numbers = {PAUSE: PAUSE_KIND}
        for name in self.names:
            self._numbers[name] = len(kinds)
            kinds.append(KINDS.index(classes[name][0]) if name in classes else OTHER_KIND)
        self.kinds = np.array(kinds)

    def numbers(self, timing: Timing) -> Ints:
        for name in timing.phones:
            if name not in self._numbers:
                self._numbers[name] = self._numbers.get(base_phone(name), OTHER_KIND)
        return np.where(timing.vague, VAGUE_KIND, [self._numbers[name] for name in timing.phones])


@dataclass(frozen=True, eq=False)
class Grouping:
    members: Ints  # (n_states,): each state's group
    n_groups: int


class Layout:
    """All arrays are by state. Times are in frames of the clips laid end to end."""

    def __init__(self, speakers: Sequence[Sequence[Clip]], inventory: Inventory) -> None:
        self.clips = [clip for clips in speakers for clip in clips]
        self._n_phones = len(inventory.kinds)
        self._n_speakers = len(speakers)
        self.frame_offsets = offsets_of([len(clip.frames) for clip in self.clips])
        self.token_offsets = offsets_of([len(clip.timing.phones) for clip in self.clips])
        phones = np.concatenate([inventory.numbers(clip.timing) for clip in self.clips])
        kinds = inventory.kinds[phones]
        sizes = np.where(kinds > VAGUE_KIND, N_PARTS, 1)
        state_offsets = offsets_of(sizes)
        tokens = owners_of(state_offsets)
        clips = owners_of(self.token_offsets)[tokens]

        self.phones = phones[tokens]
        self.kinds = kinds[tokens]
        self.parts = np.arange(len(tokens)) - state_offsets[tokens]
        self.speakers = owners_of(offsets_of([len(each) for each in speakers]))[clips]
        self.ends_phone: Bools = self.parts == sizes[tokens] - 1
        self.is_spoken: Bools = self.kinds > VAGUE_KIND
        self.clip_starts = self.frame_offsets[clips]
        self.clip_ends = self.frame_offsets[clips + 1]
        self._ends_clip = np.diff(clips, append=len(self.clips)) > 0
        self.is_trusted: Bools = np.array([clip.is_trusted for clip in self.clips])[clips]
        self._is_settled = np.array([clip.is_settled for clip in self.clips])[clips]

        starts = np.concatenate([clip.timing.starts for clip in self.clips])[tokens]
        ends = np.concatenate([clip.timing.ends for clip in self.clips])[tokens]
        seconds = starts + (ends - starts) * (self.parts + 1) / sizes[tokens]
        times = np.minimum(self.clip_starts + seconds / FINE_STEP, self.clip_ends)
        self.first_ends: Floats = np.where(self._ends_clip, self.clip_ends, times)

    @cached_property
    def _next_kinds(self) -> Ints:
        return np.where(self._ends_clip, PAUSE_KIND, np.roll(self.kinds, -1))

    @cached_property
    def is_fixed(self) -> Bools:
        """Whether the state's end stays.

        Nothing is known of a vague stretch that could tell where it ends.
        """
        borders_vague = (self.kinds == VAGUE_KIND) | (self._next_kinds == VAGUE_KIND)
        return self._ends_clip | (self.ends_phone & (self._is_settled | borders_vague))

    @cached_property
    def by_kind(self) -> Grouping:
        return Grouping(self.kinds * N_PARTS + self.parts, len(KINDS) * N_PARTS)

    @cached_property
    def by_phone(self) -> Grouping:
        return Grouping(self.phones * N_PARTS + self.parts, self._n_phones * N_PARTS)

    @cached_property
    def by_neighbour(self) -> Grouping:
        """A phone's outer states are told apart by the kind of phone that they touch."""
        previous = np.where(np.roll(self._ends_clip, 1), PAUSE_KIND, np.roll(self.kinds, 1))
        neighbours = np.where(self.parts == 0, previous, self._next_kinds)
        return Grouping(
            self.by_kind.members * len(KINDS) + neighbours, self.by_kind.n_groups * len(KINDS)
        )

    @cached_property
    def by_speaker(self) -> Grouping:
        return Grouping(self.speakers, self._n_speakers)

    def within_speakers(self, grouping: Grouping) -> Grouping:
        members = self.speakers.astype(np.int64) * grouping.n_groups + grouping.members
        return Grouping(members, self._n_speakers * grouping.n_groups)

    def by_clip(self, values: Floats) -> list[Floats]:
        """For each clip, the values of the states that end its phones."""
        return np.split(values[self.ends_phone], self.token_offsets[1:-1])
