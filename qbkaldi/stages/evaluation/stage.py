"""The `evaluate` stage: an adaptation's errors beside the unadapted system's."""

import logging
import os
from collections.abc import Container, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.model.errors import InputError, UnusableUtterance, UsageError
from qbkaldi.stages.evaluation.adapted import caveats, read_adapted
from qbkaldi.stages.evaluation.comparison import ComparisonSettings, Evaluation, Pair, compared
from qbkaldi.stages.evaluation.scorer import Score, Scorer, ScoringSettings
from qbkaldi.stages.evaluation.word_loop import BEAM, WordLoop
from qbkaldi.stages.inputs.opening import open_corpus
from qbkaldi.stages.options import AnyPath, Options
from qbkaldi.stages.progress import announce
from qbkaldi.stages.request import Request, path_of
from qbkaldi.stages.runs import Run, fan_out
from qbkaldi.stages.supervision import Supervision

_WHOLE_LIST = "the output of --json"
_log = logging.getLogger(__name__)


@dataclass
class _Outcome:
    """Of one speaker."""

    adapted: bool
    pairs: list[Pair] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> "_Outcome":
        """Undoes `asdict`."""
        pairs = []
        for before, after in stored["pairs"]:
            pairs.append((Score(**before), Score(**after) if after else None))
        return cls(stored["adapted"], pairs, stored["skipped"])


def evaluate(
    data: AnyPath,
    lang: AnyPath,
    source: AnyPath,
    adapted: AnyPath | None = None,
    *,
    graph: AnyPath | None = None,
    cohort: AnyPath | None = None,
    **options: Any,
) -> Evaluation:
    """Do what `qbkaldi evaluate` does.

    `options` are the command's, as keywords: `reference=...`, `nj=4`.
    """
    paths = {
        "data": data,
        "lang": lang,
        "source": source,
        "adapted": adapted,
        "graph": graph,
        "cohort": cohort,
    }
    if not graph:
        options = {"decode_beam": BEAM, **options}
    run = _EvaluationRun(Request.of(options, None, **paths))
    if graph is None:
        _log.info("There is no --graph, so any of the lexicon's words may follow any other.")
    if adapted:
        for caveat in caveats(Path(adapted), Path(data)):
            _log.warning("%s", caveat)
    run.scorer.check_references()

    results = fan_out(run, dict.fromkeys(run.corpus.speakers))
    outcomes = {speaker: _Outcome.of(result) for speaker, result in results.items()}
    skipped = [line for each in outcomes.values() for line in each.skipped]
    pairs = {speaker: each.pairs for speaker, each in outcomes.items() if each.pairs}
    if not pairs:
        raise InputError(data, f"no utterance could be scored: {skipped[0]}")
    unadapted = [speaker for speaker in pairs if adapted and not outcomes[speaker].adapted]
    if adapted and len(unadapted) == len(pairs):
        cure = "Test on other speech of the speakers who were adapted to, under the same names."
        raise InputError(
            adapted,
            f"holds nothing for any speaker of {os.fspath(data)}, such as {unadapted[0]}.",
            cure,
        )

    announce([f"skipped {line}" for line in skipped], _WHOLE_LIST)
    announce(
        [f"{speaker} has no adaptation, and is scored without one." for speaker in unadapted],
        _WHOLE_LIST,
    )
    result = compared(pairs, run.scorer.tokens.unit, unadapted, skipped, run.settings)
    missing = result.total.utterances - result.total.nllr_utterances
    if run.settings.nllr and missing:
        _log.warning(
            "%d utterances are not in the NLLR: no right path, or no wrong one, was found.", missing
        )
    return result


class _EvaluationRun(Run):
    name = "evaluate"

    def __init__(self, request: Request, share: Container[str] | None = None) -> None:
        super().__init__(request, share)
        setup = self.setup
        data = Path(request.data)
        self._adapted_corpus = self.corpus
        if not request.graph and self.settings.nllr:
            raise UsageError("--nllr", "needs a decoding graph.", "Give --graph too.")
        if request.graph:
            labeller = setup.labeller
        else:
            labeller = WordLoop(setup.system, setup.search)
        self.scorer = Scorer(labeller, self.corpus, data, self._scoring, nllr=self.settings.nllr)
        self._unadapted = Likelihoods(setup.system.unadapted)
        self._adapted = None
        if request.adapted:
            source = Path(request.source)
            lang = Path(request.lang or "")
            self._adapted = read_adapted(
                Path(request.adapted), setup, source, lang, path_of(request.cohort)
            )
            if self._adapted.system.source != setup.system.source:
                self._adapted_corpus = open_corpus(
                    data, self._adapted.system, setup.speech, share, setup.format
                )

    def take_settings(self, options: Options) -> None:
        self.settings = options.build(ComparisonSettings)
        self._scoring = options.build(ScoringSettings)

    def do_speaker(
        self, speaker: str, task: None, supervision: Supervision, work: Path
    ) -> dict[str, Any]:
        adaptation = self._adapted.of(speaker) if self._adapted else None
        likelihoods = None
        if adaptation:
            likelihoods = Likelihoods(adaptation.model, adaptation.transform)
        outcome = _Outcome(adapted=adaptation is not None)
        for name in self.corpus.speakers[speaker]:
            try:
                outcome.pairs.append(self._pair(name, likelihoods))
            except UnusableUtterance as reason:
                outcome.skipped.append(f"{reason.where}: {reason.problem}")
        return asdict(outcome)

    def _pair(self, name: str, likelihoods: Likelihoods | None) -> Pair:
        before = self.scorer.score(name, self._unadapted)
        if likelihoods is not None:
            return before, self.scorer.score(name, likelihoods, self._adapted_corpus)
        if self._adapted:  # though it holds nothing of this speaker
            return before, before
        return before, None
