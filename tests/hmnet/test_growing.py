"""Successive state splitting, and adapting the network that it grows."""

import json
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qbkaldi import Adapter
from qbkaldi.cli.main import main
from qbkaldi.engine.labelling import Labeller, SearchSettings
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.formats.hmnet.reader import read_network
from qbkaldi.formats.kaldi.experiments import read_experiment
from qbkaldi.formats.kaldi.openfst import write_fst
from qbkaldi.methods.sss.branch import Tokens
from qbkaldi.methods.sss.cuts import best_positions
from qbkaldi.methods.sss.growth import GrowthSettings, grow
from qbkaldi.model.arrays import offsets_of
from qbkaldi.model.graph import Graph
from qbkaldi.model.hmnet import find_paths
from qbkaldi.model.lexicon import PhoneSet


def test_the_cuts_are_the_best_of_all():
    rng = np.random.default_rng(0)
    lengths = rng.integers(1, 9, 200)
    n_states, offsets = np.minimum(rng.integers(1, 5, 200), lengths), offsets_of(lengths)
    scores = rng.normal(-50, 20, size=(4, offsets[-1]))
    found = best_positions(scores, offsets, n_states)
    for start, length, n in zip(offsets, lengths, n_states, strict=False):
        ways = [
            np.searchsorted(cuts, range(length), "right")
            for cuts in combinations(range(1, length), n - 1)
        ]
        best = max(ways, key=lambda way: scores[way, start + np.arange(length)].sum())
        assert found[start : start + length].tolist() == best.tolist()


def test_growth_finds_a_planted_network():
    """Phone 1 moves from 0 to 4, but starts at -4 after phone 2.

    The others are flat, and 3 sounds like 2.
    """
    rng, n = np.random.default_rng(0), 300
    left, right = rng.integers(1, 3, n), rng.integers(1, 4, n)
    means = np.concatenate([[-4.0 * (phone == 2)] * 3 + [4.0] * 5 for phone in left])
    spoken = {1: means, 2: np.full(8 * n, 9.0), 3: np.full(8 * n, 10.0)}
    tokens = {
        p: Tokens(rng.normal(m[:, None], 0.7, (8 * n, 2)), np.full(n, 8), left, right)
        for p, m in spoken.items()
    }
    growth = grow(tokens, PhoneSet({1: "a", 2: "b", 3: "c"}), GrowthSettings(states=5, gaussians=1))
    net, paths = growth.net, find_paths(growth.net, "")
    assert (growth.n_contextual, growth.n_temporal) == (1, 1) and not paths.gaps(net)
    after = {phone: list(paths.chains[paths.grids[1][phone, 1]]) for phone in (1, 2, 3)}
    assert_allclose(net.mixtures.means[after[1] + after[2], 0], [0, 4, -4, 4], atol=0.15)
    assert_allclose(net.stay[after[1]], [2 / 3, 4 / 5], atol=0.02)
    assert after[1][1] == after[2][1] and after[3] == after[2]


@pytest.fixture(scope="module")
def grown(demo_system, tmp_path_factory):
    folder = tmp_path_factory.mktemp("grown")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(demo_system)
        assert main(["align", "--ctm=false", "data/train", "lang", "exp", str(folder / "ali")]) == 0
        options = ["--states=110", "--gaussians=2", "--fewest-frames=30"]
        assert (
            main(
                [
                    "grow-hmnet",
                    *options,
                    "data/train",
                    "lang",
                    str(folder / "ali"),
                    str(folder / "net"),
                ]
            )
            == 0
        )
    return folder / "net"


def test_the_command_grows_a_whole_network(grown):
    net = read_network(grown / "final.hmnet")
    paths = find_paths(net, "")
    assert len(net.states) == 110 and not paths.gaps(net) and net.pipeline.deltas.order == 2
    assert len(paths.chains) > len(net.phones.names) and len(set(map(len, paths.chains))) > 1
    assert 1.5 < net.mixtures.n_gaussians / 110 < 2.5


def test_too_few_states_are_refused(qbkaldi, in_demo, tmp_path):
    assert (
        "need one each"
        in qbkaldi("grow-hmnet", "--states=3", "data/train", "lang", "exp", tmp_path, status=2).err
    )


@pytest.mark.parametrize("method", ["qb", "map", "vfs", "map-vfs", "mllr", "fmllr", "fmllr+qb"])
def test_each_method_gains_on_speech_that_it_has_not_heard(
    qbkaldi, in_demo, grown, tmp_path, method
):
    qbkaldi("adapt", "--method", method, "data/adapt", "lang", grown, tmp_path / "out")
    speakers = json.loads((tmp_path / "out/report.json").read_text())["speakers"]
    assert len(speakers) == 4 and all(
        each["gain_unseen"] > 1 and not each["skipped"] for each in speakers
    )
    assert (tmp_path / "out/trans.ark").exists() == ("fmllr" in method)
    assert len(list(tmp_path.glob("out/models/*.hmnet"))) == 4 * (method != "fmllr")


def adapted(source, lang, method="qb"):
    adapter = Adapter(source, lang, method=method)
    assert not adapter.add_batch(next(iter(adapter.utterances("data/adapt").values())))
    return adapter


def test_a_network_adapts_as_its_conversion_does_but_keeps_its_transitions_tied(
    qbkaldi, in_demo, grown, tmp_path
):
    qbkaldi("convert", "--to", "kaldi", grown, "lang", tmp_path / "kaldi")
    model, converted = adapted(grown, "lang").model, adapted(tmp_path / "kaldi", "lang").model
    assert_allclose(model.mixtures.means, converted.mixtures.means, atol=0.02)
    stays, ties = np.exp(model.log_probs[1::2]), model.hmms.ties
    one_each = np.zeros(110)
    one_each[ties] = stays
    assert len(stays) > 300 and np.array_equal(stays, one_each[ties])
    assert (abs(one_each - read_network(grown / "final.hmnet").stay) > 0.005).sum() > 40


def test_a_plain_lexicon_serves_as_the_lang_folder_does(in_demo, grown):
    by_lang, by_lexicon = (
        adapted(grown, lang).model.mixtures.means for lang in ("lang", "lang/lexicon.txt")
    )
    assert_allclose(by_lang, by_lexicon, atol=0.02)


def test_a_pooled_transform_becomes_part_of_the_network(qbkaldi, in_demo, grown, tmp_path):
    qbkaldi("adapt", "--pool", "--method", "fmllr", "data/adapt", "lang", grown, tmp_path / "pool")
    before, after = (
        Adapter(source, "lang", method="fmllr") for source in (grown, tmp_path / "pool")
    )
    own, moved = (
        [u for each in one.utterances("data/adapt").values() for u in each]
        for one in (before, after)
    )
    before.add_batch(own)
    assert_allclose(
        moved[0].frames,
        own[0].frames @ before.transform[:, :-1].T + before.transform[:, -1],
        atol=2e-3,
    )


def test_a_graph_of_another_model_is_refused(qbkaldi, in_demo, grown, tmp_path):
    options = "--method", "qb", "--graph", "exp/graph"
    assert (
        "graph"
        in qbkaldi("adapt", *options, "data/adapt", "lang", grown, tmp_path / "out", status=1).err
    )


def test_the_graph_of_its_conversion_adapts_a_network_without_transcripts(
    qbkaldi, in_demo, grown, tmp_path
):
    qbkaldi("convert", "--to", "kaldi", grown, "lang", tmp_path / "kaldi")
    converted = Adapter(tmp_path / "kaldi", "lang", method="qb")
    utterance = next(iter(converted.utterances("data/adapt").values()))[0]
    labels = align(tmp_path / "kaldi", utterance)
    (tmp_path / "words.txt").write_text("<eps> 0\n")
    line = [(frame, frame + 1, label, 0, 0.0) for frame, label in enumerate(labels.tolist())]
    # It allows one path.
    write_fst(Graph.from_arcs(0, line, {len(line): 0.0}), tmp_path / "HCLG.fst")
    by_graph, by_words = (
        Adapter(grown, "lang", method="qb", graph=tmp_path, qb_realign_every=1) for _ in range(2)
    )
    by_graph.add(utterance.frames)
    by_words.add(utterance)
    assert_allclose(by_graph.model.mixtures.means, by_words.model.mixtures.means, atol=1e-5)
    assert_allclose(by_graph.model.log_probs, by_words.model.log_probs, atol=1e-5)


def align(source, utterance):
    system = read_experiment(source, Path("lang"))
    return Labeller(system, SearchSettings()).label(utterance, Likelihoods(system.model)).ids
