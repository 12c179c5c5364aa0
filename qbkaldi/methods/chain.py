"""Running a chain of methods over a speaker's utterances. Batch and on-line use differ only in how many there are."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from qbkaldi.engine.labelling import Labeller
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.methods.base import Context, Method, Pass
from qbkaldi.methods.batches import in_batches, speech_of
from qbkaldi.methods.discrimination import PhoneTest
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.errors import UnusableUtterance, UsageError
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.speaker import SpeakerState, Trace

_N_FOLDS = 5
_LONGEST_PROBE = 20  # utterances


def held_out_count(n_utterances: int) -> int:
    """How many of an update's last utterances the gain is measured on."""
    return min(-(-n_utterances // _N_FOLDS), _LONGEST_PROBE)


@dataclass(frozen=True)
class Gain:
    """Log-likelihood per frame above the unadapted model's, on the last fifth of an update's utterances."""

    seen: float  # under the adaptation itself, which flatters it
    unseen: float | None  # under one estimated without those utterances; None if the other speech is too little
    # Not a log-likelihood: what that estimate adds to the log-probability of each frame's own phone among all phones.
    discrimination: float | None = None


@dataclass(frozen=True, eq=False)
class Update:
    state: SpeakerState
    adaptation: Adaptation
    skipped: list[UnusableUtterance] = field(default_factory=list)
    gain: Gain | None = None


class Chain:
    """Methods that each adapt what the one before has made."""

    def __init__(self, methods: Sequence[Method[Any]], context: Context, labeller: Labeller) -> None:
        names = [method.name for method in methods]
        if not names or len(set(names)) < len(names) or sum(method.transforms_frames for method in methods) > 1:
            cure = "Name each method once, and only one that transforms the frames."
            raise UsageError("--method", f"{'+'.join(names)!r} is not a chain that can run.", cure)
        self.methods, self.context, self.labeller = tuple(methods), context, labeller
        self.unadapted = Adaptation(context.system.unadapted)
        self._unadapted_likelihoods = Likelihoods(self.unadapted.model)

    @property
    def name(self) -> str:
        return "+".join(method.name for method in self.methods)

    @property
    def transforms_frames(self) -> bool:
        return any(method.transforms_frames for method in self.methods)

    def start(self) -> SpeakerState:
        return SpeakerState(tuple(method.start(self.context) for method in self.methods))

    def refreshed(self, state: SpeakerState, weight: float) -> SpeakerState:
        """Let all speech so far count `weight` times as much."""
        return state if weight == 1 else state.scaled(weight)

    def adaptation(self, state: SpeakerState) -> Adaptation:
        return self.through(state.parts, self.unadapted) if state.n_utterances else self.unadapted

    def through(self, parts: Sequence[Any], upstream: Adaptation, first: int = 0) -> Adaptation:
        """Apply the methods from `first` on, each with its part of a state."""
        for method, part in zip(self.methods[first:], parts[first:], strict=True):
            upstream = method.adapt(part, upstream, self.context)
        return upstream

    def likelihoods(self, adaptation: Adaptation) -> Likelihoods:
        if adaptation.model is self.unadapted.model and adaptation.transform is None:
            return self._unadapted_likelihoods
        return Likelihoods(adaptation.model, adaptation.transform)

    def update(
        self,
        state: SpeakerState,
        utterances: Sequence[Utterance],
        current: Adaptation | None = None,
        *,
        measure: bool = False,
        doubtful: Container[str] = (),
    ) -> Update:
        """Fold in `utterances`, which are read once for each pass and may be loaded lazily.

        `current` saves time if the caller has `self.adaptation(state)` at hand. `measure` asks for the gain,
        which is not measured on the utterances whose ids are `doubtful`.
        """
        current, n = current or self.adaptation(state), len(utterances)
        if n < 2 or not any(method.one_utterance_at_a_time for method in self.methods):
            return _Updating(self, state, utterances, measure, doubtful).run(current)
        skipped: list[UnusableUtterance] = []
        for place in range(n):
            step = _Updating(self, state, utterances[place : place + 1], measure and place == n - 1, doubtful).run(
                current
            )
            state, current, skipped = step.state, step.adaptation, skipped + step.skipped
        return replace(step, skipped=skipped)


class _Updating:
    """One update. Utterances fall into folds, so that some can be judged by an estimate that has not heard them."""

    def __init__(
        self,
        chain: Chain,
        state: SpeakerState,
        utterances: Sequence[Utterance],
        measure: bool,
        doubtful: Container[str],
    ) -> None:
        self.doubtful = doubtful
        self.chain, self.state, self.utterances = chain, state, utterances
        n = len(utterances)
        self.tail = range(n - held_out_count(n), n)
        self.probe = self.tail if measure else range(n, n)
        self.keeps_labels = any(not step.relabel for method in chain.methods for step in method.schedule())
        self.labels: dict[int, Posteriors] = {}
        self.probe_labels: dict[int, Posteriors] = {}  # the first pass's, which owe nothing to this update
        self.used: dict[int, Trace] = {}  # by place in `utterances`
        self.places: dict[int, int] = {}  # by digest
        self.skipped: dict[int, UnusableUtterance] = {}
        self.recognised = False

    def run(self, current: Adaptation) -> Update:
        chain, old = self.chain, self.state.parts
        parts, without_probe, upstream = list(old), list(old), chain.unadapted
        for index, method in enumerate(chain.methods):
            collected: list[Any] = []
            folds: list[range] = []
            for step in method.schedule():
                judges = [chain.likelihoods(current)] * len(folds)
                if len(folds) > 2 and step.relabel and method.changes_model:
                    judges = [self._without(index, collected, fold, upstream) for fold in range(len(folds))]
                folds = folds or self._folds(method)
                judges = judges or [chain.likelihoods(current)] * len(folds)
                self.used, self.skipped = {}, {}
                collected = [self._collect(method, *pair, step, upstream) for pair in zip(folds, judges, strict=True)]
                if not self.used:
                    return Update(self.state, chain.adaptation(self.state), list(self.skipped.values()))
                parts[index] = method.fold(old[index], _total(collected))
                adapted = method.adapt(parts[index], upstream, chain.context)
                current = chain.through(parts, adapted, index + 1) if self.state.n_utterances else adapted
            if self.probe and (rest := _total(collected[:-1])) is not None:
                without_probe[index] = method.fold(old[index], rest)
            upstream = adapted
        state = self.state.advanced(parts, list(self.used.values()))
        return Update(state, current, list(self.skipped.values()), self._gain(current, without_probe))

    def _folds(self, method: Method[Any]) -> list[range]:
        """The probe is the last fold. The rest is split only where a method would recognise with its own estimate."""
        crossed = self.chain.labeller.graph is not None and len(method.schedule()) > 1 and method.changes_model
        last = self.tail if crossed else self.probe  # crossed folds shape the estimate, so measuring may not move them
        count = min(_N_FOLDS - 1, last.start) if crossed else 1
        return [*(range(first, last.start, count) for first in range(count)), *([last] if last else [])]

    def _without(self, index: int, collected: list[Any], fold: int, upstream: Adaptation) -> Likelihoods:
        """A model that has not heard one fold, and so cannot confirm its own errors there."""
        parts, others = list(self.state.parts), _total(collected[:fold] + collected[fold + 1 :])
        if others is not None:
            parts[index] = self.chain.methods[index].fold(parts[index], others)
        return self.chain.likelihoods(self.chain.through(parts, upstream, index))

    def _collect(self, method: Method[Any], fold: range, judge: Likelihoods, step: Pass, upstream: Adaptation) -> Any:
        total = None
        for batch in in_batches(self._labelled(fold, judge, step)):
            speech = speech_of(batch, judge, self.chain.context, not self.recognised)
            total = _total([total, method.collect(speech, upstream, self.chain.context)])
        return total

    def _labelled(self, fold: range, judge: Likelihoods, step: Pass) -> Iterator[Utterance]:
        for place in fold:
            try:
                utterance = self.utterances[place]
                yield replace(utterance, posteriors=self._label(place, utterance, judge, step))
            except UnusableUtterance as reason:
                self.skipped[place] = reason

    def _label(self, place: int, utterance: Utterance, judge: Likelihoods, step: Pass) -> Posteriors:
        trace = Trace.of(utterance)
        if self.state.has_heard(trace):
            raise UnusableUtterance(utterance.id, "the speaker's state has already heard it.", "Give only new speech.")
        if self.places.setdefault(trace.raw, place) != place:
            raise UnusableUtterance(utterance.id, "its speech comes twice in this update.", "Give each utterance once.")
        labels = None if step.relabel else self.labels.get(place)
        labels = labels or self.chain.labeller.label(utterance, judge, soft=step.soft)
        if self.keeps_labels:
            self.labels[place] = labels
        if place in self.probe and utterance.id not in self.doubtful:
            self.probe_labels.setdefault(place, labels)
        self.recognised |= utterance.recognised or (utterance.words is None and utterance.posteriors is None)
        self.used[place] = trace
        return labels

    def _gain(self, adaptation: Adaptation, without_probe: list[Any]) -> Gain | None:
        if not self.probe_labels:
            return None
        chain, labels = self.chain, Posteriors.joined(list(self.probe_labels.values()))
        frames = np.concatenate([self.utterances[place].frames for place in self.probe_labels])
        weight = max(float(labels.weights.sum()), 1e-9)
        before = chain.likelihoods(chain.unadapted).total(frames, labels)

        def gain(of: Adaptation) -> float:
            return (chain.likelihoods(of).total(frames, labels) - before) / weight

        has_other_speech = self.state.n_utterances or any(place not in self.probe for place in self.used)
        other = chain.through(without_probe, chain.unadapted) if has_other_speech else chain.unadapted
        is_estimate = other.transform is not None or other.model is not chain.unadapted.model
        if not is_estimate:
            return Gain(gain(adaptation), None)
        discrimination = None
        if test := PhoneTest.of(frames, labels, chain.context):
            discrimination = test.score(chain.likelihoods(other)) - test.score(chain.likelihoods(chain.unadapted))
        return Gain(gain(adaptation), gain(other), discrimination)


def _total(parts: Sequence[Any]) -> Any:
    """The sum of those that are not None, or None."""
    present = [part for part in parts if part is not None]
    return reduce(add, present) if present else None
