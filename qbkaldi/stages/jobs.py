"""Running a stage's shares of work as processes: here, or through Kaldi's run.pl,
queue.pl or slurm.pl.
"""

import heapq
import importlib
import json
import os
import re
import shlex
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from qbkaldi.formats.disk.files import decode, read_text, write_text
from qbkaldi.model.errors import InputError, UsageError
from qbkaldi.model.settings import Settings, setting
from qbkaldi.stages.machine import CORES, allowed_cores

T = TypeVar("T")
Worker = Callable[[Any, int], None]
"""A module-level function of the stage's plan and a job's number, counting from 1."""

_POLL_SECONDS = 0.02
_JOBS_WATCHED_A_SECOND = 500  # so that thousands do not flood a shared file system
# A scheduler may not hand the environment on. The last two choose the arithmetic, and so the
# results' last bits.
_PASSED_ON = ("QBKALDI_NO_PIPES", "QBKALDI_SIMD", "OPENBLAS_CORETYPE")
_ONE_CORE = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", CORES), "1"
)
_UNSAFE_IN_A_SCRIPT = re.compile(r"""[\s"'`$\\;&|<>()*?\[\]{}!#~]|JOB""")


@dataclass(frozen=True, kw_only=True)
class JobSettings(Settings):
    nj: int = setting(
        0, "jobs to split the speakers among, with the same results; 0 uses spare cores", low=0
    )
    cmd: str = setting(
        "", "run the jobs through this command, such as 'slurm.pl --mem 2G', not as local processes"
    )

    @property
    def in_this_process(self) -> bool:
        return self.nj <= 1 and not self.cmd


class Results:
    """Files to which jobs add a line of JSON for each speaker."""

    def __init__(self) -> None:
        self.offsets: dict[Path, int] = {}

    def follow(self, path: Path) -> None:
        self.offsets[path] = 0

    def new(self) -> Iterator[Any]:
        for path, offset in self.offsets.items():
            # Without the file, the job has not started yet.
            with suppress(FileNotFoundError), path.open("rb") as file:
                file.seek(offset)
                lines = [line for line in file if line.endswith(b"\n")]
                self.offsets[path] += sum(map(len, lines))
                yield from map(json.loads, lines)


class _Command(NamedTuple):
    words: Sequence[str]
    log: Path | None = None  # without one, its messages join ours


def split(items: Sequence[T], sizes: Sequence[int], n_jobs: int) -> list[list[T]]:
    """Shares of about equal total size, each in the items' order.

    There may be fewer than `n_jobs`; none is empty.

    They are dealt out, not cut: neighbours in a corpus are often alike, such as children who all
    say short sentences.
    """
    loads = [(0, job) for job in range(min(n_jobs, len(items)))]
    shares: list[list[int]] = [[] for _ in loads]
    for place in sorted(range(len(items)), key=lambda place: -sizes[place]):
        load, job = loads[0]
        heapq.heapreplace(loads, (load + sizes[place] + 1, job))
        shares[job].append(place)
    return [[items[place] for place in sorted(share)] for share in shares]


def run_jobs(
    name: str,
    worker: Worker,
    plan: Any,
    n_jobs: int,
    work: Path,
    settings: JobSettings,
    watch: Callable[[], object] = lambda: None,
) -> None:
    """Call `worker(plan, job)` in a process for each job, logging to `work/log/NAME.JOB.log`.

    `plan` is JSON. `watch` is called now and then. A failed job raises an `InputError` that names
    its log.
    """
    logs = work / "log"
    jobs = range(1, n_jobs + 1)
    path = logs / f"{name}.json"
    if settings.cmd:
        commands = [_through_launcher(settings.cmd, path, n_jobs)]
    else:
        commands = [
            _Command([*_job_command(path), str(job)], logs / f"{name}.{job}.log") for job in jobs
        ]
    logs.mkdir(exist_ok=True)
    for stale in [*logs.glob(f"{name}.*"), *logs.glob(".*.partial")]:
        stale.unlink()
    _write_plan(path, worker, plan, is_local=not settings.cmd)
    statuses = _run_all(commands, watch, n_jobs / _JOBS_WATCHED_A_SECOND)
    # A listing is fresher than a look-up, over NFS.
    done = {mark.name for mark in logs.glob(f"{name}.*.done")}
    if failed := [job for job in jobs if f"{name}.{job}.done" not in done]:
        status = statuses[0 if settings.cmd else failed[0] - 1]
        raise _failure(logs / f"{name}.{failed[0]}.log", failed, n_jobs, status)
    for finished in (path.name, *done):
        (logs / finished).unlink()


def start_job(worker: Worker, plan: Any, folder: Path, job: int) -> "subprocess.Popen[bytes]":
    """Call `worker(plan, job)` in a local process, logging to `folder/JOB.log`."""
    path = folder / f"{job}.plan"
    _write_plan(path, worker, plan, is_local=True)
    command = _Command([*_job_command(path), str(job)], folder / f"{job}.log")
    # So that it finds the same qbkaldi and plugins, however they came to be on our path.
    return _start(command, os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))})


def _write_plan(path: Path, worker: Worker, plan: Any, is_local: bool) -> None:
    entry = {
        "module": worker.__module__,
        "function": worker.__name__,
        "folder": os.getcwd(),
        "parent": os.getpid() if is_local else None,
        "environment": {key: os.environ[key] for key in _PASSED_ON if key in os.environ},
    }
    write_text(path, json.dumps({**entry, "plan": plan}))


def run_job(path: Path, job: int) -> None:
    """The other end of `run_jobs`."""
    path = path.absolute()
    try:
        entry = json.loads(read_text(path))
        if not entry["module"].startswith("qbkaldi.stages."):
            raise ValueError
        passed = {key: value for key, value in entry["environment"].items() if key in _PASSED_ON}
        os.environ.update(passed | _ONE_CORE)  # before the worker's module loads NumPy
        worker = getattr(importlib.import_module(entry["module"]), entry["function"])
    except (ValueError, KeyError, TypeError, AttributeError, ImportError):
        raise InputError(
            path, "is not a plan of jobs.", "qbkaldi runs this command itself, for --nj."
        ) from None
    if entry["parent"]:
        threading.Thread(target=_die_with, args=(entry["parent"],), daemon=True).start()
    os.chdir(entry["folder"])
    worker(entry["plan"], job)
    write_text(path.with_suffix(f".{job}.done"), "")


def _die_with(parent: int) -> None:
    """A job that outlived a killed run would write into the folder of the next."""
    if sys.platform == "win32":
        # There an orphan keeps its parent's id, and in a virtual environment its parent is a
        # go-between.
        import _winapi

        with suppress(OSError):  # it has ended already
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(0.2)
    os._exit(1)


def _job_command(plan: Path) -> list[str]:
    # -P: a recipe's own .py files are not modules
    return [sys.executable, "-P", "-m", "qbkaldi", "job", str(plan)]


def _through_launcher(cmd: str, plan: Path, n_jobs: int) -> _Command:
    """Kaldi's launchers paste their arguments into a shell script, so a path must be
    harmless there.
    """
    if _UNSAFE_IN_A_SCRIPT.search(str(plan)):
        plan = Path(os.path.relpath(plan))  # they start each job in this folder
    for path in (sys.executable, str(plan.parent)):
        if _UNSAFE_IN_A_SCRIPT.search(path):
            cure = (
                "Use a path of letters, digits and _ . - /, without the word JOB; "
                "or leave out --cmd."
            )
            raise UsageError("--cmd", f"Kaldi's launchers cannot pass on the path {path}.", cure)
    try:
        launcher = shlex.split(cmd)
    except ValueError as error:
        raise UsageError("--cmd", f"{cmd!r} cannot be split into words: {error}.") from None
    return _Command(
        [
            *launcher,
            f"JOB=1:{n_jobs}",
            str(plan.with_suffix(".JOB.log")),
            *_job_command(plan),
            "JOB",
        ]
    )


def _run_all(commands: Sequence[_Command], watch: Callable[[], object], pause: float) -> list[int]:
    """The exit statuses.

    No more run at once than there are cores; an error or a signal here stops them all.
    """
    cores = allowed_cores()
    started: list[subprocess.Popen[bytes]] = []
    next_watch = 0.0
    with exiting_on_sigterm(), ExitStack() as stack:
        while (running := sum(process.poll() is None for process in started)) or len(started) < len(
            commands
        ):
            for command in commands[len(started) :][: cores - running]:
                started.append(_start(command))
                stack.callback(started[-1].wait)
                stack.callback(started[-1].terminate)
            time.sleep(_POLL_SECONDS)
            if time.monotonic() >= next_watch:
                watch()
                next_watch = time.monotonic() + pause
    return [process.returncode for process in started]


@contextmanager
def exiting_on_sigterm() -> Iterator[None]:
    """Lets `kill` unwind the stack, so that a launcher is told to cancel its jobs."""
    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    )
    if ours:
        signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _start(
    command: _Command, environment: dict[str, str] | None = None
) -> "subprocess.Popen[bytes]":
    """A launcher inherits the output folder's lock, which keeps the next run out while its jobs may
    still write.
    """
    with command.log.open("wb") if command.log else nullcontext() as log:
        try:
            return subprocess.Popen(
                command.words,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                close_fds=log is not None,
            )
        except OSError as error:
            cure = "Give its path, or put Kaldi's utils/ on PATH."
            raise InputError(
                "--cmd", f"{command.words[0]} cannot be run: {error.strerror}.", cure
            ) from None


def _failure(log: Path, failed: Sequence[int], n_jobs: int, status: int) -> InputError:
    """`status` is that of the first failed job, or of the launcher."""
    others = ", ".join(map(str, failed[1:9])) + (", ..." if failed[9:] else "")
    problem = f"job {failed[0]} of {n_jobs} failed" + (f" (also {others})" if others else "")
    if not log.exists():
        reason = (
            f"it never started, and --cmd ended with status {status}. "
            "Its own messages, if any, are above."
        )
    else:
        reason = last_words(log, status)
    return InputError(
        log, f"{problem}: {reason}", "Cure that and run again: finished work is kept."
    )


def last_words(log: Path, status: int) -> str:
    """Why a job failed."""
    if status < 0:
        return f"it was killed by signal {-status}, perhaps for want of memory."
    text = decode(log.read_bytes()[-4000:])
    lines = [line for line in text.splitlines() if line.strip() and not line.startswith("#")]
    errors = [place for place, line in enumerate(lines) if line.startswith("error: ")]
    if errors:
        return "\n".join(lines[errors[-1] :]).removeprefix("error: ")
    if lines:
        return f"its last line is: {lines[-1]}"
    return "it left no message, so it was probably killed."
