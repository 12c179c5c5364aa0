"""The kernels ask the processor what it can do, and must hear what the operating system does."""

import os
import platform
from pathlib import Path

import pytest

from qbkaldi.engine import _kernels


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
