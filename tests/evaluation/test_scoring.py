"""Which tokens count, and the likelihood ratio."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from qbkaldi.engine._kernels import TableScorer
from qbkaldi.engine.labelling import Labeller, SearchSettings
from qbkaldi.formats.kaldi.experiments import read_experiment
from qbkaldi.model.graph import DecodingGraph, Graph
from qbkaldi.model.lexicon import Lexicon
from qbkaldi.stages.evaluation.rivals import Rivals
from qbkaldi.stages.evaluation.tokens import Tokens


@pytest.fixture(scope="module")
def system(demo_system):
    return read_experiment(demo_system / "exp", Path(demo_system / "lang"))


def loop_over(names, labels=None):
    """One frame to a token."""
    arcs = [
        (0, 0, label, word, 0.1 * word) for word, label in enumerate(labels or [1] * len(names), 1)
    ]
    return DecodingGraph(Graph.from_arcs(0, arcs, {0: 0.0}), dict(enumerate(names, 1)))


def test_phones_lose_their_marks_and_their_silence(system):
    graph, said = (
        loop_over(list(system.phones.names.values())),
        ["SIL", "B_B", "AE_I", "D", "SIL_S"],
    )
    assert Tokens(system, graph).counted(said) == ["B", "AE", "D"]
    assert Tokens(system, graph, ["D"], keep_silence=True).counted(said) == [
        "SIL",
        "B",
        "AE",
        "SIL",
    ]


def test_words_keep_their_endings_and_only_wholly_silent_ones_go(system):
    silence, spoken = system.phones.ids["SIL"], system.phones.ids["B_B"]
    spellings = [
        ("[noise]", [silence, silence]),
        ("vitamin_B", [silence, spoken]),
        ("um", [silence]),
        ("um", [spoken]),
    ]
    lexicon = Lexicon.from_pronunciations(
        [(*each, 1.0) for each in spellings], optional_silence=silence
    )
    words = ["[noise]", "vitamin_B", "um"]
    assert Tokens(replace(system, lexicon=lexicon), loop_over(words)).counted(words) == [
        "vitamin_B",
        "um",
    ]


@pytest.mark.parametrize("seed", range(6))
def test_the_ratio_is_that_of_an_exhaustive_search(system, seed):
    hmms, random, names = system.model.hmms, np.random.default_rng(seed), ["<unk>", "bad", "bat"]
    labels = [
        hmms.label_phones.tolist().index(system.phones.ids[phone], 1)
        for phone in ("SIL", "B_B", "D_E")
    ]
    graph, table = (
        loop_over(names, labels),
        random.normal(0, 9, (4, system.model.mixtures.n_pdfs)).astype(np.float32),
    )
    tokens, labeller, paths = Tokens(system, graph), Labeller(system, SearchSettings(), graph), []
    for path in itertools.product(range(3), repeat=4):
        score = sum(
            table[frame, hmms.label_pdfs[labels[word]]] - (word + 1)
            for frame, word in enumerate(path)
        )
        paths.append((score, tokens.counted(names[word] for word in path)))
    best, rivals = (
        labeller.recognise("", TableScorer(table), system.model),
        Rivals(labeller, graph, tokens),
    )
    for said in filter(None, (max(paths)[1], ["bad"], ["bat", "bat", "bad"])):
        right, wrong = (
            max(score for score, words in paths if (words == said) == same)
            for same in (True, False)
        )
        found = rivals.ratio(said, best, said == max(paths)[1], TableScorer(table), system.model)
        assert found == pytest.approx((right - wrong) / len(said), abs=1e-3)
    assert rivals.ratio(["bad"] * 5, best, False, TableScorer(table), system.model) is None
