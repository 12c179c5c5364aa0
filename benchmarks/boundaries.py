"""How far the boundaries of `qbkaldi align` lie from those that people placed:
docs/results/boundaries.md.

    python benchmarks/boundaries.py [--shared DIR] [--keep DIR] [TASK...]

The shared folder holds `boundaries`, `htk-public` and `speechocean`. Errors are in ms. Times are
CPU seconds of the whole command. Only the run with corrections is given any reference: those of the
first speaker, who is then not scored.
"""

import argparse
import shlex
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from speed_timing import cost_of, keep_bytecode

from qbkaldi.stages.evaluation.boundaries import Boundary, compare_boundaries
from qbkaldi.stages.evaluation.tables import columns

HEADS = ["task", "method", "words", "phones", "% in 20", "count", "worse", "CPU s"]
METHODS = {
    "none": [],
    "fmllr": ["--method", "fmllr"],
    "auto-on-frames": ["--method", "auto", "--textgrid-times", "frames"],
    "auto": ["--method", "auto"],
}


class Task(NamedTuple):
    corpus: str
    dictionary: str
    model: str
    phone_map: str = ""


TASKS = {
    "timit-fave": Task("timit", "stress.dict", "boundaries/models/fave"),
    "timit-prosodylab": Task("timit", "stress.dict", "htk-public/prosodylab-eng"),
    "timit-tri1": Task("timit", "stress.dict", "speechocean/exp/tri1"),
    "timit-tri3": Task("timit", "stress.dict", "speechocean/exp/tri3"),
    "timit-navajo": Task("timit", "plain.dict", "boundaries/models/navajo.zip", "navajo.map"),
    "fieldwork-tri1": Task("fieldwork", "ipa.dict", "speechocean/exp/tri1", "auto"),
}


class Result(NamedTuple):
    boundaries: Sequence[Boundary]
    seconds: float

    def errors(self, speakers: Sequence[str], unit: str = "phones") -> np.ndarray:
        own = [each for each in self.boundaries if each.unit == unit and each.speaker in speakers]
        return np.abs([each.error for each in own])


def aligned(task: Task, shared: Path, out: Path, *options: str | Path) -> Result:
    folder = shared / "boundaries" / task.corpus
    command = ["qbkaldi", "align", "--nj", "1", *options]
    if task.phone_map:
        command += ["--phone-map", "auto" if task.phone_map == "auto" else folder / task.phone_map]
    command += [folder / "corpus", folder / task.dictionary, shared / task.model, out]
    cost = cost_of(shlex.join(map(str, command)))
    compared = compare_boundaries(folder / "reference", out)
    if compared.missing:
        sys.exit(f"{compared.missing[0]} was not aligned.")
    return Result(compared.boundaries, cost.cpu)


def cells(result: Result, unadapted: Result, speakers: Sequence[str]) -> list[str]:
    errors = result.errors(speakers)
    n_worse = sum(
        result.errors([name]).mean() > unadapted.errors([name]).mean() for name in speakers
    )
    return [
        f"{result.errors(speakers, 'words').mean():.1f}",
        f"{errors.mean():.1f}",
        f"{100 * np.mean(errors <= 20):.0f}",
        str(len(errors)),
        f"{n_worse} of {len(speakers)}",
        f"{result.seconds:.1f}",
    ]


def rows_of(name: str, shared: Path, work: Path) -> Iterator[list[str]]:
    task = TASKS[name]
    references = shared / "boundaries" / task.corpus / "reference"
    speakers = sorted(path.name for path in references.iterdir())
    results = {}
    for method, options in METHODS.items():
        results[method] = aligned(task, shared, work / f"{name}-{method}", *options)
        yield [name, method, *cells(results[method], results["none"], speakers)]

    first, *others = speakers
    corrected = aligned(task, shared, work / f"{name}-corrected", "--corrected", references / first)
    yield [name, f"auto, without {first}", *cells(results["auto"], results["none"], others)]
    yield [name, f"{first} corrected", *cells(corrected, results["none"], others)]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "tasks", nargs="*", metavar="TASK", help=f"of {', '.join(TASKS)} (default: all)"
    )
    parser.add_argument(
        "--shared", type=Path, default=Path(__file__).resolve().parents[2] / "shared"
    )
    parser.add_argument("--keep", type=Path, help="a new folder for the alignments")
    args = parser.parse_args()
    if unknown := sorted(set(args.tasks) - TASKS.keys()):
        parser.error(f"there is no task {unknown[0]}")
    keep_bytecode()
    with tempfile.TemporaryDirectory() as scratch:
        for name in args.tasks or TASKS:
            rows = rows_of(name, args.shared, args.keep or Path(scratch))
            print(columns([HEADS, *rows]), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
