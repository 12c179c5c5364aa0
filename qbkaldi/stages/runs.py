"""A request with its inputs loaded, and the sharing out of its speakers among jobs.

A stage subclasses `Run`, says in `do_speaker` what is done for one speaker, and calls `fan_out`.
"""

import importlib
import json
import logging
import shutil
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from qbkaldi.model.corpus import Corpus
from qbkaldi.model.errors import InputError
from qbkaldi.stages.jobs import JobSettings, run_jobs, split
from qbkaldi.stages.options import Options
from qbkaldi.stages.progress import progress
from qbkaldi.stages.request import Request, path_of
from qbkaldi.stages.setup import Setup
from qbkaldi.stages.shares import Shares, passing_shares
from qbkaldi.stages.supervision import Supervision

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
            for speaker, result in _results(run, tasks, work or Path()):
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


def _results(run: Run, tasks: Mapping[str, Any], work: Path) -> Iterator[tuple[str, Any]]:
    supervision = run.supervision(list(tasks))
    for speaker, task in tasks.items():
        yield speaker, run.do_speaker(speaker, task, supervision, work)


def _results_of_jobs(
    run: Run, tasks: Mapping[str, Any], work: Path, advance: Callable[[int], object]
) -> dict[str, Any]:
    sizes = [len(run.corpus.speakers.get(speaker, ())) for speaker in tasks]
    speakers_of_jobs = split(list(tasks), sizes, run.jobs.nj)
    n_jobs = len(speakers_of_jobs)
    plan = {
        "module": type(run).__module__,
        "class": type(run).__name__,
        "request": asdict(run.request),
        "overview": run.overview,
        "work": str(work),
    }
    offsets = {_results_path(work, run.name, job): 0 for job in range(1, n_jobs + 1)}
    results = {}

    def read_new_results() -> None:
        for path, offset in offsets.items():
            for line in _whole_lines(path, offset):
                offsets[path] += len(line)
                speaker, result = json.loads(line)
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
    for path in offsets:
        path.unlink()
    return results


def _shares_folder(work: Path) -> Path:
    return work / "log" / "shares"


def _results_path(work: Path, name: str, job: int) -> Path:
    """A job adds a line to it for each speaker."""
    return work / "log" / f"{name}.{job}.results"


def _whole_lines(path: Path, offset: int) -> list[bytes]:
    try:
        with path.open("rb") as file:
            file.seek(offset)
            return [line for line in file if line.endswith(b"\n")]
    except FileNotFoundError:  # the job has not started yet
        return []


def do_share(plan: Any, job: int) -> None:
    """One job of `fan_out`."""
    if not plan["module"].startswith("qbkaldi.stages."):
        raise InputError(
            plan["module"], "is not a stage.", "qbkaldi runs this command itself, for --nj."
        )
    kind = getattr(importlib.import_module(plan["module"]), plan["class"])
    work = Path(plan["work"])
    shares = Shares(_shares_folder(work))
    tasks, share = shares.read(job)
    run = kind(Request(**plan["request"]), share)
    run.dealt_labels = shares.labels_path(job)
    run.overview = plan["overview"]
    with _results_path(work, run.name, job).open("w", encoding="ascii") as file:
        for speaker, result in _results(run, tasks, work):
            print(json.dumps([speaker, result]), file=file, flush=True)
            _log.info("%s is done.", speaker)
