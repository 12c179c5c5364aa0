"""Word-internal contexts in Kaldi's terms: a phone's position in its word says which
neighbours it ignores.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from qbkaldi.model.allophones import Allophones, check_phone_count, squeezed
from qbkaldi.model.lexicon import PhoneSet, with_positions


def by_position(table: Allophones, where: str) -> Allophones:
    """The same models over phones marked `_B`, `_E`, `_I` and `_S`, whose contexts may then cross
    words.

    Pauses also keep their plain names, for use between words.
    """
    if not table.word_internal:
        return table
    variants = []
    for phone in sorted(table.phones.names, key=lambda phone: phone not in table.breaks):
        if phone in table.breaks:
            variants.append((phone, ""))
        variants += [(phone, mark) for mark in ("_B", "_E", "_I", "_S")]
    check_phone_count(len(variants), f"{where} with word positions")

    origins = np.array([0, *(phone for phone, _ in variants)])
    names = {}
    grids = {}
    for number, (phone, mark) in enumerate(variants, 1):
        names[number] = table.phones.names[phone] + mark
        grid = table.grids[phone]
        if grid.size != 1:
            lefts = origins if mark in ("_E", "_I") else np.zeros_like(origins)
            rights = origins if mark in ("_B", "_I") else np.zeros_like(origins)
            grid = squeezed(grid[np.ix_(lefts, rights)])
        grids[number] = grid

    silence = frozenset(number for number in names if origins[number] in table.phones.silence)
    return replace(
        table, phones=PhoneSet(names, silence), grids=grids, word_internal=False, breaks=frozenset()
    )


def marked(word: Sequence[str], phones: PhoneSet) -> list[str]:
    """One word's phones with their marks.

    A name that is a phone already stays, and ends the stretch before it.
    """
    result = []
    for is_phone, stretch in groupby(word, phones.ids.__contains__):
        names = list(stretch)
        result += names if is_phone else with_positions(names)
    return result
