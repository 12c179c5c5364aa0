"""A sketch of a model: one Gaussian for each state of each phone, whatever its context.

All of its states can be scored on all frames for a small part of what an alignment costs.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from qbkaldi.engine.chains import ChainTable
from qbkaldi.model.arrays import Bools, Floats, Ints, sum_by
from qbkaldi.model.lexicon import without_position
from qbkaldi.model.system import System

# In log-likelihood below the best state's, so that a click cannot outweigh a word.
_WORST_FRAME = 30.0
_LEAST_VARIANCE = 1e-3  # as a share of the median state's


@dataclass(frozen=True, eq=False)
class Sketch:
    """Its states count from 1, as the columns of its tables do. Row 0 of each array is a filler."""

    means: Floats  # (n_states + 1, dim)
    variances: Floats  # (n_states + 1, dim)
    silent: Bools  # (n_states + 1,): of silence or noise
    phones: Ints  # (n_states + 1,): a phone's states are neighbours, and in their order
    label_states: Ints  # (n_labels + 1,)

    @classmethod
    def of(cls, system: System) -> Self:
        model = system.unadapted
        hmms = model.hmms
        phones, row_phones = np.unique(hmms.state_phones, return_inverse=True)
        names = [
            without_position(system.phones.names.get(phone, str(phone)))
            for phone in phones.tolist()
        ]
        row_phones = np.unique(names, return_inverse=True)[1][row_phones]
        n_places = hmms.states[:, 1].max() + 1
        keys, row_states = np.unique(row_phones * n_places + hmms.states[:, 1], return_inverse=True)
        row_states = row_states + 1
        quiet = [*system.phones.silence, *(model.context.transparent if model.context else ())]
        silent = np.zeros(len(keys) + 1, bool)
        silent[row_states[np.isin(hmms.state_phones, quiet)]] = True
        silent[0] = True
        means, variances = _pooled(system, row_states)
        return cls(
            means,
            variances,
            silent,
            np.concatenate([[-1], keys // n_places]),
            row_states[hmms.label_rows],
        )

    @cached_property
    def phone_list(self) -> list[int]:
        return self.phones.tolist()

    @cached_property
    def telling(self) -> Floats:
        """Weights on the dimensions' variances that favour those which tell states apart.

        The states' own sum to 1.
        """
        between = self.means[1:].var(axis=0)
        weights = between / self.variances[1:].mean(axis=0) ** 2
        return weights / max(weights @ between, 1e-30)

    def moved(self, offsets: Floats) -> Self:
        return replace(self, means=self.means + offsets)

    def table(self, frames: Floats) -> ChainTable:
        """Log-likelihoods less each frame's best. A pause is the best silent state."""
        return ChainTable(frames, *self._terms, self.silent, -_WORST_FRAME)

    @cached_property
    def _terms(self) -> tuple[Floats, Floats]:
        """A centre, and the rows whose product with [x, x * x, 1] about it gives the densities."""
        centre = self.means[0]
        means = self.means - centre
        precisions = 1 / self.variances
        constants = -0.5 * (means * means * precisions + np.log(self.variances)).sum(axis=1)
        terms = np.column_stack([means * precisions, -0.5 * precisions, constants]).T
        return centre.astype(np.float32), np.ascontiguousarray(terms, np.float32)


def _pooled(system: System, row_states: Ints) -> tuple[Floats, Floats]:
    """The mean and variance of each state's pdfs together. The filler gets those of all states."""
    model = system.unadapted
    mixtures = model.mixtures
    shares = mixtures.scaled_to(mixtures.weights, np.ones(mixtures.n_pdfs))[:, None]
    pdf_means = mixtures.pdf_totals(shares * mixtures.means)
    pdf_squares = mixtures.pdf_totals(shares * (mixtures.variances + mixtures.means**2))
    pairs = np.unique(row_states * mixtures.n_pdfs + model.hmms.states[:, 2])
    states, pdfs = np.divmod(pairs, mixtures.n_pdfs)
    if system.occupancies is None:
        weights = np.ones(len(pdfs))
    else:
        weights = np.maximum(system.occupancies[pdfs], 1.0)
    n_rows = states.max() + 1
    weights = (weights / sum_by(states, weights, n_rows)[states])[:, None]
    means = sum_by(states, weights * pdf_means[pdfs], n_rows)
    squares = sum_by(states, weights * pdf_squares[pdfs], n_rows)
    means[0] = means[1:].mean(axis=0)
    squares[0] = squares[1:].mean(axis=0)
    variances = squares - means**2
    floor = np.maximum(_LEAST_VARIANCE * np.median(variances, axis=0), 1e-10)
    variances = np.maximum(variances, floor)
    # Halfway to their common value. Otherwise the broadest states would win all frames of a very
    # different speaker.
    return means, np.sqrt(variances * np.exp(np.log(variances[1:]).mean(axis=0)))
