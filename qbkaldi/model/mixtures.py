"""The output densities of a model: one mixture of diagonal Gaussians per tied state."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qbkaldi.model.arrays import Bools, Floats, Ints, owners_of
from qbkaldi.model.errors import InputError

_GAUSSIANS_AT_ONCE = 20_000  # about
_MEDIAN_OF = 256  # Gaussians, at most


def _is_single(values: Floats) -> Bools:
    """Finite in single precision, in which frames are scored."""
    largest = np.finfo(np.float32).max
    return (values <= largest) & (values >= -largest)


@dataclass(frozen=True, eq=False)
class Mixtures:
    """All Gaussians in flat arrays. Those of pdf `p` are `offsets[p]:offsets[p + 1]`.

    Values are float64, so that files which store float32 variances, and those which store float32
    inverse variances, both come back bit for bit. The arrays are never changed in place.
    """

    weights: Floats  # (n_gaussians,); need not sum to one within a pdf, as after silence boosting
    means: Floats  # (n_gaussians, dim)
    variances: Floats  # (n_gaussians, dim)
    offsets: Ints  # (n_pdfs + 1,)

    @property
    def dim(self) -> int:
        return self.means.shape[1]

    @property
    def n_gaussians(self) -> int:
        return len(self.weights)

    @property
    def n_pdfs(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def pdfs(self) -> Ints:
        """The pdf of each Gaussian."""
        return owners_of(self.offsets)

    @cached_property
    def precisions(self) -> Floats:
        return 1.0 / self.variances

    @cached_property
    def usual_variances(self) -> Floats:
        """(dim,): the median of some Gaussians'."""
        some = self.variances[:: self.n_gaussians // _MEDIAN_OF + 1]
        return np.sort(some, axis=0)[len(some) // 2]

    def has_variance_below(self, share: float) -> bool:
        """Of the usual one in its dimension."""
        floors = share * self.usual_variances
        if self._least_variance >= floors.max():
            return False
        return bool((self._least_variances < floors).any())

    @cached_property
    def _least_variance(self) -> float:
        """Much quicker to find than each dimension's."""
        return float(self.variances.min())

    @cached_property
    def _least_variances(self) -> Floats:
        return self.variances.min(axis=0)

    @property
    def is_large(self) -> bool:
        return self.n_gaussians > _GAUSSIANS_AT_ONCE

    def parts(self) -> Iterator["Mixtures"]:
        """Some pdfs at a time, so that work on a large model needs little memory."""
        if not self.is_large:
            yield self
            return
        n_pdfs = max(self.n_pdfs * _GAUSSIANS_AT_ONCE // self.n_gaussians, 1)
        for first in range(0, self.n_pdfs, n_pdfs):
            offsets = self.offsets[first : first + n_pdfs + 1]
            rows = slice(offsets[0], offsets[-1])
            yield Mixtures(
                self.weights[rows], self.means[rows], self.variances[rows], offsets - offsets[0]
            )

    def pdf_totals(self, values: Floats) -> Floats:
        """Sum per-Gaussian `values` within each pdf."""
        return np.add.reduceat(values, self.offsets[:-1], axis=0)

    def scaled_to(self, values: Floats, totals: Floats) -> Floats:
        """Per-Gaussian `values`, scaled so that each pdf's add up to its entry of `totals`.

        Zeros stay zeros.
        """
        return values * (totals / np.maximum(self.pdf_totals(values), 1e-30))[self.pdfs]

    def check(self, where: str) -> None:
        """Refuse values that no density can have, naming the first Gaussian at fault."""
        cure = "The model is damaged, or its training diverged."
        if self.n_pdfs < 1 or self.dim < 1 or (np.diff(self.offsets) < 1).any():
            raise InputError(
                where, "a state has no Gaussian, or the Gaussians have no dimension.", cure
            )
        good_weights = np.isfinite(self.weights) & (self.weights >= 0)
        good_variances = (_is_single(self.variances) & (self.variances > 0)).all(1)
        good_means = _is_single(self.means).all(1)
        checks = (
            ("a weight that is negative or not finite", good_weights),
            ("a variance that is not a positive number", good_variances),
            ("a mean that is not finite", good_means),
        )
        for problem, good in checks:
            if not good.all():
                first = int(np.argmin(good))
                pdf = self.pdfs[first]
                raise InputError(
                    where, f"Gaussian {first - self.offsets[pdf]} of pdf {pdf} has {problem}.", cure
                )
