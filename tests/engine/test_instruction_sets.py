"""The kernels are compiled for several instruction sets, and ask the processor which it has."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest

from qbkaldi.engine import _kernels

SETS = ["portable", "avx2", "avx512"]
OF_KERNELS = [
    "boundaries/test_stretches.py",
    "engine/test_likelihoods.py",
    "engine/test_search.py",
    "fit/test_chains.py",
    "kaldi_io/test_gconsts.py",
]


@pytest.mark.skipif(
    (platform.system(), platform.machine()) != ("Linux", "x86_64"), reason="needs Linux on x86-64"
)
def test_the_widest_instruction_set_is_chosen():
    flags = set(Path("/proc/cpuinfo").read_text().split())
    widest = "portable"
    if {"avx2", "fma"} <= flags:
        widest = "avx2"
    if {"avx512f", "avx512dq", "avx512vl"} <= flags:
        widest = "avx512"
    assert _kernels.instruction_set == os.environ.get("QBKALDI_SIMD", widest)


@pytest.mark.parametrize("wanted", SETS)
def test_the_kernels_pass_their_tests_on_every_instruction_set(wanted):
    if SETS.index(wanted) > SETS.index(_kernels.instruction_set):
        pytest.skip(f"this processor lacks {wanted}")
    script = (
        "import sys, pytest; from qbkaldi.engine._kernels import instruction_set; "
        "print(instruction_set);"
        "sys.exit(pytest.main([*sys.argv[1:], '-q', '-p', 'no:cacheprovider']))"
    )
    files = [Path(__file__).parents[1] / name for name in OF_KERNELS]
    environment = {**os.environ, "QBKALDI_SIMD": wanted}
    done = subprocess.run(
        [sys.executable, "-c", script, *files], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-3000:]
    assert done.stdout.split()[0] == wanted
