"""Viterbi and forward-backward, against brute force."""

import math
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from qbkaldi.engine._kernels import TableScorer
from qbkaldi.engine.graphs import SearchGraph
from qbkaldi.engine.search import OngoingSearch, search
from qbkaldi.model.graph import Graph

LABEL_PDFS = np.array([0, 0, 1, 2, 1])


def random_graph(rng):
    """Epsilon arcs follow a random order of the states, so they make no cycle."""
    n_states = int(rng.integers(2, 6))
    rank, arcs = rng.permutation(n_states), []
    for source, target in rng.integers(n_states, size=(3 * n_states, 2)).tolist():
        label = (
            0
            if rank[source] < rank[target] and rng.random() < 0.5
            else int(rng.integers(1, len(LABEL_PDFS)))
        )
        arcs.append((source, target, label, int(rng.integers(3)), rng.normal()))
    return arcs, {int(state): rng.normal() for state in rng.integers(n_states, size=2)}


def all_paths(arcs, finals, costs, state=0, frame=0):
    """(cost, labels, words with their frames) of each path. `costs` is (n_frames, n_labels)."""
    if frame == len(costs) and state in finals:
        yield finals[state], (), ()
    for source, target, label, word, cost in arcs:
        if source == state and (not label or frame < len(costs)):
            step = cost + (costs[frame, label] if label else 0)
            for rest, labels, words in all_paths(arcs, finals, costs, target, frame + bool(label)):
                yield (
                    step + rest,
                    (label,) * bool(label) + labels,
                    ((word, frame),) * bool(word) + words,
                )


def dense(posteriors, n_labels):
    result = np.zeros((posteriors.n_frames, n_labels))
    np.add.at(result, (posteriors.frames, posteriors.ids), posteriors.weights)
    return result


@pytest.mark.parametrize("seed", range(40))
def test_search_equals_a_walk_over_all_paths(seed):
    rng = np.random.default_rng(seed)
    (arcs, finals), n_frames = random_graph(rng), int(rng.integers(1, 5))
    scores, label_costs = 3 * rng.normal(size=(n_frames, 3)), rng.normal(size=len(LABEL_PDFS))
    paths = sorted(all_paths(arcs, finals, label_costs - 0.5 * scores[:, LABEL_PDFS]))
    graph = SearchGraph(Graph.from_arcs(0, arcs, finals), LABEL_PDFS)
    hard, soft = (
        search(graph, TableScorer(scores), label_costs, acoustic_scale=0.5, lattice_beam=beam)
        for beam in (0, np.inf)
    )
    if not paths:
        assert hard is None and soft is None
        return
    best = [path[1:] for path in paths if path[0] < paths[0][0] + 1e-4]
    for found in (hard, soft):
        assert found.complete and found.cost == pytest.approx(paths[0][0], abs=1e-4)
        assert (
            tuple(found.labels),
            tuple(zip(found.words, found.word_frames, strict=True)),
        ) in best
    total, expected = (
        -np.logaddexp.reduce([-cost for cost, _, _ in paths]),
        np.zeros((n_frames, len(LABEL_PDFS))),
    )
    for cost, labels, _ in paths:
        expected[np.arange(n_frames), labels] += np.exp(total - cost)
    assert soft.total_cost == pytest.approx(total, abs=1e-4)
    assert_allclose(dense(soft.posteriors, len(LABEL_PDFS)), expected, atol=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_a_search_in_stretches_equals_the_whole_whatever_happens_between_them(seed):
    rng = np.random.default_rng(seed)
    arcs, finals = random_graph(rng)
    graph = SearchGraph(Graph.from_arcs(0, arcs, finals), LABEL_PDFS)
    all_final = SearchGraph(Graph.from_arcs(0, arcs, dict.fromkeys(range(6), 0.0)), LABEL_PDFS)
    scores = 3 * rng.normal(size=(60, 3))
    label_costs = rng.normal(size=len(LABEL_PDFS))
    beams = {"beam": 8.0, "lattice_beam": 4.0}
    ongoing = OngoingSearch(graph, label_costs, **beams)
    for start, end in pairwise([0, *np.sort(rng.integers(1, 60, size=6)), 60]):
        ongoing.advance(TableScorer(scores[start:end]))
        for ended, whole_graph in ((False, all_final), (True, graph)):
            expected = search(
                whole_graph, TableScorer(scores[:end]), label_costs, allow_partial=True, **beams
            )
            found = ongoing.best_path(ended=ended)
            if expected is None:
                assert found is None and not len(ongoing.leader().labels)
                continue
            assert (found.cost, found.total_cost) == (expected.cost, expected.total_cost)
            assert_array_equal(found.word_frames, expected.word_frames)
            assert_array_equal(dense(found.posteriors, 5), dense(expected.posteriors, 5))
        if found:
            leader = ongoing.leader()
            unfinished = ongoing.best_path(ended=False)
            assert_array_equal(leader.labels, unfinished.labels)
            extra = found.cost - unfinished.cost if found.complete else np.inf
            assert leader.cost_of_ending == pytest.approx(extra, abs=1e-3)


def banded_graph(rng):
    """A chain with loops, skips, steps back and a few epsilon arcs.

    All arcs into a state have one pdf.
    """
    n = int(rng.integers(2, 70))
    labels = rng.integers(1, len(LABEL_PDFS), size=n).tolist()
    steps = [
        (s, s + step)
        for s in range(n)
        for step in (0, 1, int(rng.integers(-3, 6)))
        if 0 <= s + step < n
    ]
    arcs = [
        (source, target, labels[target], int(rng.integers(3)), rng.normal())
        for source, target in steps
    ]
    pairs = np.sort(rng.integers(n, size=(6, 2))).tolist()
    arcs += [
        (source, target, 0, int(rng.integers(3)), rng.normal())
        for source, target in pairs
        if source < target
    ]
    finals = dict.fromkeys([n - 1, int(rng.integers(n))], rng.normal())
    return SearchGraph(Graph.from_arcs(0, arcs, finals), LABEL_PDFS)


def by_tokens(graph, scores, label_costs, **beams):
    ongoing = OngoingSearch(graph, label_costs, **beams)
    ongoing.advance(TableScorer(scores))
    return ongoing.best_path(ended=True)


@pytest.mark.parametrize("lattice_beam", [1.5, np.inf])
@pytest.mark.parametrize("seed", range(20))
def test_the_band_sums_the_paths_that_tokens_sum(seed, lattice_beam):
    rng = np.random.default_rng(seed)
    graph = banded_graph(rng)
    label_costs = rng.normal(size=len(LABEL_PDFS))
    scores = rng.normal(size=(80, 3))
    band = search(graph, TableScorer(scores), label_costs, lattice_beam=lattice_beam)
    tokens = by_tokens(graph, scores, label_costs, lattice_beam=lattice_beam)
    assert band.total_cost == pytest.approx(tokens.total_cost, abs=1e-3)
    assert_allclose(dense(band.posteriors, 5), dense(tokens.posteriors, 5), atol=1e-3)
    assert_allclose(dense(band.word_posteriors, 3), dense(tokens.word_posteriors, 3), atol=1e-3)
    assert_array_equal(band.states, tokens.states)


def test_more_paths_than_a_double_can_count_are_summed():
    n_states = 1200
    n_frames = 5000
    arcs = [(s, s + step, 1, 0, 0.0) for s in range(n_states) for step in (0, 1)]
    graph = SearchGraph(Graph.from_arcs(0, arcs[:-1], {n_states - 1: 0.0}), LABEL_PDFS)
    found = search(graph, TableScorer(np.zeros((n_frames, 3))), np.zeros(5), lattice_beam=1)
    assert found.total_cost == pytest.approx(-math.log(math.comb(n_frames, n_states - 1)))
    assert_allclose(dense(found.posteriors, 5)[:, 1], 1, atol=1e-4)


@pytest.mark.parametrize("seed", range(30))
def test_the_band_finds_the_path_that_tokens_find(seed):
    """Such a graph is searched as a band, unless its frames come in stretches."""
    rng = np.random.default_rng(seed)
    graph, label_costs = banded_graph(rng), rng.normal(size=len(LABEL_PDFS))
    scores, partial = rng.normal(size=(int(rng.integers(1, 60)), 3)), bool(seed % 2)
    band, narrow = (
        search(graph, TableScorer(scores), label_costs, allow_partial=partial, beam=beam)
        for beam in (np.inf, 2)
    )
    tokens = by_tokens(graph, scores, label_costs)
    if tokens and not (partial or tokens.complete):
        tokens = None
    if tokens is None:
        assert band is None and narrow is None
        return
    assert band.complete == tokens.complete and band.cost == pytest.approx(tokens.cost, abs=1e-3)
    assert sorted(band.labels) == sorted(tokens.labels) and sorted(band.words) == sorted(
        tokens.words
    )
    assert narrow is None or narrow.complete != band.complete or narrow.cost > band.cost - 1e-3


def cost_within_beam(arcs, scores, n_states, beam):
    """At least 21 states go on where 20 are not within the beam."""
    sources, targets, labels, _, arc_costs = map(np.array, zip(*arcs, strict=True))
    costs = np.full(n_states, np.inf)
    costs[0] = 0
    for row in scores:
        reach = beam
        if (costs <= costs.min() + beam).sum() < 20:
            reach = np.sort(costs)[20] - costs.min() if np.isfinite(costs).sum() > 20 else np.inf
        living = np.where(costs <= costs.min() + reach + 1e-9, costs, np.inf)
        costs = np.full(n_states, np.inf)
        np.minimum.at(costs, targets, living[sources] + arc_costs - row[LABEL_PDFS[labels]])
        costs[costs > costs.min() + reach + 0.5 * (reach != beam)] = np.inf
    return costs.min()


@pytest.mark.parametrize("beam", [1, 6])
@pytest.mark.parametrize("seed", range(15))
def test_the_band_keeps_just_the_states_within_its_beam(seed, beam):
    """Whole multiples of 1/1024 add up exactly, so both sides prune alike."""
    rng = np.random.default_rng(seed)
    n_states = 300
    labels = rng.integers(1, len(LABEL_PDFS), size=n_states).tolist()
    arcs = [
        (source, source + step, labels[source + step], 0, rng.integers(4096) / 1024)
        for source in range(n_states)
        for step in (0, 1, int(rng.integers(-20, 40)))
        if 0 <= source + step < n_states
    ]
    scores = rng.integers(-8192, 0, size=(100, 3)) / 1024
    finals = dict.fromkeys(range(n_states), 0.0)
    graph = SearchGraph(Graph.from_arcs(0, arcs, finals), LABEL_PDFS)
    found = search(graph, TableScorer(scores), np.zeros(len(LABEL_PDFS)), beam=beam)
    assert found.cost == cost_within_beam(arcs, scores, n_states, beam)


@pytest.mark.parametrize("lattice_beam", [0, 1])
@pytest.mark.parametrize(("beam", "cost"), [(5, 20), (15, 10)])
def test_a_path_that_starts_badly_needs_a_wide_beam(lattice_beam, beam, cost):
    arcs = [(0, state, 1, 0, 0.0) for state in range(1, 31)] + [
        (state, 32, 1, 0, 20.0) for state in range(1, 31)
    ]
    graph = SearchGraph(
        Graph.from_arcs(0, [*arcs, (0, 31, 1, 0, 10.0), (31, 32, 1, 0, 0.0)], {32: 0.0}), LABEL_PDFS
    )
    limits = {"beam": beam, "lattice_beam": lattice_beam}
    assert search(graph, TableScorer(np.zeros((2, 3))), np.zeros(5), **limits).cost == cost


@pytest.fixture(scope="module")
def long_trellis():
    """A ring of 300 states over 4,000 frames: more than the 2^18 tokens after which the search
    sweeps out dead ones.

    Label s + 1 enters state s, from itself or, through an epsilon arc and a relay state, from the
    state before.
    """
    n, n_frames = 300, 4000
    scores = (
        np.random.default_rng(0).normal(size=(n_frames, n)).astype(np.float32).astype(np.float64)
    )
    arcs = [(s, s, s + 1, 0, 0.5) for s in range(n)] + [(s, n + s, 0, 0, 1.0) for s in range(n)]
    arcs += [(n + s, (s + 1) % n, (s + 1) % n + 1, 0, 0.0) for s in range(n)]
    graph = SearchGraph(
        Graph.from_arcs(0, arcs, dict.fromkeys(range(n), 0.0)), np.arange(-1, n).clip(0)
    )

    def passes(add):
        forward, backward = np.full((n_frames + 1, n), -np.inf), np.zeros((n_frames + 1, n))
        forward[0, 0] = 0
        for frame in range(n_frames):
            forward[frame + 1] = (
                add(forward[frame] - 0.5, np.roll(forward[frame], 1) - 1) + scores[frame]
            )
            after = backward[-1 - frame] + scores[-1 - frame]
            backward[-2 - frame] = add(after - 0.5, np.roll(after, -1) - 1)
        return backward[0, 0], (forward + backward)[1:]

    return lambda **options: search(graph, TableScorer(scores), np.zeros(n + 1), **options), passes


@pytest.mark.parametrize("lattice_beam", [0, 5])
def test_the_best_path_survives_sweeps(long_trellis, lattice_beam):
    run, passes = long_trellis
    (best, through), found = passes(np.maximum), run(lattice_beam=lattice_beam)
    assert found.cost == pytest.approx(-best, abs=0.01)
    assert np.array_equal(found.labels - 1, through.argmax(axis=1))
    weights = dense(found.posteriors, 301)[:, 1:]
    assert_allclose(weights.sum(axis=1), 1, atol=1e-3)
    assert (through[weights > 0] > best - lattice_beam - 0.01).all()


def test_posteriors_survive_sweeps(long_trellis):
    run, passes = long_trellis
    (total, through), found = passes(np.logaddexp), run(lattice_beam=np.inf)
    assert found.total_cost == pytest.approx(-total, abs=0.01)
    assert np.abs(dense(found.posteriors, 301)[:, 1:] - np.exp(through - total)).max() < 2e-3


def test_a_path_that_stops_short_is_given_only_on_request():
    graph = SearchGraph(
        Graph.from_arcs(0, [(0, 1, 1, 0, 0.0), (1, 2, 2, 0, 0.0)], {2: 0.0}), LABEL_PDFS
    )
    assert search(graph, TableScorer(np.zeros((1, 3))), np.zeros(5)) is None
    partial = search(graph, TableScorer(np.zeros((1, 3))), np.zeros(5), allow_partial=True)
    assert not partial.complete and partial.labels.tolist() == [1]
    assert search(graph, TableScorer(np.zeros((3, 3))), np.zeros(5), allow_partial=True) is None


def test_posteriors_survive_a_frame_that_dwarfs_the_lattice_beam():
    graph = SearchGraph(Graph.from_arcs(0, [(0, 0, 1, 0, 0.0)], {0: 0.0}), LABEL_PDFS)
    scores = np.array([[0.0] * 3, [-1e10] * 3, [0.0] * 3])
    found = search(graph, TableScorer(scores), np.zeros(5), lattice_beam=6)
    assert_allclose(dense(found.posteriors, 5)[:, 1], 1, atol=1e-3)


@pytest.mark.parametrize(
    ("arcs", "message"),
    [
        ([(0, 1, 0, 0, 0.0), (1, 0, 0, 0, 0.0)], "cycle"),
        ([(0, 1, 9, 0, 0.0)], "label"),
        ([(0, 1, 1, 0, np.nan)], "not a number"),
    ],
)
def test_graphs_that_cannot_be_searched_are_refused(arcs, message):
    with pytest.raises(ValueError, match=message):
        SearchGraph(Graph.from_arcs(0, arcs, {1: 0.0}), LABEL_PDFS)


@pytest.mark.parametrize("seed", range(40))
def test_the_part_of_a_graph_that_a_lattice_visits_holds_the_paths_near_the_best(seed):
    rng = np.random.default_rng(seed)
    arcs, finals = random_graph(rng)
    log_likelihoods = rng.normal(size=(3, 3)).astype(np.float32)
    graph = SearchGraph(Graph.from_arcs(0, arcs, finals), LABEL_PDFS)
    costs = np.zeros(len(LABEL_PDFS), np.float32)
    whole = search(graph, TableScorer(log_likelihoods), costs, lattice_beam=1.0)
    if whole is None:
        return
    part = graph.part(whole.states, 0.0)
    again = search(part, TableScorer(log_likelihoods), costs, lattice_beam=1.0)
    assert part.n_arcs == sum({source, target} <= set(whole.states) for source, target, *_ in arcs)
    assert (again.cost, again.total_cost) == pytest.approx((whole.cost, whole.total_cost), abs=1e-5)


@pytest.mark.parametrize("seed", range(40))
def test_word_posteriors_equal_a_sum_over_all_paths(seed):
    rng = np.random.default_rng(seed)
    arcs, finals = random_graph(rng)
    log_likelihoods = rng.normal(size=(3, 3)).astype(np.float32)
    graph = SearchGraph(Graph.from_arcs(0, arcs, finals), LABEL_PDFS)
    found = search(
        graph,
        TableScorer(log_likelihoods),
        np.zeros(len(LABEL_PDFS), np.float32),
        lattice_beam=np.inf,
    )
    if found is None:
        return
    expected = np.zeros((4, 3))
    for cost, _, words in all_paths(arcs, finals, -log_likelihoods[:, LABEL_PDFS]):
        for word, frame in words:
            expected[frame, word] += np.exp(found.total_cost - cost)
    assert_allclose(dense(found.word_posteriors, 3), expected, atol=1e-3)


def test_a_long_chain_of_epsilons_is_followed_in_order():
    """Each state is also reached by a dearer short cut, so one that moves on too early carries the
    wrong cost.
    """
    chain = [(state, state + 1, 0, 0, 0.0) for state in range(1, 600)]
    short_cuts = [(0, state, 1, 0, float(state)) for state in range(600, 0, -1)]
    graph = SearchGraph(Graph.from_arcs(0, chain + short_cuts, {600: 0.0}), LABEL_PDFS)
    assert search(graph, TableScorer(np.zeros((1, 3))), np.zeros(5), lattice_beam=1).cost == 1


@pytest.mark.parametrize("has_rival", [False, True])
def test_a_long_recognition_settles_early_only_what_the_future_cannot_change(has_rival):
    """Without `allow_partial`, nothing is settled early. The rival keeps just behind the loop, and
    turns out to be the only way to the end.
    """
    rng = np.random.default_rng(0)
    loop = [(a, b, 1 + (a + b) % 3, a, rng.random()) for a in (1, 2, 3) for b in (1, 2, 3)]
    arcs = [(0, 1, 0, 0, 0.0), (1, 2, 0, 0, 1.0), *loop]
    finals = {3: 0.0}
    if has_rival:
        arcs += [(a + 3 * bool(a), b + 3, *rest, cost + 2 * (not a)) for a, b, *rest, cost in arcs]
        finals = {6: 0.0}
    graph = SearchGraph(Graph.from_arcs(0, arcs, finals), LABEL_PDFS)
    scores = 2 * rng.normal(size=(13_000, 3))
    costs = np.zeros(len(LABEL_PDFS))
    whole = search(graph, TableScorer(scores), costs, lattice_beam=9)
    ongoing = OngoingSearch(graph, costs, lattice_beam=9)
    for stretch in np.split(scores, [5000, 7000]):
        ongoing.advance(TableScorer(stretch))
        settled = ongoing.best_path(ended=True)

    assert_array_equal(settled.labels, whole.labels)
    assert_array_equal(settled.states, whole.states)
    assert settled.total_cost == pytest.approx(whole.total_cost, abs=1e-3)
    assert_allclose(dense(settled.posteriors, 5), dense(whole.posteriors, 5), atol=1.1e-3)
    assert_allclose(dense(settled.word_posteriors, 4), dense(whole.word_posteriors, 4), atol=5e-3)
    assert (len(settled.posteriors.ids) == len(whole.posteriors.ids)) == has_rival
