"""Bayesian adaptation of a quantised model in place (Vasilache & Viikki, section 3.4, eqs. 1-2).

The paper weighs the current mean as tau frames at every utterance, and rounds the result to the
nearest level. Our rule also counts the frames that each Gaussian has had, so that its steps start
large and shrink, and rounds at random, so that a step of less than half a level is still taken on
average.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from qbkaldi.engine.accumulate import gaussian_stats
from qbkaldi.methods.base import Context, Method, Speech
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.arrays import Floats, Ints, with_rows
from qbkaldi.model.errors import InputError, UsageError
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.quantized import QuantizedMixtures, pack_bits, unpack_bits
from qbkaldi.model.settings import setting
from qbkaldi.model.stats import GaussianStats

_TAUS = {"improved": 3.0, "paper": 10.0}


def _no_bytes() -> Ints:
    return np.zeros(0, np.uint8)


@dataclass(frozen=True, eq=False)
class InPlace:
    """The speaker's model itself.

    Arrays are empty before the first update, and where the rule has no use for them.
    """

    codes: Ints = field(default_factory=_no_bytes)  # packed as in the model's file
    # (n_gaussians,), uint8: frames so far, up to a limit
    counts: Ints = field(default_factory=_no_bytes)
    # packed: where each mean lies between two levels
    remainders: Ints = field(default_factory=_no_bytes)
    # Means and variances of an unquantised model.
    values: Floats = field(default_factory=lambda: np.zeros((0, 0, 0)))
    n_updates: int = 0
    of_first_pass: bool = False  # which of a speaker-adaptively trained system's models this is

    def scaled(self, factor: float) -> "InPlace":
        """The means stay where they are, but move more readily again."""
        return replace(self, counts=(self.counts * factor).astype(np.uint8))


@dataclass(frozen=True, eq=False)
class _Heard:
    """One utterance's moments, for the few Gaussians that it used.

    They last only until they are folded in.
    """

    stats: GaussianStats
    original: Mixtures
    of_first_pass: bool

    def __add__(self, other: "_Heard") -> "_Heard":
        return replace(self, stats=self.stats + other.stats)


@dataclass(frozen=True, kw_only=True)
class QuantizedMap(Method[Any]):
    """After each utterance, moves the Gaussians that it used and requantises them.

    Other models are not rounded.
    """

    name: ClassVar[str] = "qmap"
    one_utterance_at_a_time: ClassVar[bool] = True

    rule: str = setting(
        "improved", "paper keeps no counts and rounds to the nearest", choices=("improved", "paper")
    )
    update: str = setting("m", "what to adapt: m means, v variances", choices=("m", "mv"))
    tau: float = setting(
        0.0, "frames that a Gaussian counts as at first; 0 means 3, or the paper's 10", low=0
    )
    memory: int = setting(
        20, "most frames that a Gaussian's count adds to tau; 0 keeps no counts", low=0, high=255
    )
    remainder_bits: int = setting(
        0, "extra bits kept for each mean, of what rounding took away", low=0, high=8
    )
    stochastic: bool = setting(True, "round up or down at random, in proportion to the distance")

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "tau", self.tau or _TAUS[self.rule])
        if self.rule == "paper":
            for name, value in (("memory", 0), ("remainder_bits", 0), ("stochastic", False)):
                if getattr(self, name) not in (value, getattr(QuantizedMap, name)):
                    raise UsageError(
                        self.option(name),
                        "is no part of the paper's rule.",
                        "Leave out one of the two.",
                    )
                object.__setattr__(self, name, value)

    def start(self, context: Context) -> InPlace:
        return InPlace()

    def collect(self, speech: Speech, upstream: Adaptation, context: Context) -> _Heard:
        original = upstream.model.mixtures
        stats = gaussian_stats(
            speech.frames, speech.gaussians(), original.n_gaussians, upstream.transform
        )
        return _Heard(stats, original, _is_first_pass(upstream, context))

    def fold(self, state: InPlace, new: _Heard) -> InPlace:
        if not state.n_updates or state.of_first_pass != new.of_first_pass:
            state = InPlace(of_first_pass=new.of_first_pass)
        stats = new.stats
        mixtures = _current(state, new.original)
        # So the same speech always gives the same model.
        random = np.random.default_rng(state.n_updates)

        if len(state.counts):
            counts = state.counts
        else:
            counts = np.zeros(mixtures.n_gaussians, np.uint8)
        strength = self.tau + np.minimum(counts[stats.ids], self.memory).astype(np.float64)
        frames = np.floor(counts[stats.ids] + stats.counts + random.random(len(stats.ids)))
        frames = np.minimum(frames, self.memory)
        counts = with_rows(counts, stats.ids, frames).astype(np.uint8)  # type: ignore[arg-type]
        if not self.memory:
            counts = _no_bytes()
        state = replace(state, counts=counts, n_updates=state.n_updates + 1)

        if isinstance(mixtures, QuantizedMixtures):
            return self._requantized(state, mixtures, stats, strength, random)
        values = np.stack([mixtures.means, mixtures.variances])
        means, variances = values[:, stats.ids]
        values[:, stats.ids] = self._posterior(means, variances, stats, strength)
        return replace(state, values=values)

    def adapt(self, state: InPlace, upstream: Adaptation, context: Context) -> Adaptation:
        if state.of_first_pass != _is_first_pass(upstream, context) or not state.n_updates:
            return upstream
        mixtures = _current(state, upstream.model.mixtures)
        return upstream.with_model(replace(upstream.model, mixtures=mixtures))

    def _posterior(
        self, means: Floats, variances: Floats, stats: GaussianStats, strength: Floats
    ) -> tuple[Floats, Floats]:
        """Eqs. 1 and 2, the latter as a sum of terms that cannot be negative."""
        prior = strength[:, None]
        total = (strength + stats.counts)[:, None]
        moved = (prior * means + stats.sums) / total
        if "v" in self.update:
            variances = (
                prior * (variances + (means - moved) ** 2) + stats.scatter_about(moved)
            ) / total
        return moved, variances

    def _requantized(
        self,
        state: InPlace,
        mixtures: QuantizedMixtures,
        stats: GaussianStats,
        strength: Floats,
        random: Any,
    ) -> InPlace:
        """A mean's *place* counts steps from the lowest level, with 2 ** remainder_bits steps from
        level to level.
        """
        book = mixtures.codebook
        bits = self.remainder_bits
        ids = stats.ids
        codes = mixtures.codes.copy()
        half = 2**bits // 2
        level_places = np.arange(len(book.mean_levels)) << bits
        shape = codes.shape if bits else (len(codes), 1)
        remainders: Ints = np.full(shape, half, np.uint8)
        if bits and len(state.remainders) == math.ceil(codes.size * bits / 8):
            remainders = unpack_bits(state.remainders, bits, codes.shape).copy()

        mean_indices, scale_indices = book.split(codes[ids])
        places = (mean_indices << bits) + remainders[ids] - half
        means = np.interp(places, level_places, book.mean_levels) * book.spread + book.centre
        means, variances = self._posterior(means, book.variances(codes[ids]), stats, strength)

        places = np.interp(book.normalised(means), book.mean_levels, level_places)
        places = self._rounded(places, random)
        mean_indices, rest = np.divmod(places + half, 2**bits)
        if "v" in self.update:
            scales = book.spread / np.sqrt(variances)
            levels = book.scale_levels
            scale_indices = self._rounded(np.interp(scales, levels, np.arange(len(levels))), random)
        codes[ids] = book.joined(mean_indices, scale_indices)

        kept = _no_bytes()
        if bits:
            remainders[ids] = rest
            kept = pack_bits(remainders, bits)
        return replace(state, codes=pack_bits(codes, book.rate.bits), remainders=kept)

    def _rounded(self, places: Floats, random: Any) -> Ints:
        nudge = random.random(places.shape) if self.stochastic else 0.5
        return np.floor(places + nudge).astype(np.int64)


def _current(state: InPlace, original: Mixtures) -> Mixtures:
    if not state.n_updates:
        return original
    if isinstance(original, QuantizedMixtures) != bool(len(state.codes)):
        cure = "Go on with the folder that it was made from."
        raise UsageError("--state", "of the state's model and this one, only one is packed.", cure)
    if not _fits(state, original):
        raise InputError(
            "--state",
            "the arrays of qmap do not fit the model.",
            "The state is damaged; make it again.",
        )
    if isinstance(original, QuantizedMixtures):
        codes = unpack_bits(state.codes, original.codebook.rate.bits, original.codes.shape)
        return original.with_codes(codes)
    return replace(original, means=state.values[0], variances=state.values[1])


def _fits(state: InPlace, original: Mixtures) -> bool:
    if isinstance(original, QuantizedMixtures):
        sized = len(state.codes) == math.ceil(original.codes.size * original.codebook.rate.bits / 8)
    else:
        sized = state.values.shape == (2, *original.means.shape) and bool(state.values[1].min() > 0)
    return sized and state.n_updates > 0 and len(state.counts) in (0, original.n_gaussians)


def _is_first_pass(upstream: Adaptation, context: Context) -> bool:
    system = context.system
    if upstream.model is not system.model and upstream.model is not system.first_pass_model:
        problem = (
            "qmap keeps the model itself, so it cannot follow a method that changes the model."
        )
        raise UsageError(
            "--method", problem, "Use qmap alone, or after a transform of the frames: fmllr+qmap."
        )
    return upstream.model is system.first_pass_model
