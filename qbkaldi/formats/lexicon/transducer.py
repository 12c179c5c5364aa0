"""Pronunciations as a transducer from phones to words, with the pauses that a model
expects around them.
"""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from qbkaldi.model.arrays import Floats, Ints, offsets_of, owners_of
from qbkaldi.model.graph import Graph
from qbkaldi.model.lexicon import PhoneSet, Pronunciation, WordRules

_START, _AFTER_WORD, _AFTER_PAUSE, _END, _N_HUBS = range(5)
# sources, targets, inputs, outputs and weights, which broadcast
_Arcs = tuple[Any, Any, Any, Any, Any]


def transducer(
    entries: Sequence[Pronunciation], words: Mapping[str, int], phones: PhoneSet, rules: WordRules
) -> Graph:
    """Kaldi's lexicon with silence probabilities: a word is entered after a pause or not, and left
    likewise.

    Each phone of each entry leads to a state of its own.
    """
    ids = {**phones.ids, "": 0}
    spellings = [entry.phones or ("",) for entry in entries]
    inputs = np.fromiter(map(ids.__getitem__, chain.from_iterable(spellings)), np.int32)
    bounds = offsets_of([len(spelling) for spelling in spellings])
    states = _N_HUBS + np.arange(len(inputs))
    firsts = bounds[:-1]
    lasts = bounds[1:] - 1
    inner = np.delete(np.arange(len(inputs)), firsts)

    outputs = np.array([words[entry.word] for entry in entries])
    likely = np.maximum([entry.probability for entry in entries], rules.least_probability)
    after_pause = likely * [entry.pause_before or 1.0 for entry in entries]
    after_word = likely * [entry.no_pause_before or 1.0 for entry in entries]
    pausing = _pause_probabilities(entries, phones, rules)

    groups: list[_Arcs] = [
        (_START, _AFTER_WORD, 0, 0, 1 - rules.first_probability * bool(rules.first)),
        (_START, _AFTER_PAUSE, rules.first, 0, rules.first_probability * bool(rules.first)),
        (_AFTER_WORD, states[firsts], inputs[firsts], outputs, after_word),
        (_AFTER_PAUSE, states[firsts], inputs[firsts], outputs, after_pause),
        (states[inner] - 1, states[inner], inputs[inner], 0, 1.0),
        (states[lasts], _AFTER_WORD, _word_edges(inputs[lasts], rules), 0, 1 - pausing),
        (states[lasts], _AFTER_PAUSE, rules.pause, 0, pausing),
    ]
    finals = {_AFTER_WORD: rules.final_cost_after_word, _AFTER_PAUSE: rules.final_cost_after_pause}
    if rules.last:
        groups.append(([_AFTER_WORD, _AFTER_PAUSE], _END, rules.last, 0, 1.0))
        finals = {_END: 0.0} if rules.first_probability == 1 else {**finals, _END: 0.0}

    arcs = np.concatenate([np.column_stack(np.broadcast_arrays(*group)) for group in groups])
    arcs = arcs[arcs[:, 4] > 0]
    arcs[:, 4] = -np.log(arcs[:, 4])
    return Graph.from_arcs(_START, arcs, finals)


def with_loop(graph: Graph, word: int, phones: Sequence[int]) -> Graph:
    """Let a word that has one phone have any sequence of `phones` instead."""
    arcs = np.column_stack(
        [owners_of(graph.first), graph.targets, graph.inputs, graph.outputs, graph.costs]
    )
    entering = graph.outputs == word
    start = len(graph.finals)
    end = graph.targets[entering][0]
    arcs[entering, 1:3] = start, 0
    loop = [
        (source, end, phone, 0, np.log(len(phones))) for source in (start, end) for phone in phones
    ]
    finals = {
        int(state): float(graph.finals[state])
        for state in np.flatnonzero(np.isfinite(graph.finals))
    }
    return Graph.from_arcs(graph.start, np.concatenate([arcs, loop]), finals)


def _pause_probabilities(
    entries: Sequence[Pronunciation], phones: PhoneSet, rules: WordRules
) -> Floats:
    """Of a pause after each entry."""
    if not rules.pause or not rules.pause_probability:
        return np.zeros(len(entries))
    if rules.pause_probability == 1:  # a pause that can be skipped has its probability in the model
        probabilities = np.ones(len(entries))
    else:
        probabilities = np.array(
            [entry.pause_after or rules.pause_probability for entry in entries]
        )
    if rules.entries_may_pause:
        own = words_that_pause(entries, phones)
        probabilities *= [bool(entry.phones) and entry.word not in own for entry in entries]
    return probabilities


def words_that_pause(entries: Sequence[Pronunciation], phones: PhoneSet) -> set[str]:
    """Those with a pronunciation that ends in silence, as HTK's dictionaries have them."""
    silent = {phones.names[phone] for phone in phones.silence}
    return {entry.word for entry in entries if entry.phones and entry.phones[-1] in silent}


def _word_edges(last_phones: Ints, rules: WordRules) -> Ints:
    """The phone without states that stops contexts after each word, or 0."""
    return np.where(np.isin(last_phones, list(rules.breaks)), 0, rules.word_edge)
