"""One long recording whose transcript is damaged: which gaps are found, and how far do the other
words move?

    python benchmarks/transcripts.py [--minutes 10] [--method auto] [--trials 3] DATA LANG SRC

The utterances of DATA are joined into one recording. It is aligned with its whole transcript, and
then with transcripts that each have all of the faults below, in other places. Times are CPU times.
"""

import argparse
import resource
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.segmentation import AlignedUtterance, Segment
from qbkaldi.stages.evaluation.tables import columns
from qbkaldi.stages.options import Options
from qbkaldi.stages.setup import Setup

MOVED = 0.1  # seconds


class Fault(NamedTuple):
    left_out: int
    put_in: int
    whole_sentences: bool


FAULTS = {
    "3 sentences not transcribed": Fault(3, 0, True),
    "1 sentence not transcribed": Fault(1, 0, True),
    "3 sentences never said": Fault(0, 3, True),
    "1 sentence never said": Fault(0, 1, True),
    "1 sentence in another's place": Fault(1, 1, True),
    "4 words not transcribed": Fault(4, 0, False),
    "4 words never said": Fault(0, 4, False),
}


class Word(NamedTuple):
    text: str
    place: int | None  # in the whole transcript; None if it was never said


def recording(setup: Setup, data: Path, minutes: float) -> tuple[np.ndarray, list[list[str]]]:
    corpus = setup.open_corpus(data)
    frames = []
    sentences = []
    for name in (name for names in corpus.speakers.values() for name in names):
        frames.append(corpus.frames(name))
        sentences.append(list(corpus.words(name) or ()))
        if sum(map(len, frames)) * setup.system.frame_seconds >= 60 * minutes:
            break
    return np.concatenate(frames), sentences


def aligned(setup: Setup, frames: np.ndarray, words: list[str]) -> AlignedUtterance:
    utterance = Utterance("long", frames, words)
    adaptation = setup.adapted_afresh([utterance])
    likelihoods = (
        setup.chain.likelihoods(adaptation) if adaptation else Likelihoods(setup.system.unadapted)
    )
    path = setup.labeller.align(utterance, likelihoods)
    return AlignedUtterance(
        "long", "", path.labels, words, path.word_frames, setup.system, path.gaps
    )


def by_place(alignment: AlignedUtterance) -> dict[int, Segment]:
    unsaid = {place for gap in alignment.gaps for place in gap.unsaid}
    said = [place for place in range(len(alignment.transcript)) if place not in unsaid]
    return dict(zip(said, alignment.words(), strict=True))


def damaged(sentences: list[list[str]], seed: int) -> tuple[list[Word], dict[str, int]]:
    """The transcript, and where in it each fault is."""
    random = np.random.default_rng(seed)
    whole = [word for sentence in sentences for word in sentence]
    starts = np.cumsum([0, *map(len, sentences)]).tolist()
    words: list[Word] = []
    places = {}
    done = 0
    for turn, name in enumerate(random.permutation(list(FAULTS)).tolist()):
        fault = FAULTS[name]
        here = int((turn + random.uniform(0.1, 0.5)) * len(sentences) / len(FAULTS))
        elsewhere = (here + len(sentences) // 2) % (len(sentences) - fault.put_in)
        first = starts[here]
        end = starts[min(here + fault.left_out, len(sentences))]
        added = whole[starts[elsewhere] : starts[elsewhere + fault.put_in]]
        if not fault.whole_sentences:
            first += 2
            end = first + fault.left_out
            added = added[: fault.put_in]
        words += [Word(whole[place], place) for place in range(done, first)]
        places[name] = len(words)
        words += [Word(text, None) for text in added]
        done = end
    return words + [Word(whole[place], place) for place in range(done, len(whole))], places


def tally(
    words: list[Word], faults: dict[str, int], found: AlignedUtterance, truth: dict[int, Segment]
) -> dict[str, Counter[str]]:
    """Each word that goes wrong counts against the nearest fault."""
    counts = {name: Counter[str]() for name in faults}
    segments = by_place(found)
    for name, place in faults.items():
        counts[name]["found"] += any(
            gap.first_word - 2 <= place <= gap.end_word + 2 for gap in found.gaps
        )
    for index, word in enumerate(words):
        own = counts[min(faults, key=lambda name: abs(faults[name] - index))]
        if word.place is None:
            own["unsaid words placed"] += index in segments
        elif word.place in truth and index not in segments:
            own["said words marked"] += 1
        elif word.place in truth:
            shift = np.abs(np.subtract(segments[index][1:], truth[word.place][1:])).max()
            own["words moved"] += bool(shift * found.system.frame_seconds > MOVED + 1e-6)
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name in ("data", "lang", "source"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--method", default=())
    parser.add_argument("--trials", type=int, default=3)
    args = parser.parse_args()
    setup = Setup(args.source, args.lang, Options({}), args.method)
    frames, sentences = recording(setup, args.data, args.minutes)

    start = time.process_time()
    whole = aligned(setup, frames, [word for sentence in sentences for word in sentence])
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    step = setup.system.frame_seconds
    print(f"{len(frames) * step / 60:.1f} minutes and {len(whole.transcript)} words: ", end="")
    print(f"{time.process_time() - start:.1f} s, {megabytes:.0f} MB.")
    talk = sum(gap.end - gap.start for gap in whole.gaps) * step
    print(
        f"With the whole transcript, {talk:.1f} s and "
        f"{sum(len(gap.unsaid) for gap in whole.gaps)} words are marked."
    )

    totals = {name: Counter[str]() for name in FAULTS}
    for seed in range(args.trials):
        words, faults = damaged(sentences, seed)
        found = aligned(setup, frames, [word.text for word in words])
        for name, counts in tally(words, faults, found, by_place(whole)).items():
            totals[name].update(counts)
    heads = ["found", "words moved", "said words marked", "unsaid words placed"]
    rows = [[name, *(str(counts[head]) for head in heads)] for name, counts in totals.items()]
    if args.trials:
        print(columns([[f"In {args.trials} trials", *heads], *rows]))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
