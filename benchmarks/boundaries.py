"""How far the boundaries of `qbkaldi align` lie from those that people placed:
docs/results/boundaries.md.

    python benchmarks/boundaries.py [--shared DIR] [TASK...]

DIR holds `boundaries` and `speechocean`. Errors are in ms. Times are CPU seconds of the whole
command.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qbkaldi.stages.evaluation.boundaries import Boundary, compare_boundaries
from qbkaldi.stages.evaluation.tables import columns

HEADS = [
    "task",
    "method",
    "words",
    "phones",
    "tuning half",
    "other half",
    "% in 20",
    "count",
    "worse",
    "CPU s",
]


class Task(NamedTuple):
    corpus: str
    dictionary: str
    model: str
    phone_map: str = ""


TASKS = {
    "timit-fave": Task("timit", "stress.dict", "boundaries/models/fave"),
    "timit-prosodylab": Task("timit", "stress.dict", "htk-public/prosodylab-eng"),
    "timit-tri3": Task("timit", "plain.dict", "speechocean/exp/tri3"),
    "timit-navajo": Task("timit", "plain.dict", "boundaries/models/navajo.zip", "navajo.map"),
    "fieldwork-tri1": Task("fieldwork", "ipa.dict", "speechocean/exp/tri1", "auto"),
}


class Result(NamedTuple):
    boundaries: Sequence[Boundary]
    seconds: float

    def errors(self, speakers: Sequence[str], unit: str = "phones") -> np.ndarray:
        return np.abs(
            [
                each.error
                for each in self.boundaries
                if each.unit == unit and each.speaker in speakers
            ]
        )


def cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def aligned(task: Task, shared: Path, *options: str | Path) -> Result:
    folder = shared / "boundaries" / task.corpus
    command = [sys.executable, "-m", "qbkaldi", "align", *options]
    if task.phone_map:
        command += ["--phone-map", "auto" if task.phone_map == "auto" else folder / task.phone_map]
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "out")
        before = cpu_seconds()
        done = subprocess.run(
            [*command, folder / "corpus", folder / task.dictionary, shared / task.model, out],
            capture_output=True,
            text=True,
            check=False,
        )
        seconds = cpu_seconds() - before
        if done.returncode:
            sys.exit(done.stderr)
        compared = compare_boundaries(folder / "reference", out)
    if compared.missing:
        sys.exit(f"{compared.missing[0]} was not aligned.")
    return Result(compared.boundaries, seconds)


def cells(
    result: Result, unadapted: Result, speakers: Sequence[str], tuning: Sequence[str]
) -> list[str]:
    errors = result.errors(speakers)
    n_worse = sum(
        result.errors([name]).mean() > unadapted.errors([name]).mean() for name in speakers
    )
    means = [
        result.errors(speakers, "words").mean(),
        errors.mean(),
        result.errors([name for name in speakers if name in tuning]).mean(),
        result.errors([name for name in speakers if name not in tuning]).mean(),
    ]
    counts = [
        f"{100 * np.mean(errors <= 20):.0f}",
        str(len(errors)),
        f"{n_worse} of {len(speakers)}",
    ]
    return [*(f"{mean:.1f}" for mean in means), *counts, f"{result.seconds:.1f}"]


def rows_of(name: str, shared: Path) -> Iterator[list[str]]:
    task = TASKS[name]
    references = shared / "boundaries" / task.corpus / "reference"
    speakers = sorted(path.name for path in references.iterdir())
    tuning = speakers[::2]
    results = {"none": aligned(task, shared)}
    for method in ("fmllr", "auto"):
        results[method] = aligned(task, shared, "--method", method)
    results["auto, on frames"] = aligned(
        task, shared, "--method", "auto", "--textgrid-times", "frames"
    )
    for method, result in results.items():
        yield [name, method, *cells(result, results["none"], speakers, tuning)]

    first, *others = speakers
    corrected = aligned(task, shared, "--corrected", references / first)
    yield [name, f"auto, without {first}", *cells(results["auto"], results["none"], others, tuning)]
    yield [name, f"{first} corrected", *cells(corrected, results["none"], others, tuning)]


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
    args = parser.parse_args()
    if unknown := sorted(set(args.tasks) - TASKS.keys()):
        parser.error(f"there is no task {unknown[0]}")
    for name in args.tasks or TASKS:
        print(columns([HEADS, *rows_of(name, args.shared)]), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
