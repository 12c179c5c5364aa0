"""Kaldi's programs and qbkaldi side by side: whole processes, one thread each, in CPU seconds.

python benchmarks/speed.py ../shared/speechocean
python benchmarks/speed.py ../shared/speechocean --rows align map --sets adapt_10 --rounds 3

Kaldi's programs and qbkaldi must be on PATH. The exit status is 1 if any results disagree.
"""

import argparse
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

from speed_agreement import Results
from speed_rows import PREPARATIONS, ROWS
from speed_timing import cost_of, keep_bytecode


def emptied(folder):
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    return folder


def prepared(name, paths, work):
    path = work / (f"ali.{Path(paths['data']).name}" if name == "ali" else name)
    if not path.exists():
        out = emptied(work / "preparing")
        cost_of(PREPARATIONS[name], **paths, out=out, made=out / "made")
        (out / "made").rename(path)
    return path


def compare(data, names, rounds, work):
    """Print a line for each row. Rows with the same script for Kaldi share its runs.

    Returns whether all agree.
    """
    paths, agree = {"data": f"data/{data}", "lang": "data/lang", "exp": "exp/tri1"}, True
    paths |= {need: prepared(need, paths, work) for name in names for need in ROWS[name].needs}
    for script in dict.fromkeys(ROWS[name].kaldi for name in names):
        theirs, ours = [], {name: [] for name in names if ROWS[name].kaldi == script}
        for _ in range(rounds):
            theirs.append(cost_of(script, **paths, out=emptied(work / "kaldi")))
            for name, costs in ours.items():
                command = f"qbkaldi {ROWS[name].ours} $data $lang $exp $out"
                costs.append(cost_of(command, **paths, out=emptied(work / name)))
        for name, costs in ours.items():
            verdict = ROWS[name].check(Results(work / "kaldi", work / name, paths))
            kaldi, own = (sorted(side)[len(side) // 2] for side in (theirs, costs))
            print(
                f"{name:12}{data:9}{kaldi.cpu:8.2f}{kaldi.system:7.2f}{own.cpu:8.2f}{own.system:7.2f}"
                f"{kaldi.cpu / own.cpu:7.1f}{ROWS[name].target:7}{own.megabytes:7.0f}  "
                f"{'' if verdict.agrees else 'DISAGREE: '}{verdict.text}",
                flush=True,
            )
            agree &= verdict.agrees
            shutil.rmtree(work / name)
    return agree


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "task", type=Path, help="a folder with data/ and exp/tri1, a system on deltas"
    )
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    parser.add_argument("--sets", nargs="+", default=["adapt_10", "train"], help="folders in data/")
    parser.add_argument(
        "--rounds", type=int, default=1, help="runs of each side, in turn; the median counts"
    )
    parser.add_argument("--work", type=Path, help="keep what is prepared here, for the next run")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        work = (args.work or Path(temporary)).resolve()
        if not re.fullmatch(r"[\w./-]+", str(work)):
            parser.error(f"Kaldi's specifiers cannot hold the path {work}; choose another --work.")
        work.mkdir(parents=True, exist_ok=True)
        os.chdir(args.task)
        keep_bytecode()
        print(f"{os.cpu_count()} cores, with a load of {os.getloadavg()[0]:.1f} at the start")
        print("row         set         Kaldi system qbkaldi system  ratio target our MB  results")
        verdicts = [compare(data, args.rows, args.rounds, work) for data in args.sets]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
