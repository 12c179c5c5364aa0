"""Does word error fall as a stream goes on, and how long after an utterance do its words come?

    python benchmarks/live.py digits SHARED
    python benchmarks/live.py readers|speechocean SHARED GRAPH [--cohort DIR]

Each speaker's recordings are joined into one stream, which a `Recogniser` hears in chunks of 0.1 s,
knowing nothing of the speaker or of where the recordings end. The digits are audio, with a second
of noise after each, as loud as the speaker's quietest sounds. The others are stored MFCCs, end to
end. A word belongs to the recording that holds its middle.

The delay runs from the end of an utterance's last word to its final result, for a stream that
arrives in real time and a processor that does nothing else: the pause that must be heard out, and
then any CPU time by which the work lags.
"""

import argparse
import time
from collections.abc import Iterator
from contextlib import chdir, suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import soundfile
from rapidfuzz.distance import Levenshtein
from threadpoolctl import threadpool_limits

from qbkaldi import Recogniser, UnusableUtterance
from qbkaldi.formats.kaldi.keyed import read_keyed
from qbkaldi.formats.kaldi.tables import MATRIX, read_table
from qbkaldi.stages.evaluation.tables import columns

CHUNK_SECONDS = 0.1
DIGITS = ("ZERO", "ONE", "TWO", "THREE", "FOUR", "FIVE", "SIX", "SEVEN", "EIGHT", "NINE")
N_PARTS = 4
N_ORDERS = 4


@dataclass
class Speech:
    """One speaker's."""

    recordings: list[np.ndarray]  # samples or frames
    texts: list[list[str]]
    per_second: int

    @property
    def ends(self) -> np.ndarray:
        return np.cumsum([len(each) for each in self.recordings]) / self.per_second


@dataclass
class Measures:
    errors: np.ndarray = field(default_factory=lambda: np.zeros(N_PARTS))
    words: np.ndarray = field(default_factory=lambda: np.zeros(N_PARTS))
    delays: list[float] = field(default_factory=list)
    lags: list[float] = field(default_factory=list)  # the part of each delay that is computing
    cpu: float = 0.0
    seconds: float = 0.0


def digit_streams(shared: Path) -> Iterator[Speech]:
    """Each speaker's words in several orders, since one early error can colour a whole stream."""
    files = sorted((shared / "digits" / "wav").glob("*.wav"))
    rng = np.random.default_rng(0)
    for speaker in sorted({file.stem.split("-")[0] for file in files}):
        waves = {
            file: soundfile.read(file)[0] for file in files if file.stem.startswith(f"{speaker}-")
        }
        quietest = [
            wave[: len(wave) // 160 * 160].reshape(-1, 160).std(axis=1).min()
            for wave in waves.values()
        ]
        for _ in range(N_ORDERS):
            order = rng.permutation(np.array(list(waves)))
            noises = np.median(quietest) * rng.normal(size=(len(order), 2, 4000))
            recordings = []
            for file, (before, after) in zip(order, noises, strict=True):
                recordings.append(np.concatenate([before, waves[file], after]))
            yield Speech(recordings, [[DIGITS[int(file.stem[-1])]] for file in order], 8000)


def stored_streams(folder: Path) -> Iterator[Speech]:
    """The test set, which the graph's language model has not seen."""
    data = folder / "data" / "test"
    texts = read_keyed(data / "text")
    with chdir(folder):
        frames = dict(read_table(f"scp:{data}/feats.scp", MATRIX))
    for line in read_keyed(data / "spk2utt").values():
        names = line.rest.split()
        yield Speech(
            [frames[name] for name in names], [texts[name].rest.split() for name in names], 100
        )


def hear(recogniser: Recogniser, speech: Speech, measures: Measures, corrects: bool) -> None:
    """With `corrects`, a result that spans just one recording is corrected to that
    recording's transcript.
    """
    stream = np.concatenate(speech.recordings)
    accept = recogniser.accept if stream.ndim == 1 else recogniser.accept_frames
    step = round(CHUNK_SECONDS * speech.per_second)
    found: list[list[str]] = [[] for _ in speech.texts]
    clock = 0.0  # when the processor is free again
    for first in range(0, len(stream) + step, step):
        arrival = min(first + step, len(stream)) / speech.per_second
        start = time.process_time()
        results = (
            accept(stream[first : first + step]) if first < len(stream) else recogniser.finish()
        )
        cpu = time.process_time() - start
        clock = max(clock, arrival) + cpu
        measures.cpu += cpu
        for result in results:
            measures.delays.append(clock - result.words[-1].end)
            measures.lags.append(clock - arrival)
            places = np.searchsorted(
                speech.ends, [(word.start + word.end) / 2 for word in result.words]
            )
            for place, word in zip(places, result.words, strict=True):
                found[place].append(word.text)
        if corrects and results and places[0] == places[-1]:
            start = time.process_time()
            with suppress(UnusableUtterance):
                recogniser.correct(speech.texts[places[0]])
            clock += time.process_time() - start
            measures.cpu += time.process_time() - start
    measures.seconds += recogniser.seconds
    for place, (said, heard) in enumerate(zip(speech.texts, found, strict=True)):
        part = place * N_PARTS // len(found)
        measures.errors[part] += Levenshtein.distance(said, heard)
        measures.words[part] += len(said)


def row_of(name: str, measures: Measures) -> list[str]:
    rates = [*(measures.errors / measures.words), measures.errors.sum() / measures.words.sum()]
    delays = np.percentile(measures.delays, [50, 95])
    lags = 1000 * np.percentile(measures.lags, [50, 95])
    return [
        name,
        *(f"{100 * rate:.1f}" for rate in rates),
        str(len(measures.delays)),
        "{:.2f}, {:.2f}".format(*delays),
        "{:.0f}, {:.0f}".format(*lags),
        f"{100 * measures.cpu / measures.seconds:.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("task", choices=("digits", "readers", "speechocean"))
    parser.add_argument("shared", type=Path)
    parser.add_argument(
        "graph", nargs="?", help="except for the digits: a word graph for speechocean's tri3"
    )
    parser.add_argument(
        "--every", type=int, default=1, metavar="N", help="take only every Nth stream"
    )
    parser.add_argument("--cohort")
    args = parser.parse_args()
    shared = args.shared.resolve()
    rows = [("unadapted", {"learn": False}), ("auto", {})]
    if args.task == "digits":
        system = shared / "digits/clean/exp/words", shared / "digits/clean/data/lang"
        graph = system[0] / "graph"
        streams = list(digit_streams(shared))
        rows.append(("auto, corrected", {}))
    else:
        system = shared / "speechocean/exp/tri3", shared / args.task / "data/lang"
        graph = args.graph or parser.error("this task needs a GRAPH")
        streams = list(stored_streams(shared / args.task))
    streams = streams[:: args.every]
    if args.cohort:
        rows.append(("auto, cohort", {"cohort": args.cohort}))
    quarters = [f"WER {part + 1}/{N_PARTS}" for part in range(N_PARTS)]
    table = [
        [
            "",
            *quarters,
            "WER",
            "results",
            "delay s: median, 95%",
            "of it CPU, ms",
            "CPU % of real time",
        ]
    ]
    for name, options in rows:
        measures = Measures()
        for speech in streams:
            hear(Recogniser(*system, graph=graph, **options), speech, measures, "corrected" in name)
        table.append(row_of(name, measures))
    print(columns(table))
    print(
        f"{measures.words.sum():.0f} words in {measures.seconds:.0f} s, in {len(streams)} streams"
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
