"""Telling the user where recordings and their transcripts part ways: in warnings, a
table and a tier.
"""

from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import NamedTuple

from qbkaldi.formats.lexicon.transcripts import Token
from qbkaldi.formats.marks.textgrid import Interval
from qbkaldi.model.segmentation import AlignedUtterance
from qbkaldi.stages.evaluation.tables import write_csv

FILE = "gaps.csv"
UNTRANSCRIBED = "untranscribed"
NOT_SAID = "not said"
_SHOWN_SECONDS = 0.1  # on a tier, for words that took no time
_SHOWN_WORDS = 6  # in a warning


class Mismatch(NamedTuple):
    """A row of the table. Times are seconds from the utterance's start."""

    utterance: str
    speaker: str
    kind: str
    start: float
    end: float
    first_word: int  # counting from 1: the first that was not said, or the one after the talk
    n_words: int
    words: str

    @property
    def unsaid(self) -> range:
        """Places in the transcript."""
        return range(self.first_word - 1, self.first_word - 1 + self.n_words)

    def warning(self) -> str:
        if self.kind == UNTRANSCRIBED:
            return (
                f"{self.utterance}: the transcript lacks the talk from {self.start:.2f} "
                f"to {self.end:.2f} s."
            )
        words = self.words.split()
        shown = " ".join(words[:_SHOWN_WORDS])
        if len(words) > _SHOWN_WORDS:
            shown += " ..."
        if self.n_words == 1:
            return f"{self.utterance}: 1 word at {self.start:.2f} s was not said: {shown}"
        return (
            f"{self.utterance}: {self.n_words} words at {self.start:.2f} s were not said: {shown}"
        )


def mismatches_of(aligned: AlignedUtterance) -> Iterator[Mismatch]:
    for gap in aligned.gaps:
        start = round(gap.start * aligned.system.frame_seconds, 3)
        end = round(gap.end * aligned.system.frame_seconds, 3)
        if gap.unsaid:
            words = " ".join(aligned.transcript[gap.first_word : gap.end_word])
            first_word = gap.first_word + 1
            yield Mismatch(
                aligned.id,
                aligned.speaker,
                NOT_SAID,
                start,
                start,
                first_word,
                len(gap.unsaid),
                words,
            )
        if gap.has_talk:
            yield Mismatch(
                aligned.id, aligned.speaker, UNTRANSCRIBED, start, end, gap.end_word + 1, 0, ""
            )


def write_mismatches(mismatches: Sequence[Mismatch], folder: Path) -> None:
    if mismatches:
        write_csv(folder / FILE, [each._asdict() for each in mismatches])


def said_tokens(tokens: Sequence[Token], mismatches: Sequence[Mismatch]) -> list[Token]:
    """One utterance's, without the words that were not said."""
    unsaid = {place for each in mismatches for place in each.unsaid}
    places = count()
    said = [tuple(word for word in token if next(places) not in unsaid) for token in tokens]
    return [token for token in said if token]


def gap_intervals(mismatches: Sequence[Mismatch], start: float, end: float) -> list[Interval]:
    """For one utterance that lies from `start` to `end` in its recording."""
    intervals: list[Interval] = []
    for each in mismatches:
        if each.kind == NOT_SAID:
            first = min(start + each.start, end - _SHOWN_SECONDS)
            intervals.append(Interval(first, first + _SHOWN_SECONDS, f"{NOT_SAID}: {each.words}"))
            continue
        talk = Interval(start + each.start, min(start + each.end, end), UNTRANSCRIBED)
        if intervals and intervals[-1].start == talk.start:  # in the place of those words
            talk = talk._replace(text=f"{UNTRANSCRIBED}; {intervals.pop().text}")
        intervals.append(talk)
    return intervals
