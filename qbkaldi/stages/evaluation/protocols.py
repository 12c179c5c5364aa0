"""The orders in which speech is adapted on and recognised (Rtischev, Huo & Singer 1996,
section 3).
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.methods.chain import Chain, Update
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.errors import UnusableUtterance, UsageError
from qbkaldi.model.settings import Settings, setting
from qbkaldi.stages.evaluation.scorer import Score, Scorer
from qbkaldi.stages.supervision import Supervision


@dataclass(frozen=True, kw_only=True)
class ProtocolSettings(Settings):
    """These may differ between the curves of a plot."""

    updates: str = setting(
        "batch",
        "with --test: start afresh for each count, go on with the next block, "
        "or go on utterance by utterance",
        choices=("batch", "blocks", "online"),
    )
    supervised: bool = setting(
        True, "adapt with DATA's transcripts; false recognises the speech instead"
    )
    label_with: str = setting(
        "latest",
        "the model that labels an update's speech; "
        "interim is one adapted on that speech already (self-learning)",
        choices=("latest", "initial", "interim"),
    )
    refresh: float = setting(
        1.0,
        "with --one-stream: what earlier speech counts as when the speaker changes (theta)",
        low=0.001,
        high=1,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.supervised and self.label_with == "interim":
            problem = "an interim model that has heard the transcript would flatter the method."
            raise UsageError("--label-with interim", problem, "Give --supervised false too.")


@dataclass(frozen=True)
class Point:
    speaker: str | None  # None for all
    utterances: int  # offered for adaptation so far
    seconds: float  # of those that could be used; for all speakers, the mean
    tokens: int
    errors: int
    unadapted_errors: int


@dataclass
class Yardstick:
    """Test speech. It remembers the unadapted system's scores, which all curves share."""

    scorer: Scorer
    unadapted: Likelihoods
    skipped: dict[str, UnusableUtterance] = field(default_factory=dict)
    _before: dict[str, Score] = field(default_factory=dict)

    def counts(self, names: Sequence[str], likelihoods: Likelihoods | None) -> tuple[int, int, int]:
        """Tokens, errors, and unadapted errors. None stands for the unadapted system."""
        tokens = 0
        errors = 0
        unadapted_errors = 0
        for name in names:
            try:
                if name not in self._before:
                    self._before[name] = self.scorer.score(name, self.unadapted)
                before = self._before[name]
                after = self.scorer.score(name, likelihoods) if likelihoods else before
            except UnusableUtterance as reason:
                self.skipped[name] = reason
                continue
            tokens += before.tokens
            errors += after.errors
            unadapted_errors += before.errors
        return tokens, errors, unadapted_errors


class Learner:
    """Runs one curve's method. It reaches the test speech only to have it scored."""

    def __init__(
        self, chain: Chain, supervision: Supervision, test: Yardstick, settings: ProtocolSettings
    ) -> None:
        self._chain = chain
        self._supervision = supervision
        self._test = test
        self._settings = settings
        self.skipped: dict[str, UnusableUtterance] = {}
        self.fallbacks: dict[str, None] = {}  # an ordered set

    def held_out(self, counts: Mapping[str, Sequence[int]], one_stream: bool) -> Iterator[Point]:
        """Score a speaker's test speech after each of `counts`, which rise from 0, of that
        speaker's utterances.
        """
        now = None
        offered = 0
        updates = self._settings.updates
        for speaker, own in counts.items():
            speech = self._supervision.batch(self._supervision.corpus.speakers[speaker])
            first = self._next_speaker(now if one_stream else None)
            now = first
            tested = self._test.scorer.corpus.speakers[speaker]
            for done, count in pairwise([0, *own]):
                if updates == "batch":
                    now = first
                    done = 0
                step = 1 if updates == "online" else max(count - done, 1)
                for start in range(done, count, step):
                    now, _ = self._updated(now, speech[start : start + step], speaker)
                scores = self._test.counts(tested, self._likelihoods(now))
                yield Point(speaker, offered + count, self._seconds(now), *scores)
            if one_stream:
                offered += own[-1]

    def incremental(self, one_stream: bool) -> Iterator[Point]:
        """Recognise each utterance, then adapt on it. The counts are running totals."""
        now = None
        offered = 0
        totals = (0, 0, 0)
        for speaker, names in self._supervision.corpus.speakers.items():
            if not one_stream:
                now = None
                offered = 0
                totals = (0, 0, 0)
            now = self._next_speaker(now)
            for name in names:
                now, judge = self._updated(now, self._supervision.batch([name]), speaker)
                tokens, errors, unadapted = self._test.counts([name], self._likelihoods(judge))
                offered += 1
                totals = (totals[0] + tokens, totals[1] + errors, totals[2] + unadapted)
                yield Point(speaker, offered, self._seconds(now), *totals)

    def _next_speaker(self, earlier: Update | None) -> Update:
        chain = self._chain
        if earlier:
            state = chain.refreshed(earlier.state, self._settings.refresh)
        else:
            state = chain.start()
        return Update(state, chain.adaptation(state))

    def _updated(
        self, now: Update, speech: Sequence[Utterance], speaker: str
    ) -> tuple[Update, Update]:
        """The result, and the last one before it: in self-learning, the interim one."""
        chain = self._chain
        label_with = self._settings.label_with
        judge = now
        if label_with == "interim":
            judge = chain.update(now.state, speech, now.adaptation)
        labelling = chain.unadapted if label_with == "initial" else judge.adaptation
        after = chain.update(now.state, speech, labelling)
        self.skipped |= {str(reason): reason for reason in after.skipped}
        self.fallbacks |= {
            f"{speaker}: {fallback}": None for fallback in after.adaptation.fallbacks
        }
        return after, judge

    def _likelihoods(self, now: Update) -> Likelihoods | None:
        if not now.state.n_utterances:
            return None
        return self._chain.likelihoods(now.adaptation)

    def _seconds(self, now: Update) -> float:
        return round(now.state.n_frames * self._chain.context.system.frame_seconds, 3)


def summed(points: Sequence[Point]) -> list[Point]:
    """Over the speakers, at each number of utterances.

    One who has fewer stays at the last point.
    """
    latest: dict[str | None, Point] = {}
    totals = {}
    for point in sorted(points, key=lambda point: point.utterances):
        latest[point.speaker] = point
        own = latest.values()
        totals[point.utterances] = Point(
            speaker=None,
            utterances=point.utterances,
            seconds=round(sum(each.seconds for each in own) / len(own), 3),
            tokens=sum(each.tokens for each in own),
            errors=sum(each.errors for each in own),
            unadapted_errors=sum(each.unadapted_errors for each in own),
        )
    return list(totals.values())
