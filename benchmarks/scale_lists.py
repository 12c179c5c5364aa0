"""What the command and one of its jobs cost, when the corpus and the jobs both grow tenfold.

python benchmarks/scale_lists.py TASK
python benchmarks/scale_lists.py TASK --no-alignments --each 1000 --jobs 100 1000

It runs `qbkaldi cohort` through a launcher that starts only the first job. So the command's figures
are of all that it does before its jobs: checking the lists, training the background model, and
handing each job its lines and alignments. Linux only.
"""

import argparse
import json
import os
import shlex
import sys
import tempfile
from pathlib import Path

from speed_timing import cost_of, keep_bytecode

SPEAKERS_A_JOB = 10
COHORT = """
qbkaldi cohort --nj $n_jobs --cmd "$launcher" "$folder" data/lang "$folder" "$folder.out" ||
  test -s "$costs"
"""


def launch_first_job(costs, jobs, log, *words):
    """Stands for run.pl. The command then fails, for want of the other jobs."""
    command = Path(f"/proc/{os.getppid()}")
    ticks = (command / "stat").read_text().rpartition(") ")[2].split()[11:13]
    peak = (command / "status").read_text().partition("VmHWM:")[2].split()[0]
    job = cost_of(shlex.join([*words[:-1], "1"]))
    seconds = sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")
    Path(costs).write_text(json.dumps([seconds, int(peak) * 1024 / 1e6, job.cpu, job.megabytes]))


def main():
    from scale_inputs import Inputs

    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "task", type=Path, help="a folder with data/train, and exp/tri1 with its alignments"
    )
    parser.add_argument("--jobs", type=int, nargs="+", default=[2, 20, 200])
    parser.add_argument("--each", type=int, default=100, help="utterances of each speaker")
    parser.add_argument(
        "--no-alignments", action="store_true", help="let the job align, which spares making them"
    )
    args = parser.parse_args()
    launcher = [sys.executable, str(Path(__file__).resolve()), "--launch"]
    os.chdir(args.task)
    keep_bytecode()
    inputs = Inputs()
    make = inputs.corpus if args.no_alignments else inputs.aligned_corpus
    print(f"{'Utterances':>11}{'Jobs':>6}{'Command, s':>12}{'MB':>6}{'One job, s':>12}{'MB':>6}")
    for n_jobs in args.jobs:
        with tempfile.TemporaryDirectory() as temporary:
            folder = Path(temporary, "in")
            costs = Path(temporary, "costs")
            make(folder, n_jobs * SPEAKERS_A_JOB, args.each)
            words = shlex.join([*launcher, str(costs)])
            cost_of(COHORT, n_jobs=n_jobs, launcher=words, folder=folder, costs=costs)
            figures = "{:12.1f}{:6.0f}{:12.1f}{:6.0f}".format(*json.loads(costs.read_text()))
            print(f"{n_jobs * SPEAKERS_A_JOB * args.each:11,}{n_jobs:6}{figures}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--launch"]:
        launch_first_job(*sys.argv[2:])
    else:
        main()
