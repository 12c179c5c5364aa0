"""The kernel that scores strings of phones, against trying every way to share out the frames."""

from itertools import combinations_with_replacement, pairwise

import numpy as np
import pytest

from qbkaldi.engine.chains import PAUSE, string_score


def by_enumeration(table, phones, pause_cost):
    columns = [PAUSE, *(column for phone in phones for column in (*phone, PAUSE))]
    best = -np.inf
    for cuts in combinations_with_replacement(range(len(table) + 1), len(columns) - 1):
        total = 0.0
        for place, (start, end) in enumerate(pairwise([0, *cuts, len(table)])):
            if end > start:
                total += table[start:end, columns[place]].sum()
                total -= pause_cost * (columns[place] == PAUSE and 0 < place < len(columns) - 1)
            elif columns[place] != PAUSE:
                total = -np.inf
        best = max(best, total)
    return best


@pytest.mark.parametrize("n_frames", [2, 3, 5, 7])
def test_the_score_is_that_of_the_best_sharing_of_frames(n_frames):
    rng = np.random.default_rng(n_frames)
    for _ in range(5):
        table = rng.normal(size=(n_frames, 4)).astype(np.float32)
        phones = [(1, 3), (2,)]
        assert string_score(table, phones, 0.3) == pytest.approx(
            by_enumeration(table, phones, 0.3), abs=1e-5
        )


def test_a_column_beyond_the_table_is_refused():
    with pytest.raises(ValueError, match="out of range"):
        string_score(np.zeros((5, 2), np.float32), [(2,)], 0.0)
