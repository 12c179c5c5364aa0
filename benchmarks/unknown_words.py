"""How far off is a word that the dictionary lacks?

    python benchmarks/unknown_words.py [--method auto] CORPUS DICTIONARY SRC REFERENCE

CORPUS is a folder of recordings with .lab files. Every tenth word of DICTIONARY is taken out, and
the starts and ends of those words are scored against the TextGrids in REFERENCE. To have them
aligned in another way than by a guess, the transcripts respell them: in brackets for noise, and
with a digit for the loop of phones.
"""

import argparse
import logging
import shutil
import tempfile
from pathlib import Path

import numpy as np

import qbkaldi
from qbkaldi.formats.marks.textgrid import Interval, read_textgrid
from qbkaldi.stages.evaluation.boundaries import Errors
from qbkaldi.stages.evaluation.tables import columns

SPELLINGS = {"in the dictionary": "{}", "guessed": "{}", "a loop of phones": "{}0", "noise": "<{}>"}


def words_of(path: Path) -> list[Interval]:
    tier = next(tier for tier in read_textgrid(path) if tier.name.endswith("words"))
    return [word for word in tier.intervals if word.text]


def respell(corpus: Path, lacking: set[str], spelling: str, copy: Path) -> None:
    for path in corpus.rglob("*.lab"):
        words = [
            spelling.format(word) if word in lacking else word
            for word in path.read_text("utf-8").split()
        ]
        target = copy / path.relative_to(corpus)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_text(" ".join(words), "utf-8")
        shutil.copyfile(path.with_suffix(".wav"), target.with_suffix(".wav"))


def errors_of(lacking: set[str], reference: Path, aligned: Path) -> list[float]:
    found = {path.name: path for path in aligned.rglob("*.TextGrid")}
    errors = []
    for path in sorted(reference.rglob("*.TextGrid")):
        for true, word in zip(words_of(path), words_of(found[path.name]), strict=True):
            if true.text in lacking:
                errors += (1000 * np.subtract(word[:2], true[:2])).tolist()
    return errors


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name in ("corpus", "dictionary", "source", "reference"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--method")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    lines = args.dictionary.read_text("utf-8").splitlines()
    lacking = set(sorted({line.split()[0] for line in lines})[::10])

    rows = [
        [
            f"{len(lacking)} words",
            "boundaries",
            "mean ms",
            "offset",
            "% in 10",
            "% in 20",
            "% in 50",
        ]
    ]
    for name, spelling in SPELLINGS.items():
        with tempfile.TemporaryDirectory() as folder:
            work = Path(folder)
            kept = [
                line
                for line in lines
                if name == "in the dictionary" or line.split()[0] not in lacking
            ]
            (work / "dict").write_text("\n".join(kept), "utf-8")
            respell(args.corpus, lacking, spelling, work / "corpus")
            qbkaldi.align(
                work / "corpus", work / "dict", args.source, work / "out", method=args.method
            )
            rows.append(
                [name, *Errors.of(errors_of(lacking, args.reference, work / "out")).cells()]
            )
    print(columns(rows))


if __name__ == "__main__":
    main()
