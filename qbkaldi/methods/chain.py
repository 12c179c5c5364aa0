"""Running a chain of methods over a speaker's utterances.

Batch and on-line use differ only in how many there are.
"""

from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from qbkaldi.engine.labelling import Labeller
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.engine.recognitions import Recognitions
from qbkaldi.methods.base import Context, Method, Pass
from qbkaldi.methods.batches import in_batches, speech_of
from qbkaldi.methods.folds import N_FOLDS, held_out_count, sums_without_each, total_of
from qbkaldi.methods.gain import Gain, Probe
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.errors import UnusableUtterance, UsageError
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.speaker import SpeakerState, Trace

_PROBED_FRAMES = 30_000  # of each utterance that the gain is measured on, from its start
_ROUGH_STRIDE = 3  # a rough pass hears every third utterance first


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
        parts = list(self.state.parts)
        without_probe = list(parts)
        upstream = chain.unadapted
        for index, method in enumerate(chain.methods):
            collected = self._passes(index, current, upstream)
            if not self.used:
                return Update(self.state, chain.adaptation(self.state), list(self.skipped.values()))
            if self.probe and any(each is not None for each in collected[:-1]):
                without_probe[index] = self._folded(index, collected[:-1])
            if method is chain.methods[-1]:  # now, so that only one adapted model is in memory
                held_out = self._held_out_gain(without_probe)
                without_probe.clear()
            parts[index] = method.kept(self._folded(index, collected))
            del collected
            upstream = method.adapt(parts[index], upstream, chain.context)
            current = self._finished(upstream, index)
        state = self.state.advanced(parts, list(self.used.values()))
        gain = None
        if self.probe_labels:
            gain = Gain(self._probed.gain(current), *held_out)
        return Update(state, current, list(self.skipped.values()), gain)

    def _passes(self, index: int, current: Adaptation, upstream: Adaptation) -> list[Any]:
        """One method's statistics from its last pass, fold by fold."""
        method = self.chain.methods[index]
        folds = self._folds(method)
        is_crossed = len(folds) > 2
        collected: list[Any] = []
        for step in method.schedule():
            if step.further and not (is_crossed and self.recognised):
                continue
            if step.rough and not is_crossed:
                collected = self._sampled(index, self.chain.likelihoods(current), step, upstream)
                continue
            judges: Iterable[Likelihoods]
            if not collected:
                judges = [self.chain.likelihoods(current)] * len(folds)
            elif is_crossed and step.relabel:
                judges = self._held_out_judges(index, collected, upstream)
            else:
                judges = [self._judge(index, collected, upstream)] * len(folds)
            self.used = {}
            self.skipped = {}
            collected = []
            for fold, judge in zip(folds, judges, strict=True):
                collected.append(self._collect(method, fold, judge, step, upstream))
            del judges, judge  # a large model's memory is needed for the next estimate
            if not self.used:
                break
        return collected

    def _folded(self, index: int, collected: list[Any]) -> Any:
        return self.chain.methods[index].fold(self.state.parts[index], total_of(collected))

    def _judge(self, index: int, collected: list[Any], upstream: Adaptation) -> Likelihoods:
        part = self._folded(index, collected)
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
        self, index: int, collected: list[Any], upstream: Adaptation
    ) -> Iterator[Likelihoods]:
        """For each fold, a model that has not heard it, and so cannot confirm its own
        errors there.
        """
        method = self.chain.methods[index]
        old = self.state.parts[index]
        whole = self._folded(index, collected)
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
    def _probed(self) -> Probe:
        labels = Posteriors.joined(list(self.probe_labels.values()))
        frames = np.concatenate(
            [self.utterances[place].frames[:_PROBED_FRAMES] for place in self.probe_labels]
        )
        return Probe(frames, labels, self.chain.context)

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
        return self._probed.gain_and_right_phone(other)
