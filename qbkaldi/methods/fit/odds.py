"""How probable it is that each of a speaker's transcripts is wrong.

A wrong transcript's fit lies around zero, as the decoys' do, whoever speaks and whatever the model.
A right one's lies around a level that is high for a speaker whom the model suits, and low for one
whom it does not. That level and the share of wrong transcripts are unknown, so all their values are
weighed by how well they explain the speaker's fits.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qbkaldi.methods.fit.claims import LONGEST_PIECE
from qbkaldi.model.arrays import Floats, offsets_of

_LEVELS = np.geomspace(0.09, 0.95, 24)[:, None]
# With their prior probabilities.
_WRONG_SHARES = {0.03: 0.55, 0.1: 0.22, 0.3: 0.1, 0.6: 0.07, 0.999: 0.06}
_FAR_BELOW = 0.6  # few speakers' levels are under this share of their corpus's
_FEW = 0.03
_RIGHT_SPREAD = 0.18  # of right transcripts' fits, as a share of their level
_RIGHT_CHANCE = 0.9  # what chance adds to that, as a share of what it does to a decoy
_USUAL_CHANCE = 0.42  # the spread of the decoys' fits, times the root of their length in phones
_USUAL_CHANCE_WEIGHT = 8  # in decoys
_LEAST_CHANCE = 0.04  # however long the utterance
# Of any transcript on its decoys, since aligning it chose its pronunciations. It is twice that if
# it chose cuts too.
_HEAD_START = 0.02
_SWAPPED = 0.25  # the share of wrong transcripts whose true one is another utterance's


@dataclass(frozen=True, eq=False)
class Contest:
    """An utterance's transcript against its decoys."""

    fit: float
    decoy_fits: Floats  # they lie around zero
    # Of other utterances' whole transcripts, by their places, if they were tried.
    rival_fits: Mapping[int, float]
    n_phones: int
    # Of the usual decoy, in log-likelihood: a fit is the share of this that a string makes up.
    shortfall: float


def chance_spreads(contests: Sequence[Contest]) -> Floats:
    """How far from zero each utterance's fit would lie by chance.

    The best decoy may be true, and does not count.
    """
    scaled = np.concatenate(
        [np.sort(each.decoy_fits)[:-1] * np.sqrt(each.n_phones) for each in contests]
    )
    total = _USUAL_CHANCE_WEIGHT * _USUAL_CHANCE**2 + np.square(scaled).sum()
    variance = total / (_USUAL_CHANCE_WEIGHT + len(scaled))
    lengths = np.array([each.n_phones for each in contests])
    return np.sqrt(variance / lengths + _LEAST_CHANCE**2)


def doubts(contests: Sequence[Contest], corpus_level: float = 0.0) -> Floats:
    """For each of one speaker's utterances, the probability that its transcript is wrong.

    `corpus_level` is the fit of other speakers' right transcripts, if that is known.
    """
    chances = chance_spreads(contests)
    head_starts = [_HEAD_START * (1 + (each.n_phones > LONGEST_PIECE)) for each in contests]
    right = _odds_of_truth(np.array([each.fit for each in contests]) - head_starts, chances)

    rivals = [list(each.rival_fits.values()) or each.decoy_fits for each in contests]
    sizes = [len(each) for each in rivals]
    odds = _odds_of_truth(np.concatenate(rivals), np.repeat(chances, sizes))
    mean_odds = np.add.reduceat(odds, offsets_of(sizes)[:-1], axis=1) / sizes
    wrong = 1 - _SWAPPED + _SWAPPED * mean_odds

    shares = np.array(list(_WRONG_SHARES))[:, None, None]
    either = shares * wrong + (1 - shares) * right  # (n_shares, n_levels, n_utterances)
    log_weights = np.log(either).sum(axis=2) + np.log(list(_WRONG_SHARES.values()))[:, None]
    log_weights += np.log(_FEW) * (_FAR_BELOW * corpus_level > _LEVELS.T)
    weights = np.exp(log_weights - log_weights.max())
    return np.einsum("sl,slu->u", weights / weights.sum(), shares * wrong / either)


def _odds_of_truth(fits: Floats, chances: Floats) -> Floats:
    """(n_levels, n_fits): how much likelier each fit is for the string that was spoken
    than for another.
    """
    spreads = np.hypot(_RIGHT_CHANCE * chances, _RIGHT_SPREAD * _LEVELS)
    return _student(fits - _LEVELS, spreads, 20) / _student(fits, chances, 12)


def _student(deviations: Floats, scale: Floats, freedom: float) -> Floats:
    """Student's density, near enough: its constant varies by a few percent with `freedom`."""
    return (1 + (deviations / scale) ** 2 / freedom) ** (-(freedom + 1) / 2) / scale
