"""A request with its inputs loaded, and the sharing out of its speakers among jobs.

A stage subclasses `Run`, says in `do_speaker` what is done for one speaker, and calls `fan_out`.
"""

import importlib
import json
import logging
import os
import shutil
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Generator, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from qbkaldi.model.corpus import Corpus
from qbkaldi.model.errors import InputError
from qbkaldi.stages.jobs import JobSettings, Results, run_jobs, split
from qbkaldi.stages.machine import spare_cores
from qbkaldi.stages.options import Options
from qbkaldi.stages.progress import progress
from qbkaldi.stages.request import Request, path_of
from qbkaldi.stages.setup import Setup
from qbkaldi.stages.shares import Shares, passing_shares
from qbkaldi.stages.supervision import Supervision
from qbkaldi.stages.workers import Crew, work_through

_log = logging.getLogger(__name__)


class Run(ABC):
    """Each job makes its own from the request, and names in `share` the only speakers
    that it needs.
    """

    name: ClassVar[str]  # the command's; logs are named after it

    def __init__(self, request: Request, share: Container[str] | None = None) -> None:
        self.request = request
        self.share = share
        self.dealt_labels: Path | None = None  # a job's own part of `labels`
        options = Options(request.settings)
        self.jobs = options.build(JobSettings)
        self.take_settings(options)
        self.setup = Setup(
            Path(request.source),
            self.lang_of_system(),
            options,
            request.method or (),
            cohort=path_of(request.cohort) if request.method else None,
            graph=path_of(request.graph),
        )

    def lang_of_system(self) -> Path | None:
        """The LANG that is read together with the system."""
        return path_of(self.request.lang)

    @abstractmethod
    def take_settings(self, options: Options) -> None:
        """Build the stage's own typed settings.

        An option that nothing takes is refused afterwards.
        """

    @abstractmethod
    def do_speaker(self, speaker: str, task: Any, supervision: Supervision, work: Path) -> Any:
        """Do one speaker's work.

        `task` and the result are JSON values; anything large goes in files in `work`.
        """

    @cached_property
    def corpus(self) -> Corpus:
        return self.setup.open_corpus(Path(self.request.data), self.share)

    @cached_property
    def overview(self) -> Any:
        """A JSON value that is learnt from the whole corpus.

        Jobs, which see only their share, are handed it.
        """
        return None

    @property
    def labels(self) -> str | None:
        """Where alignments, posteriors or lattices are, if any are given."""
        return self.request.ali

    def supervision(self, speakers: Sequence[str]) -> Supervision:
        """Labels are given, or come from a recogniser with `--graph`, or else from the
        transcripts.
        """
        if not self.labels:
            return Supervision(self.corpus, transcripts=not self.request.graph)
        from qbkaldi.formats.kaldi.alignments import Alignments

        names = self.utterances_of(speakers)
        scale = self.setup.search.acoustic_scale
        posteriors = Alignments(
            self.labels, self.setup.system.model, names, scale, self.dealt_labels
        )
        return Supervision(self.corpus, posteriors=posteriors, recognised=posteriors.has_lattices)

    def utterances_of(self, speakers: Sequence[str]) -> list[str]:
        return [name for speaker in speakers for name in self.corpus.speakers.get(speaker, ())]


def fan_out(run: Run, tasks: Mapping[str, Any], work: Path | None = None) -> dict[str, Any]:
    """The result of `run.do_speaker` for each speaker of `tasks`, in their order: from here, or
    from jobs.

    Without a `work` folder, jobs get a temporary one. It stays, for its logs, if one of them fails.
    """
    results = {}
    with progress(len(tasks), "speaker") as advance:
        if run.jobs.in_this_process:
            with closing(_results_of_this_process(run, tasks, work)) as found:
                for speaker, result in found:
                    results[speaker] = result
                    advance(1)
        elif work is not None:
            results = _results_of_jobs(run, tasks, work, advance)
        else:
            # A cluster's machines do not share the usual one.
            parent = "." if run.jobs.cmd else None
            temporary = Path(tempfile.mkdtemp(prefix=f"qbkaldi-{run.name}-", dir=parent))
            results = _results_of_jobs(run, tasks, temporary, advance)
            shutil.rmtree(temporary)
    return {speaker: results[speaker] for speaker in tasks}


def _results_of_this_process(
    run: Run, tasks: Mapping[str, Any], work: Path | None
) -> Generator[tuple[str, Any], None, None]:
    """Without `--nj`, workers on spare cores may join in."""
    supervision = run.supervision(list(tasks))
    plan = _plan(run, work or Path())

    def do(speaker: str) -> Any:
        return run.do_speaker(speaker, tasks[speaker], supervision, work or Path())

    def hand_over(folder: Path, job: int, speakers: Sequence[str]) -> Any:
        shares = Shares(folder)
        shares.write(job, {speaker: tasks[speaker] for speaker in speakers}, run.corpus)
        shares.hand_on(job, supervision.posteriors, run.utterances_of(speakers))
        return plan

    n_cores = 0 if run.jobs.nj else spare_cores()
    if n_cores and len(tasks) > 1 and not any(map(_is_stream, run.request.inputs)):
        sizes = dict(zip(tasks, _sizes(run, tasks), strict=True))
        yield from Crew(sizes, do_as_worker, hand_over, n_cores, work).results(do)
    else:
        yield from ((speaker, do(speaker)) for speaker in tasks)


def _is_stream(path: Path) -> bool:
    """Whether another process would find something else there, or nothing."""
    return str(path).startswith(("/dev/stdin", "/dev/fd/", "/proc/")) or (
        os.path.exists(path) and path.is_fifo()
    )


def _sizes(run: Run, speakers: Iterable[str]) -> list[int]:
    return [len(run.corpus.speakers.get(speaker, ())) for speaker in speakers]


def _plan(run: Run, work: Path) -> dict[str, Any]:
    return {
        "module": type(run).__module__,
        "class": type(run).__name__,
        "request": asdict(run.request),
        "plugins": _plugins(run),
        "overview": run.overview,
        "work": str(work),
    }


def _plugins(run: Run) -> list[str]:
    kinds = map(type, (run.setup.format, *run.setup.methods))
    return [f"{kind.__module__}.{kind.__qualname__}" for kind in kinds]


def _results_of_jobs(
    run: Run, tasks: Mapping[str, Any], work: Path, advance: Callable[[int], object]
) -> dict[str, Any]:
    speakers_of_jobs = split(list(tasks), _sizes(run, tasks), max(run.jobs.nj, 1))
    n_jobs = len(speakers_of_jobs)
    plan = _plan(run, work)
    files = Results()
    for job in range(1, n_jobs + 1):
        files.follow(_results_path(work, run.name, job))
    results = {}

    def read_new_results() -> None:
        for speaker, result in files.new():
            results[speaker] = result
            advance(1)

    with passing_shares(_shares_folder(work)) as shares:
        for job, speakers in enumerate(speakers_of_jobs, 1):
            shares.write(job, {speaker: tasks[speaker] for speaker in speakers}, run.corpus)
        if run.labels:
            shares.deal(run.labels, run.setup.system.model, speakers_of_jobs, run.corpus)
        run_jobs(run.name, do_share, plan, n_jobs, work, run.jobs, read_new_results)
    read_new_results()
    if len(results) < len(tasks):
        raise InputError(work / "log", "some speakers' results have gone missing.", "Run again.")
    for path in files.offsets:
        path.unlink()
    return results


def _shares_folder(work: Path) -> Path:
    return work / "log" / "shares"


def _results_path(work: Path, name: str, job: int) -> Path:
    return work / "log" / f"{name}.{job}.results"


def do_share(plan: Any, job: int) -> None:
    """One job of `fan_out`."""
    work = Path(plan["work"])
    run, tasks = _run_of(plan, Shares(_shares_folder(work)), job)
    supervision = run.supervision(list(tasks))
    with _results_path(work, run.name, job).open("w", encoding="ascii") as file:
        for speaker, task in tasks.items():
            result = run.do_speaker(speaker, task, supervision, work)
            print(json.dumps([speaker, result]), file=file, flush=True)
            _log.info("%s is done.", speaker)


def do_as_worker(plan: Any, job: int) -> None:
    """One worker of `fan_out`."""
    work = Path(plan["stage"]["work"])
    run, tasks = _run_of(plan["stage"], Shares(Path(plan["folder"])), job)
    supervision = run.supervision(list(tasks))
    work_through(
        plan, job, lambda speaker: run.do_speaker(speaker, tasks[speaker], supervision, work)
    )


def _run_of(plan: Any, shares: Shares, job: int) -> tuple[Run, dict[str, Any]]:
    """A job's own `Run`, and its tasks."""
    if not plan["module"].startswith("qbkaldi.stages."):
        raise InputError(
            plan["module"], "is not a stage.", "qbkaldi runs this command itself, for --nj."
        )
    kind = getattr(importlib.import_module(plan["module"]), plan["class"])
    tasks, share = shares.read(job)
    run = kind(Request(**plan["request"]), share)
    if missing := set(plan["plugins"]) - set(_plugins(run)):
        cure = "Install the plugin as a package, or give --nj 1."
        raise InputError(min(missing), "is not found by a new process.", cure)
    run.dealt_labels = shares.labels_path(job)
    run.overview = plan["overview"]
    return run, tasks
