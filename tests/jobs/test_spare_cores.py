"""Without --nj, workers join in on the cores that the command is allowed."""

import os
import shutil
import time
from pathlib import Path

import pytest
from support.recipes import LAUNCHER, write_script

import qbkaldi as library
from qbkaldi.formats.kaldi import long_lists
from qbkaldi.formats.kaldi.alignments import Alignments
from qbkaldi.formats.kaldi.models import read_model
from qbkaldi.formats.kaldi.tables import POSTERIORS, TableWriter
from qbkaldi.methods.fmllr import Fmllr
from qbkaldi.model.errors import UsageError
from qbkaldi.stages import machine, workers
from qbkaldi.stages.plugins import METHODS

INPUTS = "data/adapt", "lang", "exp"


@pytest.fixture
def cores(monkeypatch, tmp_path):
    """A machine of eight cores, whose /proc and /sys are in the folder that is returned."""
    for name in os.environ:
        if name.startswith("SLURM_") or name in (*machine._ALLOCATIONS, machine.CORES):
            monkeypatch.delenv(name)
    monkeypatch.setattr(machine, "_affinity", lambda: 8)
    monkeypatch.setattr(machine, "_ROOT", tmp_path / "root")
    return tmp_path / "root"


@pytest.fixture
def started(cores, demo_system, tmp_path, monkeypatch):
    """The workers that have been started, in a copy of the demo system, with one spare core."""
    monkeypatch.chdir(shutil.copytree(demo_system, tmp_path / "system"))
    monkeypatch.setenv(machine.CORES, "2")
    processes = []
    start_job = workers.start_job

    def noted(*arguments):
        processes.append(start_job(*arguments))
        return processes[-1]

    monkeypatch.setattr(workers, "start_job", noted)
    return processes


@pytest.fixture
def eager(started, monkeypatch):
    """Any work is worth a worker."""
    monkeypatch.setattr(workers, "_PATIENCE", 0)
    monkeypatch.setattr(workers, "_POLL_SECONDS", 0.001)
    monkeypatch.setattr(workers, "_SECONDS_FOR_EACH", 1e-9)


@pytest.fixture
def done_here(eager, started, monkeypatch):
    """The speakers whom the command did itself. It takes over its first until a worker ends."""
    speakers = []
    results = workers.Crew.results

    def slowed(crew, do):
        def slowly(speaker):
            deadline = time.monotonic() + 60
            while not started or started[0].poll() is None:
                assert time.monotonic() < deadline
                time.sleep(0.01)
            speakers.append(speaker)
            return do(speaker)

        return results(crew, slowly)

    monkeypatch.setattr(workers.Crew, "results", slowed)
    return speakers


def contents(out):
    """The records of finished work are only listed: with a pipe, each run's are its own."""
    return {
        path: path.is_file() and path.parent.name != ".done" and path.read_bytes()
        for path in Path(out).rglob("*")
    }


def alone_and_spread(qbkaldi, monkeypatch, *words):
    """Both have the same outputs, down to the reports. Returns the messages of each."""
    with monkeypatch.context() as patch:
        patch.setenv(machine.CORES, "1")
        alone = qbkaldi(*words, "out")
    expected = contents("out")
    shutil.rmtree("out")
    spread = qbkaldi(*words, "out")
    assert contents("out") == expected
    return alone.err, spread.err


@pytest.mark.parametrize(
    "words",
    [
        ["adapt", "--method=fmllr+map", "--fmllr-passes=1"],
        ["align"],
        ["decode", "--method=none", "--graph=exp/graph"],
    ],
    ids=lambda words: words[0],
)
def test_workers_change_no_byte(qbkaldi, done_here, monkeypatch, words):
    monkeypatch.setattr(long_lists, "_LONGEST_IN_MEMORY", 0)
    alone, spread = alone_and_spread(qbkaldi, monkeypatch, *words, *INPUTS)
    assert spread == alone and 1 <= len(done_here) <= 2


@pytest.mark.parametrize("soft", [False, True])
def test_labels_from_a_pipe_are_read_once(qbkaldi, done_here, monkeypatch, soft):
    qbkaldi("align", "--nj=1", "--check-fit=off", *INPUTS, "ali")
    source = "gunzip -c ali/ali.1.gz"
    if soft:
        source = "cat soft"
        with TableWriter("ark:soft", POSTERIORS) as table:
            for name, labels in Alignments("ali", read_model("exp/final.mdl")).items():
                table.write(name, labels.scaled(1 / (2 + labels.frames % 3)))
    labels = f"--ali=ark:echo >>readings; {source} |"
    alone_and_spread(qbkaldi, monkeypatch, "adapt", "--method=map", labels, *INPUTS)
    assert Path("readings").read_text() == "\n\n" and len(done_here) <= 2


def test_a_workers_warning_is_the_commands(qbkaldi, done_here, monkeypatch):
    lines = Path("data/adapt/text").read_text().splitlines()
    last = lines[-1].split()[0]
    Path("data/adapt/text").write_text("\n".join(lines) + " [a cough]\n")
    words = "align", "data/adapt", "lang/lexicon.txt", "exp"
    alone, spread = alone_and_spread(qbkaldi, monkeypatch, *words)
    assert not last.startswith(tuple(done_here))
    assert "is taken for one noise" in alone and spread.count("is taken for one noise") == 1


def test_the_command_does_the_speaker_of_a_worker_that_dies(qbkaldi, done_here, monkeypatch):
    write_script(Path("pass.sh"), f'[ "$1" = {os.getpid()} ] || kill -9 "$1"; cat "$2"')
    script = Path("data/adapt/cmvn.scp")
    lines = []
    for speaker, place in map(str.split, script.read_text().splitlines()):
        archive, _, offset = place.partition(":")
        Path(speaker).write_bytes(Path(archive).read_bytes()[int(offset) :])
        lines.append(f"{speaker} ./pass.sh $PPID {speaker} |\n")
    script.write_text("".join(lines))
    with monkeypatch.context() as patch:
        patch.setenv(machine.CORES, "1")
        qbkaldi("align", *INPUTS, "alone")
    assert "killed by signal 9" in qbkaldi("align", *INPUTS, "out").err
    assert Path("out/ali.1.gz").read_bytes() == Path("alone/ali.1.gz").read_bytes()
    assert len(done_here) == 4


def test_a_plugin_that_only_this_process_has_is_used_throughout(qbkaldi, done_here, monkeypatch):
    class Mine(Fmllr):
        pass

    get = METHODS.get
    monkeypatch.setattr(METHODS, "get", lambda name: Mine if name == "fmllr" else get(name))
    err = qbkaldi("adapt", "--method=fmllr", "--fmllr-passes=1", *INPUTS, "out").err
    assert len(done_here) == 4 and "Mine: is not found by a new process" in err


def test_bad_input_is_told_as_it_is_without_workers(qbkaldi, done_here, started):
    script = Path("data/adapt/feats.scp")
    script.write_text(script.read_text().replace("deep-adapt03 data/", "deep-adapt03 lost/"))
    alone = qbkaldi("align", "--nj=1", *INPUTS, "alone", status=1).err
    assert qbkaldi("align", *INPUTS, "out", status=1).err.splitlines()[0] == alone.splitlines()[0]
    assert started[0].returncode == 1 and not list(Path().rglob(".qbkaldi-workers-*"))


def test_little_work_starts_nothing(qbkaldi, started, monkeypatch):
    monkeypatch.setattr(workers, "_PATIENCE", 0)
    monkeypatch.setattr(workers, "_POLL_SECONDS", 0.001)
    monkeypatch.setattr(workers, "_SECONDS_FOR_EACH", 600)
    qbkaldi("align", *INPUTS, "out")
    assert not started


def test_no_worker_is_started_against_the_users_choice_or_without_memory(
    qbkaldi, eager, started, cores, monkeypatch
):
    qbkaldi("align", "--nj=1", *INPUTS, "one")
    with monkeypatch.context() as patch:
        patch.setenv("OPENBLAS_NUM_THREADS", "2")
        qbkaldi("align", *INPUTS, "threads")
    library.align(*INPUTS, "python")
    qbkaldi("align", f"--cmd='{LAUNCHER}'", *INPUTS, "launched")
    assert [log.name for log in Path("launched/log").glob("*.log")] == ["align.1.log"]
    write(cores, {"proc/meminfo": "MemAvailable: 150 kB", "proc/self/status": "VmHWM: 100 kB"})
    qbkaldi("align", *INPUTS, "cramped")
    assert not started
    write(cores, {"proc/meminfo": "MemAvailable: 250 kB"})
    qbkaldi("align", *INPUTS, "roomy")
    assert started and all(process.poll() is not None for process in started)


def write(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text + "\n")


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        ({}, 8),
        ({"QBKALDI_CORES": "3"}, 3),
        ({"QBKALDI_CORES": "30"}, 8),
        ({"NSLOTS": "1"}, 1),
        ({"NCPUS": "many"}, 8),
        ({"SLURM_CPUS_ON_NODE": "6"}, 6),
        ({"SLURM_CPUS_ON_NODE": "6", "SLURM_CPUS_PER_TASK": "2"}, 2),
        ({"SLURM_CPUS_ON_NODE": "6", "SLURM_STEP_NUM_TASKS": "4", "SLURM_STEP_NUM_NODES": "2"}, 3),
    ],
)
def test_a_schedulers_allocation_is_kept_to(cores, monkeypatch, environment, expected):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    assert machine.allowed_cores() == expected


def test_a_bad_number_of_cores_is_refused(cores, monkeypatch):
    monkeypatch.setenv(machine.CORES, "0")
    with pytest.raises(UsageError, match="a whole number from 1"):
        machine.allowed_cores()


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        (
            "0::/a/b",
            {
                "a/b/cpu.max": "max 100000",
                "a/cpu.max": "300000 100000",
                "a/b/memory.max": "max",
                "a/memory.max": "900",
                "a/memory.stat": "anon 200\nfile 600",
            },
        ),
        (
            "4:memory:/docker/1\n3:cpu,cpuacct:/docker/1",
            {
                "cpu/docker/cpu.cfs_quota_us": "-1",
                "cpu/docker/cpu.cfs_period_us": "100000",
                "cpu/cpu.cfs_quota_us": "150000",
                "cpu/cpu.cfs_period_us": "50000",
                "memory/memory.limit_in_bytes": "900",
                "memory/memory.stat": "rss 5\ntotal_rss 200",
            },
        ),
    ],
)
def test_the_limits_of_control_groups_are_kept_to(cores, groups, files):
    write(cores, {"proc/self/cgroup": groups, "proc/meminfo": "MemAvailable: 5 kB"})
    write(cores / "sys/fs/cgroup", files)
    assert machine.allowed_cores() == 3 and machine.spare_bytes() == 700
