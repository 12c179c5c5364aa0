"""Scoring a speaker's transcripts against decoys, and again once the sketch has moved
towards the speaker.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean, median

import numpy as np

from qbkaldi.engine.chains import ChainTable, string_scores
from qbkaldi.methods.fit.claims import Claim
from qbkaldi.methods.fit.decoys import SENTENCE, Phones, decoys_for
from qbkaldi.methods.fit.odds import Contest, doubts
from qbkaldi.methods.fit.sketch import Sketch
from qbkaldi.model.arrays import Floats, sum_by

_PAUSE_COST = 10.0
_FEWEST_DECOYS = 3
_MOST_RIVALS = 12
_PRIOR_FRAMES = 5.0  # what the sketch's own mean of a state counts as
_TRUSTED = 0.02  # an utterance with less doubt is not looked at again
# An utterance is scored again only if other utterances have taught nearly all of its states.
# Otherwise its decoys, which come from those utterances, would be favoured.
_TEACHERS = 1.5
_TAUGHT_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class Outcome:
    contest: Contest
    doubt: float  # the probability that the transcript is wrong
    # For each frame of the claim: how far its state's log-likelihood is below the best.
    gaps: Floats

    @property
    def is_doubtful(self) -> bool:
        """A wrong sentence does more harm than a right one does good.

        A single word does about as much of either.
        """
        return self.doubt > (0.35 if self.contest.n_phones >= SENTENCE else 0.5)


class Contests:
    """Among some utterances of one speaker, who are known by their places."""

    def __init__(
        self,
        claims: Mapping[int, Claim],
        frames_of: Callable[[int], Floats],
        sketch: Sketch,
        corpus_level: float = 0.0,
    ) -> None:
        self._corpus_level = corpus_level
        self._claims = claims
        self._frames_of = frames_of
        self._sketch = sketch
        self._decoys = {place: self._decoys_of(place) for place in claims}
        self._contests: dict[int, Contest] = {}
        self._gaps: dict[int, Floats] = {}
        # Other utterances' whole transcripts are tried on these too.
        self._suspects: set[int] = set()

    def outcomes(self) -> dict[int, Outcome]:
        """An utterance for which too few decoys can be found has none."""
        for place in self._claims:
            self._score(place, self._sketch)
        if not self._contests:
            return {}
        found = self._doubts()
        self._suspects = {place for place, doubt in found.items() if doubt > _TRUSTED}
        for is_first in (True, False):
            sketches = self._taught_sketches(found)
            if is_first:  # their rivals have not been tried yet
                sketches = dict.fromkeys(self._suspects, self._sketch) | sketches
            for place, sketch in sketches.items():
                self._score(place, sketch)
            if sketches:
                found = self._doubts()
        return {
            place: Outcome(self._contests[place], doubt, self._gaps[place])
            for place, doubt in found.items()
        }

    def _frames(self, place: int) -> Floats:
        return self._frames_of(place).take(self._claims[place].frames, axis=0)

    def _others(self, place: int) -> list[int]:
        """The nearest first, since transcripts mostly slip to their neighbours."""
        return sorted(self._claims, key=lambda other: abs(other - place))[1:]

    def _decoys_of(self, place: int) -> list[list[Phones]]:
        """For each piece."""
        others = [self._claims[other].phones for other in self._others(place)]
        claim = self._claims[place]
        return [decoys_for(claim.phones[said], others, self._sketch) for _, said in claim.pieces()]

    def _doubts(self) -> dict[int, float]:
        found = doubts(list(self._contests.values()), self._corpus_level)
        return dict(zip(self._contests, found.tolist(), strict=True))

    def _score(self, place: int, sketch: Sketch) -> None:
        claim = self._claims[place]
        frames = self._frames(place)
        n_decoys = min(map(len, self._decoys[place]))
        scores = np.zeros(1 + n_decoys)
        gaps = np.zeros(len(frames), np.float32)
        n_phones = 0
        for (some, said), decoys in zip(claim.pieces(), self._decoys[place], strict=True):
            table = sketch.table(frames[some])
            gaps[some] = -table.along(claim.states[some])
            strings = [claim.phones[said], *decoys[:n_decoys]]
            own = _scores(table, strings)
            possible = [score for score in own[1:].tolist() if score > -np.inf]
            if len(possible) >= _FEWEST_DECOYS:
                scores += np.where(own > -np.inf, own, median(possible))
                n_phones += len(strings[0])
        if not n_phones:
            return
        usual = fmean(sorted(scores[1:].tolist())[1:-1])
        shortfall = max(-usual, 1.0)
        fits = (scores - usual) / shortfall
        rivals = {}
        if place in self._suspects and len(self._decoys[place]) == 1:
            rivals = {
                other: (score - usual) / shortfall
                for other, score in self._rival_scores(place, table).items()
            }
        self._contests[place] = Contest(float(fits[0]), fits[1:], rivals, n_phones, shortfall)
        self._gaps[place] = gaps

    def _rival_scores(self, place: int, table: ChainTable) -> dict[int, float]:
        """Of the nearest utterances' transcripts, each only once."""
        owners = {self._claims[place].phones: place}
        for other in self._others(place):
            if len(owners) <= _MOST_RIVALS:
                owners.setdefault(self._claims[other].phones, other)
        scores = dict(zip(owners.values(), _scores(table, list(owners)).tolist(), strict=True))
        return {
            other: score for other, score in scores.items() if other != place and np.isfinite(score)
        }

    def _taught_sketches(self, found: Mapping[int, float]) -> dict[int, Sketch]:
        """For suspects: one whose means have learnt from the other utterances, as far
        as those are trusted.
        """
        if not self._suspects:
            return {}
        n_states = len(self._sketch.means)
        trust = {place: 1 - doubt for place, doubt in found.items()}
        counts = {
            place: np.bincount(self._claims[place].states, minlength=n_states) for place in found
        }
        teachers = sum(trust[place] * (counts[place] > 0) for place in found)
        pupils = []
        for place in self._suspects:
            taught = teachers - trust[place] * (counts[place] > 0) >= _TEACHERS
            spoken = counts[place] * ~self._sketch.silent
            if spoken[taught].sum() >= _TAUGHT_SHARE * spoken.sum():
                pupils.append(place)
        if not pupils:
            return {}
        pulls = {place: trust[place] * self._pulls[place] for place in found}
        all_pulls = sum(pulls.values())
        all_counts = sum(trust[place] * counts[place] for place in found)
        sketches = {}
        for place in pupils:
            heard = all_counts - trust[place] * counts[place]
            offsets = (all_pulls - pulls[place]) / (heard + _PRIOR_FRAMES)[:, None]
            sketches[place] = self._sketch.moved(offsets)
        return sketches

    @cached_property
    def _pulls(self) -> dict[int, Floats]:
        """For each utterance and state, the sum of its frames' distances from its mean."""
        means = self._sketch.means
        return {
            place: sum_by(claim.states, self._frames(place) - means[claim.states], len(means))
            for place, claim in self._claims.items()
        }


def _scores(table: ChainTable, strings: Sequence[Phones]) -> Floats:
    """Wrong strings like to hurry through some phones.

    None may, if the first string leaves room for that.
    """
    unhurried = table.n_frames >= 1.5 * sum(map(len, strings[0]))
    return string_scores(table, strings, _PAUSE_COST, unhurried)
