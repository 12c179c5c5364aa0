"""Guessing how a word is pronounced from the words of a dictionary, in any script.

This is a joint-sequence model (Bisani & Ney 2008) in which each letter has its own phones. Its
n-grams are counted only when a word asks for them, so learning costs little more than reading the
dictionary.
"""

import heapq
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qbkaldi.methods.phonetics.graphones import as_graphones
from qbkaldi.model.arrays import Floats, Ints

_MOST_ENTRIES = 20_000  # to learn from
_MOST_LETTERS = 40
_HISTORY = 5
_DISCOUNT = 0.85
_BEAM = 12
_MOST_GUESSES = 3
_LEAST_ODDS = 0.1  # against the best guess
# Their share of all letters, below which they are numerals, which are not read one by one.
_DIGITS_AS_LETTERS = 0.01
_EDGE = 0  # the graphone before and after a word

_History = tuple[int, ...]


class Guess(NamedTuple):
    phones: tuple[str, ...]
    probability: float  # 1 for the likeliest


def _letters(word: str) -> str:
    """Accents count as letters, and a syllable of Hangul as its parts."""
    return unicodedata.normalize("NFD", word.casefold())


class Guesser:
    def __init__(self, entries: Sequence[tuple[str, Sequence[str]]]) -> None:
        """From words and their phones."""
        letters: dict[str, int] = {}
        phones: dict[str, int] = {}
        words = []
        for word, names in entries[:: 1 + len(entries) // _MOST_ENTRIES]:
            spelling = _letters(word)
            if names and 0 < len(spelling) <= _MOST_LETTERS:
                numbers = [letters.setdefault(letter, len(letters) + 1) for letter in spelling]
                words.append(
                    (numbers, [phones.setdefault(name, len(phones) + 1) for name in names])
                )
        tables, graphones = as_graphones(words) if words else ([], [])
        rows = [np.pad(table, ((0, 0), (0, 1))).ravel() for table in tables]
        # All words' graphones, with an edge around each word.
        self._text = np.concatenate([[_EDGE], *rows])

        letter_names = ["", *letters]
        phone_names = ["", *phones]
        self._phones: dict[int, tuple[str, ...]] = {}  # by graphone
        self._choices: dict[str, list[int]] = {}  # by letter
        for number in np.unique(self._text)[1:].tolist():
            letter, own = graphones[number]
            self._phones[number] = tuple(phone_names[phone] for phone in own)
            self._choices.setdefault(letter_names[letter], []).append(number)
        self._shares = np.bincount(self._text) / len(self._text)
        digits = [letter for letter in self._choices if letter.isdigit()]
        if sum(self._shares[self._choices[digit]].sum() for digit in digits) < _DIGITS_AS_LETTERS:
            for digit in digits:
                del self._choices[digit]
        self._after: dict[_History, Ints] = {(): np.arange(1, len(self._text))}
        self._followers: dict[_History, Counter[int]] = {}

    def guesses(self, word: str) -> list[Guess]:
        """The likeliest first.

        There are none for a numeral, or a word with a letter that the dictionary never has.
        """
        spelling = _letters(word)
        is_strange = any(letter.isalnum() and letter not in self._choices for letter in spelling)
        if is_strange or len(spelling) > _MOST_LETTERS:
            return []
        steps = [self._choices[letter] for letter in spelling if letter in self._choices]
        beam: list[tuple[float, _History]] = [(1.0, (_EDGE,))]
        for choices in [*steps, [_EDGE]]:
            longer = []
            for weight, history in beam:
                weights = weight / beam[0][0] * self._probabilities(history[-_HISTORY:], choices)
                longer += [
                    (each, (*history, choice))
                    for each, choice in zip(weights.tolist(), choices, strict=True)
                ]
            beam = heapq.nlargest(_BEAM, longer)

        totals: dict[tuple[str, ...], float] = {}
        for weight, history in beam:
            if phones := tuple(
                phone for graphone in history[1:-1] for phone in self._phones[graphone]
            ):
                totals[phones] = totals.get(phones, 0.0) + weight
        best = heapq.nlargest(_MOST_GUESSES, totals, key=totals.__getitem__)
        guesses = [Guess(phones, totals[phones] / totals[best[0]]) for phones in best]
        return [guess for guess in guesses if guess.probability >= _LEAST_ODDS]

    def _probabilities(self, history: _History, choices: list[int]) -> Floats:
        """By interpolated absolute discounting."""
        probabilities = self._shares[choices]
        for length in range(1, len(history) + 1):
            context = history[-length:]
            total = len(self._places_after(context))
            if not total:
                break
            if context not in self._followers:
                self._followers[context] = Counter(self._text[self._after[context]].tolist())
            followers = self._followers[context]
            kept = np.maximum(np.array([followers[choice] for choice in choices]) - _DISCOUNT, 0)
            probabilities = (kept + _DISCOUNT * len(followers) * probabilities) / total
        return probabilities

    def _places_after(self, history: _History) -> Ints:
        """In the text. Those after the history without its oldest graphone must be known."""
        if history not in self._after:
            places = self._after[history[1:]]
            self._after[history] = places[self._text[places - len(history)] == history[0]]
        return self._after[history]
