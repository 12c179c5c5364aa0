"""Start-up and parallel work: `--help`, two jobs against one, and fifty commands at once from a
read-only install.

python benchmarks/speed_jobs.py TASK

The first two are in wall time, so they need a quiet machine.
"""

import argparse
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from speed_timing import cost_of, keep_bytecode

import qbkaldi

N_COMMANDS = 50
AT_ONCE = """
cd "$install/qbkaldi/demo_system"
for n in $(seq $count); do "$python" -m qbkaldi align data/adapt lang exp "$out/$n" & started+=($!); done
for process in "${started[@]}"; do wait $process; done
"""


def start_up(work):
    for command in ("qbkaldi --help", "qbkaldi adapt --help"):
        print(f"{command}: {min(cost_of(command).wall for _ in range(5)):.2f} s")


def two_jobs(work):
    command = 'qbkaldi adapt --method fmllr --nj $nj data/train data/lang exp/tri1 "$out"'
    one, two = (cost_of(command, nj=nj, QBKALDI_CORES=nj, out=work / str(nj)) for nj in (1, 2))
    for name, cost in (("one job", one), ("two jobs", two)):
        print(f"{name}: {cost.wall:.1f} s, with {cost.cpu:.1f} s of CPU")
    print(f"two jobs are {one.wall / two.wall:.2f} times as fast")


def at_once(work):
    install, home = work / "shared/install", work / "shared/home"
    shutil.copytree(
        Path(qbkaldi.__file__).parent,
        install / "qbkaldi",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    compileall.compile_dir(install, quiet=1)
    home.mkdir()
    (work / "out").mkdir()
    subprocess.run(["chmod", "-R", "a-w", install], check=True)
    before = _times(work / "shared")
    places = {
        "install": install,
        "PYTHONPATH": install,
        "HOME": home,
        "TMPDIR": home,
        "out": work / "out",
    }
    cost = cost_of(AT_ONCE, **places, python=sys.executable, count=N_COMMANDS)
    results = {(work / f"out/{n + 1}/ali.1.gz").read_bytes() for n in range(N_COMMANDS)}
    touched = before.items() ^ _times(work / "shared").items()
    print(
        f"{N_COMMANDS} at once: {cost.cpu / N_COMMANDS:.2f} s of CPU each; "
        f"{len(results)} distinct result"
    )
    if len(results) > 1 or touched:
        sys.exit(
            "error: the results differ, or the install or the home folder changed: "
            f"{sorted(touched)[:4]}"
        )


def _times(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


PARTS = {"start-up": start_up, "two-jobs": two_jobs, "at-once": at_once}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("task", type=Path, help="a folder with data/train, data/lang and exp/tri1")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    args = parser.parse_args()
    os.chdir(args.task)
    keep_bytecode()
    print(f"{os.cpu_count()} cores, with a load of {os.getloadavg()[0]:.1f} at the start")
    for part in args.parts:
        with tempfile.TemporaryDirectory() as work:
            PARTS[part](Path(work))


if __name__ == "__main__":
    main()
