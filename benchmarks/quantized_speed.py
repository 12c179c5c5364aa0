"""CPU time to score every pdf: by table look-up, by our floating-point kernel, and by a BLAS
product in NumPy.

python benchmarks/quantized_speed.py TASK data/test exp/tri1
"""

import os
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from qbkaldi.engine import _kernels
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.formats.kaldi.system import KaldiFormat
from qbkaldi.model.quantized import Rate
from qbkaldi.stages.inputs.opening import open_corpus
from qbkaldi.stages.quantize import quantized_system

RATES = ("2m0v", "3m1v", "4m2v", "5m3v", "7m5v")


class Blas:
    """The usual way: [x, x * x, 1] times a float32 matrix, and then a log-sum for each pdf."""

    def __init__(self, mixtures):
        means, precisions = mixtures.means, mixtures.precisions
        constants = (
            np.log(mixtures.weights)
            + (np.log(precisions / (2 * np.pi)) - means**2 * precisions).sum(1) / 2
        )
        self.matrix = np.column_stack([means * precisions, -precisions / 2, constants]).T.astype(
            np.float32, order="C"
        )
        self.starts, self.sizes = mixtures.offsets[:-1], np.diff(mixtures.offsets)

    def product(self, frames):
        return (
            np.column_stack([frames, frames * frames, np.ones(len(frames), np.float32)])
            @ self.matrix
        )

    def table(self, frames):
        scores = self.product(frames)
        top = np.maximum.reduceat(scores, self.starts, axis=1)
        scores -= np.repeat(top, self.sizes, axis=1)
        np.exp(np.maximum(scores, -60, out=scores), out=scores)  # denormal results would be slow
        return top + np.log(np.add.reduceat(scores, self.starts, axis=1))


def kernel_table(likelihoods, frames):
    return likelihoods.scores(frames).table()


def microseconds_a_frame(score, pieces):
    times = []
    for _ in range(5):
        start = time.process_time()
        for frames in pieces:
            score(frames)
        times.append(time.process_time() - start)
    return 1e6 * min(times) / sum(map(len, pieces))


def main(task, data, source):
    os.chdir(task)
    system = KaldiFormat().read_system(Path(source), None)
    corpus = open_corpus(Path(data), system)
    utterances = [corpus.frames(names[0]) for names in list(corpus.speakers.values())[:4]]
    singles = [frame[None] for frame in np.concatenate(utterances)[:200]]
    blas, ways = Blas(system.model.mixtures), {}
    for rate in RATES:
        model = quantized_system(system, Rate.parse(rate)).model
        ways[f"look-up, {rate}"] = partial(kernel_table, Likelihoods(model))
        np.testing.assert_allclose(
            ways[f"look-up, {rate}"](utterances[0]), Blas(model.mixtures).table(utterances[0]), 1e-3
        )
    ways["our floating-point kernel"] = partial(kernel_table, Likelihoods(system.model))
    ways |= {"NumPy and BLAS": blas.table, "the BLAS product alone": blas.product}
    print(
        f"{system.model.mixtures.n_gaussians} Gaussians, {_kernels.instruction_set}; "
        "microseconds a frame"
    )
    print(f"{'':28}{'one frame':>12}{'utterances':>12}")
    for name, score in ways.items():
        print(
            f"{name:28}",
            *(f"{microseconds_a_frame(score, pieces):11.1f}" for pieces in (singles, utterances)),
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*sys.argv[1:])
