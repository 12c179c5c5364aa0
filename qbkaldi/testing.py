"""A conformance test for authors of methods (docs/plugins.md).

It needs neither pytest nor Kaldi.
"""

import json
import os
from collections.abc import Callable
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from qbkaldi.formats.stored.states import flattened
from qbkaldi.methods.base import Method, Speech
from qbkaldi.methods.chain import Chain
from qbkaldi.methods.map import Map
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.stages.adapter import Adapter
from qbkaldi.stages.options import Options
from qbkaldi.stages.plugins import METHODS, check_plugin
from qbkaldi.stages.setup import Setup

__all__ = ["DEMO_SYSTEM", "ConformanceError", "check_method"]

DEMO_SYSTEM = Path(__file__).parent / "demo_system"
_SPEAKER = "deep"


class ConformanceError(AssertionError):
    """A method breaks the contract. The message says which promise."""


def check_method(
    method: str | Method[Any], *, cohort: str | os.PathLike[str] | None = None
) -> None:
    """Run a method, or the installed one of this name, on the demo system.

    Raises `ConformanceError` at a fault.

    `cohort` is for a method that needs one, and is made from the demo system.
    """
    if isinstance(method, str):
        method = METHODS.get(method)()
    trial = _Trial(method, None if cohort is None else Path(cohort).resolve())
    promises: dict[str, Callable[[], bool]] = {
        "it is declared as a plugin must be": trial.is_declared,
        "it leaves the model, the speech and earlier states as they were": trial.changes_nothing_in_place,
        "it makes the speaker's other speech more likely": trial.helps,
        "the same speech gives the same result": trial.repeats,
        "its statistics add": trial.adds,
        "going on from a saved state equals one run": trial.resumes,
        "it can be refreshed": trial.refreshes,
        "one frame, silence or a constant dimension gives a sound result": trial.bears_degenerate_speech,
        "it chains with other methods": trial.chains,
    }
    for promise, kept in promises.items():
        failure = (
            f"{getattr(method, 'name', type(method).__name__)} breaks the promise that {promise}"
        )
        try:
            holds = kept()
        except Exception as error:  # a plugin may fail in any way
            raise ConformanceError(f"{failure}: {type(error).__name__}: {error}") from error
        if not holds:
            raise ConformanceError(f"{failure}.")


def _numbers(adaptation: Adaptation) -> np.ndarray:
    model = adaptation.model
    mixtures = model.mixtures
    arrays = [mixtures.weights, mixtures.means, mixtures.variances, np.exp(model.log_probs)]
    if adaptation.transform:
        arrays.append(adaptation.transform.matrices)
    return np.concatenate([array.ravel() for array in arrays])


def _is_sound(adaptation: Adaptation) -> bool:
    adaptation.model.mixtures.check("the adapted model")
    json.dumps([adaptation.fallbacks, dict(adaptation.details)], allow_nan=False)
    return bool(np.isfinite(_numbers(adaptation)).all())


class _Trial:
    def __init__(self, method: Method[Any], cohort: Path | None) -> None:
        self.method = method
        self.cohort = cohort
        self.setup = Setup(
            DEMO_SYSTEM / "exp", DEMO_SYSTEM / "lang", Options({}), [Map()], cohort=cohort
        )
        self.speech = self._aligned("adapt")
        self.other_speech = self._aligned("test")[:4]

    def _adapter(self, *methods: str | Method[Any]) -> Adapter:
        return Adapter(
            DEMO_SYSTEM / "exp", DEMO_SYSTEM / "lang", method=methods, cohort=self.cohort
        )

    def _aligned(self, name: str) -> list[Utterance]:
        with chdir(DEMO_SYSTEM):  # its scripts hold relative paths
            utterances = list(self._adapter("map").utterances(Path("data", name))[_SPEAKER])
        chain = self.setup.chain
        judge = chain.likelihoods(chain.unadapted)
        aligned = []
        for each in utterances:
            labels = chain.labeller.label(each, judge)
            aligned.append(Utterance(each.id, each.frames, posteriors=labels))
        return aligned

    def _chain(self, *methods: Method[Any]) -> Chain:
        return Chain(methods or [self.method], self.setup.context, self.setup.labeller)

    def _adapted(self, utterances: list[Utterance], *methods: Method[Any]) -> Adaptation:
        chain = self._chain(*methods)
        return chain.update(chain.start(), utterances).adaptation

    def _likelihood(self, adaptation: Adaptation) -> float:
        likelihoods = self.setup.chain.likelihoods(adaptation)
        return sum(
            likelihoods.total(each.frames, each.posteriors)
            for each in self.other_speech
            if each.posteriors
        )

    def is_declared(self) -> bool:
        check_plugin(type(self.method), Method)
        return True

    def changes_nothing_in_place(self) -> bool:
        chain = self._chain()

        def snapshot(state: Any) -> list[bytes]:
            arrays = [_numbers(chain.unadapted), *(each.frames for each in self.speech)]
            arrays += [value for _, value in flattened(state)]
            return [np.asarray(array).tobytes() for array in arrays]

        state = chain.start()
        for batch in (self.speech[:6], self.speech[6:]):
            before = snapshot(state)
            update = chain.update(state, batch)
            if snapshot(state) != before:
                return False
            state = update.state
        return True

    def helps(self) -> bool:
        adaptation = self._adapted(self.speech)
        return _is_sound(adaptation) and self._likelihood(adaptation) > self._likelihood(
            self.setup.chain.unadapted
        )

    def repeats(self) -> bool:
        return np.array_equal(
            _numbers(self._adapted(self.speech)), _numbers(self._adapted(self.speech))
        )

    def adds(self) -> bool:
        method = self.method
        context = self.setup.context
        chain = self.setup.chain

        def collected(utterances: list[Utterance]) -> Any:
            frames = np.concatenate([each.frames for each in utterances])
            labels = Posteriors.joined([each.posteriors for each in utterances if each.posteriors])
            speech = Speech(
                frames, labels, chain.likelihoods(chain.unadapted), context.silent_labels
            )
            return method.collect(speech, chain.unadapted, context)

        def result_of(stats: Any) -> np.ndarray:
            state = method.kept(method.fold(method.start(context), stats))
            return _numbers(method.adapt(state, chain.unadapted, context))

        at_once = collected(self.speech)
        in_parts = collected(self.speech[:5]) + collected(self.speech[5:])
        whole = result_of(at_once)
        summed = result_of(in_parts)
        return whole.shape == summed.shape and np.allclose(whole, summed, rtol=1e-3, atol=1e-3)

    def resumes(self) -> bool:
        steady = self._adapter(self.method)
        resumed = self._adapter(self.method)
        steady.add_batch(self.speech[:6])
        with TemporaryDirectory() as folder:
            steady.save(Path(folder, "state"))
            resumed.load(Path(folder, "state"))
        for adapter in (steady, resumed):
            adapter.add_batch(self.speech[6:])
        return np.array_equal(_numbers(steady.adaptation), _numbers(resumed.adaptation))

    def refreshes(self) -> bool:
        chain = self._chain()
        state = chain.update(chain.start(), self.speech).state
        return all(
            _is_sound(chain.adaptation(chain.refreshed(state, weight))) for weight in (0.5, 0.0)
        )

    def bears_degenerate_speech(self) -> bool:
        frames = np.concatenate([each.frames for each in self.speech])
        labels = np.concatenate([each.posteriors.ids for each in self.speech if each.posteriors])
        silent = self.setup.context.silent_labels[labels]
        flat = frames.copy()
        flat[:, 1] = 0
        one_frame = frames[~silent][:1], labels[~silent][:1]
        silence = frames[silent], labels[silent]
        constant_dimension = flat, labels
        for case_frames, case_labels in (one_frame, silence, constant_dimension):
            utterance = Utterance(
                "u", case_frames, posteriors=Posteriors.from_alignment(case_labels)
            )
            if not _is_sound(self._adapted([utterance])):
                return False
        return True

    def chains(self) -> bool:
        """It is followed by a built-in method and, unless it transforms frames itself,
        follows a transform.
        """
        last = METHODS.get("qb" if self.method.name == "map" else "map")()
        if self.method.transforms_frames:
            first = []
        else:
            first = [METHODS.get("fmllr")()]
        adaptation = self._adapted(self.speech, *first, self.method, last)
        keeps_transform = adaptation.transform is not None
        helps = self._likelihood(adaptation) > self._likelihood(self.setup.chain.unadapted)
        return _is_sound(adaptation) and keeps_transform and helps
