"""The `curves` stage: error against seconds of adaptation speech, for several methods."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from qbkaldi.engine.labelling import Labeller
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.formats.disk.files import write_text
from qbkaldi.formats.disk.folders import output_folder
from qbkaldi.methods.base import Method
from qbkaldi.model.corpus import Corpus
from qbkaldi.model.errors import InputError, UnusableUtterance, UsageError
from qbkaldi.model.settings import Settings, setting
from qbkaldi.stages.evaluation.plots import LearningCurves
from qbkaldi.stages.evaluation.protocols import Learner, Point, ProtocolSettings, Yardstick
from qbkaldi.stages.evaluation.scorer import Scorer, ScoringSettings
from qbkaldi.stages.evaluation.word_loop import BEAM, WordLoop
from qbkaldi.stages.options import AnyPath, Options, keywords_of
from qbkaldi.stages.plugins import METHODS
from qbkaldi.stages.progress import announce, progress
from qbkaldi.stages.setup import DEFAULT_METHOD, Setup
from qbkaldi.stages.supervision import Supervision


@dataclass(frozen=True, kw_only=True)
class CurveSettings(Settings):
    counts: str = setting(
        "1,5,10,20,50,90", "with --test: the numbers of adaptation utterances after which to test"
    )
    one_stream: bool = setting(
        False, "let the speakers follow one another in one stream, with one state"
    )
    title: str = setting("", "the plot's title")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not re.fullmatch(r"[0-9]{1,9}(, *[0-9]{1,9})*", self.counts):
            raise UsageError(
                "--counts",
                f"got {self.counts!r}; expected whole numbers apart by commas, as in 1,5,20.",
            )

    def counts_up_to(self, most: int) -> list[int]:
        return sorted({0, *(min(int(count), most) for count in self.counts.split(","))})


@dataclass(frozen=True)
class Curve:
    """A method, with the options in which it differs from the other curves."""

    method: str = DEFAULT_METHOD
    label: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        options = [f"{key}={value}" for key, value in self.options.items()]
        return self.label or " ".join([self.method, *options])

    @property
    def keywords(self) -> set[str]:
        """Those of its methods' options."""
        return {key for kind in self._kinds for key in keywords_of(kind)}

    @property
    def uses_cohort(self) -> bool:
        return any(kind.uses_cohort for kind in self._kinds)

    @property
    def _kinds(self) -> list[type[Method[Any]]]:
        return [METHODS.get(part.strip()) for part in self.method.split("+")]


def learning_curves(
    data: AnyPath,
    lang: AnyPath,
    source: AnyPath,
    out: AnyPath,
    *,
    graph: AnyPath | None = None,
    curves: Sequence[str | Curve] = (DEFAULT_METHOD,),
    test: AnyPath | None = None,
    cohort: AnyPath | None = None,
    **options: Any,
) -> LearningCurves:
    """Do what `qbkaldi curves` does.

    Without `test`, each utterance of `data` is recognised, then adapted on.
    """
    paths = {
        "data": data,
        "lang": lang,
        "source": source,
        "graph": graph,
        "test": test,
        "cohort": cohort,
    }
    inputs = {name: Path(path) for name, path in paths.items() if path is not None}
    defined = [Curve(each) if isinstance(each, str) else each for each in curves]
    run = CurveRun(inputs, defined, options)
    with output_folder(Path(out), inputs=inputs.values()) as work:
        result = run.measure()
        result.write_csv(work / "curves.csv")
        result.write_png(work / "curves.png", run.settings.title)
        write_text(work / "warnings.txt", "".join(f"{line}\n" for line in run.warnings))
    announce(run.warnings, os.path.join(out, "warnings.txt"))
    return result


class CurveRun:
    """Everything is loaded and checked before the first curve is measured."""

    def __init__(
        self, inputs: Mapping[str, Path], curves: Sequence[Curve], values: Mapping[str, Any]
    ) -> None:
        names = [curve.name for curve in curves]
        if not names or len(set(names)) < len(names):
            raise UsageError("--curve", "expected one or more, each with a label of its own.")
        self._inputs = inputs
        graph = inputs.get("graph")
        if graph is None:
            values = {"decode_beam": BEAM, **values}
        self._values = Options(values).values
        self._of_methods = {key for curve in curves for key in curve.keywords}
        options = Options(self._values_without(self._of_methods))
        self.settings = options.build(CurveSettings)
        scoring = options.build(ScoringSettings)
        if "counts" in self._values and "test" not in inputs:
            raise UsageError(
                "--counts",
                "without --test, there is a point after each utterance.",
                "Give --test too.",
            )
        options.build(ProtocolSettings)
        setup = Setup(inputs["source"], inputs["lang"], options, (), graph=graph)
        self._corpus = setup.open_corpus(inputs["data"])
        scored = inputs.get("test")
        corpus = setup.open_corpus(scored) if scored else self._corpus
        if graph is None:
            labeller: Labeller = WordLoop(setup.system, setup.search)
        else:
            labeller = setup.labeller
        scorer = Scorer(labeller, corpus, scored or inputs["data"], scoring)
        scorer.check_references()
        self._test = Yardstick(scorer, Likelihoods(setup.system.unadapted))

        self.warnings: list[str] = []
        if "cohort" in inputs and not any(curve.uses_cohort for curve in curves):
            self.warnings.append("--cohort has no effect, since no curve's method reads a cohort.")
        self._counts = self._counts_for(corpus) if scored else None
        self._learners = {curve.name: self._learner(curve) for curve in curves}

    def _values_without(self, keys: set[str]) -> dict[str, Any]:
        return {key: value for key, value in self._values.items() if key not in keys}

    def _learner(self, curve: Curve) -> Learner:
        of_other_methods = self._of_methods - curve.keywords
        of_the_run = {*keywords_of(CurveSettings), *keywords_of(ScoringSettings)}
        options = Options({**self._values_without(of_other_methods | of_the_run), **curve.options})
        settings = options.build(ProtocolSettings)
        inputs = self._inputs
        if settings.refresh < 1 and not self.settings.one_stream:
            raise UsageError(
                "--refresh", "acts when the speaker of a stream changes.", "Give --one-stream too."
            )
        if settings.updates != "batch" and self._counts is None:
            raise UsageError(
                "--updates", "without --test, each utterance is an update.", "Leave it out."
            )
        if not settings.supervised and "graph" not in inputs:
            raise UsageError(
                "--supervised", "adapting without transcripts needs a graph.", "Give --graph too."
            )
        graph = None if settings.supervised else inputs["graph"]
        cohort = inputs.get("cohort") if curve.uses_cohort else None
        setup = Setup(
            inputs["source"], inputs["lang"], options, curve.method, cohort=cohort, graph=graph
        )
        supervision = Supervision(self._corpus, transcripts=settings.supervised)
        return Learner(setup.chain, supervision, self._test, settings)

    def _counts_for(self, test: Corpus) -> dict[str, list[int]]:
        """For the speakers who are in both sets."""
        speakers = self._corpus.speakers
        where = self._inputs["test"]
        if speakers.keys().isdisjoint(test.speakers):
            raise InputError(
                where, f"has no speaker of {self._inputs['data']}.", "Test on their other speech."
            )
        lone = sorted(speakers.keys() ^ test.speakers.keys())
        self.warnings += [
            f"{speaker} is not in both sets of speech, and is left out." for speaker in lone
        ]
        counts = {
            name: self.settings.counts_up_to(len(own))
            for name, own in speakers.items()
            if name in test.speakers
        }

        tested = {name for speaker in counts for name in test.speakers[speaker]}
        offered = [name for speaker, own in counts.items() for name in speakers[speaker][: own[-1]]]
        for name in offered:
            with suppress(UnusableUtterance):
                if name in tested and np.array_equal(self._corpus.frames(name), test.frames(name)):
                    cure = (
                        "Test on other speech; or leave out --test, "
                        "to recognise each utterance before adapting on it."
                    )
                    raise InputError(
                        where,
                        f"{name} is adaptation speech too, so its errors would be too few.",
                        cure,
                    )
        return counts

    def measure(self) -> LearningCurves:
        counts = self._counts
        one_stream = self.settings.one_stream
        points: dict[str, list[Point]] = {}
        n_points = sum(map(len, (counts or self._corpus.speakers).values()))
        with progress(len(self._learners) * n_points, "point") as step:
            for name, learner in self._learners.items():
                if counts:
                    curve = learner.held_out(counts, one_stream)
                else:
                    curve = learner.incremental(one_stream)
                for point in curve:
                    points.setdefault(name, []).append(point)
                    step(1)
                self._check(name, points[name], learner)
        self.warnings += [
            f"did not score {skip.where}: {skip.problem}" for skip in self._test.skipped.values()
        ]
        return LearningCurves(self._test.scorer.tokens.unit, points, counts is None, one_stream)

    def _check(self, name: str, points: Sequence[Point], learner: Learner) -> None:
        for skips, amount, verb in (
            (learner.skipped, "seconds", "adapted on"),
            (self._test.skipped, "tokens", "scored"),
        ):
            if skips and not any(getattr(point, amount) for point in points):
                first = next(iter(skips.values()))
                raise InputError(
                    first.where, f"{first.problem} No other utterance could be {verb}.", first.cure
                )
        self.warnings += [
            f"{name}: skipped {skip.where}: {skip.problem}" for skip in learner.skipped.values()
        ]
        self.warnings += [f"{name}: {fallback}." for fallback in learner.fallbacks]
