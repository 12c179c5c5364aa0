"""A corpus's utterances, with what a run may know of their content."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, overload

from qbkaldi.model.arrays import Floats
from qbkaldi.model.corpus import Corpus, Utterance
from qbkaldi.model.errors import UnusableUtterance
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.speaker import SpeakerState, Trace
from qbkaldi.stages.inputs.corpus import FrontEndCorpus

_CACHED_VALUES = 16_000_000  # of one batch's frames, between passes; the rest are read again


class Supervision:
    """Gives each utterance of a corpus what is known of its content: given posteriors, a
    transcript, or nothing.
    """

    def __init__(
        self,
        corpus: Corpus,
        *,
        posteriors: Mapping[str, Posteriors] | None = None,
        transcripts: bool = True,
        recognised: bool = False,
    ) -> None:
        self.corpus = corpus
        self.posteriors = posteriors
        self._transcripts = transcripts and posteriors is None
        self._recognised = recognised

    def words(self, name: str) -> Sequence[str] | None:
        return self.corpus.words(name) if self._transcripts else None

    def utterance(self, name: str) -> Utterance:
        words = self.words(name)
        if self._transcripts and words is None:
            if isinstance(self.corpus, FrontEndCorpus) and (
                fault := self.corpus.transcript_fault(name)
            ):
                raise fault
            raise UnusableUtterance(
                name, "it has no transcript.", "Add one, or adapt without transcripts (--graph)."
            )
        if self._transcripts and not words:  # all of its speech would be learnt as silence
            raise UnusableUtterance(
                name, "its transcript is empty.", "If it is silence, write a word for that."
            )
        if self.posteriors is not None and name not in self.posteriors:
            raise UnusableUtterance(
                name, "it has no alignment.", "Align this data, or leave out --ali."
            )
        posteriors = None if self.posteriors is None else self.posteriors[name]
        raw = self.corpus.traced(name) if isinstance(self.corpus, FrontEndCorpus) else None
        frames = raw.frames_made if raw else self.corpus.frames(name)
        return Utterance(name, frames, words, posteriors, self._recognised, raw=raw)

    def batch(
        self, names: Sequence[str], change: Callable[[str, Floats], Floats] | None = None
    ) -> Sequence[Utterance]:
        """Utterances that are read on demand.

        Indexing one that cannot be used raises `UnusableUtterance`.

        `change` takes an utterance's name and frames, and gives the frames to use.
        """

        def changed(name: str) -> Utterance:
            utterance = self.utterance(name)
            return (
                replace(utterance, frames=change(name, utterance.frames)) if change else utterance
            )

        return Batch(changed, names)


def readable(
    utterances: Sequence[Utterance], skipped: list[UnusableUtterance] | None = None
) -> Iterator[Utterance]:
    """Why the others cannot be read is added to `skipped`."""
    for place in range(len(utterances)):
        try:
            yield utterances[place]
        except UnusableUtterance as reason:
            if skipped is not None:
                skipped.append(reason)


def with_running_cmvn(state: SpeakerState, utterances: Sequence[Utterance]) -> Sequence[Utterance]:
    """Normalised by the statistics of these utterances and of those that `state` has heard, and of
    no later ones.

    So it makes no difference where a speaker's speech is cut into runs. Statistics that the data
    gives are left be.
    """
    traces = {}
    speakers = set()
    for utterance in readable(utterances):  # the others are announced when the update reads them
        if not (utterance.own_raw and utterance.own_raw.normalised):
            return utterances
        speakers.add(utterance.own_raw.speaker)
        trace = Trace.of(utterance)
        if not state.has_heard(trace):
            traces[trace.raw] = trace
    if not traces or len(speakers) > 1:
        return utterances
    stats = state.cmvn_with(traces.values())

    def normalised(place: int) -> Utterance:
        utterance = utterances[place]
        raw = utterance.raw
        if raw is None or raw.normalised is None:
            return utterance
        frames = raw.normalised(stats)
        return replace(utterance, frames=frames, raw=replace(raw, frames_made=frames))

    return Batch(normalised, range(len(utterances)))


class Batch(Sequence[Utterance]):
    """Utterances that are read on demand, and kept as long as their frames' values have `room`."""

    def __init__(
        self, read: Callable[[Any], Utterance], names: Sequence[Any], room: int = _CACHED_VALUES
    ) -> None:
        self._read = read
        self._names = names
        self._room = room
        self._n_values = 0
        self._cache: dict[int, Utterance] = {}

    def __len__(self) -> int:
        return len(self._names)

    @overload
    def __getitem__(self, place: int) -> Utterance: ...
    @overload
    def __getitem__(self, place: slice) -> Sequence[Utterance]: ...
    def __getitem__(self, place: int | slice) -> Utterance | Sequence[Utterance]:
        if isinstance(place, slice):
            return Batch(self._read, self._names[place], self._room)
        utterance = self._cache.get(place) or self._read(self._names[place])
        if place not in self._cache and self._n_values + utterance.frames.size <= self._room:
            self._cache[place] = utterance
            self._n_values += utterance.frames.size
        return utterance
