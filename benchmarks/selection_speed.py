#!/usr/bin/env python3
"""CPU seconds of `qbkaldi select --count 20` on a pool of 100,000 sentences, start-up included.

Usage, from the task's folder: selection_speed.py DATA LANG SRC TEXT The pool is prose drawn at
random from the words of TEXT, a Kaldi transcript file: 5 to 15 words to a sentence.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import qbkaldi

SENTENCES, COUNT = 100_000, 20


def write_pool(text: Path, pool: Path) -> None:
    words = np.array([word for line in text.read_text().splitlines() for word in line.split()[1:]])
    random = np.random.default_rng(0)
    sentences = (" ".join(random.choice(words, size)) for size in random.integers(5, 16, SENTENCES))
    pool.write_text(
        "".join(
            f"s{number} {sentence.capitalize()}.\n" for number, sentence in enumerate(sentences)
        )
    )


def main(data: str, lang: str, source: str, text: str) -> None:
    with tempfile.TemporaryDirectory() as work:
        write_pool(Path(text), pool := Path(work, "pool"))
        command = (
            sys.executable,
            "-m",
            "qbkaldi",
            "select",
            "--count",
            str(COUNT),
            data,
            lang,
            source,
            pool,
        )
        subprocess.run([*command, Path(work, "out")], check=True)
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        print(
            f"The command: {usage.ru_utime + usage.ru_stime:.1f} s, {usage.ru_maxrss / 1024:.0f} MB"
        )
        selector = qbkaldi.Selector(source, lang, pool)
    selector.choose(1)
    start = time.process_time()
    selector.choose(COUNT)
    print(f"Each further choice of {COUNT}: {time.process_time() - start:.2f} s")


if __name__ == "__main__":
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    main(*sys.argv[1:])
