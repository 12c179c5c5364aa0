"""Recognising one speaker's utterances in several passes, each of which builds on those before."""

from dataclasses import dataclass, replace

import numpy as np

from qbkaldi.engine.labelling import Labeller
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.engine.pace import Pace, word_cost
from qbkaldi.engine.search import BestPath
from qbkaldi.model.arrays import Ints
from qbkaldi.model.corpus import Utterance, content_digest
from qbkaldi.model.posteriors import Posteriors

_WHOLE_SEARCHES = 2  # of an utterance: one unadapted, and one adapted


@dataclass(frozen=True, eq=False)
class _Heard:
    states: Ints  # of the graph: those that any lattice of the utterance has visited
    n_searches: int
    pace: Pace


class Recognitions:
    """The first passes search the whole graph.

    Later ones search only the part that those found worth visiting.

    With `keep`, `posteriors` holds the latest of each utterance, by id.
    """

    def __init__(self, labeller: Labeller, *, keep: bool = False) -> None:
        self.posteriors: dict[str, Posteriors] = {}
        self._keep = keep
        self._labeller = labeller
        self._heard: dict[int, _Heard] = {}  # by content
        self._pace = Pace()

    def start_update(self) -> None:
        """An update depends only on the speaker's state, which does not hold the pace."""
        self._heard = {}
        self._pace = Pace()

    def recognise(
        self, utterance: Utterance, likelihoods: Likelihoods, *, last: bool = False
    ) -> BestPath:
        """At the acoustic scale that suits the pace of this update's speech so far.

        In the `last` pass, whose words are the result, slow speech also pays for each word.
        """
        labeller = self._labeller
        scores = likelihoods.scores(utterance.frames)
        key = content_digest(utterance.frames)
        heard = self._heard.get(key, _Heard(np.zeros(0, np.int32), 0, Pace()))
        path = None
        if heard.n_searches < _WHOLE_SEARCHES or not len(heard.states):
            path = labeller.recognise(utterance.id, scores, likelihoods.model, soft=True)
            states = np.union1d(path.states, heard.states)
            heard = self._paced(_Heard(states, heard.n_searches + 1, heard.pace), path)
        slowness = self._pace.slowness(labeller.settings.pace_power)
        if path is None or slowness > 1:
            del path  # an hour's is large
            part = heard.states if len(heard.states) else None
            cost = word_cost(slowness) if last else 0.0
            path = labeller.recognise(
                utterance.id,
                scores,
                likelihoods.model,
                soft=True,
                part=part,
                word_cost=cost,
                slowness=slowness,
            )
            heard = self._paced(heard, path)
        self._heard[key] = heard
        if self._keep:
            self.posteriors[utterance.id] = path.posteriors
        return path

    def _paced(self, heard: _Heard, path: BestPath) -> _Heard:
        """The path's pace takes the place of the utterance's last, in the speaker's too."""
        pace = Pace.of(path.posteriors, self._labeller.system)
        self._pace += Pace(pace.frames - heard.pace.frames, pace.stays - heard.pace.stays)
        return replace(heard, pace=pace)
