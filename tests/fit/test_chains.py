"""The kernel that scores strings of phones, against trying every way to share out the frames."""

from itertools import combinations_with_replacement, pairwise

import numpy as np
import pytest

from qbkaldi.engine.chains import PAUSE, ChainTable, string_scores


def random_table(rng, n_frames, n_columns, floor=-30.0):
    """The kernel's table, and the same worked out plainly. Columns 1, 6 and so on are silent."""
    frames = rng.normal(size=(n_frames, 3))
    centre = rng.normal(size=3)
    terms = rng.normal(size=(7, n_columns))
    centred = frames - centre
    plain = np.column_stack([centred, centred**2, np.ones(n_frames)]) @ terms
    plain = np.maximum(plain - plain[:, 1:].max(axis=1, keepdims=True), floor)
    silent = np.arange(n_columns) % 5 == 1
    plain[:, PAUSE] = plain[:, silent].max(axis=1)
    return ChainTable(frames, centre, terms, silent, floor), plain


def scores_in(table, n_columns):
    return np.transpose([table.along(np.full(table.n_frames, each)) for each in range(n_columns)])


@pytest.mark.parametrize(("n_frames", "n_columns"), [(1, 2), (16, 7), (47, 25), (300, 124)])
def test_a_table_holds_the_floored_scores_less_each_frames_best(n_frames, n_columns):
    table, plain = random_table(np.random.default_rng(0), n_frames, n_columns, floor=-8.0)
    assert scores_in(table, n_columns) == pytest.approx(plain, abs=1e-4)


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
        table, _ = random_table(rng, n_frames, 4)
        phones = [(1, 3), (2,)]
        assert string_scores(table, [phones], 0.3)[0] == pytest.approx(
            by_enumeration(scores_in(table, 4), phones, 0.3), abs=1e-5
        )


def test_a_column_beyond_the_table_is_refused():
    with pytest.raises(ValueError, match="out of range"):
        string_scores(random_table(np.random.default_rng(0), 5, 2)[0], [[(2,)]], 0.0)


@pytest.mark.parametrize("n_frames", [15, 16, 17, 100, 999])
def test_scores_of_many_frames_equal_those_found_frame_by_frame(n_frames):
    rng = np.random.default_rng(n_frames)
    table, plain = random_table(rng, n_frames, 9)
    strings = [[(column,) for column in rng.integers(1, 9, size).tolist()] for size in (1, 16, 40)]
    for phones, found in zip(strings, string_scores(table, strings, 2.0), strict=True):
        columns = [column for (column,) in phones]
        costs = np.array([0.0, *[2.0] * (len(phones) - 1), 0.0])
        in_phone = np.full(len(phones), -np.inf)
        in_pause = np.array([0.0, *in_phone])
        for scores in plain:
            from_phone = np.array([-np.inf, *in_phone])
            in_phone = np.maximum(in_phone, np.maximum(from_phone, in_pause)[:-1]) + scores[columns]
            in_pause = np.maximum(in_pause, from_phone - costs) + scores[PAUSE]
        assert found == pytest.approx(max(in_phone[-1], in_pause[-1]), rel=1e-5)
