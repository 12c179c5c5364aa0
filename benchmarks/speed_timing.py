"""What a whole command costs, with all the processes that it starts."""

import compileall
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import qbkaldi

# A child's peak memory starts from its parent's, so the command is started by a small process and
# not by this one.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(["bash", "-e", "-o", "pipefail", "-c", sys.argv[1]], stdout=sys.stderr)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
print(used.ru_utime + used.ru_stime, used.ru_stime, time.perf_counter() - start, peak)
sys.exit(status)
"""
_ONE_CORE = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "QBKALDI_CORES"), "1"
)


class Cost(NamedTuple):
    cpu: float  # seconds, user and system
    system: float  # its part of those, which is mostly for writing files
    wall: float
    megabytes: float  # the peak of the largest process


def cost_of(script, **variables):
    """Run a shell script, to which `variables` are handed through the environment.

    A failure ends the benchmark.
    """
    environment = os.environ | _ONE_CORE | {name: str(value) for name, value in variables.items()}
    done = subprocess.run(
        [sys.executable, "-c", _LAUNCHER, script], env=environment, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"{done.stderr[-2000:]}\nerror: this failed:\n{script}")
    return Cost(*map(float, done.stdout.split()))


def keep_bytecode():
    """Let commands load compiled modules, as they do after `pip install`, also from a checkout."""
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    compileall.compile_dir(Path(qbkaldi.__file__).parent, quiet=1)
    cost_of("qbkaldi adapt --help")
