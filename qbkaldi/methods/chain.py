"""Running a chain of methods over a speaker's utterances.

Batch and on-line use differ only in how many there are.
"""

import copy
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np

from qbkaldi.engine.labelling import Labeller
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.engine.recognitions import Recognitions
from qbkaldi.methods.base import Context, Method, Pass
from qbkaldi.methods.batches import in_batches, speech_of
from qbkaldi.methods.discrimination import PhoneTest
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.arrays import Floats
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.errors import UnusableUtterance, UsageError
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.speaker import SpeakerState, Trace

N_FOLDS = 5
_LONGEST_PROBE = 20  # utterances
_PROBED_FRAMES = 30_000  # of each, from its start
_ROUGH_STRIDE = 3  # a rough pass hears every third utterance first


def held_out_count(n_utterances: int) -> int:
    """How many of an update's last utterances the gain is measured on."""
    return min(-(-n_utterances // N_FOLDS), _LONGEST_PROBE)


@dataclass(frozen=True)
class Gain:
    """Log-likelihood per frame above the unadapted model's, on the last fifth of an
    update's utterances.
    """

    seen: float  # under the adaptation itself, which flatters it
    # Under one estimated without those utterances; None if the other speech is too little.
    unseen: float | None
    # The probability of each frame's own phone among all phones: unadapted, and by that estimate.
    right_phone: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Update:
    state: SpeakerState
    adaptation: Adaptation
    skipped: list[UnusableUtterance] = field(default_factory=list)
    gain: Gain | None = None


class Chain:
    """Methods that each adapt what the one before has made."""

    def __init__(
        self, methods: Sequence[Method[Any]], context: Context, labeller: Labeller
    ) -> None:
        names = [method.name for method in methods]
        if (
            not names
            or len(set(names)) < len(names)
            or sum(method.transforms_frames for method in methods) > 1
        ):
            cure = "Name each method once, and only one that transforms the frames."
            raise UsageError("--method", f"{'+'.join(names)!r} is not a chain that can run.", cure)
        self.methods = tuple(methods)
        self.context = context
        self.labeller = labeller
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
        recognitions: Recognitions | None = None,
    ) -> Update:
        """Fold in `utterances`, which are read once for each pass and may be loaded lazily.

        `current` saves time if the caller has `self.adaptation(state)` at hand. `measure` asks for
        the gain, which is not measured on the utterances whose ids are `doubtful`. A caller who
        will recognise the utterances again gives the `recognitions` to use.
        """
        current = current or self.adaptation(state)
        recognitions = recognitions or Recognitions(self.labeller)
        if len(utterances) < 2 or not any(
            method.one_utterance_at_a_time for method in self.methods
        ):
            return _Updating(self, state, utterances, measure, doubtful, recognitions).run(current)
        skipped: list[UnusableUtterance] = []
        for place in range(len(utterances)):
            one = utterances[place : place + 1]
            is_last = place == len(utterances) - 1
            step = _Updating(self, state, one, measure and is_last, doubtful, recognitions).run(
                current
            )
            state = step.state
            current = step.adaptation
            skipped += step.skipped
        return replace(step, skipped=skipped)


class _Updating:
    """One update.

    Utterances fall into folds, so that some can be judged by an estimate that has not heard them.
    """

    def __init__(
        self,
        chain: Chain,
        state: SpeakerState,
        utterances: Sequence[Utterance],
        measure: bool,
        doubtful: Container[str],
        recognitions: Recognitions,
    ) -> None:
        self.chain = chain
        self.state = state
        self.utterances = utterances
        self.doubtful = doubtful
        self.recognitions = recognitions
        n = len(utterances)
        self.tail = range(n - held_out_count(n), n)
        self.probe = self.tail if measure else range(n, n)
        self.keeps_labels = any(
            not step.relabel for method in chain.methods for step in method.schedule()
        )
        self.labels: dict[int, Posteriors] = {}
        # The first pass's, which owe nothing to this update.
        self.probe_labels: dict[int, Posteriors] = {}
        self.used: dict[int, Trace] = {}  # by place in `utterances`
        self.places: dict[int, int] = {}  # by digest
        self.skipped: dict[int, UnusableUtterance] = {}
        self.recognised = False

    def run(self, current: Adaptation) -> Update:
        self.recognitions.start_update()
        chain = self.chain
        old = self.state.parts
        parts = list(old)
        without_probe = list(old)
        upstream = chain.unadapted
        for index, method in enumerate(chain.methods):
            folds = self._folds(method)
            is_crossed = len(folds) > 2
            collected: list[Any] = []
            for step in method.schedule():
                if step.further and not (is_crossed and self.recognised):
                    continue
                if step.rough and not is_crossed:
                    collected = self._sampled(index, chain.likelihoods(current), step, upstream)
                    if collected:
                        parts[index] = method.fold(old[index], collected[0])
                    continue
                judges: Iterable[Likelihoods]
                if not collected:
                    judges = [chain.likelihoods(current)] * len(folds)
                elif is_crossed and step.relabel:
                    judges = self._held_out_judges(index, parts[index], collected, upstream)
                else:
                    judges = [self._judge(index, parts[index], upstream)] * len(folds)
                self.used = {}
                self.skipped = {}
                collected = [
                    self._collect(method, *pair, step, upstream)
                    for pair in zip(folds, judges, strict=True)
                ]
                del judges  # a large model's memory is needed for the next estimate
                if not self.used:
                    return Update(
                        self.state, chain.adaptation(self.state), list(self.skipped.values())
                    )
                parts[index] = method.fold(old[index], total_of(collected))
            parts[index] = method.kept(parts[index])
            if self.probe and any(each is not None for each in collected[:-1]):
                without_probe[index] = method.fold(old[index], total_of(collected[:-1]))
            del collected
            if method is chain.methods[-1]:  # now, so that only one adapted model is in memory
                held_out = self._held_out_gain(without_probe)
                without_probe.clear()
            upstream = method.adapt(parts[index], upstream, chain.context)
            current = self._finished(upstream, index)
        state = self.state.advanced(parts, list(self.used.values()))
        gain = None
        if self.probe_labels:
            is_new = current.model not in (chain.unadapted.model, chain.context.system.model)
            gain = Gain(self._gain(_passing(current) if is_new else current), *held_out)
        return Update(state, current, list(self.skipped.values()), gain)

    def _judge(self, index: int, part: Any, upstream: Adaptation) -> Likelihoods:
        adapted = self.chain.methods[index].adapt(part, upstream, self.chain.context)
        return self.chain.likelihoods(self._finished(adapted, index))

    def _finished(self, adapted: Adaptation, index: int) -> Adaptation:
        """After the methods behind `index`, which have only the earlier speech so far."""
        if not self.state.n_utterances:
            return adapted
        return self.chain.through(self.state.parts, adapted, index + 1)

    def _folds(self, method: Method[Any]) -> list[range]:
        """The probe is the last fold.

        The rest is split only where a method would recognise with its own estimate.
        """
        crossed = (
            self.chain.labeller.graph is not None
            and len(method.schedule()) > 1
            and method.changes_model
        )
        # Crossed folds shape the estimate, so measuring may not move them.
        last = self.tail if crossed else self.probe
        count = min(N_FOLDS - 1, last.start) if crossed else 1
        return [
            *(range(first, last.start, count) for first in range(count)),
            *([last] if last else []),
        ]

    def _held_out_judges(
        self, index: int, whole: Any, collected: list[Any], upstream: Adaptation
    ) -> Iterator[Likelihoods]:
        """For each fold, a model that has not heard it, and so cannot confirm its own
        errors there.
        """
        method = self.chain.methods[index]
        old = self.state.parts[index]
        for others in sums_without_each(collected):
            rest = old if others is None else method.fold(old, others)
            adapted = method.adapt_held_out(whole, rest, upstream, self.chain.context)
            yield self.chain.likelihoods(self._finished(adapted, index))

    def _sampled(
        self, index: int, judge: Likelihoods, step: Pass, upstream: Adaptation
    ) -> list[Any]:
        """The statistics of a rough pass, or nothing if the earlier speech is enough."""
        method = self.chain.methods[index]
        n = len(self.utterances)
        heard = self.state.n_utterances
        n_wanted = (heard + n) / _ROUGH_STRIDE - heard
        frames_wanted = method.frames_for_a_rough_estimate(self.state.parts[index])
        self.used = {}

        def places() -> Iterator[int]:
            n_frames = 0
            for count, place in enumerate(sorted(range(n), key=lambda at: at % _ROUGH_STRIDE)):
                if count >= n_wanted and n_frames >= frames_wanted:
                    return
                yield place
                n_frames += self.used[place].n_frames if place in self.used else 0

        total = self._collect(method, places(), judge, step, upstream)
        if total is not None:
            # The gain is measured on labels that owe nothing to this update.
            unlabelled = [place for place in self.probe if place not in self.used]
            list(self._labelled(unlabelled, judge, step))
        self.places = {}  # of two that are the same, the earlier is to count
        return [] if total is None else [total]

    def _collect(
        self,
        method: Method[Any],
        places: Iterable[int],
        judge: Likelihoods,
        step: Pass,
        upstream: Adaptation,
    ) -> Any:
        total = None
        for batch in in_batches(self._labelled(places, judge, step)):
            speech = speech_of(batch, judge, self.chain.context, not self.recognised)
            total = total_of([total, method.collect(speech, upstream, self.chain.context)])
        return total

    def _labelled(
        self, places: Iterable[int], judge: Likelihoods, step: Pass
    ) -> Iterator[Utterance]:
        for place in places:
            try:
                utterance = self.utterances[place]
                yield replace(utterance, posteriors=self._label(place, utterance, judge, step))
            except UnusableUtterance as reason:
                self.skipped[place] = reason

    def _label(
        self, place: int, utterance: Utterance, judge: Likelihoods, step: Pass
    ) -> Posteriors:
        trace = Trace.of(utterance)
        if self.state.has_heard(trace):
            raise UnusableUtterance(
                utterance.id, "the speaker's state has already heard it.", "Give only new speech."
            )
        if self.places.setdefault(trace.raw, place) != place:
            raise UnusableUtterance(
                utterance.id, "its speech comes twice in this update.", "Give each utterance once."
            )
        if step.relabel:
            self.labels.pop(place, None)
        labels = self.labels.get(place) or self._new_labels(utterance, judge, step)
        if self.keeps_labels:
            self.labels[place] = labels
        is_probe = place in self.probe and utterance.id not in self.doubtful
        if is_probe and place not in self.probe_labels:
            self.probe_labels[place] = labels.first(_PROBED_FRAMES)
        self.recognised |= utterance.recognised or (
            utterance.words is None and utterance.posteriors is None
        )
        self.used[place] = trace
        return labels

    def _new_labels(self, utterance: Utterance, judge: Likelihoods, step: Pass) -> Posteriors:
        labeller = self.chain.labeller
        if utterance.words is not None or utterance.posteriors is not None:
            return labeller.label(utterance, judge, soft=step.soft)
        labeller.check(utterance)
        return labeller.weighted_by_confidence(
            self.recognitions.recognise(utterance, judge).posteriors
        )

    @cached_property
    def _probed(self) -> tuple[Floats, Posteriors, float]:
        """The probe's frames and labels, and their log-likelihood under the unadapted model."""
        labels = Posteriors.joined(list(self.probe_labels.values()))
        frames = np.concatenate(
            [self.utterances[place].frames[:_PROBED_FRAMES] for place in self.probe_labels]
        )
        return frames, labels, self.chain.likelihoods(self.chain.unadapted).total(frames, labels)

    def _gain(self, adaptation: Adaptation) -> float:
        frames, labels, before = self._probed
        weight = max(float(labels.weights.sum()), 1e-9)
        return (self.chain.likelihoods(adaptation).total(frames, labels) - before) / weight

    def _held_out_gain(
        self, without_probe: list[Any]
    ) -> tuple[float | None, tuple[float, float] | None]:
        """`Gain.unseen` and `Gain.right_phone`."""
        chain = self.chain
        has_other_speech = self.state.n_utterances or any(
            place not in self.probe for place in self.used
        )
        if not self.probe_labels or not has_other_speech:
            return None, None
        other = chain.through(without_probe, chain.unadapted)
        if other.transform is None and other.model is chain.unadapted.model:
            return None, None
        frames, labels, _ = self._probed
        right_phone = None
        if test := PhoneTest.of(frames, labels, chain.context):
            unadapted = test.score(chain.likelihoods(chain.unadapted))
            right_phone = unadapted, test.score(chain.likelihoods(other))
        return self._gain(other), right_phone


def _passing(adaptation: Adaptation) -> Adaptation:
    """The same numbers. A large layout for scoring is kept as long as its mixtures are."""
    mixtures = copy.copy(adaptation.model.mixtures)
    return replace(adaptation, model=replace(adaptation.model, mixtures=mixtures))


def total_of(parts: Sequence[Any]) -> Any:
    """The sum of those that are not None, or None."""
    present = [part for part in parts if part is not None]
    return reduce(add, present) if present else None


def sums_without_each(parts: Sequence[Any]) -> Iterator[Any]:
    """For each part, the `total_of` the others.

    Halving needs far fewer additions than summing them each time.
    """

    def without_each(some: Sequence[Any], outside: Any) -> Iterator[Any]:
        if len(some) == 1:
            yield outside
            return
        half = len(some) // 2
        yield from without_each(some[:half], total_of([outside, *some[half:]]))
        yield from without_each(some[half:], total_of([outside, *some[:half]]))

    return without_each(parts, None)
