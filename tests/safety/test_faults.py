"""Kills, full disks and clashing runs: earlier results survive, and a rerun equals a clean run."""

import errno
import fcntl
import os
import resource
import shutil
import signal
import subprocess
import sys
from itertools import count
from pathlib import Path

import pytest
from support.limits import capped
from support.recipes import write_script
from support.tiny import METHOD, succeed

from qbkaldi.cli.main import main
from qbkaldi.formats.disk.folders import output_folder

STRIDE = int(os.environ.get("QBKALDI_FAULT_STRIDE", 3))  # 1 tries every step
RUNS = {  # an earlier run, and the one that is disturbed
    "adapt": (
        f"adapt {METHOD} first lang exp out",
        f"adapt {METHOD} --state=out data lang exp out",
    ),
    "cohort": ("cohort --components=2 ann lang exp out", "cohort --components=2 bob lang exp out"),
}
CHANGES = ("os.rename", "os.remove", "os.mkdir", "os.rmdir", "os.link")


def content(folder="out"):
    """Records of finished speakers are left out: they hold the times of files."""
    paths = (
        path for path in Path(folder).rglob("*") if path.is_file() and ".done" not in path.parts
    )
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def restore():
    for name in ("out", ".out.partial"):
        shutil.rmtree(name, ignore_errors=True)
    shutil.copytree("before", "out")


@pytest.fixture(params=RUNS)
def run(request, tiny):
    """The command, and what `out` holds before and after it.

    `out` is left as before, with a file of the user's.
    """
    for speaker in ("ann", "bob"):
        for path in shutil.copytree(Path("data"), Path(speaker)).iterdir():
            path.write_text(
                "".join(
                    line for line in path.read_text().splitlines(True) if line.startswith(speaker)
                )
            )
    earlier, command = RUNS[request.param]
    succeed(earlier)
    Path("out/notes").write_text("mine")
    shutil.copytree("out", "before")
    succeed(command)
    after = content()
    restore()
    assert after != content() and after["notes"] == b"mine"
    return command, content(), after


def disturbed(command, step, fault):
    """The exit status of a child in which `fault` comes before that change to the disk, or None if
    it never comes.
    """
    if child := os.fork():
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        return None if status == 100 else status
    steps, status = count(1), 99

    def watch(event, arguments):
        if (event in CHANGES or (event == "open" and arguments[2] & os.O_CREAT)) and next(
            steps
        ) == step:
            fault()

    try:
        sys.dont_write_bytecode = True
        sys.addaudithook(watch)
        status = main(command.split())
        status = status if next(steps) > step else 100
    finally:
        os._exit(status)


def kill():
    os.kill(os.getpid(), signal.SIGKILL)


def no_room():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.filterwarnings("ignore:.*multi-threaded")
@pytest.mark.parametrize("fault", [kill, no_room])
def test_a_fault_before_any_change_to_the_disk(run, fault):
    command, before, after = run
    outcomes = set()
    for step in count(1, STRIDE):
        if (status := disturbed(command, step, fault)) is None:
            break
        assert status in ((-signal.SIGKILL,) if fault is kill else (0, 1))
        found = {"notes": b"mine", **content("out" if Path("out").exists() else ".out.old")}
        assert found in (before, after), step
        outcomes.add(found == after)
        main(command.split())  # going on in place a second time is refused
        assert content() == after and not Path(".out.old").exists(), step
        restore()
    assert outcomes == {False, True}


@pytest.mark.parametrize("size", [0, 300, 1500])
def test_a_disk_that_fills_in_mid_file(run, capsys, size):
    command, before, after = run
    with capped(resource.RLIMIT_FSIZE, size):
        status = main(command.split())
    assert status == 1 and "disk has room" in capsys.readouterr().err and content() == before
    succeed(command)
    assert content() == after


def test_a_second_run_is_refused_while_the_first_writes(run, qbkaldi):
    command, before, _ = run
    with (
        pytest.raises(KeyboardInterrupt),
        output_folder(Path("out"), owner=command.split()[0]) as work,
    ):
        (work / "half").touch()
        assert "another run" in qbkaldi(*command.split(), status=1).err and (work / "half").exists()
        raise KeyboardInterrupt
    assert content() == before


def test_a_launcher_that_outlives_its_run_keeps_the_next_one_out(tiny, qbkaldi):
    os.mkfifo("hold")
    write_script(tiny / "launch.sh", "exec cat hold")
    arguments = "--method=qb", "data", "lang", "exp", "out"
    command = [sys.executable, "-m", "qbkaldi", "adapt", "--cmd=./launch.sh", *arguments]
    with subprocess.Popen(command) as first, open("hold", "w"), open(".out.lock") as lock:
        first.kill()
        first.wait()
        assert "a job that it left behind" in qbkaldi("adapt", *arguments, status=1).err
        lock = os.dup(lock.fileno())
    fcntl.flock(lock, fcntl.LOCK_EX)  # waits for the launcher to end
    os.close(lock)
    qbkaldi("adapt", *arguments)


@pytest.mark.parametrize(
    "command", ["adapt --method=qb data lang exp out", "cohort --components=2 data lang exp out"]
)
def test_a_rerun_mends_any_file_that_was_removed_or_changed(tiny, command):
    succeed(command)
    whole = content()
    for path in (Path("out", name) for name in whole if name != ".qbkaldi"):
        path.unlink()
        succeed(command)
        assert content() == whole, path
        path.write_bytes(bytes(path.stat().st_size))
        # The clock of files is coarse.
        os.utime(path, ns=(0, Path("out").stat().st_mtime_ns + 10**9))
        succeed(command)
        assert content() == whole, path


@pytest.mark.parametrize(
    "command", ["adapt --method=qb --ali=ali data lang exp out", "cohort data lang ali out"]
)
def test_a_missing_shard_of_alignments_is_named(tiny, qbkaldi, command):
    Path("ali/num_jobs").write_text("2\n")
    assert (
        "ali/ali.2.gz: is missing" in qbkaldi(*command.split(), status=1).err
        and not Path("out").exists()
    )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("adapt data lang exp exp", "overwrite the input exp"),
        ("adapt data lang exp data/../exp/", "overwrite the input exp"),
        ("adapt data lang exp alias", "overwrite the input exp"),
        ("adapt data lang linked exp", "overwrite the input linked/"),
        ("adapt data lang exp lang", "overwrite the input lang"),
        (
            "adapt --method=qb --kaldi-transform-dir=earlier data lang exp earlier",
            "overwrite the input earlier",
        ),
        (
            f"adapt {METHOD} --state=earlier --write-state=false data lang exp earlier",
            "overwrite the input earlier",
        ),
        ("adapt data lang exp graph", "is not an earlier output"),
        ("adapt data lang exp net", "is not an earlier output"),
        ("cohort data lang ali ali", "overwrite the input ali"),
        ("cohort data lang ali earlier", "holds the results of `qbkaldi adapt`"),
        ("convert --to=htk exp earlier", "holds the results of `qbkaldi adapt`"),
        ("convert --to=htk exp/final.mdl exp", "overwrite the input exp/final.mdl"),
        ("quantize exp exp", "overwrite the input exp"),
        ("align data lang exp .", "overwrite the input data"),
    ],
)
def test_an_output_that_would_destroy_something(tiny, qbkaldi, command, message):
    Path("alias").symlink_to("exp")
    shutil.copytree(tiny / "exp", "linked", copy_function=os.symlink)
    before = content(".")
    assert message in qbkaldi(*command.split(), status=1).err and content(".") == before


def test_the_working_directory_is_not_replaced(tiny, qbkaldi, monkeypatch):
    Path("empty").mkdir()
    monkeypatch.chdir("empty")
    assert "Name a new folder inside it" in qbkaldi("quantize", "../exp", ".", status=1).err


def test_a_users_file_is_kept_when_an_output_takes_its_name(tiny, qbkaldi):
    Path("earlier/final.mdl").write_text("mine")
    assert (
        "kept as final.mdl.kept"
        in qbkaldi("adapt", "--method=qb", "--pool", "data", "lang", "exp", "earlier").err
    )
    assert Path("earlier/final.mdl.kept").read_text() == "mine"


def test_an_empty_folder_made_after_a_kill_in_mid_swap_does_not_pass_for_the_result(tiny):
    Path("earlier").rename(".earlier.old")
    Path("earlier").mkdir()
    succeed(f"adapt {METHOD} --state=earlier data lang exp earlier")
    assert b'"total_seconds": 1.28' in content("earlier")["report.json"]


def test_a_file_system_without_locks_is_announced(tiny, qbkaldi, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOSYS, "")

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert (
        "has no locks" in qbkaldi("quantize", "exp", "out").err and Path("out/final.qmdl").exists()
    )
