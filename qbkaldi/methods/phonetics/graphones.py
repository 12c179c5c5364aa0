"""Which letter of a dictionary's words stands for which of their phones, learnt by
expectation-maximisation.
"""

import math
from collections.abc import Sequence

import numpy as np

from qbkaldi.model.arrays import Floats, Ints

Spelt = tuple[Sequence[int], Sequence[int]]
"""A word's letters and its phones. Both count from 1."""

Graphone = tuple[int, tuple[int, ...]]
"""A letter, and the phones that it stands for in some word: none, one or several."""

_ROUNDS = 5
_MOST_PHONES = 4  # of one letter
_FIRST_ODDS = 0.1  # of a letter's having one phone more or less than usual


class _Words:
    """Words with the same number of letters.

    `choices[n, i, j, k]` is letter `i` taking `k` phones from `j` on.
    """

    def __init__(self, words: Sequence[Spelt], base: int, most: int) -> None:
        self.lengths = np.array([len(phones) for _, phones in words])
        width = int(self.lengths.max()) + 1
        padded = np.zeros((len(words), width + most), np.int64)
        for row, (_, phones) in zip(padded, words, strict=True):
            row[: len(phones)] = phones
        chunks = np.zeros((len(words), width, most + 1), np.int64)
        for k in range(1, most + 1):
            chunks[:, :, k] = chunks[:, :, k - 1] * base + padded[:, k - 1 : k - 1 + width]
        letters = np.array([letters for letters, _ in words])
        codes = letters[:, :, None, None] * base**most + chunks[:, None]
        within = np.arange(width)[:, None] + np.arange(most + 1) <= self.lengths[:, None, None]
        self.choices = codes * within[:, None]  # 0 is no choice

    def _forward(self, weights: Floats, join: np.ufunc) -> Floats:
        """(n_words, n_letters + 1, width): the weight of having read so many letters and phones."""
        n_words, n_letters, width, n_sizes = weights.shape
        forward = np.zeros((n_words, n_letters + 1, width + n_sizes))
        forward[:, 0, 0] = 1
        for i in range(n_letters):
            for k in range(n_sizes):
                reached = forward[:, i + 1, k : k + width]
                join(reached, forward[:, i, :width] * weights[:, i, :, k], out=reached)
        return forward[:, :, :width]

    def expected_counts(self, probabilities: Floats) -> Floats:
        weights = probabilities[self.choices]
        n_words, n_letters, width, n_sizes = weights.shape
        forward = self._forward(weights, np.add)
        rows = np.arange(n_words)
        after = np.zeros((n_words, width + n_sizes))
        after[rows, self.lengths] = 1 / np.maximum(forward[rows, -1, self.lengths], 1e-200)
        for i in reversed(range(n_letters)):
            for k in range(n_sizes):
                weights[:, i, :, k] *= after[:, k : k + width]
            after[:, :width] = weights[:, i].sum(axis=2)
            weights[:, i] *= forward[:, i, :, None]
        return np.bincount(self.choices.ravel(), weights.ravel(), len(probabilities)).astype(float)

    def best_choices(self, probabilities: Floats) -> Ints:
        """(n_words, n_letters)."""
        weights = probabilities[self.choices]
        n_words, n_letters, _, n_sizes = weights.shape
        forward = self._forward(weights, np.maximum)
        rows = np.arange(n_words)
        sizes = np.arange(n_sizes)
        best = np.zeros((n_words, n_letters), np.int64)
        ends = self.lengths
        for i in reversed(range(n_letters)):
            starts = ends[:, None] - sizes
            ways = forward[rows[:, None], i, starts] * weights[rows[:, None], i, starts, sizes]
            taken = np.argmax(ways * (starts >= 0), axis=1)
            ends = ends - taken
            best[:, i] = self.choices[rows, i, ends, taken]
        return best[forward[rows, -1, self.lengths] > 0]


def as_graphones(words: Sequence[Spelt]) -> tuple[list[Ints], list[Graphone]]:
    """Tables of words, as (n_words, n_letters) places in the list of graphones, where 0 is unused.

    Words that have too many phones for their letters, such as abbreviations, are left out.
    """
    usual = sum(len(phones) for _, phones in words) / sum(len(letters) for letters, _ in words)
    most = min(math.ceil(usual + 0.75), _MOST_PHONES)
    base = 1 + max(max(phones) for _, phones in words)
    by_length: dict[int, list[Spelt]] = {}
    for letters, phones in words:
        if len(phones) <= most * len(letters):
            by_length.setdefault(len(letters), []).append((letters, phones))
    groups = [_Words(each, base, most) for each in by_length.values()]

    codes = np.unique(np.concatenate([[0], *(np.unique(group.choices) for group in groups)]))
    for group in groups:
        group.choices = np.searchsorted(codes, group.choices).astype(np.int32)
    graphones = [_decoded(code, base, most) for code in codes.tolist()]
    letters_of = np.array([letter for letter, _ in graphones])
    probabilities = np.array([_FIRST_ODDS ** abs(len(phones) - usual) for _, phones in graphones])
    probabilities[0] = 0
    for _ in range(_ROUNDS):
        counts = sum(
            (group.expected_counts(probabilities) for group in groups), np.zeros(len(codes))
        )
        probabilities = counts / np.maximum(np.bincount(letters_of, counts), 1e-30)[letters_of]
    return [group.best_choices(probabilities) for group in groups], graphones


def _decoded(code: int, base: int, most: int) -> Graphone:
    letter, chunk = divmod(code, base**most)
    phones = []
    while chunk:
        chunk, phone = divmod(chunk, base)
        phones.append(phone)
    return letter, tuple(reversed(phones))
