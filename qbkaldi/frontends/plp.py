"""Perceptual linear prediction (Hermansky 1990) on a mel filter bank, as HTK and Kaldi have it."""

import numpy as np

from qbkaldi.model.arrays import Floats

_LEAST_SHRINKAGE = 1e-5  # of the residual at one step, so that a constant signal stays finite
_LEAST_ENERGY = 1e-30


class Plp:
    """`centres` are the filters' frequencies in Hz."""

    def __init__(self, centres: Floats, compression: float, order: int, n_cepstra: int) -> None:
        squares = centres**2
        self._loudness = (
            (squares / (squares + 1.6e5)) ** 2 * (squares + 1.44e6) / (squares + 9.61e6)
        )
        self._compression = compression
        self._n_cepstra = n_cepstra
        self._inverse_dft = _inverse_dft(len(centres), order)

    def __call__(self, filter_outputs: Floats) -> Floats:
        """(n_frames, n_cepstra). Column 0 is the log of the residual energy."""
        auditory = (filter_outputs * self._loudness) ** self._compression
        predictor, residual = _levinson(self._inverse_dft @ auditory.T)
        cepstra = np.empty((self._n_cepstra, len(auditory)))
        cepstra[0] = np.log(residual)
        for n in range(1, self._n_cepstra):
            earlier = cepstra[1:n] * predictor[n - 1 : 0 : -1]
            cepstra[n] = -predictor[n] - np.arange(1, n) @ earlier / n
        return cepstra.T


def _inverse_dft(n_filters: int, order: int) -> Floats:
    """(order + 1, n_filters), for an even spectrum whose end values repeat the outer filters."""
    steps = n_filters + 1
    cosines = np.cos(np.outer(np.arange(order + 1), np.arange(steps + 1)) * np.pi / steps)
    basis = 2 * cosines[:, 1:-1]
    basis[:, 0] += cosines[:, 0]
    basis[:, -1] += cosines[:, -1]
    return basis / (2 * steps)


def _levinson(correlations: Floats) -> tuple[Floats, Floats]:
    """From (order + 1, n_frames): the inverse filters, starting with 1, and residual energies."""
    predictor = np.zeros_like(correlations)
    predictor[0] = 1
    residual = np.maximum(correlations[0], _LEAST_ENERGY)
    for step in range(1, len(correlations)):
        reflection = np.einsum("ij,ij->j", predictor[:step], correlations[step:0:-1]) / residual
        predictor[1 : step + 1] -= reflection * predictor[step - 1 :: -1]
        residual *= np.maximum(1 - reflection**2, _LEAST_SHRINKAGE)
    return predictor, residual
