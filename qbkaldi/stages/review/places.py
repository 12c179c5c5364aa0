"""Choosing the few places of an alignment that most deserve a look."""

import heapq
import math
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from qbkaldi.formats.disk.files import decode
from qbkaldi.formats.marks.textgrid import Interval
from qbkaldi.model.fit import DOUBTFUL, UtteranceFit
from qbkaldi.stages.mismatches import NOT_SAID, Mismatch

MOST_OF_A_KIND = 8
_CANDIDATES = 200  # utterances whose words are looked up


class Doubt(NamedTuple):
    """Times are seconds from the utterance's start."""

    utterance: str
    start: float
    end: float
    reason: str


def most_in_need(
    fits: Iterable[UtteranceFit], uncertainties: Mapping[str, float], count: int
) -> list[UtteranceFit]:
    """The doubtful ones, and then those with the least sure boundaries, or else with
    the worst fits.
    """

    def rank(fit: UtteranceFit) -> tuple[bool, float, float]:
        return fit.verdict != DOUBTFUL, -uncertainties.get(fit.utterance, 0.0), fit.fit or 0.0

    measured = (fit for fit in fits if fit.fit is not None or fit.verdict == DOUBTFUL)
    return heapq.nsmallest(count, measured, key=rank)


def with_worst_words(fits: Iterable[UtteranceFit]) -> list[UtteranceFit]:
    """Those that are trusted as a whole, but have a word that fits worse than other words would."""

    def lowest(fit: UtteranceFit) -> float:
        return min(filter(None, fit.word_fits), default=0.0)

    suspects = (fit for fit in fits if fit.verdict != DOUBTFUL and lowest(fit) < 0)
    return heapq.nsmallest(_CANDIDATES, suspects, key=lowest)


def read_marks(path: Path, utterances: Container[str]) -> dict[str, list[Interval]]:
    """The lines of some utterances in a CTM file, if there is one."""
    marks: dict[str, list[Interval]] = {}
    if path.exists():
        with path.open("rb") as file:
            for line in file:
                name, _, rest = decode(line[:-1]).partition(" ")
                if name in utterances:
                    _, start, length, text = rest.split(" ", 3)
                    marks.setdefault(name, []).append(
                        Interval(float(start), float(start) + float(length), text)
                    )
    return marks


def gap_doubts(gaps: Sequence[Mismatch]) -> Iterator[Doubt]:
    """The largest, taking a word for a third of a second."""
    for gap in heapq.nlargest(
        MOST_OF_A_KIND, gaps, key=lambda gap: gap.end - gap.start + gap.n_words / 3
    ):
        reason = gap.warning().removeprefix(f"{gap.utterance}: ")
        yield Doubt(
            gap.utterance, gap.start, gap.start + 0.02 if gap.kind == NOT_SAID else gap.end, reason
        )


def utterance_doubts(worst: Sequence[UtteranceFit]) -> Iterator[Doubt]:
    for fit in worst[:MOST_OF_A_KIND]:
        if fit.verdict == DOUBTFUL:
            yield Doubt(fit.utterance, 0.0, 0.0, fit.reason)


def word_doubts(
    suspects: Sequence[UtteranceFit],
    words: Mapping[str, Sequence[Interval]],
    gaps: Sequence[Mismatch],
) -> list[Doubt]:
    """A short word's fit is mostly chance, so longer ones weigh more."""
    unsaid = {(gap.utterance, place) for gap in gaps for place in gap.unsaid}
    weighed = []
    for fit in suspects:
        said = [
            each for place, each in enumerate(fit.word_fits) if (fit.utterance, place) not in unsaid
        ]
        for word, word_fit in zip(words.get(fit.utterance, ()), said, strict=False):
            if word_fit is not None and word_fit < 0:
                reason = f"{word.text!r} fits worse than other words would (fit {word_fit:.2f})."
                weight = word_fit * math.sqrt(word.end - word.start)
                weighed.append((weight, Doubt(fit.utterance, word.start, word.end, reason)))
    return [doubt for _, doubt in heapq.nsmallest(MOST_OF_A_KIND, weighed)]
