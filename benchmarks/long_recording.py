"""A corpus joined into one recording, aligned by the command as typed: docs/results/boundaries.md.

    python benchmarks/long_recording.py [--minutes 10] CORPUS DICTIONARY SRC REFERENCE [OPTION...]

CORPUS has .wav and .lab files, and REFERENCE their TextGrids. Its sentences are repeated until
they are enough. The recording is aligned with its whole transcript, and then with one that lacks
39 s of talk and has three sentences that were never said there. OPTIONs go to `qbkaldi align`.
"""

import argparse
import csv
import shlex
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from speed_timing import cost_of, keep_bytecode

from qbkaldi.formats.marks.textgrid import Interval, read_textgrid
from qbkaldi.stages.evaluation.tables import columns

TALK_SECONDS = 39.0
N_UNSAID = 3
MOVED = 0.1  # seconds


class Sentence(NamedTuple):
    start: float
    words: list[Interval]  # as people placed them, in the times of the whole


def words_of(path: Path) -> list[Interval]:
    tier = next(tier for tier in read_textgrid(path) if tier.name.endswith("words"))
    return [word for word in tier.intervals if word.text]


def join(corpus: Path, reference: Path, minutes: float, target: Path) -> list[Sentence]:
    references = {path.stem: path for path in reference.rglob("*.TextGrid")}
    # A sentence that is said twice in a row would leave it open which one the transcript lacks.
    by_text = {
        path.with_suffix(".lab").read_bytes(): path for path in sorted(corpus.rglob("*.wav"))
    }
    paths = list(by_text.values())
    rate = soundfile.info(paths[0]).samplerate
    sentences = []
    with soundfile.SoundFile(target, "w", rate, 1) as file:
        while file.frames < 60 * minutes * rate:
            path = paths[len(sentences) % len(paths)]
            start = file.frames / rate
            words = [
                Interval(start + word.start, start + word.end, word.text)
                for word in words_of(references[path.stem])
            ]
            sentences.append(Sentence(start, words))
            file.write(soundfile.read(path, dtype="int16")[0])
    return sentences


def damaged(sentences: list[Sentence]) -> tuple[list[Interval], set[int]]:
    """The transcript, and the places in it of the words that were never said."""
    talk_start = sentences[len(sentences) // 3].start
    kept = [each for each in sentences if not 0 <= each.start - talk_start < TALK_SECONDS]
    place = 2 * len(kept) // 3
    before = [word for each in kept[:place] for word in each.words]
    added = [word for each in kept[:N_UNSAID] for word in each.words]
    after = [word for each in kept[place:] for word in each.words]
    return before + added + after, set(range(len(before), len(before) + len(added)))


def gaps_of(out: Path) -> tuple[float, set[int]]:
    """The seconds that are marked as talk, and the places of the words marked as not said."""
    seconds = 0.0
    unsaid: set[int] = set()
    if (out / "gaps.csv").exists():
        for row in csv.DictReader((out / "gaps.csv").read_text("utf-8").splitlines()):
            seconds += float(row["end"]) - float(row["start"])
            first = int(row["first_word"]) - 1
            unsaid.update(range(first, first + int(row["n_words"])))
    return seconds, unsaid


def distances(first: dict[Interval, Interval], second: dict[Interval, Interval]) -> np.ndarray:
    """(n_words, 2): of the starts and the ends of the words that both have."""
    return np.abs([np.subtract(first[key][:2], second[key][:2]) for key in first if key in second])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name in ("corpus", "dictionary", "source", "reference"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--whole-only", action="store_true", help="do not damage the transcript")
    args, options = parser.parse_known_args()
    keep_bytecode()

    heads = "CPU s", "MB", "words ms", "talk s", "unsaid found", "said marked", "moved"
    rows = [["transcript", *heads]]
    with tempfile.TemporaryDirectory() as folder:
        corpus = Path(folder, "corpus")
        out = Path(folder, "out")
        corpus.mkdir()
        sentences = join(args.corpus, args.reference, args.minutes, corpus / "long.wav")
        transcripts = {"whole": ([word for each in sentences for word in each.words], set[int]())}
        if not args.whole_only:
            transcripts["damaged"] = damaged(sentences)
        command = ["qbkaldi", "align", *options, corpus, args.dictionary, args.source, out]
        placings = {}
        for name, (words, never_said) in transcripts.items():
            (corpus / "long.lab").write_text(" ".join(word.text for word in words), "utf-8")
            cost = cost_of(shlex.join(map(str, command)))
            talk, marked = gaps_of(out)
            places = [place for place in range(len(words)) if place not in marked]
            found = zip(places, words_of(out / "textgrids" / "long.TextGrid"), strict=True)
            placed = {words[place]: word for place, word in found if place not in never_said}
            placings[name] = placed
            errors = distances(placed, {word: word for word in placed})
            n_moved = np.sum(distances(placed, placings["whole"]).max(axis=1) > MOVED + 1e-6)
            rows.append(
                [
                    name,
                    f"{cost.cpu:.1f}",
                    f"{cost.megabytes:.0f}",
                    f"{1000 * errors.mean():.1f}",
                    f"{talk:.1f}",
                    f"{len(marked & never_said)} of {len(never_said)}",
                    str(len(marked - never_said)),
                    f"{n_moved} of {len(placed)}",
                ]
            )
    print(columns(rows))


if __name__ == "__main__":
    main()
