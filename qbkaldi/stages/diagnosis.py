"""What is wrong with a run as a whole, and its likely cause."""

import logging
import math
from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from qbkaldi.model.errors import InputError
from qbkaldi.model.fit import DOUBTFUL, OK, UtteranceFit
from qbkaldi.stages.progress import announce

_OVERRULE = "If they are right after all, --check-fit warn uses them."
# Speakers with an utterance or two cannot each be judged, but together they show whether
# transcripts fit at all.
_ENOUGH_TO_POOL = 20
_CHANCE_FIT = 0.06  # the mean over many wrong transcripts stays below this
_WORST_KEPT = 200
_GAPS_NAMED = 5
_BEYOND_CHANCE = 5  # utterances
_SENTENCE = 3  # words; a shorter transcript often fits another recording by chance
_log = logging.getLogger(__name__)


@dataclass
class Survey:
    """Counts over all the utterances of a run."""

    n_ok: int = 0
    n_doubtful: int = 0
    n_without_speech: int = 0
    n_misplaced: int = 0  # sentences that fit another utterance's transcript
    n_words: int = 0
    unknown_words: Counter[str] = field(default_factory=Counter)
    offsets: Counter[int] = field(default_factory=Counter)
    fits: "array[float]" = field(default_factory=lambda: array("d"))  # a quarter of a list's size
    worst: list[UtteranceFit] = field(default_factory=list)  # of the doubtful, worst first
    gaps: list[str] = field(default_factory=list)  # a line for each utterance that has any

    def add(self, fits: Sequence[UtteranceFit]) -> None:
        for fit in fits:
            self.n_ok += fit.verdict == OK
            self.n_words += len(fit.words)
            self.unknown_words.update(fit.unknown_words)
            if fit.fit is not None and fit.holds_speech:
                self.fits.append(fit.fit)
            if fit.gaps_left_out:
                self.gaps.append(fit.gaps_left_out)
            if fit.verdict == DOUBTFUL:
                self.n_doubtful += 1
                self.n_without_speech += not fit.holds_speech
                self.offsets.update([fit.offset] if fit.offset else [])
                self.n_misplaced += bool(fit.offset) and len(fit.words) >= _SENTENCE
                self.worst.append(fit)
        self.worst = sorted(self.worst, key=_rank)[:_WORST_KEPT]

    @property
    def mostly_doubtful(self) -> bool:
        return self.n_doubtful > self.n_ok or self._at_chance

    @property
    def trusts_nothing(self) -> bool:
        return (self.n_doubtful > 0 and not self.n_ok) or self._at_chance

    @property
    def is_surely_wrong(self) -> bool:
        """Whether nothing can be trusted, and not merely because the model is too foreign to tell."""
        n_shifted = max(self.offsets.values(), default=0)
        is_misplaced = max(n_shifted, self.n_misplaced) >= max(self.n_doubtful / 3, _BEYOND_CHANCE)
        return self.trusts_nothing and (
            is_misplaced or self.n_without_speech == self.n_doubtful + self.n_ok
        )

    @property
    def _at_chance(self) -> bool:
        """Whether the fits lie around zero, with no more high ones than low ones."""
        if len(self.fits) < _ENOUGH_TO_POOL or not self.n_doubtful:
            return False
        high = sum(fit > 0.3 for fit in self.fits) - sum(fit < -0.3 for fit in self.fits)
        return math.fsum(self.fits) < _CHANCE_FIT * len(self.fits) and high <= 0.03 * len(self.fits)

    def findings(self) -> list[tuple[str, str]]:
        """What affects most of the run: each problem, and its likely cause and cure."""
        found = []
        n_unknown = self.unknown_words.total()
        if n_unknown > self.n_words / 2:
            examples = ", ".join(repr(word) for word, _ in self.unknown_words.most_common(3))
            problem = (
                f"most words are not in the lexicon: {n_unknown:,} of {self.n_words:,}, "
                f"such as {examples}."
            )
            found.append((problem, _cause_of_unknown(self.unknown_words)))
        if self.mostly_doubtful:
            counts = f"{self.n_doubtful:,} of {self.n_doubtful + self.n_ok:,} utterances"
            problem = f"most of the speech is doubtful: {counts}."
            if self._at_chance and self.n_ok:
                problem = (
                    "its transcripts fit no better than other words would, "
                    f"and {counts} are doubtful."
                )
            found.append((problem, self._cause_of_doubt()))
        return found

    def _cause_of_doubt(self) -> str:
        if self.n_without_speech > self.n_doubtful / 2:
            reason = next(fit for fit in self.worst if not fit.holds_speech)
            return (
                "Check the recordings and their channel. "
                f"Of {reason.utterance}, for one: {reason.reason}"
            )
        for offset, count in self.offsets.most_common(1):
            if count > max(self.n_doubtful / 3, 1):
                lines = "one line" if abs(offset) == 1 else f"{abs(offset)} lines"
                side = "after" if offset > 0 else "before"
                return (
                    f"The transcripts seem to be off by {lines}: "
                    f"{count:,} recordings fit the one {side} their own."
                )
        if self.offsets.total() > self.n_doubtful / 2:
            return "The transcripts seem to be mixed up: most of these recordings fit another's."
        return (
            "The transcripts or alignments may be of other recordings, "
            "the times of the segments may be wrong,"
            " or the features or the lexicon may not be this model's."
        )

    def failure(self, data: str) -> InputError:
        """For a run that `trusts_nothing`."""
        problems, causes = zip(*self.findings(), strict=True)
        cure = " ".join([*causes, _OVERRULE])
        return InputError(
            data, f"none of it can be trusted, since {' Also, '.join(problems)}", cure
        )

    def announce_findings(self, data: str) -> None:
        for problem, cause in self.findings():
            _log.warning("%s: %s\n  %s", data, problem, cause)

    def announce_gaps(self) -> None:
        for line in self.gaps[:_GAPS_NAMED]:
            _log.warning("%s", line)
        if len(self.gaps) > _GAPS_NAMED:
            _log.warning("%d utterances in all have such gaps.", len(self.gaps))

    def announce_doubtful(self, table: str, left_out: bool) -> None:
        if self.n_doubtful:
            fate = ", and left out of adaptation" if left_out else ""
            verb = "is" if self.n_doubtful == 1 else "are"
            total = self.n_doubtful + self.n_ok
            _log.warning(
                "%d of %d utterances %s doubtful%s; see %s.",
                self.n_doubtful,
                total,
                verb,
                fate,
                table,
            )
            announce([f"doubtful {fit.utterance}: {fit.reason}" for fit in self.worst[:5]], table)


def _rank(fit: UtteranceFit) -> tuple[bool, float]:
    return fit.holds_speech, -math.inf if fit.fit is None else fit.fit


def _cause_of_unknown(words: Counter[str]) -> str:
    if sum(count for word, count in words.items() if word.isdecimal()) > words.total() / 2:
        return (
            "They are numbers: spell them out, "
            "or give the words themselves if these are ids from words.txt."
        )
    if sum(count for word, count in words.items() if len(word) > 20) > words.total() / 2:
        return "They are very long: put spaces between the words."
    return (
        "The lexicon may be of another language, or may spell, "
        "capitalise or encode its words otherwise."
    )
