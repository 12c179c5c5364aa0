"""The kernel that outlines a long recording, against every path tried by hand."""

from functools import cache

import numpy as np
import pytest

from qbkaldi.engine import _kernels
from qbkaldi.engine.outlines import Chain


def best_score(chain, scores, talk, skip, per_word, only=None):
    """By recursion over the moves. `only` holds the path to given states."""
    pauses = chain.pauses.tolist()

    def take(frame, state):
        if frame == len(scores) or (only is not None and only[frame] != state):
            return -np.inf
        return (scores[frame, chain.columns[state]] if state >= 0 else 0) + after(frame + 1, state)

    def between_words(frame, first):
        options = []
        for pause in range(first, len(pauses)):
            cost = skip[frame] + per_word * (pause - first) if pause > first else 0
            onward = [take(frame, pauses[pause]), take(frame, -1 - pause) - talk[frame]]
            if pause + 1 < len(pauses):
                onward.append(take(frame, pauses[pause] + 1))
            elif frame == len(scores):
                onward.append(0)
            options.append(max(onward) - cost)
        return max(options)

    @cache
    def after(frame, state):
        if state < 0:
            return max(take(frame, state), between_words(frame, -1 - state) - talk[frame])
        if state in pauses:
            return between_words(frame, pauses.index(state))
        if state + 1 in pauses:
            return max(take(frame, state), between_words(frame, pauses.index(state + 1)))
        return max(take(frame, state), take(frame, state + 1))

    return between_words(0, 0)


@pytest.mark.parametrize("seed", range(40))
def test_the_outline_is_the_best_of_all_paths(seed):
    random = np.random.default_rng(seed)
    n_frames = int(random.integers(1, 40))
    chain = Chain.of(
        [random.integers(1, 5, random.integers(1, 5)) for _ in range(random.integers(0, 9))]
    )
    scores = random.normal(-0.5, 2, (n_frames, 5)).astype(np.float32)
    talk, skip = random.uniform(0, 3, (2, n_frames + 1)).astype(np.float32)
    states, score = _kernels.outline(chain, scores, talk, skip, 0.5)
    assert score == pytest.approx(best_score(chain, scores, talk, skip, 0.5), abs=1e-3)
    assert score == pytest.approx(best_score(chain, scores, talk, skip, 0.5, only=states), abs=1e-3)


def test_a_column_that_the_scores_lack_is_refused():
    with pytest.raises(ValueError, match="no column"):
        _kernels.outline(Chain.of([np.array([7])]), np.zeros((3, 2)), np.zeros(4), np.zeros(4), 0.0)


def test_the_path_is_traced_back_over_more_skipped_words_than_there_are_frames():
    columns = [1, 2, 3, *[4] * 60, 5, 6, 7]
    chain = Chain.of([np.array([column]) for column in columns])
    said = np.repeat([1, 2, 3, 5, 6, 7], 3)
    scores = np.where(np.arange(8) == said[:, None], 5.0, -9.0)
    states, _ = _kernels.outline(chain, scores, np.full(19, 50.0), np.ones(19), 0.01)
    assert chain.columns[states].tolist() == said.tolist()
