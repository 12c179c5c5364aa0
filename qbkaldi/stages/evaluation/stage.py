"""The `evaluate` stage: an adaptation's errors beside the unadapted system's."""

import json
import logging
import os
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.formats.disk.files import read_text, write_text
from qbkaldi.model.errors import InputError, UnusableUtterance, UsageError
from qbkaldi.stages.evaluation.adapted import caveats, read_adapted
from qbkaldi.stages.evaluation.comparison import ComparisonSettings, Evaluation, Pair, compared
from qbkaldi.stages.evaluation.scorer import Score, Scorer, ScoringSettings
from qbkaldi.stages.evaluation.word_loop import BEAM, WordLoop
from qbkaldi.stages.jobs import JobSettings, run_jobs, split
from qbkaldi.stages.options import AnyPath, Options
from qbkaldi.stages.progress import announce, progress
from qbkaldi.stages.setup import Setup

_WHOLE_LIST = "the output of --json"
_log = logging.getLogger(__name__)


@dataclass
class _Outcome:
    """Of one speaker."""

    adapted: bool
    pairs: list[Pair] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)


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
    """Do what `qbkaldi evaluate` does. `options` are the command's, as keywords: `reference=...`, `nj=4`."""
    paths = {"data": data, "lang": lang, "source": source, "adapted": adapted, "graph": graph, "cohort": cohort}
    run = _Run(Options(paths).values, Options(options).values)
    if graph is None:
        _log.info("There is no --graph, so any of the lexicon's words may follow any other.")
    for caveat in caveats(Path(adapted), Path(data)) if adapted else ():
        _log.warning("%s", caveat)
    run.scorer.check_references()
    outcomes = run.outcomes(list(run.scorer.corpus.speakers)) if run.jobs.in_this_process else _in_jobs(run)
    skipped = [line for each in outcomes.values() for line in each.skipped]
    pairs = {speaker: each.pairs for speaker, each in outcomes.items() if each.pairs}
    if not pairs:
        raise InputError(data, f"no utterance could be scored: {skipped[0]}")
    unadapted = [speaker for speaker in pairs if adapted and not outcomes[speaker].adapted]
    if adapted and len(unadapted) == len(pairs):
        cure = "Test on other speech of the speakers who were adapted to, under the same names."
        raise InputError(adapted, f"holds nothing for any speaker of {os.fspath(data)}, such as {unadapted[0]}.", cure)
    announce([f"skipped {line}" for line in skipped], _WHOLE_LIST)
    announce([f"{speaker} has no adaptation, and is scored without one." for speaker in unadapted], _WHOLE_LIST)
    result = compared(pairs, run.scorer.tokens.unit, unadapted, skipped, run.settings)
    if run.settings.nllr and (missing := result.total.utterances - result.total.nllr_utterances):
        _log.warning("%d utterances are not in the NLLR: no right path, or no wrong one, was found.", missing)
    return result


class _Run:
    def __init__(self, paths: Mapping[str, str | None], values: Mapping[str, Any]) -> None:
        self.plan = {"paths": paths, "values": values}
        given = {name: Path(path) for name, path in paths.items() if path}
        options = Options(values if "graph" in given else {"decode_beam": BEAM, **values})
        data, lang, source = (Path(paths[name] or "") for name in ("data", "lang", "source"))
        self.settings, self.jobs = options.build(ComparisonSettings), options.build(JobSettings)
        scoring = options.build(ScoringSettings)
        setup = Setup(source, lang, options, (), graph=given.get("graph"))
        corpus = self._adapted_corpus = setup.open_corpus(data)
        if "graph" not in given and self.settings.nllr:
            raise UsageError("--nllr", "needs a decoding graph.", "Give --graph too.")
        labeller = setup.labeller if "graph" in given else WordLoop(setup.system, setup.search)
        self.scorer = Scorer(labeller, corpus, data, scoring, nllr=self.settings.nllr)
        self._unadapted, self._adapted = Likelihoods(setup.system.unadapted), None
        if "adapted" in given:
            self._adapted = read_adapted(given["adapted"], setup, source, lang, given.get("cohort"))
            if self._adapted.system.source != setup.system.source:
                self._adapted_corpus = setup.format.open_corpus(data, self._adapted.system)

    def outcomes(self, speakers: Sequence[str]) -> dict[str, _Outcome]:
        outcomes, names = {}, self.scorer.corpus.speakers
        with progress(sum(len(names[speaker]) for speaker in speakers), "utterance") as advance:
            for speaker in speakers:
                adaptation = self._adapted.of(speaker) if self._adapted else None
                likelihoods = Likelihoods(adaptation.model, adaptation.transform) if adaptation else None
                outcome = outcomes[speaker] = _Outcome(adaptation is not None)
                for name in names[speaker]:
                    try:
                        outcome.pairs.append(self._pair(name, likelihoods))
                    except UnusableUtterance as reason:
                        outcome.skipped.append(f"{reason.where}: {reason.problem}")
                    advance(1)
        return outcomes

    def _pair(self, name: str, likelihoods: Likelihoods | None) -> Pair:
        before = self.scorer.score(name, self._unadapted)
        if likelihoods is None:
            return before, before if self._adapted else None
        return before, self.scorer.score(name, likelihoods, self._adapted_corpus)


def _in_jobs(run: _Run) -> dict[str, _Outcome]:
    """The work folder stays, for its logs, if a job fails. A cluster's machines do not share the temporary one."""
    speakers = run.scorer.corpus.speakers
    shares = split(list(speakers), [len(names) for names in speakers.values()], run.jobs.nj)
    work = Path(tempfile.mkdtemp(prefix="qbkaldi-evaluate-", dir="." if run.jobs.cmd else None))
    run_jobs("evaluate", score_share, {**run.plan, "shares": shares, "work": str(work)}, len(shares), work, run.jobs)
    outcomes = {}
    for job in range(1, len(shares) + 1):
        for speaker, stored in json.loads(read_text(work / f"{job}.json")).items():
            pairs = [(Score(**before), after and Score(**after)) for before, after in stored.pop("pairs")]
            outcomes[speaker] = _Outcome(pairs=pairs, **stored)
    shutil.rmtree(work)
    return {speaker: outcomes[speaker] for speaker in speakers}


def score_share(plan: Any, job: int) -> None:
    """One job of `run_jobs`."""
    outcomes = _Run(plan["paths"], plan["values"]).outcomes(plan["shares"][job - 1])
    write_text(Path(plan["work"], f"{job}.json"), json.dumps({name: asdict(each) for name, each in outcomes.items()}))
