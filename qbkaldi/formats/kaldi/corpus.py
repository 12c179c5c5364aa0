"""Raw frames from any source, taken through a Kaldi system's CMVN and feature pipeline."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Protocol

import numpy as np

from qbkaldi.formats.disk.files import encode
from qbkaldi.formats.kaldi.earlier import METADATA_KEY, EarlierTransforms
from qbkaldi.formats.kaldi.pipelines import pipeline_of, pipeline_summary
from qbkaldi.formats.lexicon.spellings import as_in_lexicon
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError, UnusableUtterance
from qbkaldi.model.features import cmvn_stats
from qbkaldi.model.system import System
from qbkaldi.model.transforms import apply


class MatrixSource(Protocol):
    """A matrix for each key: the raw frames of utterances, or the CMVN statistics of speakers."""

    def matrix(self, key: str) -> Floats:
        """Raises `UnusableUtterance` if there is none, and `InputError` if a file is damaged."""

    def where(self, key: str) -> str:
        """The place that a message about this matrix should name."""

    def stamp(self, key: str) -> str:
        """A cheap text that changes when the matrix would. Never raises for an unknown key."""


def grouped_by_speaker(speaker_of: Mapping[str, str]) -> dict[str, list[str]]:
    """Each speaker's utterances, both sorted by their bytes."""
    speakers: dict[str, list[str]] = {speaker: [] for speaker in sorted(set(speaker_of.values()), key=encode)}
    for utterance in sorted(speaker_of, key=encode):
        speakers[speaker_of[utterance]].append(utterance)
    return speakers


def _digest(*parts: str | Floats | None) -> str:
    pieces = (part.tobytes() if isinstance(part, np.ndarray) else encode(part or "") for part in parts)
    return hashlib.sha256(b"\0".join(pieces)).hexdigest()[:24]


class PipelineCorpus:
    """A `Corpus`. Without `stats`, each speaker's CMVN statistics are computed from all that speaker's frames.

    `transcripts` is called once, when words are first needed, and raises `InputError` if there are none.
    """

    def __init__(
        self,
        system: System,
        speaker_of: Mapping[str, str],
        source: MatrixSource,
        transcripts: Callable[[], Mapping[str, Sequence[str]]],
        stats: MatrixSource | None = None,
    ) -> None:
        self.speakers: Mapping[str, Sequence[str]] = grouped_by_speaker(speaker_of)
        self._system, self._pipeline, self._speaker_of = system, pipeline_of(system), speaker_of
        self._source, self._read_transcripts, self._stats_source = source, transcripts, stats
        self._stats: dict[str, Floats] = {}
        self._speaker_stamps: dict[str, str] = {}
        self._earlier: EarlierTransforms | None = system.metadata.get(METADATA_KEY)
        if self._earlier:
            self._earlier.attach(self.speakers)

    def frames(self, utterance: str) -> Floats:
        if utterance not in self._speaker_of:
            raise UnusableUtterance(utterance, "is not an utterance of this data.")
        speaker = self._speaker_of[utterance]
        with np.errstate(all="ignore"):
            raw = self._raw(utterance)
            stats = self._speaker_stats(speaker, raw.shape[1]) if self._pipeline.cmvn.norm_means else None
            frames = self._pipeline.apply(raw, stats)
            if self._earlier:
                frames = apply(self._earlier.matrix(speaker, utterance), frames)
        return self._finite(frames, utterance)

    def words(self, utterance: str) -> Sequence[str] | None:
        words, lexicon = self._transcripts.get(utterance), self._system.lexicon
        return as_in_lexicon(words, lexicon.words) if words and lexicon else words

    def stamp(self, utterance: str) -> str:
        speaker, earlier = self._speaker_of[utterance], None
        if self._earlier:
            with suppress(UnusableUtterance):
                earlier = self._earlier.matrix(speaker, utterance)
        return _digest(self._source.stamp(utterance), self._speaker_stamp(speaker), earlier)

    @cached_property
    def _transcripts(self) -> Mapping[str, Sequence[str]]:
        return self._read_transcripts()

    def _speaker_stamp(self, speaker: str) -> str:
        if speaker not in self._speaker_stamps:
            pipeline, stats = self._pipeline, self._stats_source
            inputs = [stats.stamp(speaker)] if stats else map(self._source.stamp, self.speakers[speaker])
            steps = repr((pipeline.cmvn, pipeline.deltas, pipeline.splice))
            self._speaker_stamps[speaker] = _digest(steps, pipeline.lda, *inputs)
        return self._speaker_stamps[speaker]

    def _finite(self, frames: Floats, utterance: str) -> Floats:
        if not np.isfinite(frames).all():
            raise UnusableUtterance(self._source.where(utterance), "the features hold NaN or infinity.")
        return frames

    def _raw(self, utterance: str) -> Floats:
        raw = self._source.matrix(utterance)
        if not raw.size:
            raise UnusableUtterance(self._source.where(utterance), "has no frames.")
        dim = raw.shape[1]
        if self._pipeline.output_dim(dim) != self._system.model.dim or dim <= max(self._pipeline.cmvn.skip_dims or [0]):
            raise self._wrong_dimension(self._source.where(utterance), dim)
        return raw

    def _wrong_dimension(self, where: str, dim: int) -> InputError:
        name, model_dim = self._system.source or "the model", self._system.model.dim
        steps, expected = pipeline_summary(self._pipeline), self._pipeline.raw_dim(model_dim)
        if expected is None or expected == dim:
            problem = f"frames have {dim} dimensions, from which {name} cannot make its model's {model_dim}."
            return InputError(where, problem, f"It applies {steps}. Check its final.mat and its *_opts files.")
        cure = f"It makes its model's {model_dim} by {steps}. Use raw features, made as those of its training were."
        return InputError(where, f"frames have {dim} dimensions; {name} expects {expected}.", cure)

    def _speaker_stats(self, speaker: str, dim: int) -> Floats:
        if speaker not in self._stats:
            source = self._stats_source
            self._stats[speaker] = self._stored_stats(source, speaker, dim) if source else self._own_stats(speaker, dim)
        return self._stats[speaker]

    def _own_stats(self, speaker: str, dim: int) -> Floats:
        total = np.zeros((2, dim + 1))
        for utterance in self.speakers[speaker]:
            with suppress(UnusableUtterance):  # it is announced when its own frames are asked for
                total += cmvn_stats(self._finite(self._raw(utterance), utterance))
        return total

    def _stored_stats(self, source: MatrixSource, speaker: str, dim: int) -> Floats:
        stats, cure = source.matrix(speaker), "Make them again with steps/compute_cmvn_stats.sh."
        if stats.shape[1] != dim + 1 or not 1 + self._pipeline.cmvn.norm_vars <= len(stats) <= 2:
            problem = f"the CMVN statistics are {len(stats)} x {stats.shape[1]}; these features need 2 x {dim + 1}."
            raise InputError(source.where(speaker), problem, cure)
        if not np.isfinite(stats).all() or stats[0, -1] < 1:
            problem = "the speaker's CMVN statistics count no frame, or are not finite."
            raise UnusableUtterance(source.where(speaker), problem, "Remove cmvn.scp, and they are computed anew.")
        return stats
