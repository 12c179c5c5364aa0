"""Fixtures for real Kaldi, the shared reference data, and the command as users type it."""

import os
import shutil
import subprocess
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path

import pytest

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "QBKALDI_CORES"):
    os.environ.setdefault(variable, "1")

from support.needs import missing  # noqa: E402

ROOT = Path(__file__).resolve().parent.parent


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Names in damaged files need not be UTF-8, and xdist cannot hand on captured output that
    quotes one.
    """
    report = yield
    report.sections = [
        (title, text.encode(errors="backslashreplace").decode()) for title, text in report.sections
    ]
    return report


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data: $QBKALDI_SHARED, or `shared` beside the checkout."""
    folder = Path(os.environ.get("QBKALDI_SHARED", ROOT.parent / "shared"))
    if not (folder / "kaldi-cases").is_dir():
        missing(f"the reference data is not at {folder}")
    return folder


@pytest.fixture(scope="session")
def cases(shared):
    return shared / "kaldi-cases"


@pytest.fixture(scope="session")
def demo_system():
    """The small synthetic Kaldi system that ships in the package. Tests only read it."""
    return ROOT / "qbkaldi" / "demo_system"


@pytest.fixture(scope="session")
def demo_cohort(demo_system, tmp_path_factory):
    """Of the demo system's training voices. Tests only read it."""
    from qbkaldi.stages.cohort.stage import make_cohort

    out = tmp_path_factory.mktemp("demo") / "cohort"
    with chdir(demo_system):
        make_cohort("data/train", "lang", "exp", out)
    return out


@pytest.fixture
def in_demo(demo_system, monkeypatch):
    """The demo system as the working directory, which its scp files are relative to."""
    monkeypatch.chdir(demo_system)
    return demo_system


@pytest.fixture(scope="session")
def kaldi():
    """Runs a shell pipeline of Kaldi's programs, and returns its standard output as bytes."""
    if not shutil.which("gmm-copy"):
        missing("Kaldi's programs are not on PATH")

    def run(command, cwd=None, stdin=None):
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", command], cwd=cwd, input=stdin, capture_output=True
        )
        assert done.returncode == 0, f"{command}\n{done.stderr.decode(errors='replace')[-3000:]}"
        return done.stdout

    return run


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def qbkaldi(capfd):
    """Runs the command in this process, and checks its exit status:
    `qbkaldi("info", path, status=1).err`.
    """
    from qbkaldi.cli.main import main

    def run(*argv, status=0):
        capfd.readouterr()
        outcome = Outcome(main([str(word) for word in argv]), *capfd.readouterr())
        assert outcome.status == status, outcome.err
        return outcome

    return run
