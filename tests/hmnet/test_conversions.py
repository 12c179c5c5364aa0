"""An HMnet and its conversions are the same model."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.hmnets import chain_likelihood, densities, random_network, walk

from qbkaldi.engine.graphs import GraphCompiler, label_costs
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.engine.search import search
from qbkaldi.formats.hmnet.chains import nearest_chain
from qbkaldi.formats.hmnet.writer import write_network
from qbkaldi.model.allophones import Allophone, tabulate
from qbkaldi.model.graph import Graph
from qbkaldi.stages.convert.check import compare
from qbkaldi.stages.plugins import format_of


def read(path):
    return format_of(path)().read_system(path, None)


def hmm_likelihood(model, likelihoods):
    arriving = model.transitions[0]
    for row in likelihoods[:, list(model.pdfs)]:
        arriving = (arriving[1:-1] * row) @ model.transitions[1:-1]
    return arriving[-1]


@pytest.mark.parametrize("seed", range(12))
def test_every_context_has_the_same_forward_likelihood_after_each_conversion(
    qbkaldi, tmp_path, seed
):
    write_network(net := random_network(seed), tmp_path / "net")
    for target, source, out in (
        ("kaldi", "net", "k"),
        ("htk", "net", "h"),
        ("hmnet", "k", "kn"),
        ("hmnet", "h", "hn"),
    ):
        assert (
            "is exact" in qbkaldi("convert", "--to", target, tmp_path / source, tmp_path / out).out
        )
    frames = np.random.default_rng(seed).normal(size=(9, 3))
    own, tables = (
        densities(net.mixtures, frames),
        [tabulate(read(tmp_path / n)) for n in ("net", "k", "h", "kn", "hn")],
    )
    theirs = [densities(table.mixtures, frames) for table in tables]
    for context in product(range(5), range(1, 5), range(5)):
        (path,) = walk(net, context)
        lengths = (len(path) - 1, len(path), 9)
        expected = [chain_likelihood(net, path, own[:n]) for n in lengths]
        assert expected[0] == 0 < expected[1]
        for table, likelihoods in zip(tables, theirs, strict=True):
            left, centre, right = (table.phones.ids.get(f"p{phone}", 0) for phone in context)
            model = table.models[
                np.broadcast_to(table.grids[centre], (table.size,) * 2)[left, right]
            ]
            assert_allclose(
                [hmm_likelihood(model, likelihoods[:n]) for n in lengths], expected, rtol=2e-4
            )


@pytest.mark.parametrize("seed", range(3))
def test_kaldi_finds_the_best_path_that_the_engine_finds_in_the_network(
    qbkaldi, kaldi, tmp_path, seed
):
    write_network(random_network(seed), tmp_path / "net")
    qbkaldi("convert", "--to", "kaldi", tmp_path / "net", tmp_path / "k")
    rng, model = np.random.default_rng(seed), read(tmp_path / "net").model
    phones, frames = rng.integers(1, 5, 8).tolist(), rng.normal(size=(70, 3)).astype(np.float32)
    line = Graph.from_arcs(
        0, [(at, at + 1, phone, 0, 0.0) for at, phone in enumerate(phones)], {8: 0.0}
    )
    ours = search(
        GraphCompiler(model).from_phones(line),
        Likelihoods(model).scores(frames),
        label_costs(model),
    )
    (tmp_path / "feats").write_text(
        "u [\n" + "\n".join(" ".join(map(str, row)) for row in frames) + " ]\n"
    )
    (tmp_path / "text").write_text("u " + " ".join(map(str, phones)) + "\n")
    (tmp_path / "L.txt").write_text(
        "".join(f"0 0 {phone} {phone}\n" for phone in range(1, 5)) + "0\n"
    )
    cost = kaldi(
        "fstcompile L.txt L.fst && compile-train-graphs k/tree k/final.mdl L.fst ark:text ark:- "
        "| gmm-align-compiled "
        "--beam=1000 --transition-scale=1 --self-loop-scale=1 k/final.mdl ark:- ark:feats "
        "ark:/dev/null ark,t:-",
        cwd=tmp_path,
    )
    assert -float(cost.split()[1]) == pytest.approx(ours.cost, abs=0.01)


def test_a_skip_is_refused_by_name_and_only_that_phone_changes_on_request(
    qbkaldi, demo_system, tmp_path
):
    source = demo_system / "exp"
    assert (
        "SIL, SIL_B" in qbkaldi("convert", "--to", "hmnet", source, tmp_path / "net", status=1).err
    )
    assert (
        "NOT exact"
        in qbkaldi("convert", "--to", "hmnet", "--approximate", source, tmp_path / "net").out
    )
    qbkaldi("convert", "--to", "kaldi", tmp_path / "net", tmp_path / "back")
    before, after = read(source), read(tmp_path / "back")
    check = compare(tabulate(before), tabulate(after))
    assert check.n_contexts > 100_000 and 1 <= check.n_different <= 5
    assert all(name.startswith("SIL") for name in check.examples)
    assert vars(after.front_end.pipeline) == vars(before.front_end.pipeline)


def test_the_nearest_chain_keeps_the_mean_duration():
    rows = [
        [0, 1, 0, 0, 0],
        [0, 0.5, 0.25, 0.25, 0],
        [0, 0, 0.5, 0.5, 0],
        [0, 0, 0, 0.75, 0.25],
        [0] * 5,
    ]
    first, second = nearest_chain(Allophone((7, 8, 9), np.array(rows)))
    assert first == (((7, 1.0),), 0.5)
    assert_allclose(second.density, [(8, 0.2), (9, 0.8)])
    assert second.stay == pytest.approx(1 - 1 / 5)


@pytest.mark.parametrize("silences, pause", [("hush", "hush"), ("sp sil", "sil")])
def test_the_networks_own_silence_is_the_pause_of_a_converted_lexicon(
    qbkaldi, tmp_path, silences, pause
):
    header = f"hmnet 1\ndimension 1\nphones a {silences}\nsilence {silences}\nstart 0\n"
    (tmp_path / "net").write_text(
        header + "state 0\ncentre *\nnext end\nstay 0.5\nmean 0\nvariance 1\n"
    )
    (tmp_path / "lexicon").write_text("aa a a\n")
    for target in ("kaldi", "htk"):
        qbkaldi(
            "convert", "--to", target, tmp_path / "net", tmp_path / "lexicon", tmp_path / target
        )
    assert (tmp_path / "kaldi/lang/phones/optional_silence.txt").read_text() == f"{pause}\n"
    assert f"aa 5.000000e-01 a a {pause}\n" in (tmp_path / "htk/dict").read_text()
