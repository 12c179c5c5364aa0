"""The public face of live recognition."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qbkaldi.engine.endpoints import Endpointer, EndpointSettings
from qbkaldi.engine.pace import Pace
from qbkaldi.engine.search import BestPath
from qbkaldi.formats.lexicon.transcripts import Speller
from qbkaldi.formats.stored import streams
from qbkaldi.formats.stored.states import write_state
from qbkaldi.formats.stored.store import kind_of
from qbkaldi.frontends.stream_pipeline import StreamPipeline
from qbkaldi.frontends.streaming import StreamAnalyser
from qbkaldi.methods.base import Method
from qbkaldi.methods.fit.screen import FitSettings, Screen
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.analysis import HIGHEST_RATE, LOWEST_RATE
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError, UsageError
from qbkaldi.model.settings import setting
from qbkaldi.model.stream import AudioBacklog, Stream
from qbkaldi.stages.evaluation import word_loop
from qbkaldi.stages.live.chunks import raw_frames_of, samples_of, stream_analyser
from qbkaldi.stages.live.learner import Knowledge, Learner
from qbkaldi.stages.live.ongoing import Hearing, OngoingUtterance
from qbkaldi.stages.options import AnyPath, Options
from qbkaldi.stages.setup import DEFAULT_METHOD, Setup

_SAMPLES_AT_ONCE = 2**15  # of a long chunk, so that the backlog stays short
_FRAMES_AT_ONCE = 256


@dataclass(frozen=True, kw_only=True)
class LiveSettings(EndpointSettings, FitSettings):
    learn: bool = setting(True, "adapt on recognised words; if false, only on corrections")


@dataclass(frozen=True)
class Word:
    """Times are seconds since the stream began."""

    text: str
    start: float
    end: float
    confidence: float  # from 0 to 1


@dataclass(frozen=True)
class Result:
    """The words of one utterance. Until it is `final`, they may change."""

    words: tuple[Word, ...]
    final: bool

    @property
    def text(self) -> str:
        return " ".join(word.text for word in self.words)


class Recogniser:
    """Recognises one speaker's stream of speech, and adapts after each utterance.

    Without a `graph`, any word of a small lexicon may follow any other. `rate` is that of the
    samples, in Hz; by default, the system's own. `method`, `cohort` and `options` are as for
    `Adapter`, and there are `pause`, `longest_utterance` and `learn` too. No result depends on the
    size of the chunks.
    """

    _stream: Stream
    _learner: Learner
    _ongoing: OngoingUtterance | None  # made from the other two when it is needed

    def __init__(
        self,
        source: AnyPath,
        lang: AnyPath,
        *,
        graph: AnyPath | None = None,
        rate: int | None = None,
        method: str | Sequence[str | Method[Any]] = DEFAULT_METHOD,
        cohort: AnyPath | None = None,
        **options: Any,
    ) -> None:
        if graph is None:
            options.setdefault("decode_beam", word_loop.BEAM)
        given = Options(options)
        self._settings = given.build(LiveSettings)
        cohort = Path(cohort) if cohort else None
        graph = Path(graph) if graph else None
        self._setup = Setup(Path(source), Path(lang), given, method, cohort=cohort, graph=graph)
        system = self._setup.system
        analysis = system.front_end.analysis
        self._frame_seconds = analysis.frame_seconds if analysis else system.frame_seconds
        self._hearing = Hearing(
            StreamPipeline(system.front_end, system.model.dim, system.source),
            self._setup.labeller if graph else word_loop.WordLoop(system, self._setup.search),
            Endpointer(self._settings, self._frame_seconds),
            self._setup.context.silent_labels,
        )
        if rate is None:
            # Without an analysis, samples are refused.
            rate = analysis.sample_rate if analysis else LOWEST_RATE
        self._screen = Screen(self._setup.labeller, self._settings)
        self._resume(
            streams.SavedStream(
                Stream(AudioBacklog(_checked_rate(rate))), self._setup.chain.start()
            )
        )

    def accept(self, samples: bytes | ArrayLike) -> list[Result]:
        """Hear more of one channel: 16-bit little-endian bytes, 16-bit integers, or floats from -1
        to 1.

        Returns the utterances that have ended in these samples.
        """
        analyser = self._analyser
        if self._stream.has_frames_alone:
            raise UsageError(
                "accept", "samples cannot follow frames.", "Call finish() between them."
            )
        values = samples_of(samples, self._stream.audio)
        results = []
        for first in range(0, len(values), _SAMPLES_AT_ONCE):
            self._stream.frames.extend(
                *analyser.frames(self._stream.audio, values[first : first + _SAMPLES_AT_ONCE])
            )
            results += self._hear()
        return results

    def accept_frames(self, frames: ArrayLike) -> list[Result]:
        """As `accept`, for (n_frames, dim) raw frames, such as stored MFCCs."""
        if self._stream.audio.given.end:
            raise UsageError(
                "accept_frames", "frames cannot follow samples.", "Call finish() between them."
            )
        raw = raw_frames_of(frames, self._hearing.pipeline.raw_dim)
        results = []
        for first in range(0, len(raw), _FRAMES_AT_ONCE):
            self._stream.frames.extend(raw[first : first + _FRAMES_AT_ONCE])
            results += self._hear()
        return results

    def stored_frames(self, data: AnyPath) -> Iterator[tuple[str, Floats]]:
        """Each utterance of a data set, with its raw frames as they are stored, speaker
        by speaker.
        """
        from qbkaldi.formats.speech.kinds import list_speech
        from qbkaldi.formats.speech.listing import grouped_by_speaker

        listing = list_speech(Path(data), self._setup.speech)
        if listing.stored is None:
            raise InputError(data, "has no stored features.", "Give its samples to accept().")
        for name in itertools.chain(*grouped_by_speaker(listing.speaker_of).values()):
            yield name, listing.stored.matrix(name)

    def partial(self) -> Result:
        """The words so far of the utterance that is being spoken; none in a pause."""
        ongoing = self._current_utterance()
        if ongoing is None:
            return Result((), final=False)
        ongoing.run(last=False)
        return Result(self._words(ongoing.best_path(ended=False)), final=False)

    def finish(self) -> list[Result]:
        """Take it that the speech ends here, and return what was still open.

        More speech may follow.
        """
        stream = self._stream
        if stream.audio.given.end:
            stream.frames.extend(
                *self._analyser.frames(stream.audio, np.zeros(0, np.float32), last=True)
            )
        results = self._hear(last=True)
        self._stream = Stream(AudioBacklog(stream.audio.rate), origin=self.seconds)
        return results

    def correct(self, words: str | Sequence[str]) -> None:
        """Learn that the last final result should have been `words`, in place of all that was
        learnt from it.

        No words mean that it was not the speaker's speech. Raises `UnusableUtterance`, and changes
        nothing, if the words do not fit it.
        """
        if self._learner.last is None:
            raise UsageError("correct", "no utterance has ended yet.", "Call finish() to end one.")
        tokens = self._speller.of_prose(words.split() if isinstance(words, str) else list(words))
        self._learner = self._learner.corrected(list(itertools.chain(*tokens)))
        self._ongoing = None  # so it is searched again, with what is now known

    @property
    def rate(self) -> int:
        """Of the samples, in Hz. It can be set before the first of them, and after `finish`."""
        return self._stream.audio.rate

    @rate.setter
    def rate(self, rate: int) -> None:
        if rate != self.rate and self._stream.audio.given.end:
            problem = f"is {rate} Hz, but the stream is in the midst of samples at {self.rate} Hz."
            raise UsageError("rate", problem, "Call finish() first.")
        self._stream.audio.rate = _checked_rate(rate)

    @property
    def seconds(self) -> float:
        """The length of the stream so far, pauses included."""
        stream = self._stream
        if stream.has_frames_alone:
            return (
                stream.origin + (stream.frames.start + len(stream.frames.raw)) * self._frame_seconds
            )
        return stream.origin + stream.audio.given.end / stream.audio.rate

    @property
    def adaptation(self) -> Adaptation:
        """The model and the transform with which the next utterance is recognised."""
        return self._learner.learnt.adaptation

    def save(self, path: AnyPath) -> None:
        """Write all that `load` needs to go on as if nothing had happened.

        It holds the speech of two utterances.
        """
        learner = self._learner
        pace = learner.earlier.pace.frames, learner.earlier.pace.stays
        saved = streams.SavedStream(
            self._stream, learner.earlier.state, pace, learner.last, learner.correction
        )
        streams.write_stream(Path(path), saved, self._setup.provenance)

    def save_speaker(self, path: AnyPath) -> None:
        """Write only what has been learnt, with no speech, as the state that
        `Adapter.save` writes.
        """
        write_state(Path(path), self._learner.learnt.state, self._setup.provenance)

    def load(self, path: AnyPath) -> None:
        """Go on from what `save` wrote, or start a stream from a speaker's state, such as
        `qbkaldi adapt` writes.
        """
        path = Path(path)
        if kind_of(path) == streams.KIND:
            saved = streams.read_stream(
                path,
                self._hearing.pipeline.raw_dim,
                self._setup.system.model,
                self._setup.read_state,
            )
        else:
            saved = streams.SavedStream(
                Stream(AudioBacklog(self.rate)), self._setup.read_state(path)
            )
        self._resume(saved)

    def _resume(self, saved: streams.SavedStream) -> None:
        chain = self._setup.chain
        earlier = Knowledge(saved.earlier, chain.adaptation(saved.earlier), Pace(*saved.pace))
        self._learner = Learner(chain, self._screen, earlier, saved.last, saved.correction)
        self._stream = saved.stream
        self._ongoing = None

    def _hear(self, *, last: bool = False) -> list[Result]:
        """Go through the backlog, which may hold the `last` frames."""
        self._learner.catch_up()
        results: list[Result] = []
        while (ongoing := self._current_utterance()) and ongoing.run(last=last):
            results += self._end(ongoing)
            if (
                results
                and not last
                and len(self._stream.frames.raw) < self._hearing.endpointer.shortest
            ):
                break  # adapting waits for the next call, so that it does not delay these words
        return results

    def _current_utterance(self) -> OngoingUtterance | None:
        backlog = self._stream.frames
        if self._ongoing is None and (backlog.in_utterance or self._begin()):
            self._ongoing = OngoingUtterance(self._hearing, backlog, self._learner)
        return self._ongoing

    def _begin(self) -> bool:
        """Drop the frames before the next utterance.

        Frames without levels cannot be ruled out unsearched.
        """
        backlog = self._stream.frames
        endpointer = self._hearing.endpointer
        if not len(backlog.raw):
            return False
        beginning = endpointer.beginning(backlog.levels) if len(backlog.levels) else 0
        if beginning is None:
            backlog.drop(max(len(backlog.raw) - endpointer.look_back, 0))
            return False
        backlog.drop(beginning)
        backlog.in_utterance = True
        return True

    def _end(self, ongoing: OngoingUtterance) -> list[Result]:
        """No result if there were no words, and then nothing is learnt."""
        path = ongoing.best_path(ended=True)
        words = self._words(path)
        if path and words:
            self._learner = self._learner.after(ongoing.kept(path), self._settings.learn)
        self._stream.frames.drop(ongoing.n_used(path))
        self._stream.frames.in_utterance = False
        self._ongoing = None
        return [Result(words, final=True)] if words else []

    def _words(self, path: BestPath | None) -> tuple[Word, ...]:
        found = self._hearing.labeller.words(path) if path else []
        return tuple(
            Word(word.text, self._time(word.frame), self._time(word.end), word.confidence)
            for word in found
        )

    def _time(self, frame: int) -> float:
        """Of a frame of the backlog."""
        return round(
            self._stream.origin + (self._stream.frames.start + frame) * self._frame_seconds, 6
        )

    @cached_property
    def _speller(self) -> Speller:
        lexicon = self._setup.system.lexicon
        return Speller(lexicon.words if lexicon else ())

    @cached_property
    def _analyser(self) -> StreamAnalyser:
        return stream_analyser(self._setup.system, self.rate)


def _checked_rate(rate: int) -> int:
    if not LOWEST_RATE <= rate <= HIGHEST_RATE or rate % 1:
        raise UsageError(
            "rate",
            f"got {rate!r}; expected a whole number of Hz from {LOWEST_RATE} to {HIGHEST_RATE}.",
        )
    return int(rate)
