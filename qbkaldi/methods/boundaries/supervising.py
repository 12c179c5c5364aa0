"""Labels for adapting a model, from phones whose boundaries a person has placed."""

from functools import cached_property

import numpy as np

from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.model.arrays import Floats, Ints
from qbkaldi.model.lexicon import base_phone, without_position
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.system import System
from qbkaldi.model.timing import PAUSE, Timing

_FRAMES_AT_ONCE = 1000


class Supervisor:
    """A phone's time is shared evenly among its states.

    Of a state's variants, each frame takes the likeliest.

    No graph is needed, so the person may have changed words and pronunciations at will.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self._likelihoods = Likelihoods(system.unadapted)

    def labels(self, frames: Floats, times: Floats, timing: Timing) -> Posteriors:
        """`times` are those of the frames' centres.

        Frames of a phone that the model lacks get no label.
        """
        tokens = np.searchsorted(timing.ends[:-1], times)
        starts = timing.starts[tokens]
        progress = (times - starts) / np.maximum(timing.ends[tokens] - starts, 1e-9)
        pdfs = self._system.model.hmms.label_pdfs
        labels = np.zeros(len(frames), np.int32)
        for first in range(0, len(frames), _FRAMES_AT_ONCE):
            table = self._likelihoods.scores(frames[first : first + _FRAMES_AT_ONCE]).table()
            for frame, scores in enumerate(table, first):
                phone = timing.phones[tokens[frame]]
                states = self._states.get(phone) or self._states.get(base_phone(phone))
                if states:
                    candidates = states[min(int(progress[frame] * len(states)), len(states) - 1)]
                    labels[frame] = candidates[scores[pdfs[candidates]].argmax()]
        return Posteriors.from_alignment(labels).selected(labels > 0)

    @cached_property
    def _states(self) -> dict[str, list[Ints]]:
        """For each phone and each of its states in order, a label of each pdf.

        A pause's states come in any order.
        """
        system = self._system
        hmms = system.model.hmms
        found: dict[str, dict[int, dict[int, int]]] = {}
        rows = zip(
            hmms.state_phones.tolist(),
            hmms.states[:, 1].tolist(),
            hmms.first_labels.tolist(),
            strict=False,
        )
        for phone, place, label in rows:
            name = without_position(system.phones.names.get(phone, str(phone)))
            if phone in system.pauses:
                name = PAUSE
                place = 0
            found.setdefault(name, {}).setdefault(place, {})[int(hmms.label_pdfs[label])] = label
        states = {}
        for name, by_place in found.items():
            states[name] = [np.array(list(by_place[place].values())) for place in sorted(by_place)]
        return states
