"""Where an aligned utterance's words and phones begin and end."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from qbkaldi.model.alignment import Span, split_into_phones
from qbkaldi.model.arrays import Ints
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

    @cached_property
    def _spans(self) -> list[Span]:
        return split_into_phones(self.system.model.hmms, self.labels)

    def phones(self) -> list[Segment]:
        names = self.system.phones.names
        return [Segment(names.get(span.phone, str(span.phone)), span.start, span.end) for span in self._spans]

    def words(self) -> list[Segment]:
        """As the transcript spells them, unknown ones too. A pause belongs to no word."""
        context = self.system.model.context
        pauses = self.system.pauses.union(context.transparent if context else ())
        starts, span_starts, segments = self.word_starts.tolist(), [span.start for span in self._spans], []
        for text, start, limit in zip(self.transcript, starts, [*starts[1:], len(self.labels)], strict=False):
            first, last = bisect_left(span_starts, start), bisect_left(span_starts, limit) - 1
            while last > first and self._spans[last].phone in pauses:
                last -= 1
            segments.append(Segment(text, start, self._spans[last].end if last >= first else start))
        return segments
