"""Small models of a corpus's own sounds: what each part of each phone looks like, and how long it
lasts.

A state's expected value is a sum of offsets, from the coarsest group that it is in to the finest.
Each offset is shrunk towards zero, and is estimated without the state's own frames, so that no
boundary can confirm itself.
"""

from dataclasses import dataclass

import numpy as np

from qbkaldi.engine.stretches import Placement
from qbkaldi.methods.boundaries.layout import Grouping, Layout
from qbkaldi.model.arrays import Floats, sum_by

# How many tokens it takes to outweigh the prior of an offset.
_KIND_STRENGTH = 0.5
_PHONE_STRENGTH = 3.0
_NEIGHBOUR_STRENGTH = 5.0
_SPEAKER_STRENGTH = 10.0
_VARIANCE_FRAMES = 100.0
_FULL_TOKEN = 3.0  # frames; a state with fewer counts as less than a token
_OWN_SHARE_OF_PAUSE = 0.6  # each pause has a noise of its own
_USUAL_LOG_LENGTH = 1.5  # of a state, in frames


@dataclass(frozen=True, eq=False)
class Sounds:
    """What the speakers share.

    Rows go by the groupings of `Layout`; the last column of offsets is of log lengths.
    """

    whitener: Floats  # (dim, dim): cues times this vary alike in all directions within a state
    kind_offsets: Floats
    phone_offsets: Floats
    neighbour_offsets: Floats
    kind_variances: Floats
    n_tokens: Floats  # (): the phones from which all this was learnt


@dataclass(frozen=True, eq=False)
class Expected:
    """By state."""

    means: Floats
    variances: Floats
    log_lengths: Floats


class Estimator:
    """From the frames that each state took in one pass."""

    def __init__(self, layout: Layout, placement: Placement) -> None:
        self._layout = layout
        self._placement = placement
        counts = placement.counts[:, None]
        log_lengths = np.log(np.maximum(counts, 1)) - _USUAL_LOG_LENGTH
        self._observed = np.hstack([placement.sums / np.maximum(counts, 1e-3), log_lengths])
        self._weights = np.minimum(placement.counts / _FULL_TOKEN, 1) * layout.is_trusted

    def learn(self, whitener: Floats) -> tuple[Sounds, Expected]:
        layout = self._layout
        values = np.zeros_like(self._observed)
        kind_offsets = self._add_offsets(values, layout.by_kind, _KIND_STRENGTH)
        phone_offsets = self._add_offsets(values, layout.by_phone, _PHONE_STRENGTH)
        neighbour_offsets = self._add_offsets(values, layout.by_neighbour, _NEIGHBOUR_STRENGTH)
        self._add_speakers(values)
        scatter = self._scatter(values[:, :-1])
        kind_variances = self._variances(scatter, layout.by_kind, 1.0)
        n_tokens = np.sum(
            layout.is_trusted & layout.is_spoken & layout.ends_phone, dtype=np.float64
        )
        sounds = Sounds(
            whitener,
            kind_offsets,
            phone_offsets,
            neighbour_offsets,
            kind_variances,
            np.array(n_tokens),
        )
        return sounds, self._expected(values, scatter, sounds)

    def adapt(self, sounds: Sounds) -> Expected:
        """Only what is the speakers' own is estimated."""
        layout = self._layout
        values = sounds.kind_offsets[layout.by_kind.members]
        values += sounds.phone_offsets[layout.by_phone.members]
        values += sounds.neighbour_offsets[layout.by_neighbour.members]
        self._add_speakers(values)
        return self._expected(values, self._scatter(values[:, :-1]), sounds)

    def nearer_to_tokens(self, means: Floats, share: float) -> Floats:
        """Each mean, moved by `share` of the way to that of the state's own frames."""
        return means + (share * self._weights)[:, None] * (self._observed[:, :-1] - means)

    def _add_speakers(self, values: Floats) -> None:
        for grouping in (self._layout.by_kind, self._layout.by_phone):
            self._add_offsets(values, self._layout.within_speakers(grouping), _SPEAKER_STRENGTH)
        values += (_OWN_SHARE_OF_PAUSE * self._weights * ~self._layout.is_spoken)[:, None] * (
            self._observed - values
        )

    def _add_offsets(self, values: Floats, grouping: Grouping, strength: float) -> Floats:
        """Adds to each state what the others of its group leave unexplained.

        Returns each group's offset.
        """
        members = grouping.members
        residuals = (self._observed - values) * self._weights[:, None]
        totals = sum_by(members, residuals, grouping.n_groups)
        weights = sum_by(members, self._weights, grouping.n_groups) + strength
        values += (totals[members] - residuals) / (weights[members] - self._weights)[:, None]
        return totals / weights[:, None]

    def _scatter(self, means: Floats) -> Floats:
        placement = self._placement
        return np.maximum(
            placement.squares - means * (2 * placement.sums - placement.counts[:, None] * means), 0
        )

    def _variances(self, scatter: Floats, grouping: Grouping, prior: Floats | float) -> Floats:
        trusted = self._layout.is_trusted
        totals = sum_by(grouping.members, scatter * trusted[:, None], grouping.n_groups)
        counts = sum_by(grouping.members, self._placement.counts * trusted, grouping.n_groups)
        return (totals + _VARIANCE_FRAMES * prior) / (counts + _VARIANCE_FRAMES)[:, None]

    def _expected(self, values: Floats, scatter: Floats, sounds: Sounds) -> Expected:
        grouping = self._layout.within_speakers(self._layout.by_kind)
        prior = np.tile(sounds.kind_variances, (self._layout.by_speaker.n_groups, 1))
        variances = self._variances(scatter, grouping, prior)[grouping.members]
        return Expected(values[:, :-1], variances, values[:, -1] + _USUAL_LOG_LENGTH)
