"""Scoring quantised Gaussians straight from their codes."""

import numpy as np

from qbkaldi.engine import _kernels
from qbkaldi.model.arrays import Floats
from qbkaldi.model.quantized import QuantizedMixtures
from qbkaldi.model.transforms import Transform, apply


class Lookup:
    """Quantised mixtures, and at most one transform of the frames, laid out for the
    table look-up.
    """

    def __init__(self, mixtures: QuantizedMixtures, transform: Transform | None) -> None:
        book = mixtures.codebook
        log_det = float(transform.log_dets[0]) if transform else 0.0
        self._matrix = transform.matrix if transform else None
        self._coded = _kernels.CodedMixtures(
            mixtures.weights,
            mixtures.offsets,
            mixtures.codes,
            book.centre,
            book.spread,
            book.mean_levels,
            book.scale_levels,
            log_det,
        )

    def scorer(self, frames: Floats) -> _kernels.GaussianScorer:
        if self._matrix is not None:
            frames = apply(self._matrix, np.asarray(frames, np.float32))
        return _kernels.LookupScorer(self._coded, frames)
