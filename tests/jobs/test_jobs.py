"""Jobs as local processes and through a launcher."""

import os
import random
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support.recipes import LAUNCHER, write_script

from qbkaldi.formats.kaldi.tables import INTS, MATRIX, read_table
from qbkaldi.stages.jobs import split

THROUGH_LAUNCHER = f"--cmd='{LAUNCHER}' --mem 2G"


@pytest.fixture
def system(demo_system, tmp_path, monkeypatch):
    """A copy that may be changed, in a folder whose name a launcher could not take."""
    folder = shutil.copytree(demo_system, tmp_path / "my JOBs")
    monkeypatch.chdir(folder)
    return folder


def results(out):
    files = (path for path in Path(out).rglob("*") if path.is_file())
    wanted = (path for path in files if not path.parts[1].startswith((".", "log", "report")))
    return {path.relative_to(out): path.read_bytes() for path in wanted}


def edit(path, old, new):
    Path(path).write_text(Path(path).read_text().replace(old, new))


def test_shares_are_even_and_in_order_and_none_is_empty():
    rng = random.Random(0)
    for _ in range(200):
        sizes, n_jobs = (
            [rng.choice([0, 1, 5, 500]) for _ in range(rng.randrange(12))],
            rng.choice([1, 2, 5, 10**12]),
        )
        shares = split(range(len(sizes)), sizes, n_jobs)
        assert sorted(item for share in shares for item in share) == list(range(len(sizes)))
        assert all(share and share == sorted(share) for share in shares) and len(shares) == min(
            n_jobs, len(sizes)
        )
        loads = [sum(sizes[item] + 1 for item in share) for share in shares]
        assert all(load - min(loads) <= max(sizes) + 1 for load in loads)
    assert split("abcdef", [9] * 6, 3) == [["a", "d"], ["b", "e"], ["c", "f"]]


@pytest.mark.parametrize("command", ["adapt", "align"])
def test_results_do_not_depend_on_the_jobs(qbkaldi, system, command):
    (system / "numpy.py").write_text("raise SystemExit('a file of the recipe was imported')")
    for out, options in {
        "one": [],
        "local": ["--nj=3"],
        "launched": ["--nj=2", THROUGH_LAUNCHER],
    }.items():
        qbkaldi(
            command,
            "--method=fmllr+map",
            "--fmllr-passes=1",
            *options,
            "data/adapt",
            "lang",
            "exp",
            out,
        )
    assert results("one") == results("local") == results("launched")
    assert len(list(read_table(Path("one/trans.1"), MATRIX))) == 4


def test_a_failed_job_is_named_and_a_rerun_does_only_what_is_missing_or_stale(qbkaldi, system):
    arguments = "data/adapt", "lang", "exp", "out"
    edit("data/adapt/feats.scp", "deep-adapt03 data/", "deep-adapt03 lost/")
    err = qbkaldi("align", "--nj=2", THROUGH_LAUNCHER, *arguments, status=1).err
    log = Path(err.removeprefix("error: ").partition(": job 2 of 2 failed: ")[0])
    assert log.name == "align.2.log" and "lost/" in log.read_text() and "lost/" in err
    assert not Path("out").exists()
    edit("data/adapt/feats.scp", "lost/", "data/")
    assert "2 of 4 speakers are done already" in qbkaldi("align", *arguments).err
    edit("data/adapt/text", "deep-adapt01 ", "deep-adapt01 zebra ")
    err = qbkaldi("align", *arguments).err
    assert "3 of 4 speakers are done already" in err and "'zebra' is not in the lexicon" in err
    assert (
        "done already"
        not in qbkaldi("align", "--beam=30", "data/adapt", "lang", "exp", "fresh").err
    )
    assert "done already" not in qbkaldi("align", "--beam=30", *arguments).err
    assert (
        results("out") == results("fresh")
        and len(list(read_table(Path("out/ali.1.gz"), INTS))) == 48
    )


@pytest.mark.parametrize(
    ("cmd", "out", "status", "message"),
    [
        (
            "false",
            "out",
            1,
            "job 1 of 2 failed (also 2): it never started, and --cmd ended with status 1",
        ),
        ("true", "out", 1, "it never started, and --cmd ended with status 0"),
        ("no-such-launcher", "out", 1, "no-such-launcher cannot be run"),
        ("run.pl 'open", "out", 2, "cannot be split into words"),
        ("true", "o;ut", 2, "cannot pass on the path"),
    ],
)
def test_a_launcher_that_runs_nothing_is_noticed(qbkaldi, system, cmd, out, status, message):
    assert (
        message
        in qbkaldi(
            "align", "--nj=2", "--cmd", cmd, "data/adapt", "lang", "exp", out, status=status
        ).err
    )


def test_a_job_has_one_blas_thread_and_its_death_is_told(qbkaldi, system, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    write_script(system / "die.sh", 'echo "$OPENBLAS_NUM_THREADS" >threads; kill -9 "$1"')
    Path("data/adapt/cmvn.scp").write_text("deep ./die.sh $PPID |\n")
    err = qbkaldi("align", "--nj=2", "data/adapt", "lang", "exp", "out", status=1).err
    assert (
        "job 2 of 2 failed: it was killed by signal 9" in err
        and Path("threads").read_text() == "1\n"
    )


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize(
    ("options", "stop"), [([], signal.SIGKILL), (["--cmd=./launch.sh"], signal.SIGTERM)]
)
def test_nothing_outlives_a_killed_run(system, options, stop):
    """The job, or the launcher, notes its process id and then waits for input that never comes."""
    os.mkfifo("never")
    write_script(system / "launch.sh", "echo $$ >pid; exec cat never")
    Path("data/adapt/cmvn.scp").write_text("deep echo $PPID >pid; cat never |\n")
    command = [
        sys.executable,
        "-m",
        "qbkaldi",
        "align",
        "--nj=2",
        *options,
        "data/adapt",
        "lang",
        "exp",
        "out",
    ]
    with subprocess.Popen(command) as run, open("never", "wb+", buffering=0):
        wait_until(lambda: Path("pid").exists() and Path("pid").read_text().endswith("\n"))
        pid = int(Path("pid").read_text())
        assert is_alive(pid)
        run.send_signal(stop)
        wait_until(lambda: not is_alive(pid))
