"""Does a long stream slow down, or its state grow?

And what share of real time does a supervised update take?

    cd TASK
    python .../benchmarks/streaming.py [--methods qb,fmllr+qb] [--cohort DIR] data/train data/lang exp/tri1

One `Adapter` hears 1,000 utterances of DATA, whoever spoke them, and copies of it are kept on the
way. They then take turns at the same 40 utterances, so that neither the speech nor the
machine's load favours one. Times are CPU times of `Adapter.add`, which aligns the transcript,
updates the state and makes the new model. The last column is over the whole stream.
"""

import argparse
import copy
import itertools
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from qbkaldi import Adapter, UnusableUtterance, Utterance
from qbkaldi.stages.evaluation.tables import columns

EARLY = 10, 100, 300
N_TIMED = 40


def endless_speech(adapter: Adapter, data: Path) -> Iterator[Utterance]:
    """Each is shifted by a hair, since a state refuses what it has heard."""
    speech = itertools.cycle(itertools.chain(*adapter.utterances(data).values()))
    for number, utterance in enumerate(speech):
        yield replace(utterance, frames=utterance.frames + 1e-5 * number)


def hear(adapter: Adapter, utterance: Utterance) -> float:
    """The CPU seconds of one update."""
    start = time.process_time()
    with suppress(UnusableUtterance):
        adapter.add(utterance)
    return time.process_time() - start


def state_bytes(adapter: Adapter) -> int:
    with tempfile.TemporaryDirectory() as folder:
        adapter.save(Path(folder, "state"))
        return Path(folder, "state").stat().st_size


def measure(adapter: Adapter, data: Path, ages: list[int]) -> list[str]:
    speech = endless_speech(adapter, data)
    spent = 0.0
    copies = []
    for age, utterance in enumerate(itertools.islice(speech, ages[-1]), 1):
        spent += hear(adapter, utterance)
        if age in ages:
            copies.append(copy.copy(adapter))
    turns = []
    for utterance in itertools.islice(speech, N_TIMED):
        hear(adapter.new_speaker(), utterance)  # so that all find its phones' HMMs compiled
        turns.append([hear(copy.copy(each), utterance) for each in copies])
    times = [f"{1000 * seconds:.1f}" for seconds in np.mean(turns, axis=0)]
    sizes = [f"{state_bytes(each):,}" for each in (copies[0], adapter)]
    return [*times, *sizes, f"{adapter.seconds / ages[-1]:.1f}", f"{spent / adapter.seconds:.2%}"]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name in ("data", "lang", "source"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--methods", default="qb,fmllr+qb")
    parser.add_argument("--cohort")
    parser.add_argument("--utterances", type=int, default=1000)
    args = parser.parse_args()
    ages = [age for age in EARLY if age < args.utterances] + [args.utterances]
    times = [f"ms at {age}" for age in ages]
    sizes = [f"bytes at {age}" for age in (ages[0], ages[-1])]
    rows = [["method", *times, *sizes, "s per utterance", "of real time"]]
    with threadpool_limits(1):
        for method in args.methods.split(","):
            adapter = Adapter(args.source, args.lang, method=method, cohort=args.cohort)
            rows.append([method, *measure(adapter, args.data, ages)])
    print(columns(rows))


if __name__ == "__main__":
    main()
