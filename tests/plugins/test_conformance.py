"""Every built-in method passes the test that plugin authors get, and each kind of fault
fails it.
"""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from qbkaldi import Evidence, Method
from qbkaldi.methods.map import Map
from qbkaldi.stages.plugins import METHODS
from qbkaldi.testing import ConformanceError, check_method


@pytest.mark.parametrize("name", METHODS.names)
def test_built_in_methods_conform(name, demo_cohort):
    check_method(name, cohort=demo_cohort if METHODS.get(name).uses_cohort else None)


def test_the_default_method_conforms_without_a_cohort_too():
    check_method("auto")


class Sound(Map):
    name = "trial"


def with_means(adaptation, change):
    return adaptation.with_model(
        adaptation.model.with_mixtures(means=change(adaptation.model.mixtures.means))
    )


class Misnamed(Sound):
    name = "a+b"


class Scribbling(Sound):
    def adapt(self, state, upstream, context):
        upstream.model.mixtures.means[0] += 0.01
        return super().adapt(state, upstream, context)


class Idle(Sound):
    def adapt(self, state, upstream, context):
        return upstream


class Unseeded(Sound):
    def adapt(self, state, upstream, context):
        return with_means(
            super().adapt(state, upstream, context), lambda means: means + 1e-6 * np.random.random()
        )


class Averaging(Sound):
    def collect(self, speech, upstream, context):
        return super().collect(speech, upstream, context).scaled(3000 / len(speech.frames))


@dataclass(frozen=True)
class Noted:
    evidence: Evidence
    note: str = "text cannot be stored"

    def __add__(self, other):
        return Noted(self.evidence + other.evidence)


class Unsaveable(Method):
    name = "trial"

    def start(self, context):
        return Noted(Evidence.empty(context))

    def collect(self, speech, upstream, context):
        return Noted(Evidence.of(speech, upstream.transform))

    def adapt(self, state, upstream, context):
        return Map().adapt(state.evidence, upstream, context)


class DividingByTotal(Sound):
    def adapt(self, state, upstream, context):
        return super().adapt(state, upstream, context).with_details(share=1 / state.raw.total)


class Brittle(Sound):
    def adapt(self, state, upstream, context):
        adapted = super().adapt(state, upstream, context)
        return (
            with_means(adapted, lambda means: means * np.nan)
            if 0 < state.raw.total < 2
            else adapted
        )


class Selfish(Sound):
    def adapt(self, state, upstream, context):
        return super().adapt(state, replace(upstream, transform=None), context)


@pytest.mark.parametrize(
    ("kind", "promise"),
    [
        (Misnamed, "declared"),
        (Scribbling, "as they were"),
        (Idle, "more likely"),
        (Unseeded, "same result"),
        (Averaging, "statistics add"),
        (Unsaveable, "saved state"),
        (DividingByTotal, "refreshed"),
        (Brittle, "one frame"),
        (Selfish, "chains"),
    ],
)
def test_each_promise_can_be_broken(kind, promise):
    with pytest.raises(ConformanceError, match=promise):
        check_method(kind())
