"""Each script in the reference cases/ builds an input on which a release once went wrong, and
checks the cure.
"""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from support.needs import missing

SHARED = Path(os.environ.get("QBKALDI_SHARED", Path(__file__).resolve().parents[2] / "shared"))
NAMES = sorted(path.stem for path in SHARED.glob("cases/*.sh"))
MEANINGS = {1: "the fault stands", 2: "its control case fails"}


def test_the_cases_are_found(shared):
    assert NAMES


@pytest.mark.parametrize("name", NAMES)
def test_the_fault_is_gone(name, shared, kaldi, tmp_path):
    if name.startswith("lhotse") and not (find_spec("lhotse") and find_spec("kaldi_native_io")):
        missing("lhotse or kaldi_native_io is not installed")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", shared.resolve() / "cases" / f"{name}.sh", shared.resolve()],
        cwd=tmp_path,
        env=os.environ | {"PATH": path, "TMPDIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        timeout=600,
    )
    output = done.stdout.decode(errors="replace")
    assert done.returncode == 0, f"{MEANINGS.get(done.returncode, 'it broke')}:\n{output[-3000:]}"
