"""How many cores, and how much memory, this process is allowed."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from qbkaldi.model.errors import UsageError

CORES = "QBKALDI_CORES"
# Slurm, Grid Engine, PBS and LSF say so how many cores a job has, whether or not they enforce it.
_ALLOCATIONS = ("SLURM_CPUS_PER_TASK", "NSLOTS", "PBS_NUM_PPN", "NCPUS", "LSB_DJOB_NUMPROC")
_ROOT = Path("/")
_may_spread: ContextVar[bool] = ContextVar("may_spread", default=False)


def allowed_cores() -> int:
    """The least of the affinity mask, the control groups' quotas, a scheduler's allocation and
    QBKALDI_CORES.
    """
    limits = [_affinity(), *_quotas(), *_allocations()]
    if chosen := os.environ.get(CORES):
        if not chosen.isdecimal() or not int(chosen):
            raise UsageError(CORES, f"is {chosen!r}; expected a whole number from 1.")
        limits.append(int(chosen))
    return min(limits)


@contextmanager
def using_spare_cores() -> Iterator[None]:
    """For a command. A library's caller may have other plans for the cores."""
    token = _may_spread.set(True)
    try:
        yield
    finally:
        _may_spread.reset(token)


def spare_cores() -> int:
    """None if the user gives BLAS several threads: its last bits then differ from a worker's."""
    has_threads = max(map(_count_in, ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"))) > 1
    if has_threads or not _may_spread.get():
        return 0
    return allowed_cores() - 1


def spare_bytes() -> float:
    """The memory that further processes could take. It is infinite where the system does not say."""
    spare = [math.inf]
    if available := _field(_ROOT / "proc/meminfo", "MemAvailable:"):
        spare.append(1024 * available)
    for group in _control_groups("memory"):
        limit = _numbers(group / "memory.max", group / "memory.limit_in_bytes")
        statistics = group / "memory.stat"
        if limit:  # the cache of files does not count, since it gives way
            spare.append(limit[0] - (_field(statistics, "anon") or _field(statistics, "total_rss")))
    return min(spare)


def peak_bytes() -> int:
    """The most memory that this process has held. It is zero where the system does not say."""
    return 1024 * _field(_ROOT / "proc/self/status", "VmHWM:")


def _affinity() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _quotas() -> Iterator[int]:
    for group in _control_groups("cpu"):
        files = (group / name for name in ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"))
        numbers = _numbers(*files)
        if len(numbers) == 2:  # no limit is written as "max" or as -1
            quota, period = numbers
            yield max(round(quota / period), 1)


def _allocations() -> Iterator[int]:
    counts = {name: _count_in(name) for name in _ALLOCATIONS}
    yield from filter(None, counts.values())
    on_node = _count_in("SLURM_CPUS_ON_NODE")
    if on_node and not counts["SLURM_CPUS_PER_TASK"]:
        # The tasks of one `srun` share the node's cores. A batch script has them all.
        n_nodes = _count_in("SLURM_STEP_NUM_NODES") or 1
        n_tasks = math.ceil(_count_in("SLURM_STEP_NUM_TASKS") / n_nodes) or 1
        yield max(on_node // n_tasks, 1)


def _count_in(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's groups and of those above them, in either version.

    In a container only the topmost may exist.
    """
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            top = _ROOT / "sys/fs/cgroup" / (controllers and controller)
            own = Path(path.lstrip("/"))
            yield from (top / group for group in (own, *own.parents))


def _numbers(*files: Path) -> list[int]:
    return [int(word) for file in files for word in _text(file).split() if word.isdecimal()]


def _field(file: Path, name: str) -> int:
    for words in map(str.split, _text(file).splitlines()):
        if words[:1] == [name]:
            return int(words[1])
    return 0


def _text(file: Path) -> str:
    try:
        return file.read_text(encoding="utf-8", errors="surrogateescape")
    except OSError:
        return ""
