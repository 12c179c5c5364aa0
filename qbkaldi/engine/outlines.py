"""A rough alignment that may leave talk out and pass over words.

It needs no beam, so no gap is too long for it.

Phones are taken without their contexts, and each word by its likeliest pronunciation. Untranscribed
talk scores a fixed *deficit* below each frame's best phone. That deficit is measured on the
recording itself, between what its transcript reaches and what a wrong one would, so that it suits
any model, speaker and adaptation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qbkaldi.engine import _kernels
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.model.arrays import Floats, Ints, offsets_of
from qbkaldi.model.lexicon import without_position
from qbkaldi.model.system import System

_PAUSE = 0  # its column
_FRAMES_AT_ONCE = 256  # whose scores stay in the processor's cache
_WORST = 15.0  # the most that one frame may count against a phone
_NEVER = 1e9

# These were chosen on damaged transcripts of LibriSpeech and speechocean762
# (benchmarks/transcripts.py).
_PROBE_SECONDS = 3.0
_N_PROBES = 20
_DECOY_WORDS = 200
_OF_WRONG = 0.95  # talk's deficit is at least this share of a wrong transcript's,
_OF_RIGHT = 1.6  # and this many times the right one's
_LEAST_CONTRAST = 1.2  # between those two, below which the model cannot tell them apart
_TALK_IN_PAUSE = 0.3  # what talk loses against a pause on a silent frame
_PAUSE_SECONDS = 0.18
# Costs are in seconds of talk's deficit.
_TALK_COST = 0.1  # to start, and to end
_SKIP_COST = 0.15
_WORD_COST = 0.01
_OUTSIDE_PAUSE = 3.0  # a factor on the first two


@dataclass(frozen=True, eq=False)
class Chain:
    """A transcript as a row of states, with a pause before each word and at the end."""

    columns: Ints  # (n_states,): of `Outliner.scores`
    pauses: Ints  # (n_words + 1,): states

    @classmethod
    def of(cls, words: Sequence[Ints]) -> "Chain":
        pauses = offsets_of([len(word) + 1 for word in words])
        columns = np.full(pauses[-1] + 1, _PAUSE, np.int32)
        for pause, word in zip(pauses.tolist(), words, strict=False):
            columns[pause + 1 : pause + 1 + len(word)] = word
        return cls(columns, pauses)


@dataclass(frozen=True, eq=False)
class Outline:
    """What each frame is."""

    places: Ints  # the word that is being said, or the next one
    in_word: np.ndarray
    in_talk: np.ndarray


class Deficits(NamedTuple):
    """How far a frame of speech scores below its best phone: under the transcript, and under a
    wrong one.
    """

    right: float
    wrong: float

    @property
    def differ(self) -> bool:
        return self.wrong > _LEAST_CONTRAST * self.right

    @property
    def of_talk(self) -> float:
        return max(_OF_WRONG * self.wrong, _OF_RIGHT * self.right)


class Outliner:
    """Outlines at one resolution: every `step`th frame is heard, and a phone has
    `n_parts` states.
    """

    def __init__(self, system: System, step: int, n_parts: int) -> None:
        self.step = step
        self._system = system
        self._n_parts = n_parts
        self._seconds = step * system.frame_seconds

    @cached_property
    def _sounds(self) -> Ints:
        """By phone: 0 for pauses and for phones without states, and otherwise a number
        for its name.
        """
        system = self._system
        context = system.model.context
        assert context is not None
        spoken = set(system.model.hmms.state_phones.tolist()) - system.pauses - context.transparent
        sounds = np.zeros(1 + max(*system.phones.names, *spoken), np.int32)
        numbers: dict[str, int] = {}
        for phone in sorted(spoken):
            name = without_position(system.phones.names.get(phone, str(phone)))
            sounds[phone] = numbers.setdefault(name, len(numbers) + 1)
        return sounds

    def _column(self, sound: int, part: int) -> int:
        return 1 + (sound - 1) * self._n_parts + part if sound else _PAUSE

    @cached_property
    def _mixing(self) -> Floats:
        """(n_pdfs, n_columns): each column is a mixture of tied states."""
        hmms = self._system.model.hmms
        occupancies = self._system.occupancies
        cells: set[tuple[int, int]] = set()
        emitting = {
            unit: [index for index, each in enumerate(topology) if each.forward_class is not None]
            for unit, topology in hmms.topologies.items()
        }
        sounds = self._sounds[hmms.state_phones].tolist()
        for sound, (unit, state, pdf, _) in zip(sounds, hmms.states.tolist(), strict=True):
            rank = emitting[unit].index(state)
            first = rank * self._n_parts // len(emitting[unit])
            end = max((rank + 1) * self._n_parts // len(emitting[unit]), first + 1)
            cells.update((self._column(sound, part), pdf) for part in range(first, end))
        columns, pdfs = np.array(list(cells)).T
        mixing = np.zeros((self._system.model.mixtures.n_pdfs, columns.max() + 1), np.float32)
        mixing[pdfs, columns] = 1 if occupancies is None else np.maximum(occupancies[pdfs], 1)
        return mixing / mixing.sum(axis=0)

    def states_of(self, phones: Ints) -> Ints:
        """The columns of a word's states."""
        sounds = [sound for sound in self._sounds[phones].tolist() if sound]
        columns = [self._column(sound, part) for sound in sounds for part in range(self._n_parts)]
        return np.array(columns or [_PAUSE], np.int32)

    def scores(self, frames: Floats, likelihoods: Likelihoods) -> Floats:
        """(n_heard_frames, n_columns): log-likelihoods, less each frame's best."""
        heard = frames[:: self.step]
        scores = np.empty((len(heard), self._mixing.shape[1]), np.float32)
        for first in range(0, len(heard), _FRAMES_AT_ONCE):
            table = likelihoods.scores(heard[first : first + _FRAMES_AT_ONCE]).table()
            table -= table.max(axis=1, keepdims=True)
            np.fmax(table, -3 * _WORST, out=table)
            mixed = np.log(np.exp(table, out=table) @ self._mixing)
            scores[first : first + _FRAMES_AT_ONCE] = np.maximum(
                mixed - mixed.max(axis=1, keepdims=True), -_WORST
            )
        return scores

    def probes(self, among: Ints, n_frames: int) -> list[slice]:
        """Short stretches of a recording's frames, whose middles are spread over `among`."""
        length = min(round(_PROBE_SECONDS / self._system.frame_seconds), n_frames)
        count = min(max(len(among) // length, 1), _N_PROBES)
        middles = among[((np.arange(count) + 0.5) * len(among) / count).astype(int)]
        starts = np.clip(middles - length // 2, 0, n_frames - length)
        return [slice(start, start + length) for start in starts.tolist()]

    def deficits(self, probes: Sequence[Floats], words: Sequence[Ints]) -> Deficits:
        """From the `scores` of the probes. Those that are nearly all pause say nothing."""
        spoken = [scores for scores in probes if (scores[:, _PAUSE] < 0).mean() > 0.25]
        if not spoken:
            return Deficits(_WORST, _WORST)
        transcript = Chain.of(words)
        decoy = Chain.of([self._backwards(word) for word in words[:_DECOY_WORDS]])
        right = np.quantile([_deficit_of(transcript, scores) for scores in spoken], 0.25)
        wrong = np.median([_deficit_of(decoy, scores) for scores in spoken])
        return Deficits(float(right), float(wrong))

    def _backwards(self, word: Ints) -> Ints:
        """Its phones in reverse, each with its states in order."""
        if len(word) % self._n_parts:
            return word
        return word.reshape(-1, self._n_parts)[::-1].ravel()

    def outline(
        self, scores: Floats, words: Sequence[Ints], deficit: float, caution: float = 1.0
    ) -> Outline:
        """For the heard frames. `caution` scales the costs of gaps."""
        chain = Chain.of(words)
        talk = np.maximum(scores[:, _PAUSE] - _TALK_IN_PAUSE, -deficit)
        unit = caution * deficit / self._seconds
        costs = unit * self._reluctance(scores[:, _PAUSE] > -deficit / 2)
        relative = scores - talk[:, None]
        states, _ = _kernels.outline(
            chain, relative, _TALK_COST * costs, _SKIP_COST * costs, _WORD_COST * unit
        )
        in_talk = states < 0
        places = np.where(in_talk, -1 - states, np.searchsorted(chain.pauses, states, "right") - 1)
        return Outline(places, ~in_talk & (states != chain.pauses[places]), in_talk)

    def _reluctance(self, silent: np.ndarray) -> Floats:
        """Before each frame and at the end: 1 within a pause, where transcripts most often go
        astray, and else more.
        """
        half = max(round(_PAUSE_SECONDS / 2 / self._seconds), 1)
        padded = np.pad(silent, half, constant_values=True)
        share = np.convolve(padded, np.full(2 * half, 1 / (2 * half)), "valid")
        return _OUTSIDE_PAUSE + (1 - _OUTSIDE_PAUSE) * share


def _deficit_of(chain: Chain, scores: Floats) -> float:
    """The deficit at which talk would score as well as the best stretch of the chain does."""
    no_talk = np.full(len(scores) + 1, _NEVER)
    skips = no_talk.copy()
    skips[[0, -1]] = 0
    _, score = _kernels.outline(chain, scores, no_talk, skips, 0.0)
    deficits = np.linspace(_WORST, 0, 151)
    totals = np.maximum(scores[:, _PAUSE, None], -deficits).sum(axis=0)
    return float(np.interp(score, totals, deficits))
