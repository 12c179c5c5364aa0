"""Kaldi's programs and qbkaldi side by side: whole processes, one thread each, in CPU seconds.

python benchmarks/speed.py TASK
python benchmarks/speed.py TASK --rows align map --sets adapt_10 --rounds 3

Kaldi does not check that transcripts fit, so the ratio is with `--check-fit off`. The column
`checked` is our time with that check.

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


def median(costs):
    return sorted(costs)[len(costs) // 2]


def run_ours(name, check_fit, paths, work):
    command = f"qbkaldi {ROWS[name].ours} --check-fit {check_fit} $data $lang $exp $out"
    return cost_of(command, **paths, out=emptied(work / name))


def compare(data, name, rounds, work):
    """Print a row's line. Returns whether the two sides' results agree."""
    row = ROWS[name]
    paths = {"data": f"data/{data}", "lang": "data/lang", "exp": "exp/tri1"}
    paths |= {need: prepared(need, paths, work) for need in row.needs}
    theirs = []
    checked = []
    unchecked = []
    for _ in range(rounds):
        theirs.append(cost_of(row.kaldi, **paths, out=emptied(work / "kaldi")))
        checked.append(run_ours(name, "act", paths, work))
        unchecked.append(run_ours(name, "off", paths, work))
    verdict = row.check(Results(work / "kaldi", work / name, paths))
    shutil.rmtree(work / name)

    kaldi = median(theirs)
    own = median(unchecked)
    print(
        f"{name:8}{data:9}{kaldi.cpu:8.2f}{kaldi.system:7.2f}{own.cpu:8.2f}{own.system:7.2f}"
        f"{kaldi.cpu / own.cpu:7.1f}{median(checked).cpu:8.2f}{own.megabytes:7.0f}  "
        f"{'' if verdict.agrees else 'DISAGREE: '}{verdict.text}",
        flush=True,
    )
    return verdict.agrees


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
        print("row     set         Kaldi system qbkaldi system  ratio checked our MB  results")
        verdicts = [
            compare(data, name, args.rounds, work) for data in args.sets for name in args.rows
        ]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
