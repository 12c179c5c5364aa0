"""Pronunciation dictionaries, with their probabilities of pronunciations and of silence."""

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qbkaldi.formats.disk.files import read_lines
from qbkaldi.formats.mfa.meta import Meta
from qbkaldi.formats.mfa.text import BRACKETED, LAUGHTER, UNKNOWN, normalised
from qbkaldi.model.arrays import offsets_of
from qbkaldi.model.errors import InputError
from qbkaldi.model.graph import Graph
from qbkaldi.model.lexicon import Lexicon, PhoneSet, with_positions

_NOISE_WORDS = (UNKNOWN, BRACKETED, LAUGHTER)
_RESERVED = {*_NOISE_WORDS, "<eps>", "<s>", "</s>"}
_NUMBER = re.compile(r"[0-9]+\.[0-9]+(e-?[0-9]{1,2})?|1")  # other whole numbers are phones, as in X-SAMPA
_LEAST_PROBABILITY = 0.01
_START, _AFTER_WORD, _AFTER_PAUSE, _N_HUBS = 0, 1, 2, 3
_log = logging.getLogger(__name__)


class Entry(NamedTuple):
    """A number that is 0 was not given."""

    word: str
    phones: Sequence[int]
    probability: float = 1.0
    pause_after: float = 0.0  # a probability
    pause_before: float = 0.0  # a factor on paths that pause before the word
    no_pause_before: float = 0.0  # and one on those that do not


def _rows(path: Path) -> Iterator[tuple[str, list[str], list[float]]]:
    if path.is_dir() or path.suffix in (".yaml", ".yml"):
        what = "a folder" if path.is_dir() else "a list of dictionaries by speaker, which qbkaldi does not read"
        raise InputError(path, f"is {what}.", "Name one pronunciation dictionary, such as english_us_arpa.dict.")
    for number, line in read_lines(path):
        if not line.strip():
            continue
        word, *phones = line.split()
        numbers: list[float] = []
        while phones and len(numbers) < 4 and _NUMBER.fullmatch(phones[0]):
            numbers.append(float(phones.pop(0)))
        if not phones:
            cure = "Each line is a word, up to four numbers, and phones."
            raise InputError(f"{path}, line {number}", f"{word[:60]!r} has no pronunciation.", cure)
        if max(numbers[:2], default=0) > 1:
            raise InputError(f"{path}, line {number}", "has a probability above 1.")
        yield normalised(word), phones, numbers


def _read_entries(path: Path, ids: Mapping[str, int], noise: str) -> list[Entry]:
    """As in MFA, a pronunciation with a phone that the model lacks is left out."""
    spelt = with_positions if f"{noise}_S" in ids else list
    entries, foreign, n_foreign = dict[tuple[str, ...], Entry](), set[str](), 0
    for word, phones, numbers in _rows(path):
        try:
            if word not in _RESERVED:
                entries.setdefault((word, *phones), Entry(word, [ids[name] for name in spelt(phones)], *numbers))
        except KeyError:
            foreign.update(phone for phone, name in zip(phones, spelt(phones), strict=True) if name not in ids)
            n_foreign += 1
    lacking = f"{n_foreign} pronunciations have phones that the model lacks ({' '.join(sorted(foreign)[:10])[:200]})"
    if n_foreign > len(entries):
        raise InputError(
            path, f"{lacking}; only {len(entries)} do not.", "Use the dictionary that goes with the model."
        )
    if not entries:
        raise InputError(path, "has no pronunciations.")
    if n_foreign:
        _log.warning("%s: %s, and are left out.", path, lacking)
    return [*entries.values(), *(Entry(word, [ids[spelt([noise])[0]]]) for word in _NOISE_WORDS)]


def read_dictionary(path: Path, phones: PhoneSet, meta: Meta) -> Lexicon:
    for name in (meta.pause, meta.noise):
        if name not in phones.ids:
            raise InputError(meta.where, f"names the silence phone {name}, which the model lacks.")
    entries, pause = _read_entries(path, phones.ids, meta.noise), phones.ids[meta.pause]
    words = {word: number for number, word in enumerate(dict.fromkeys(entry.word for entry in entries), 1)}
    return Lexicon(_graph(entries, words, pause, meta), words, words[UNKNOWN], pause)


def _graph(entries: Sequence[Entry], words: Mapping[str, int], pause: int, meta: Meta) -> Graph:
    """Kaldi's lexicon with silence probabilities: a word is entered after a pause or not, and left likewise.

    Each phone of each entry leads to a state of its own.
    """
    phones = np.fromiter(chain.from_iterable(entry.phones for entry in entries), np.int32)
    bounds, states = offsets_of([len(entry.phones) for entry in entries]), _N_HUBS + np.arange(len(phones))
    firsts, lasts, inner = bounds[:-1], bounds[1:] - 1, np.delete(np.arange(len(phones)), bounds[:-1])
    outputs = np.array([words[entry.word] for entry in entries])
    likely, after, *factors = np.array([entry[2:] for entry in entries]).T
    with_pause, without = (np.maximum(likely, _LEAST_PROBABILITY) * np.where(each, each, 1) for each in factors)
    usual = meta.probability("silence_probability", 0.5)
    after = np.where(after, after, usual) * bool(usual)
    initial = meta.probability("initial_silence_probability", 0.5) * bool(usual)
    groups: list[tuple[Any, ...]] = [  # source, target, input, output, weight
        (_START, _AFTER_WORD, 0, 0, 1 - initial),
        (_START, _AFTER_PAUSE, pause, 0, initial),
        (_AFTER_WORD, states[firsts], phones[firsts], outputs, without),
        (_AFTER_PAUSE, states[firsts], phones[firsts], outputs, with_pause),
        (states[inner] - 1, states[inner], phones[inner], 0, 1.0),
        (states[lasts], _AFTER_WORD, 0, 0, 1 - after),
        (states[lasts], _AFTER_PAUSE, pause, 0, after),
    ]
    arcs = np.concatenate([np.column_stack(np.broadcast_arrays(*group)) for group in groups])
    arcs = arcs[arcs[:, 4] > 0]
    arcs[:, 4] = -np.log(arcs[:, 4])
    ends = {_AFTER_WORD: meta.cost("final_non_silence_correction"), _AFTER_PAUSE: meta.cost("final_silence_correction")}
    return Graph.from_arcs(_START, arcs, ends)
