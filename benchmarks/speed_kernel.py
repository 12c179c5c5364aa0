"""How near the likelihood kernel comes to BLAS's peak, on one core.

python benchmarks/speed_kernel.py TASK/exp/tri1/final.mdl
"""

import sys
import time

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

from qbkaldi.engine import _kernels
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.formats.kaldi.models import read_model

N_FRAMES, SIDE, ROUNDS = 400, 1200, 30


def main(path):
    model, rng = read_model(path), np.random.default_rng(0)
    mixtures, likelihoods = model.mixtures, Likelihoods(model)
    frames = mixtures.means[rng.integers(mixtures.n_gaussians, size=N_FRAMES)].astype(np.float32)
    square, left, right = (
        rng.random(shape, np.float32)
        for shape in (
            (SIDE, SIDE),
            (N_FRAMES, 2 * mixtures.dim),
            (2 * mixtures.dim, mixtures.n_gaussians),
        )
    )
    operations, product = 2 * left.size * mixtures.n_gaussians, left @ right
    ways = {
        "BLAS, square matrices (the peak)": (lambda: square @ square, 2 * SIDE**3),
        "BLAS, the likelihoods' product alone": (
            lambda: np.matmul(left, right, out=product),
            operations,
        ),
        "our kernel, with the mixtures' log-sums": (
            lambda: likelihoods.scores(frames).table(),
            operations,
        ),
    }
    rates = dict.fromkeys(ways, 0.0)
    for _ in range(ROUNDS):  # in turn, so that all meet the same load
        for name, (work, count) in ways.items():
            start = time.process_time()
            work()
            rates[name] = max(rates[name], count / (time.process_time() - start) / 1e9)
    print(
        f"ours uses {_kernels.instruction_set}; BLAS:",
        *(blas.get("architecture") for blas in threadpool_info()),
    )
    for name, rate in rates.items():
        print(f"{name:42}{rate:6.0f} GFLOPS{rate / next(iter(rates.values())):6.0%}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*sys.argv[1:])
