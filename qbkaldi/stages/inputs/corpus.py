"""Any speech, taken through a system's front end and spelt as in its lexicon."""

import hashlib
import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from qbkaldi.formats.disk.files import encode
from qbkaldi.formats.kaldi.scripts import target_stamp
from qbkaldi.formats.lexicon.transcripts import Speller, Token, without_edges
from qbkaldi.formats.speech.listing import Listing, MatrixSource, Transcripts, grouped_by_speaker
from qbkaldi.model.analysis import Wave
from qbkaldi.model.arrays import Floats
from qbkaldi.model.corpus import Unnormalised, content_digest
from qbkaldi.model.errors import InputError, UnusableUtterance
from qbkaldi.model.features import cmvn_stats
from qbkaldi.model.system import System
from qbkaldi.model.transforms import apply
from qbkaldi.stages.inputs.raw import RawFrames

_log = logging.getLogger(__name__)


class FrontEndCorpus:
    """A `Corpus`.

    Unless the data has them, each speaker's CMVN statistics come from all that speaker's frames.
    """

    def __init__(self, listing: Listing, system: System, data: Path) -> None:
        if system.front_end.obstacle:
            raise system.front_end.obstacle
        self.listing = listing
        self.speakers: Mapping[str, Sequence[str]] = listing.speakers or grouped_by_speaker(
            listing.speaker_of
        )
        self.raw = RawFrames(listing, system, data)
        self._data = data
        self._system = system
        self._pipeline = system.front_end.pipeline
        self._earlier = system.front_end.earlier
        self._speller = Speller(system.lexicon.words if system.lexicon else ())
        self._stored_stats: MatrixSource | None = None
        self._stats: dict[str, Floats] = {}
        self._speaker_stamps: dict[str, str] = {}
        if self._pipeline.cmvn.norm_means and self.raw.are_all_stored:
            self._stored_stats = listing.stats()
        if self._earlier:
            self._earlier.attach(self.speakers, is_whole=not listing.is_excerpt)

    @property
    def computes_cmvn(self) -> bool:
        """Whether the statistics come from this speech, for want of any in the data."""
        return self._pipeline.cmvn.norm_means and self._stored_stats is None

    def frames(self, utterance: str) -> Floats:
        return self._made(utterance, *self._raw_frames(utterance))

    def traced(self, utterance: str) -> Unnormalised:
        """The frames, with what they were before CMVN."""
        raw, is_finished = self._raw_frames(utterance)
        frames = self._made(utterance, raw, is_finished)
        speaker = self.listing.speaker_of[utterance]
        if is_finished or not self._pipeline.cmvn.norm_means:
            return Unnormalised(frames, speaker, content_digest(raw))
        normalised = partial(self._made, utterance, raw, False) if self.computes_cmvn else None
        return Unnormalised(frames, speaker, content_digest(raw), cmvn_stats(raw), normalised)

    def _raw_frames(self, utterance: str) -> tuple[Floats, bool]:
        if utterance not in self.listing.speaker_of:
            raise UnusableUtterance(utterance, "is not an utterance of this data.")
        with np.errstate(all="ignore"):
            return self.raw.of(utterance)

    def _made(
        self, utterance: str, frames: Floats, is_finished: bool, stats: Floats | None = None
    ) -> Floats:
        speaker = self.listing.speaker_of[utterance]
        with np.errstate(all="ignore"):
            if not is_finished:
                if stats is None and self._pipeline.cmvn.norm_means:
                    stats = self._speaker_stats(speaker, frames.shape[1])
                frames = self._pipeline.apply(frames, stats)
            if self._earlier:
                frames = apply(self._earlier.matrix(speaker, utterance), frames)
        return self._finite(frames, utterance)

    def wave(self, utterance: str) -> Wave | None:
        """The samples, at the recording's own rate. None if the data has only features."""
        return self.raw.wave(utterance)

    def words(self, utterance: str) -> Sequence[str] | None:
        tokens = self.tokens(utterance)
        return None if tokens is None else [word for token in tokens for word in token]

    def tokens(self, utterance: str) -> Sequence[Token] | None:
        """The words, with those together that were written as one."""
        written = self._transcripts.get(utterance)
        if written is None or isinstance(written, UnusableUtterance):
            return None
        lexicon = self._system.lexicon
        if lexicon is None or lexicon.words_are_phones:
            return [
                (word,) for piece in written for word in ([piece] if lexicon else piece.split())
            ]
        written = without_edges(written, lexicon.edge_words)
        noted = self._speller.recased, self._speller.bracketed
        if self.listing.is_prose or lexicon.entries:
            tokens = self._speller.of_prose(written)
        else:
            tokens = self._speller.of_words(written)
        self._announce_spelling(utterance, *noted)
        return tokens

    def transcript_fault(self, utterance: str) -> UnusableUtterance | None:
        """Why its transcript could not be read, if it has one."""
        fault = self._transcripts.get(utterance)
        return UnusableUtterance(*fault.args) if isinstance(fault, UnusableUtterance) else None

    def stamp(self, utterance: str) -> str:
        speaker = self.listing.speaker_of[utterance]
        earlier = None
        if self._earlier:
            with suppress(UnusableUtterance):
                earlier = self._earlier.matrix(speaker, utterance)
        return _digest(self.raw.stamp(utterance), self._speaker_stamp(speaker), earlier)

    @cached_property
    def _transcripts(self) -> Transcripts:
        return self.listing.transcripts()

    def _announce_spelling(self, utterance: str, recased: object, bracketed: object) -> None:
        if self._speller.recased and not recased:
            text = "%s: words are matched to the lexicon's in any letter case, as %r to %r."
            _log.info(text, self._data, *self._speller.recased)
        if self._speller.bracketed and not bracketed:
            text = (
                "%s: %r is taken for one noise, like all else in brackets. "
                "If it was spoken, remove the brackets."
            )
            _log.warning(text, utterance, self._speller.bracketed[:60])

    @cached_property
    def _system_stamp(self) -> str:
        pipeline = self._pipeline
        steps = repr((pipeline.cmvn, pipeline.deltas, pipeline.splice, self.raw.frame_seconds))
        side_files = [target_stamp(str(path)) for path in self._system.side_files]
        return _digest(steps, pipeline.lda, *side_files)

    def _speaker_stamp(self, speaker: str) -> str:
        if speaker not in self._speaker_stamps:
            inputs = []
            if self._stored_stats:
                inputs = [self._stored_stats.stamp(speaker)]
            elif self._pipeline.cmvn.norm_means:
                inputs = [self.raw.stamp(name) for name in self.speakers[speaker]]
            self._speaker_stamps[speaker] = _digest(self._system_stamp, *inputs)
        return self._speaker_stamps[speaker]

    def _finite(self, frames: Floats, utterance: str) -> Floats:
        if not np.isfinite(frames).all():
            raise UnusableUtterance(self.raw.where(utterance), "the features hold NaN or infinity.")
        return frames

    def _speaker_stats(self, speaker: str, dim: int) -> Floats:
        if speaker not in self._stats:
            if self._stored_stats:
                self._stats[speaker] = self._checked_stats(self._stored_stats, speaker, dim)
            else:
                self._stats[speaker] = self._own_stats(speaker, dim)
        return self._stats[speaker]

    def _own_stats(self, speaker: str, dim: int) -> Floats:
        total = np.zeros((2, dim + 1))
        for utterance in self.speakers[speaker]:
            with suppress(UnusableUtterance):  # it is announced when its own frames are asked for
                frames, is_finished = self.raw.of(utterance)
                if not is_finished:
                    total += cmvn_stats(self._finite(frames, utterance))
        return total

    def _checked_stats(self, source: MatrixSource, speaker: str, dim: int) -> Floats:
        stats = source.matrix(speaker)
        if stats.shape[1] != dim + 1 or not 1 + self._pipeline.cmvn.norm_vars <= len(stats) <= 2:
            problem = (
                f"the CMVN statistics are {len(stats)} x {stats.shape[1]}; "
                f"these features need 2 x {dim + 1}."
            )
            raise InputError(
                source.where(speaker), problem, "Make them again with steps/compute_cmvn_stats.sh."
            )
        if not np.isfinite(stats).all() or stats[0, -1] < 1:
            problem = "the speaker's CMVN statistics count no frame, or are not finite."
            raise UnusableUtterance(
                source.where(speaker), problem, "Remove cmvn.scp, and they are computed anew."
            )
        return stats


def _digest(*parts: str | Floats | None) -> str:
    pieces = (
        part.tobytes() if isinstance(part, np.ndarray) else encode(part or "") for part in parts
    )
    return hashlib.sha256(b"\0".join(pieces)).hexdigest()[:24]
