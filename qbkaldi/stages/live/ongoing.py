"""The utterance that is being spoken."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qbkaldi.engine.endpoints import Endpointer
from qbkaldi.engine.labelling import Labeller
from qbkaldi.engine.search import BestPath
from qbkaldi.frontends.stream_pipeline import StreamPipeline
from qbkaldi.model.arrays import Bools, Floats, Ints
from qbkaldi.model.features import cmvn_stats
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.stream import MUTED, FrameBacklog, LastUtterance
from qbkaldi.stages.live.learner import Learner

_BLOCK = 16  # frames that are searched at once: as many as the kernels score side by side
_SETTLED = 10.0  # seconds of speech, after which CMVN statistics change little within an utterance
_GROWTH = 1.25


@dataclass(frozen=True)
class Hearing:
    """What stays the same from one utterance to the next."""

    pipeline: StreamPipeline
    labeller: Labeller
    endpointer: Endpointer
    silent_labels: Bools

    @cached_property
    def pause_labels(self) -> Ints:
        """For staying in each state of a pause."""
        system = self.labeller.system
        hmms = system.model.hmms
        return np.flatnonzero(np.isin(hmms.label_phones, list(system.pauses)) & hmms.label_is_loop)


class OngoingUtterance:
    """It starts at the first frame of `backlog`, which it only reads.

    So it can be made again from the backlog.

    All of its frames are normalised alike, by the speaker's earlier statistics. While those are
    few, its own frames join them, and the search starts afresh whenever the statistics have grown
    by a quarter.
    """

    def __init__(self, hearing: Hearing, backlog: FrameBacklog, learner: Learner) -> None:
        self._hearing = hearing
        self._backlog = backlog
        self._likelihoods = learner.likelihoods
        cmvn = learner.learnt.state.cmvn
        if not cmvn.size:
            cmvn = np.zeros((2, hearing.pipeline.raw_dim + 1))
        self._earlier_cmvn = cmvn
        self._cmvn = cmvn
        self._slowness = learner.learnt.pace.slowness(hearing.labeller.settings.pace_power)
        self._search = hearing.labeller.start_recognising(self._likelihoods.model, self._slowness)
        self._n_frames = 0  # searched so far
        self._has_paused = False

    def run(self, *, last: bool) -> bool:
        """Search what has come, up to the utterance's end.

        True if that is reached, as it is with the `last` frames.
        """
        while not self._has_paused and self._advance(last):
            labels, cost_of_ending = self._search.leader()
            endpointer = self._hearing.endpointer
            self._has_paused = not len(labels) or endpointer.has_ended(
                self._spoken(labels), cost_of_ending
            )
        return self._has_paused or last

    def _advance(self, last: bool) -> bool:
        """Search one more block, if there is one. Only the last may be short."""
        pipeline = self._hearing.pipeline
        n_raw = len(self._backlog.raw)
        end = self._n_frames + _BLOCK
        if last and self._n_frames < n_raw:
            end = min(end, n_raw)
        elif end + pipeline.reach > n_raw:
            return False
        if self._renormalise(end):
            self._search = self._hearing.labeller.start_recognising(
                self._likelihoods.model, self._slowness
            )
            self._n_frames = 0
        frames = pipeline.frames(self._backlog.raw, self._n_frames, end, self._cmvn)
        self._search.advance(self._likelihoods.scores(frames))
        self._n_frames = end
        return True

    def best_path(self, *, ended: bool) -> BestPath | None:
        """None if nothing has been said, even where the graph has no path without a word."""
        labels = self._search.leader().labels
        if not len(labels) or not self._hearing.endpointer.has_speech(self._spoken(labels)):
            return None
        return self._search.best_path(ended=ended)

    def kept(self, path: BestPath) -> LastUtterance:
        """What there is to learn from.

        The frames are normalised anew, now that their own statistics are known.
        """
        cmvn = self._cmvn_with(self._spoken(path.labels))
        frames = self._hearing.pipeline.frames(self._backlog.raw, 0, self._n_frames, cmvn)
        return LastUtterance(frames, self._credible(path.posteriors, frames), cmvn)

    def _credible(self, labels: Posteriors, frames: Floats) -> Posteriors:
        """What lies before the first loud frame or after the last is a pause, whatever the search
        took it for.

        Otherwise a word such as "six" may learn the room's noise, and from then on win in every
        utterance.
        """
        span = self._hearing.endpointer.with_margins(self._loud(self._n_frames))
        outside = (labels.frames < span.start) | (labels.frames >= span.stop)
        mistaken = outside & ~self._hearing.silent_labels[labels.ids]
        pauses = self._hearing.pause_labels
        if not mistaken.any() or not len(pauses):
            return labels
        places, place_of = np.unique(labels.frames[mistaken], return_inverse=True)
        scores = self._likelihoods.scores(frames[places]).table()
        likeliest = scores[:, self._likelihoods.model.hmms.label_pdfs[pauses]].argmax(axis=1)
        ids = labels.ids.copy()
        ids[mistaken] = pauses[likeliest[place_of]]
        return replace(labels, ids=ids)

    def n_used(self, path: BestPath | None) -> int:
        """The frames that the next utterance may not have.

        It gets a margin of the pause between the two.
        """
        if not self._has_paused:
            return self._n_frames
        n_said = 0
        if path is not None:
            n_said = self._hearing.endpointer.with_margins(self._spoken(path.labels)).stop
        return max(
            n_said, self._n_frames - self._hearing.endpointer.margin, min(self._n_frames, _BLOCK)
        )

    def _renormalise(self, end: int) -> bool:
        n_counted = self._cmvn[0, -1]
        if (
            not self._hearing.pipeline.uses_cmvn
            or n_counted * self._hearing.labeller.system.frame_seconds > _SETTLED
        ):
            return False
        cmvn = self._cmvn_with(self._loud(end))
        if cmvn[0, -1] < _GROWTH * n_counted:
            return False
        self._cmvn = cmvn
        return True

    def _cmvn_with(self, spoken: Bools) -> Floats:
        """Pauses are left out, as they were of the training data, since a long one
        would become the mean.
        """
        span = self._hearing.endpointer.with_margins(spoken)
        raw = self._backlog.raw[span]
        audible = self._backlog.levels[span] != MUTED
        if audible.any():
            raw = raw[audible]
        return self._earlier_cmvn + cmvn_stats(raw)

    def _spoken(self, labels: Ints) -> Bools:
        return ~self._hearing.silent_labels[labels] & self._loud(len(labels))

    def _loud(self, end: int) -> Bools:
        levels = self._backlog.levels[:end]
        return self._hearing.endpointer.loud(levels) if len(levels) else np.ones(end, bool)
