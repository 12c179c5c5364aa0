"""Moving an alignment's boundaries to where the sound changes.

A recogniser's states are trained to tell phones apart, not to meet where phones do, and its long
windows and derivatives blur the rest. So small models are trained afresh on the speech itself, near
the first alignment.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from qbkaldi.engine import sweeps
from qbkaldi.engine.stretches import Placement, Stretches, place_stretches
from qbkaldi.methods.boundaries.cues import Clip, Cues
from qbkaldi.methods.boundaries.layout import Inventory, Layout
from qbkaldi.methods.boundaries.sounds import Estimator, Expected, Sounds
from qbkaldi.model.arrays import Floats, Ints, owners_of
from qbkaldi.model.timing import FINE_STEP, Timing

# docs/results/boundaries.md says on what these were chosen.
# For each of a speaker's passes: how far a state's mean follows its own frames.
_OWN_SHARES = 0.0, 0.4, 0.4
# For each pass: the frames that a boundary may move. The work grows with their square.
_REACHES = 48, 24, 24
_ACOUSTIC_SCALE = 0.1
_FREEDOM = 30.0
_CHANGE_WEIGHT = 2.0
_LENGTH_SPREAD = 0.6  # of the logarithm of a state's length
# So far from the first alignment, a boundary is e times less likely: for a sentence, and for half a
# minute or more.
_LEASHES = 0.015, 0.15
_LEASH_PER_TOKEN = 0.0004
_LOG_LENGTHS = np.arange(40) / 10
_LONGEST = 200  # frames; longer states are all as unlikely


@dataclass(frozen=True, eq=False)
class Placed:
    timing: Timing
    # (n_phones,): the error to be expected of each end, in seconds, if the models are right
    spreads: Floats


def learn_sounds(speakers: Sequence[Sequence[Clip]], inventory: Inventory) -> Sounds:
    """From some clips of each of some speakers."""
    speech = _Speech(speakers, inventory)
    whitener = speech.whitener()
    placement = speech.start(whitener)
    for reach in _REACHES:
        sounds, expected = Estimator(speech.layout, placement).learn(whitener)
        placement = speech.placed(expected, placement, sounds, reach)
    return Estimator(speech.layout, placement).learn(whitener)[0]


def place_boundaries(clips: Sequence[Clip], inventory: Inventory, sounds: Sounds) -> list[Placed]:
    """For one speaker's clips."""
    speech = _Speech([clips], inventory)
    layout = speech.layout
    placement = speech.start(sounds.whitener)
    for share, reach in zip(_OWN_SHARES, _REACHES, strict=True):
        estimator = Estimator(layout, placement)
        expected = estimator.adapt(sounds)
        expected = replace(expected, means=estimator.nearer_to_tokens(expected.means, share))
        placement = speech.placed(expected, placement, sounds, reach)
    ends = np.where(layout.is_fixed, layout.first_ends, placement.ends)
    seconds = layout.by_clip((ends - layout.clip_starts) * FINE_STEP)
    spreads = layout.by_clip(placement.spreads * FINE_STEP)
    timings = [clip.timing.with_ends(own) for clip, own in zip(clips, seconds, strict=True)]
    return [Placed(timing, own) for timing, own in zip(timings, spreads, strict=True)]


class _Speech:
    def __init__(self, speakers: Sequence[Sequence[Clip]], inventory: Inventory) -> None:
        self.layout = Layout(speakers, inventory)
        cues = [Cues.of(clips) for clips in speakers]
        self._frames = np.concatenate([each.frames for each in cues])
        self._change = np.concatenate([*(each.change for each in cues), np.zeros(1, np.float32)])

    def whitener(self) -> Floats:
        """From how the frames vary about what is expected of their states in the first
        alignment.
        """
        placement = self._first_placement()
        dim = self._frames.shape[1]
        _, expected = Estimator(self.layout, placement).learn(np.eye(dim))
        residuals = self._frames - np.repeat(
            expected.means, placement.counts.astype(np.int64), axis=0
        )
        covariance = residuals.T @ residuals / len(residuals)
        covariance += (1e-4 * np.trace(covariance) / dim + 1e-9) * np.eye(dim)
        return np.linalg.inv(np.linalg.cholesky(covariance)).T

    def start(self, whitener: Floats) -> Placement:
        self._frames = self._frames @ whitener.astype(np.float32)
        return self._first_placement()

    def _first_placement(self) -> Placement:
        """Each phone of the first alignment is shared evenly among its states."""
        ends = self.layout.first_ends
        edges = np.maximum.accumulate(np.concatenate([[0], np.round(ends).astype(np.int64)]))
        states = owners_of(edges)
        whole = np.ones(len(states), np.float32)
        sums = sweeps.group_sums(states, whole, self._frames, len(ends))
        squares = sweeps.group_sums(states, whole, self._frames**2, len(ends))
        return Placement(
            ends, np.zeros(len(ends)), np.diff(edges).astype(np.float64), sums, squares
        )

    def placed(self, expected: Expected, last: Placement, sounds: Sounds, reach: int) -> Placement:
        layout = self.layout
        leash = np.clip(_LEASH_PER_TOKEN * sounds.n_tokens, *_LEASHES)
        earliest, latest = self._windows(last.ends, reach)
        rows = np.clip(
            np.searchsorted(_LOG_LENGTHS, expected.log_lengths - 0.05), 0, len(_LOG_LENGTHS) - 1
        )
        chain = Stretches(
            earliest,
            latest,
            expected.means,
            1 / expected.variances,
            anchors=layout.first_ends,
            stiffness=layout.ends_phone * (FINE_STEP / leash),
            edge_weights=layout.ends_phone * _CHANGE_WEIGHT,
            length_rows=np.where(layout.is_spoken, rows, len(_LOG_LENGTHS)),
            length_table=_length_table(),
            scale=_ACOUSTIC_SCALE,
            freedom=_FREEDOM,
        )
        return place_stretches(chain, self._frames, self._change)

    def _windows(self, ends: Floats, reach: int) -> tuple[Ints, Ints]:
        """Around `ends`, and never beyond a fixed boundary."""
        layout = self.layout
        centres = np.round(np.where(layout.is_fixed, layout.first_ends, ends)).astype(np.int64)
        reaches = np.where(layout.is_fixed, 0, reach)
        earliest = np.maximum.accumulate(np.maximum(centres - reaches, 0))
        latest = np.minimum.accumulate((centres + reaches)[::-1])[::-1]
        return earliest, latest


@cache
def _length_table() -> Floats:
    """A log-normal row for each of `_LOG_LENGTHS`, and a flat one: nothing is assumed of how long a
    pause is.
    """
    lengths = np.maximum(np.arange(_LONGEST), 0.1)
    distances = (np.log(lengths) - _LOG_LENGTHS[:, None]) / _LENGTH_SPREAD
    rows = np.exp(-0.5 * distances**2) / np.maximum(lengths, 1) + 1e-9
    return np.vstack([rows, np.ones(_LONGEST)])
