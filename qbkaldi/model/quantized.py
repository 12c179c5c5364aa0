"""Gaussians whose means and variances index two small tables (Vasilache & Viikki, section 3)."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qbkaldi.model.arrays import Floats, Ints
from qbkaldi.model.errors import UsageError
from qbkaldi.model.mixtures import Mixtures

MEAN_BITS = range(1, 8)
VARIANCE_BITS = range(6)


class Rate(NamedTuple):
    """The bits of each mean and of each variance, written as in `5m3v`."""

    mean_bits: int
    variance_bits: int

    @classmethod
    def parse(cls, text: str) -> "Rate":
        match = re.fullmatch(r"([0-9])m([0-9])v", text.strip().lower())
        rate = None
        if match:
            rate = cls(int(match[1]), int(match[2]))
        if rate is None or not rate.is_supported:
            cure = "Means take 1 to 7 bits, and variances 0 to 5."
            raise UsageError("--bits", f"got {text!r}; expected a rate such as 5m3v.", cure)
        return rate

    @property
    def is_supported(self) -> bool:
        return self.mean_bits in MEAN_BITS and self.variance_bits in VARIANCE_BITS

    @property
    def bits(self) -> int:
        return self.mean_bits + self.variance_bits

    def __str__(self) -> str:
        return f"{self.mean_bits}m{self.variance_bits}v"


def pack_bits(values: Ints, bits: int) -> Ints:
    """Numbers of up to 16 `bits` as one stream of bytes, lowest bit first."""
    if bits == 8:
        return values.astype(np.uint8, copy=False).reshape(-1)
    as_bytes = values.astype("<u2").reshape(-1).view(np.uint8)
    spread = np.unpackbits(as_bytes, bitorder="little").reshape(-1, 16)
    return np.packbits(spread[:, :bits], bitorder="little")


def unpack_bits(stream: Ints, bits: int, shape: tuple[int, int]) -> Ints:
    """The inverse of `pack_bits`, in uint8 where that is wide enough, and else in uint16."""
    if bits == 8:
        return stream.reshape(shape)
    n = shape[0] * shape[1]
    width = 1 if bits < 8 else 2
    spread = np.zeros((n, 8 * width), np.uint8)
    flags = np.unpackbits(stream.astype(np.uint8), count=n * bits, bitorder="little")
    spread[:, :bits] = flags.reshape(n, bits)
    return np.packbits(spread, bitorder="little").view(f"<u{width}").reshape(shape)


def nearest_levels(levels: Floats, values: Floats) -> Ints:
    """The index of the nearest of the ascending `levels`."""
    return np.searchsorted((levels[1:].astype(np.float64) + levels[:-1]) / 2, values)


@dataclass(frozen=True, eq=False)
class Codebook:
    """Two scalar quantisers for all dimensions of the normalised frames `(x - centre) / spread`.

    A *code* is the joint index `mean index << variance_bits | variance index`. All arrays are
    float32.
    """

    centre: Floats  # (dim,)
    spread: Floats  # (dim,)
    mean_levels: Floats  # (2 ** mean_bits,), ascending
    scale_levels: Floats  # (2 ** variance_bits,), ascending: inverse standard deviations

    @property
    def rate(self) -> Rate:
        return Rate(len(self.mean_levels).bit_length() - 1, len(self.scale_levels).bit_length() - 1)

    def normalised(self, means: Floats) -> Floats:
        return (means - self.centre) / self.spread

    def scale_indices(self, variances: Floats) -> Ints:
        return nearest_levels(self.scale_levels, self.spread / np.sqrt(variances))

    def joined(self, mean_indices: Ints, scale_indices: Ints) -> Ints:
        rate = self.rate
        codes = mean_indices << rate.variance_bits | scale_indices
        return codes.astype(np.uint8 if rate.bits <= 8 else np.uint16)

    def split(self, codes: Ints) -> tuple[Ints, Ints]:
        """The inverse of `joined`."""
        return np.divmod(codes.astype(np.int64), len(self.scale_levels))

    def encode(self, means: Floats, variances: Floats) -> Ints:
        mean_indices = nearest_levels(self.mean_levels, self.normalised(means))
        return self.joined(mean_indices, self.scale_indices(variances))

    def means(self, codes: Ints) -> Floats:
        indices, _ = self.split(codes)
        return self.mean_levels.astype(np.float64)[indices] * self.spread + self.centre

    def variances(self, codes: Ints) -> Floats:
        _, indices = self.split(codes)
        return (self.spread / self.scale_levels.astype(np.float64)[indices]) ** 2


class QuantizedMixtures(Mixtures):
    """Mixtures that hold codes.

    `means` and `variances` are spelt out only if something asks for them.
    """

    codebook: Codebook
    codes: Ints  # (n_gaussians, dim)

    def __new__(cls, *parts: Any, **fields: Any) -> Any:
        """`dataclasses.replace` passes the fields by name.

        Its result is ordinary mixtures, so no code goes stale.
        """
        if fields:
            return Mixtures(**fields)
        return super().__new__(cls)

    def __init__(self, weights: Floats, offsets: Ints, codebook: Codebook, codes: Ints, /) -> None:
        vars(self).update(weights=weights, offsets=offsets, codebook=codebook, codes=codes)

    def with_codes(self, codes: Ints) -> "QuantizedMixtures":
        return QuantizedMixtures(self.weights, self.offsets, self.codebook, codes)

    @property
    def dim(self) -> int:
        return self.codes.shape[1]

    @cached_property
    def means(self) -> Floats:
        return self.codebook.means(self.codes)

    @cached_property
    def variances(self) -> Floats:
        return self.codebook.variances(self.codes)
