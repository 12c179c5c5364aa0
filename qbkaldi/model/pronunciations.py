"""From sentences of words to sentences of phones, by each word's likeliest pronunciation."""

import numpy as np

from qbkaldi.model.arrays import Floats, Ints, offsets_of, owners_of
from qbkaldi.model.lexicon import Lexicon

_MOST_ARCS = 200  # of one pronunciation


def pronounced(lexicon: Lexicon, words: Ints, offsets: Ints) -> tuple[Ints, Ints]:
    """Sentence `s` has `words[offsets[s]:offsets[s + 1]]`.

    Gives the phones in the same form, without pauses.
    """
    distinct = np.flatnonzero(np.bincount(words))
    table = _pronunciations(lexicon, distinct)
    rows = np.searchsorted(distinct, words)
    lengths = (table > 0).sum(axis=1)
    starts = offsets_of(lengths[rows])
    # From a word's place in the result to the table's.
    shifts = offsets_of(lengths)[rows] - starts[:-1]
    places = np.repeat(shifts, lengths[rows]) + np.arange(starts[-1])
    return table[table > 0][places], starts[offsets]


def _pronunciations(lexicon: Lexicon, words: Ints) -> Ints:
    """A row of phones for each word, in which 0 is no phone.

    A word ends where another could start.
    """
    graph = lexicon.graph
    n_states = len(graph.finals)
    sources = owners_of(graph.first)
    between_words = np.isfinite(graph.finals)
    between_words[sources[graph.outputs > 0]] = True
    onward = _cheapest(sources, np.where(graph.targets == sources, np.inf, graph.costs), n_states)
    onward[between_words] = -1

    highest_word = int(words.max(initial=graph.outputs.max(initial=0)))
    arcs = _cheapest(graph.outputs, graph.costs, highest_word + 1)[words]
    columns = [np.zeros(len(words), np.int32)]
    while (arcs >= 0).any() and len(columns) <= _MOST_ARCS:
        columns.append(np.where(arcs >= 0, graph.inputs[arcs], 0))
        arcs = np.where(arcs >= 0, onward[graph.targets[arcs]], -1)
    table = np.column_stack(columns)
    return table * (table != lexicon.optional_silence)


def _cheapest(groups: Ints, costs: Floats, n_groups: int) -> Ints:
    """The first of each group's cheapest arcs, or -1 if it has none."""
    order = np.lexsort((costs, groups))
    best = np.full(n_groups, -1)
    present, first = np.unique(groups[order], return_index=True)
    best[present] = order[first]
    return best
