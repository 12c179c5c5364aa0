"""Where an aligned utterance's words and phones begin and end."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from qbkaldi.model.alignment import Span, split_into_phones
from qbkaldi.model.arrays import Ints
from qbkaldi.model.gaps import Gap
from qbkaldi.model.system import System


class Segment(NamedTuple):
    """`text` takes the frames `start:end`."""

    text: str
    start: int
    end: int


@dataclass(frozen=True, eq=False)
class AlignedUtterance:
    id: str
    speaker: str
    labels: Ints
    transcript: Sequence[str]
    word_starts: Ints  # the first frame of each word
    system: System
    gaps: Sequence[Gap] = ()

    @cached_property
    def _spans(self) -> list[Span]:
        return split_into_phones(self.system.model.hmms, self.labels)

    def phones(self) -> list[Segment]:
        names = self.system.phones.names
        return [
            Segment(names.get(span.phone, str(span.phone)), span.start, span.end)
            for span in self._spans
        ]

    def words(self) -> list[Segment]:
        """Those that were said, as the transcript spells them.

        Pauses and untranscribed talk belong to no word.
        """
        context = self.system.model.context
        pauses = self.system.pauses
        if context:
            pauses = pauses | context.transparent
        starts = self.word_starts.tolist()
        limits = [*starts[1:], len(self.labels)]
        for gap in self.gaps:
            if gap.has_talk and gap.first_word:
                limits[gap.first_word - 1] = gap.start
        unsaid = {place for gap in self.gaps for place in gap.unsaid}
        span_starts = [span.start for span in self._spans]
        segments = []
        words = zip(self.transcript, starts, limits, strict=False)
        for place, (text, start, limit) in enumerate(words):
            if place in unsaid:
                continue
            first = bisect_left(span_starts, start)
            last = bisect_left(span_starts, limit) - 1
            while last > first and self._spans[last].phone in pauses:
                last -= 1
            end = start
            if last >= first:
                end = self._spans[last].end
            segments.append(Segment(text, start, end))
        return segments
