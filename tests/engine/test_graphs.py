"""Graphs built from transcripts."""

from dataclasses import replace
from itertools import count, product

import numpy as np
import pytest
from support.kaldi_tables import table
from support.systems import KALDI_SCALES, TOPOLOGIES, case_speech, case_system

from qbkaldi.engine._kernels import TableScorer
from qbkaldi.engine.graphs import GraphCompiler, label_costs
from qbkaldi.engine.labelling import Labeller, SearchSettings
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.engine.search import search
from qbkaldi.formats.kaldi.tables import INTS
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.alignment import split_into_phones
from qbkaldi.model.context import PDF_CLASS, DecisionTree, Question, Switch
from qbkaldi.model.errors import UnusableUtterance
from qbkaldi.model.hmms import HmmSet, HmmState
from qbkaldi.model.lexicon import Lexicon
from qbkaldi.model.mixtures import Mixtures

SIL, A, B, PAUSE = 1, 2, 3, 4


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_every_topology_aligns_as_in_kaldi(cases, kaldi, tmp_path, name):
    folder, system = cases / "models" / name, case_system(cases, name)
    utterances = [each for own in case_speech(cases, aligned=False).values() for each in own]
    text = "".join(
        f"{each.id} {' '.join(str(system.lexicon.words[w]) for w in each.words)}\n"
        for each in utterances
    )
    kaldi(
        # With the scales given to the aligner instead, Kaldi drops the probabilities of states
        # without a pdf.
        "compile-train-graphs --transition-scale=1 --self-loop-scale=0.1 "
        f"{folder}/tree {folder}/final.mdl recipe/data/lang/L.fst ark:- ark:- | "
        "gmm-align-compiled --acoustic-scale=0.1 --transition-scale=0 "
        "--self-loop-scale=0 --beam=200 "
        f"{folder}/final.mdl ark:- ark:adapt/feats.ark ark:{tmp_path}/ali.ark",
        cwd=cases,
        stdin=text.encode(),
    )
    expected, labeller = (
        table(tmp_path / "ali.ark", INTS),
        Labeller(system, SearchSettings(**KALDI_SCALES, beam=200.0)),
    )
    likelihoods = Likelihoods(system.model)
    found = np.concatenate([labeller.align(each, likelihoods).labels for each in utterances])
    expected, pdfs = np.concatenate(list(expected.values())), system.model.hmms.label_pdfs
    assert np.array_equal(pdfs[found], pdfs[expected])
    # Where a one-state phone comes twice, its boundary is a tie.
    assert (found == expected).mean() > 0.99


def pdf_of(left, phone, right):
    return 25 * left + 5 * phone + right


def telling_model(transparent=()):
    """One frame to a phone, and a pdf for each triphone: an alignment shows the windows that the
    graph used.
    """
    phones, five = (SIL, A, B, PAUSE), range(5)
    root = Switch(
        0,
        tuple(
            Switch(1, tuple(Switch(2, tuple(pdf_of(a, b, c) for c in five)) for b in five))
            for a in five
        ),
    )
    states = [[b, 0, pdf_of(a, b, c), pdf_of(a, b, c)] for b in phones for a in five for c in five]
    topology = HmmState(0, 0, ((1, 1.0),)), HmmState(None, None, ())
    mixtures = Mixtures(np.ones(125), np.zeros((125, 1)), np.ones((125, 1)), np.arange(126))
    tree = DecisionTree(3, 1, root, frozenset(transparent))
    return AcousticModel(
        HmmSet(dict.fromkeys(phones, topology), np.array(states)), np.zeros(101), mixtures, tree
    )


def forced(model, lexicon, words, phones):
    """The path that says exactly `phones`, or None if the graph has none."""
    scores = np.where(np.arange(125) // 5 % 5 == np.array(phones)[:, None], 0, -np.inf)
    return search(
        GraphCompiler(model, lexicon).from_words(words), TableScorer(scores), label_costs(model)
    )


def windows(model, path):
    return [
        (pdf // 25, pdf // 5 % 5, pdf % 5) for pdf in model.hmms.label_pdfs[path.labels].tolist()
    ]


LEXICON = Lexicon.from_pronunciations(
    [("x", [A, B], 0.75), ("x", [B], 0.25), ("y", [A], 1.0), ("<unk>", [B, B], 1.0)],
    optional_silence=SIL,
    silence_probability=0.2,
    unknown="<unk>",
)


@pytest.mark.parametrize(
    ("phones", "probability", "starts"),
    [
        ([A, B, A], 0.75 * 0.8**3, [0, 2]),
        ([B, A], 0.25 * 0.8**3, [0, 1]),
        ([B, SIL, A], 0.25 * 0.8**2 * 0.2, [0, 2]),
        ([SIL, A, B, SIL, A, SIL], 0.75 * 0.2**3, [1, 4]),
    ],
)
def test_pronunciations_and_optional_silence_keep_their_probabilities_and_contexts(
    phones, probability, starts
):
    model = telling_model()
    path = forced(model, LEXICON, ["x", "y"], phones)
    assert path.cost == pytest.approx(-np.log(probability), abs=1e-5)
    assert path.word_frames.tolist() == starts
    assert windows(model, path) == list(zip([0, *phones], phones, [*phones[1:], 0], strict=False))


@pytest.mark.parametrize("phones", [[A, SIL, B, A], [B, SIL, SIL, A], [A, A], [B], [A, B, A, A]])
def test_nothing_else_is_in_the_graph(phones):
    assert forced(telling_model(), LEXICON, ["x", "y"], phones) is None


def test_an_unknown_word_is_said_as_its_stand_in_or_else_refused():
    model = telling_model()
    assert forced(model, LEXICON, ["y", "zebra"], [A, B, B]).words.tolist() == [2, 3]
    with pytest.raises(UnusableUtterance, match="'zebra' is not in the lexicon"):
        forced(model, replace(LEXICON, unknown=None), ["y", "zebra"], [A, B, B])


def test_an_empty_transcript_is_silence():
    model = telling_model()
    assert [
        span.phone
        for span in split_into_phones(model.hmms, forced(model, LEXICON, [], [SIL]).labels)
    ] == [SIL]


@pytest.mark.parametrize(
    ("transparent", "expected"),
    [
        ((), [(0, A, PAUSE), (A, PAUSE, B), (PAUSE, B, 0)]),
        ((PAUSE,), [(0, A, B), (A, PAUSE, B), (A, B, 0)]),
    ],
)
def test_neighbours_look_through_a_transparent_phone(transparent, expected):
    model = telling_model(transparent)
    lexicon = Lexicon.from_pronunciations(
        [("a", [A], 1.0), ("b", [B], 1.0)], optional_silence=PAUSE
    )
    assert windows(model, forced(model, lexicon, ["a", "b"], [A, PAUSE, B])) == expected


def random_tree(rng, pdfs, phones, depth):
    if not depth:
        return next(pdfs)
    key = int(rng.integers(PDF_CLASS, 3))
    if key == PDF_CLASS:
        return Switch(key, tuple(random_tree(rng, pdfs, phones, depth - 1) for _ in range(2)))
    values = frozenset(phone for phone in (0, *phones) if rng.random() < 0.5)
    return Question(key, values, *(random_tree(rng, pdfs, phones, depth - 1) for _ in range(2)))


@pytest.mark.parametrize("seed", range(5))
def test_windows_share_an_hmm_only_where_the_tree_gives_them_the_same_pdfs(seed):
    """Over a thousand windows pass through one compiler, each several times."""
    rng = np.random.default_rng(seed)
    phones = (1 + rng.choice(5000, 16, replace=False)).tolist()
    tree = DecisionTree(3, 1, random_tree(rng, count(), phones, depth=6))
    rows = {
        (window[1], state, tree.pdf(window, state), tree.pdf(window, state))
        for window in product([0, *phones], phones, [0, *phones])
        for state in range(2)
    }
    topology = HmmState(0, 0, ((1, 1.0),)), HmmState(1, 1, ((2, 1.0),)), HmmState(None, None, ())
    hmms = HmmSet(dict.fromkeys(phones, topology), np.array(sorted(rows)))
    mixtures = Mixtures(np.ones(64), np.zeros((64, 1)), np.ones((64, 1)), np.arange(65))
    model = AcousticModel(hmms, np.zeros(len(rows) + 1), mixtures, tree)
    lexicon = Lexicon.from_pronunciations([(str(phone), [phone], 1.0) for phone in phones])
    compiler = GraphCompiler(model, lexicon)
    for said in rng.choice(phones, (20, 200)).tolist():
        graph = compiler.from_words([str(phone) for phone in said])
        labels = search(graph, TableScorer(np.zeros((400, 64))), label_costs(model)).labels
        triples = zip([0, *said], said, [*said[1:], 0], strict=False)
        expected = [tree.pdf(window, state) for window in triples for state in range(2)]
        assert hmms.label_pdfs[labels].tolist() == expected
        assert hmms.label_phones[labels[::2]].tolist() == said
