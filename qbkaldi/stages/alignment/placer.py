"""All that is known of a corpus's boundaries, and its use on one speaker."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qbkaldi.methods.boundaries.conventions import Conventions
from qbkaldi.methods.boundaries.cues import Clip
from qbkaldi.methods.boundaries.layout import Inventory
from qbkaldi.methods.boundaries.pauses import without_false_pauses
from qbkaldi.methods.boundaries.placing import Placed, place_boundaries
from qbkaldi.methods.boundaries.sounds import Sounds
from qbkaldi.model.arrays import Floats
from qbkaldi.model.lexicon import without_position
from qbkaldi.model.system import System
from qbkaldi.model.timing import Timing
from qbkaldi.stages.alignment.timings import Timed
from qbkaldi.stages.evaluation.pairing import paired, plain_phone

_BLOCK_FRAMES = 60_000  # five minutes of a speaker are placed together


def inventory_of(system: System) -> Inventory:
    names = system.phones.names
    return Inventory(
        without_position(name)
        for phone, name in names.items()
        if phone not in system.phones.silence
    )


class Versions(NamedTuple):
    """Of one utterance."""

    aligned: Clip | None = None
    corrected: Clip | None = None

    @property
    def best(self) -> Clip | None:
        return self.corrected or self.aligned


@dataclass(frozen=True, eq=False)
class Placer:
    inventory: Inventory
    from_audio: bool  # or else from the model's features
    sounds: Sounds
    conventions: Conventions | None = None

    def timed(self, clips: Iterable[tuple[str, Clip]]) -> Iterator[Timed]:
        """For one speaker's utterances."""
        for block in _blocks(clips):
            placings = self._placed([clip for _, clip in block])
            for (name, _), placed in zip(block, placings, strict=True):
                spreads = placed.spreads[:-1]
                yield Timed(name, placed.timing, float(np.mean(spreads)) if len(spreads) else None)

    def taught(self, speakers: Iterable[Sequence[Versions]]) -> "Placer":
        """By how far the corrections lie from what it makes of the same utterances."""
        ours = []
        theirs = []
        for utterances in speakers:
            pairs = [(aligned, corrected) for aligned, corrected in utterances if aligned]
            if not any(corrected for _, corrected in pairs):
                continue
            for (_, corrected), placed in zip(
                pairs, self._placed([aligned for aligned, _ in pairs]), strict=True
            ):
                if corrected:
                    ours.append(placed)
                    theirs.append(_matching_ends(placed.timing, corrected.timing))
        if ours:
            return replace(self, conventions=Conventions.learn(ours, theirs, self.inventory))
        return self

    def _placed(self, clips: Sequence[Clip]) -> Iterator[Placed]:
        for raw in place_boundaries(clips, self.inventory, self.sounds):
            timing, kept = without_false_pauses(raw.timing, self.inventory)
            placed = Placed(timing, raw.spreads[kept])
            yield self.conventions.applied(placed, self.inventory) if self.conventions else placed


def _matching_ends(ours: Timing, theirs: Timing) -> Floats:
    """For each of our boundaries, the time of theirs between the same two phones, or NaN."""
    pairs = paired(list(map(plain_phone, ours.phones)), list(map(plain_phone, theirs.phones)))
    ends = np.full(len(ours.phones), np.nan)
    for our_place, their_place in pairs.items():
        if pairs.get(our_place + 1) == their_place + 1:
            ends[our_place] = theirs.ends[their_place]
    return ends


def _blocks(clips: Iterable[tuple[str, Clip]]) -> Iterator[list[tuple[str, Clip]]]:
    """A short last block joins the one before, since it would have little to learn from."""
    full: list[tuple[str, Clip]] = []
    filling: list[tuple[str, Clip]] = []
    n_frames = 0
    for name, clip in clips:
        filling.append((name, clip))
        n_frames += len(clip.frames)
        if n_frames >= _BLOCK_FRAMES:
            if full:
                yield full
            full = filling
            filling = []
            n_frames = 0
    if full or filling:
        yield full + filling
