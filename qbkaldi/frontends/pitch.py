"""Kaldi's pitch tracker (Ghahremani et al. 2014), which gives every frame a pitch,
voiced or not.
"""

import math
from typing import NamedTuple

import numpy as np

from qbkaldi.frontends.framing import stretch, windows_of
from qbkaldi.frontends.resampling import LowPass, resampled
from qbkaldi.model.analysis import Wave
from qbkaldi.model.arrays import Floats, Ints
from qbkaldi.model.kaldi_analysis import PitchTracking

_BLOCK = 512  # frames
# Blocks that are heard before a block's pitch is settled; paths merge within a second or two.
_LOOKAHEAD = 8


class Track(NamedTuple):
    correlation: Floats  # (n_frames,): the normalised cross-correlation at the chosen lag
    hertz: Floats  # (n_frames,)


class _Block(NamedTuple):
    correlations: Floats  # (n_frames, n_whole_lags), without ballast
    came_from: Ints  # (n_frames, n_candidates)


class PitchTracker:
    """Correlations are measured at whole lags, and interpolated at evenly spaced pitches."""

    def __init__(self, options: PitchTracking) -> None:
        self._options = options
        self._rate = int(options.resample_frequency)
        self._size = int(self._rate * options.frame_length / 1000)
        self._shift = int(self._rate * options.frame_shift / 1000)
        step = math.log1p(options.delta_pitch)
        n_candidates = 1 + int(math.log(options.max_f0 / options.min_f0) / step)
        # Lags in seconds.
        self._candidates = np.exp(step * np.arange(n_candidates)) / options.max_f0
        # Times the square of the number of steps.
        self._jump_cost = options.penalty_factor * step**2
        sinc = LowPass(self._rate / 2, options.upsample_filter_width)
        margin = sinc.reach / 2  # Kaldi measures only half as far as its filter reaches
        self._first_lag = math.ceil(self._rate * (1 / options.max_f0 - margin))
        self._last_lag = math.floor(self._rate * (1 / options.min_f0 + margin))
        whole_lags = np.arange(self._first_lag, self._last_lag + 1) / self._rate
        self._interpolation = sinc.weights(whole_lags[:, None] - self._candidates, self._rate)

    def __call__(self, wave: Wave) -> Track:
        options = self._options
        signal = resampled(
            wave, self._rate, LowPass(options.lowpass_cutoff, options.lowpass_filter_width)
        )
        ballast = options.nccf_ballast * (float(signal.var()) * self._size) ** 2
        preference = self._interpolation * (1 - options.soft_min_f0 * self._candidates)
        frames = range(self._n_frames(len(signal)))
        costs: Floats = np.zeros(len(self._candidates))
        pending: list[_Block] = []
        settled = [Track(np.zeros(0), np.zeros(0))]
        for first in frames[::_BLOCK]:
            products, energies = self._products(signal, frames[first : first + _BLOCK])
            rewards = _normalised(products, energies + ballast) @ preference
            came_from, costs = _viterbi(costs, rewards, self._jump_cost)
            pending.append(_Block(_normalised(products, energies), came_from))
            if len(pending) == 2 * _LOOKAHEAD:
                settled += self._traced(pending, costs)[:_LOOKAHEAD]
                del pending[:_LOOKAHEAD]
        settled += self._traced(pending, costs)
        correlations, hertz = zip(*settled, strict=True)
        return Track(np.concatenate(correlations), np.concatenate(hertz))

    def _n_frames(self, n_samples: int) -> int:
        if n_samples < self._size:
            return 0
        if self._options.snip_edges:
            return 1 + (n_samples - self._size) // self._shift
        return int(n_samples / self._shift + 0.5)

    def _products(self, signal: Floats, frames: range) -> tuple[Floats, Floats]:
        """Of each window with itself at each whole lag: inner product, and product of energies."""
        span = self._size + self._last_lag
        start = frames.start * self._shift
        if not self._options.snip_edges:
            start += self._shift // 2 - span // 2
        covered = stretch(signal, start, (len(frames) - 1) * self._shift + span)
        spans = windows_of(covered.astype(np.float64), span, self._shift)
        spans = spans - spans[:, : self._size].mean(axis=1, keepdims=True)
        lagged = np.lib.stride_tricks.sliding_window_view(spans, self._size, axis=1)
        products = np.einsum("fs,fls->fl", lagged[:, 0], lagged[:, self._first_lag :])
        running = np.pad(np.cumsum(spans**2, axis=1), ((0, 0), (1, 0)))
        energies = running[:, self._size :] - running[:, : -self._size]
        return products, energies[:, :1] * energies[:, self._first_lag :]

    def _traced(self, blocks: list[_Block], costs: Floats) -> list[Track]:
        """Each block's part of the path that ends best."""
        candidate = int(costs.argmin())
        tracks = []
        for block in reversed(blocks):
            path = np.empty(len(block.came_from), int)
            for frame in reversed(range(len(path))):
                path[frame] = candidate
                candidate = block.came_from[frame, candidate]
            correlation = np.einsum("fl,lf->f", block.correlations, self._interpolation[:, path])
            tracks.append(Track(correlation, 1 / self._candidates[path]))
        return tracks[::-1]


def _normalised(products: Floats, energies: Floats) -> Floats:
    return np.divide(products, np.sqrt(energies), out=np.zeros_like(products), where=energies > 0)


def _viterbi(costs: Floats, rewards: Floats, jump_cost: float) -> tuple[Ints, Floats]:
    """Each frame's best predecessors, and the costs after the last frame.

    The predecessor j of i minimises `costs[j] + jump_cost * (i - j) ** 2`. So it is where the lower
    convex hull of `costs[j] + jump_cost * j ** 2` has the slope `2 * jump_cost * i`, and the hull's
    slopes are the isotonic regression of the curve's. That takes a time linear in the number of
    candidates.
    """
    from scipy.optimize import isotonic_regression

    places = np.arange(len(costs))
    wanted_slopes = 2 * jump_cost * places
    parabola_slopes = wanted_slopes[:-1] + jump_cost
    came_from = np.empty(rewards.shape, np.int16)
    for frame, reward in enumerate(rewards):
        hull_slopes = isotonic_regression(costs[1:] - costs[:-1] + parabola_slopes).x
        best = hull_slopes.searchsorted(wanted_slopes)
        costs = costs[best] + jump_cost * (places - best) ** 2 - reward
        came_from[frame] = best
    return came_from, costs - costs.min()
