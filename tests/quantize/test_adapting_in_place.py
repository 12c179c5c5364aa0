import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.systems import data_subset

from qbkaldi import Adaptation, Adapter, Context, Speech, UsageError
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.formats.kaldi.models import read_model, write_model
from qbkaldi.formats.stored.packed import read_packed
from qbkaldi.methods.quantized_map import QuantizedMap
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.hmms import HmmSet, HmmState
from qbkaldi.model.lexicon import PhoneSet
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.quantized import Codebook, QuantizedMixtures
from qbkaldi.model.system import System

DIM = 500


def one_gaussian():
    """At zero with variance 1, in a codebook whose means lie one apart."""
    tables = np.zeros(DIM), np.ones(DIM), np.arange(-8, 8), np.arange(1, 9) / 4
    book = Codebook(*(table.astype(np.float32) for table in tables))
    mixtures = QuantizedMixtures(
        np.ones(1), np.arange(2), book, book.encode(np.zeros((1, DIM)), np.ones((1, DIM)))
    )
    hmms = HmmSet(
        {1: (HmmState(0, 0, ((1, 1.0),)), HmmState(None, None, ()))}, np.array([[1, 0, 0, 0]])
    )
    return AcousticModel(hmms, np.zeros(2), mixtures)


def after(method, model, utterances):
    context, upstream = Context(System(model, PhoneSet({1: "a"}))), Adaptation(model)
    state = method.start(context)
    for frames in utterances:
        labels = Posteriors.from_alignment(np.ones(len(frames), int))
        speech = Speech(frames.astype(np.float32), labels, Likelihoods(model), np.zeros(2, bool))
        state = method.fold(state, method.collect(speech, upstream, context))
    return method.adapt(state, upstream, context).model.mixtures


def first_speaker(adapter):
    return list(next(iter(adapter.utterances("data/adapt").values())))


def test_the_papers_rule_is_its_two_equations_and_then_the_nearest_levels():
    frames = np.random.default_rng(0).normal(np.linspace(-9, 9, DIM), 2, (6, DIM))
    means = frames.sum(0) / 16
    variances = (10 + (frames**2).sum(0)) / 16 - means**2
    method, model = QuantizedMap(rule="paper", update="mv"), one_gaussian()
    plain = after(method, model.with_mixtures(), [frames])
    assert_allclose([plain.means[0], plain.variances[0]], [means, variances], atol=1e-5)
    assert_array_equal(
        after(method, model, [frames]).codes[0], model.mixtures.codebook.encode(means, variances)
    )


def test_counts_make_several_updates_equal_one():
    frames, model = np.random.default_rng(0).normal(2, 1, (12, DIM)), one_gaussian().with_mixtures()
    assert_allclose(
        after(QuantizedMap(), model, np.split(frames, 4)).means[0], frames.sum(0) / 15, atol=1e-5
    )


def test_small_steps_that_the_paper_rounds_away_are_taken():
    utterances, model = [np.full((1, DIM), 3.0)] * 60, one_gaussian()
    exact = after(QuantizedMap(tau=10), model.with_mixtures(), utterances).means.mean()
    assert not after(QuantizedMap(rule="paper"), model, utterances).means.any()
    assert after(QuantizedMap(tau=10), model, utterances).means.mean() == pytest.approx(
        exact, abs=0.1
    )
    fed_back = after(QuantizedMap(tau=10, stochastic=False, remainder_bits=6), model, utterances)
    assert (fed_back.means == round(exact)).all()


@pytest.mark.parametrize("bits", [0, 1, 8])
def test_means_stop_at_the_outermost_levels(bits):
    frames = np.tile([-1e3, 1e3], (9, DIM // 2))
    assert set(
        after(QuantizedMap(remainder_bits=bits), one_gaussian(), [frames] * 2).means.flat
    ) == {-8, 7}


@pytest.mark.parametrize(
    ("options", "extra"), [({"qmap_rule": "paper"}, 0), ({}, 1), ({"qmap_remainder_bits": 8}, 40)]
)
def test_the_state_is_the_codes_and_the_stated_extra(in_demo, packed_demo, options, extra):
    adapter = Adapter(packed_demo, "lang", method="qmap", **options)
    adapter.add_batch(first_speaker(adapter)[:3])
    mixtures, (state,) = adapter.model.mixtures, adapter._state.parts
    assert sum(
        getattr(part, "nbytes", 0) for part in vars(state).values()
    ) == mixtures.n_gaussians * (39 + extra)
    assert np.shares_memory(mixtures.codes, state.codes) and "means" not in vars(mixtures)


def test_a_batch_equals_a_stream_that_was_saved_and_loaded(in_demo, packed_demo, tmp_path):
    batch = Adapter(packed_demo, "lang", method="qmap", qmap_remainder_bits=3)
    utterances, stream = first_speaker(batch)[:4], batch.new_speaker()
    assert (
        len(
            batch.add_batch(
                [*utterances, replace(utterances[0], id="empty", frames=np.zeros((0, 39)))]
            )
        )
        == 1
    )
    for utterance in utterances:
        stream.add(utterance)
        stream.save(tmp_path / "state")
        stream = stream.new_speaker()
        stream.load(tmp_path / "state")
    assert_array_equal(batch.model.mixtures.codes, stream.model.mixtures.codes)


def test_adapting_removes_errors_and_writes_packed_models(qbkaldi, in_demo, packed_demo, tmp_path):
    out, result = tmp_path / "out", tmp_path / "result.json"
    qbkaldi("adapt", "--method", "qmap", "data/adapt", "lang", packed_demo, out)
    qbkaldi(
        "evaluate", "--graph", "exp/graph", "--json", result, "data/test", "lang", packed_demo, out
    )
    total = json.loads(result.read_text())["total"]
    assert total["adapted_errors"] < 0.6 * total["unadapted_errors"]
    packed, values = read_packed(out / "models/deep.qmdl"), read_model(out / "models/deep.mdl")
    assert_allclose(packed.mixtures.means, values.mixtures.means, rtol=1e-5)


@pytest.mark.parametrize(("options", "copies"), [((), "models/*.mdl"), (("--pool",), "final.mdl")])
def test_evaluate_scores_the_packed_models(
    qbkaldi, in_demo, packed_demo, tmp_path, options, copies
):
    out, result = tmp_path / "out", tmp_path / "result.json"
    data = data_subset(in_demo / "data/test", tmp_path / "test", slice(4), slice(2))
    qbkaldi("adapt", "--method", "qmap", *options, "data/adapt", "lang", packed_demo, out)
    command = (
        "evaluate",
        "--nllr",
        "--graph",
        "exp/graph",
        "--json",
        result,
        data,
        "lang",
        packed_demo,
        out,
    )
    printed, total = qbkaldi(*command).out, json.loads(result.read_text())["total"]
    assert "NLLR" in printed and total["adapted_nllr"] > total["unadapted_nllr"]
    for copy in out.glob(copies):
        shutil.copy(packed_demo / "final.mdl", copy)
    assert "holds another model" in qbkaldi(*command, status=1).err
    for copy in out.glob(copies):
        copy.unlink()
    shutil.rmtree(out / "state")
    assert qbkaldi(*command).out == printed


def test_evaluate_wants_the_earlier_transforms_that_adapt_had(
    qbkaldi, in_demo, packed_demo, tmp_path
):
    qbkaldi("adapt", "--method", "fmllr", "data/adapt", "lang", packed_demo, tmp_path / "first")
    earlier = "--packed-transform-dir", tmp_path / "first"
    qbkaldi(
        "adapt", "--method", "qmap", *earlier, "data/adapt", "lang", packed_demo, tmp_path / "out"
    )
    err = qbkaldi(
        "evaluate",
        "--graph",
        "exp/graph",
        "data/test",
        "lang",
        packed_demo,
        tmp_path / "out",
        status=1,
    ).err
    assert "--packed-transform-dir" in err


@pytest.mark.parametrize(
    ("method", "stays_packed"), [("qmap", True), ("fmllr", True), ("map", False)]
)
def test_a_pooled_system_stays_packed_or_says_why_not(
    qbkaldi, in_demo, packed_demo, tmp_path, method, stays_packed
):
    err = qbkaldi(
        "adapt", "--pool", "--method", method, "data/adapt", "lang", packed_demo, tmp_path / "out"
    ).err
    assert (tmp_path / "out/final.qmdl").exists() == stays_packed
    assert ("no longer quantised" in err) != stays_packed


def test_a_speaker_adaptively_trained_system_adapts_the_model_that_is_in_use(
    qbkaldi, in_demo, tmp_path
):
    source = shutil.copytree("exp", tmp_path / "sat")
    model = read_model(source / "final.mdl")
    write_model(
        model.with_mixtures(variances=model.mixtures.variances * 2), source / "final.alimdl"
    )
    qbkaldi("quantize", source, tmp_path / "q")
    for method, name in (("qmap", "final.aliqmdl"), ("fmllr+qmap", "final.qmdl")):
        adapter = Adapter(tmp_path / "q", "lang", method=method)
        adapter.add_batch(first_speaker(adapter))
        assert_array_equal(
            adapter.model.mixtures.variances, read_packed(tmp_path / "q" / name).mixtures.variances
        )


def test_what_it_cannot_do_is_refused(qbkaldi, in_demo, packed_demo, tmp_path):
    err = qbkaldi(
        "adapt",
        "--method",
        "map+qmap",
        "data/adapt",
        "lang",
        packed_demo,
        tmp_path / "out",
        status=2,
    ).err
    assert "cannot follow" in err
    with pytest.raises(UsageError, match="paper's rule"):
        QuantizedMap(rule="paper", remainder_bits=2)
