"""Utterances as the placing of boundaries sees them."""

from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from qbkaldi.formats.speech.listing import Place
from qbkaldi.frontends.detail import band_powers
from qbkaldi.methods.boundaries.cues import Clip, finer_frames
from qbkaldi.methods.boundaries.pauses import with_edge_pauses
from qbkaldi.model.analysis import Wave
from qbkaldi.model.corpus import Corpus, Utterance
from qbkaldi.model.segmentation import AlignedUtterance
from qbkaldi.model.system import System
from qbkaldi.stages.alignment.corrections import Corrections
from qbkaldi.stages.alignment.placer import Placer, Versions
from qbkaldi.stages.alignment.timings import Timed, frame_centres, seconds_of, timing_between_frames
from qbkaldi.stages.inputs.corpus import FrontEndCorpus

_SLACK = 0.1  # seconds by which audio may differ in length from the frames that were made of it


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
        if (
            wave is None
            or not len(wave.samples)
            or abs(len(wave.samples) / wave.rate - expected) > _SLACK
        ):
            return None
        return wave

    def seconds(self, utterance: Utterance) -> float:
        return seconds_of(self.places[utterance.id], self.system, len(utterance.frames))

    def of(
        self, utterance: Utterance, aligned: AlignedUtterance | None, from_audio: bool
    ) -> Versions:
        """Without the audio that is asked for, there is neither."""
        if not from_audio:
            seconds = self.seconds(utterance)
            frames = finer_frames(
                utterance.frames, frame_centres(self.system, len(utterance.frames)), seconds
            )
        elif wave := self.wave(utterance):
            seconds = len(wave.samples) / wave.rate
            frames = band_powers(wave)
        else:
            return Versions()
        versions = Versions()
        if aligned:
            versions = Versions(
                Clip(with_edge_pauses(timing_between_frames(aligned, seconds)), frames, from_audio)
            )
        if self.corrections and (corrected := self.corrections.timing(utterance.id, seconds)):
            versions = Versions(
                versions.aligned, Clip(corrected, frames, from_audio, is_settled=True)
            )
        return versions

    def unplaced(self, utterance: Utterance, aligned: AlignedUtterance) -> Timed:
        return Timed(utterance.id, timing_between_frames(aligned, self.seconds(utterance)))

    def placed(
        self,
        pairs: Iterable[tuple[Utterance, AlignedUtterance]],
        placer: Placer,
        trusted: Container[str],
        fallbacks: list[str],
    ) -> Iterator[Timed]:
        """One speaker's utterances."""
        rest = []

        def clips() -> Iterator[tuple[str, Clip]]:
            for utterance, aligned in pairs:
                if clip := self.of(utterance, aligned, placer.from_audio).best:
                    yield (
                        utterance.id,
                        replace(clip, is_trusted=clip.is_settled or utterance.id in trusted),
                    )
                else:
                    rest.append(self.unplaced(utterance, aligned))
                    fallbacks.append(
                        f"{utterance.id}: its audio is missing, "
                        "so its boundaries lie between frames."
                    )

        yield from placer.timed(clips())
        yield from rest
