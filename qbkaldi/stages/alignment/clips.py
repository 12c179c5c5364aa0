"""Utterances as the placing of boundaries sees them, and that placing for one speaker."""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qbkaldi.formats.speech.listing import Place
from qbkaldi.frontends.detail import band_powers
from qbkaldi.methods.boundaries.conventions import Conventions
from qbkaldi.methods.boundaries.cues import Clip, finer_frames
from qbkaldi.methods.boundaries.layout import Inventory
from qbkaldi.methods.boundaries.pauses import with_edge_pauses, without_false_pauses
from qbkaldi.methods.boundaries.placing import Placed, place_boundaries
from qbkaldi.methods.boundaries.sounds import Sounds
from qbkaldi.model.analysis import Wave
from qbkaldi.model.corpus import Corpus, Utterance
from qbkaldi.model.lexicon import without_position
from qbkaldi.model.segmentation import AlignedUtterance
from qbkaldi.model.system import System
from qbkaldi.stages.alignment.corrections import Corrections
from qbkaldi.stages.alignment.timings import Timed, frame_centres, seconds_of, timing_between_frames
from qbkaldi.stages.inputs.corpus import FrontEndCorpus

_SLACK = 0.1  # seconds by which audio may differ in length from the frames that were made of it
_BLOCK_FRAMES = 60_000  # five minutes of a speaker are placed together


def inventory_of(system: System) -> Inventory:
    names = system.phones.names
    return Inventory(without_position(name) for phone, name in names.items() if phone not in system.phones.silence)


@dataclass(frozen=True, eq=False)
class Clips:
    """Makes them from a corpus."""

    corpus: Corpus
    system: System
    places: Mapping[str, Place]
    corrections: Corrections | None

    def wave(self, utterance: Utterance) -> Wave | None:
        """None too if stored features are not of this audio."""
        wave = self.corpus.wave(utterance.id) if isinstance(self.corpus, FrontEndCorpus) else None
        expected = len(utterance.frames) * self.system.frame_seconds
        if wave is None or not len(wave.samples) or abs(len(wave.samples) / wave.rate - expected) > _SLACK:
            return None
        return wave

    def seconds(self, utterance: Utterance) -> float:
        return seconds_of(self.places[utterance.id], self.system, len(utterance.frames))

    def of(self, utterance: Utterance, aligned: AlignedUtterance | None, from_audio: bool) -> Clip | None:
        """With the user's boundaries if there are any. None without the audio, or without any boundaries."""
        if not from_audio:
            seconds = self.seconds(utterance)
            frames = finer_frames(utterance.frames, frame_centres(self.system, len(utterance.frames)), seconds)
        elif wave := self.wave(utterance):
            seconds = len(wave.samples) / wave.rate
            frames = band_powers(wave)
        else:
            return None
        if self.corrections and (corrected := self.corrections.timing(utterance.id, seconds)):
            return Clip(corrected, frames, from_audio, is_settled=True)
        if aligned is None:
            return None
        return Clip(with_edge_pauses(timing_between_frames(aligned, seconds)), frames, from_audio)

    def unplaced(self, utterance: Utterance, aligned: AlignedUtterance) -> Timed:
        return Timed(utterance.id, timing_between_frames(aligned, self.seconds(utterance)))

    def placed(
        self,
        pairs: Iterable[tuple[Utterance, AlignedUtterance]],
        placer: "Placer",
        trusted: Container[str],
        fallbacks: list[str],
    ) -> Iterator[Timed]:
        """One speaker's utterances."""
        rest = []

        def clips() -> Iterator[tuple[str, Clip]]:
            for utterance, aligned in pairs:
                if clip := self.of(utterance, aligned, placer.from_audio):
                    yield utterance.id, replace(clip, is_trusted=clip.is_settled or utterance.id in trusted)
                else:
                    rest.append(self.unplaced(utterance, aligned))
                    fallbacks.append(f"{utterance.id}: its audio is missing, so its boundaries lie between frames.")

        yield from placer.timed(clips())
        yield from rest


@dataclass(frozen=True, eq=False)
class Placer:
    """What has been learnt of a corpus's boundaries."""

    inventory: Inventory
    from_audio: bool  # or else from the model's features
    sounds: Sounds
    conventions: Conventions | None = None

    def timed(self, clips: Iterable[tuple[str, Clip]]) -> Iterator[Timed]:
        """For one speaker's utterances."""
        for block in _blocks(clips):
            placings = place_boundaries([clip for _, clip in block], self.inventory, self.sounds)
            for (name, _), placed in zip(block, placings, strict=True):
                yield self._finished(name, placed)

    def taught(self, speakers: Iterable[Sequence[Clip]]) -> "Placer":
        """By how far from the settled boundaries it would put its own."""
        ours = []
        theirs = []
        for clips in speakers:
            if not any(clip.is_settled for clip in clips):
                continue
            freed = [replace(clip, is_settled=False) for clip in clips]
            for clip, placed in zip(clips, place_boundaries(freed, self.inventory, self.sounds), strict=True):
                if clip.is_settled:
                    ours.append(placed)
                    theirs.append(clip.timing)
        return replace(self, conventions=Conventions.learn(ours, theirs, self.inventory)) if ours else self

    def _finished(self, name: str, placed: Placed) -> Timed:
        timing, kept = without_false_pauses(placed.timing, self.inventory)
        placed = Placed(timing, placed.spreads[kept])
        if self.conventions:
            placed = self.conventions.applied(placed, self.inventory)
        spreads = placed.spreads[:-1]
        return Timed(name, placed.timing, float(np.mean(spreads)) if len(spreads) else None)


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
