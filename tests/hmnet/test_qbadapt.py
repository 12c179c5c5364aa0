"""The report's program, and its hyperparameter file."""

import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.fuzz import assert_survives_damage
from support.hmnets import SAMPLE, feed

from qbkaldi import Adapter
from qbkaldi.formats.hmnet.reader import read_network
from qbkaldi.formats.hmnet.speech import read_speech
from qbkaldi.formats.hmnet.system import HmnetFormat
from qbkaldi.formats.kaldi.models import read_model
from qbkaldi.formats.stored.hyperparameters import read_hyperparameters

SPEECH = SAMPLE.with_suffix(".speech").read_text()
FIRST, SECOND = (
    SPEECH[: SPEECH.index("second")],
    "hmnet-speech 1\n" + SPEECH[SPEECH.index("second") :],
)
ONE_STATE = (
    "hmnet 1\ndimension 1\nphones a\nstart 0\nstate 0\ncentre a\nnext end\nstay "
    "0.9\nmean 1\nvariance 2\n"
)


@pytest.fixture
def run(qbkaldi, monkeypatch, tmp_path):
    """Writes `NAME.net` and `NAME.hyper` in the working directory."""
    monkeypatch.chdir(tmp_path)

    def run(speech, name, *options, source=SAMPLE, status=0):
        feed(monkeypatch, speech)
        files = "-if", source, "-of", f"{name}.net", "-oh", f"{name}.hyper"
        return qbkaldi("qbadapt-hmnet", *files, *options, status=status)

    return run


@pytest.mark.parametrize(("options", "prior"), [((), 4), (("-pw", 10, "-fc", 0.5, "-rw", 0.4), 2)])
def test_the_file_holds_the_reports_equations_in_the_order_of_its_table(
    run, tmp_path, options, prior
):
    (tmp_path / "one").write_text(ONE_STATE)
    outcome = run("hmnet-speech 1\nu a [\n2\n3\n7 ]\n", "out", *options, source="one")
    count, mean, scatter = 3, 4, 14
    beta = prior * 2 / 2 + scatter / 2 + prior * count / (2 * (prior + count)) * (mean - 1) ** 2
    tau, mu, alpha = (
        prior + count,
        (prior + count * mean) / (prior + count),
        0.5 + (prior + count) / 2,
    )
    expected = [1, 1, 1, 1 + prior + 2, 1 + prior + 1, 1 + prior + count, tau, alpha, mu, beta]
    assert_allclose(
        struct.unpack(">3i7f", (tmp_path / "out.hyper").read_bytes()), expected, rtol=1e-6
    )
    net = read_network(tmp_path / "out.net")
    found = net.stay[0], net.mixtures.means[0, 0], net.mixtures.variances[0, 0]
    assert_allclose(found, [(prior + 2) / (2 * prior + 3), mu, beta / (alpha - 0.5)], rtol=1e-6)
    assert outcome.out == outcome.err == ""


def assert_same_networks(first, second):
    assert_allclose(first.stay, second.stay, atol=1e-5)
    for name in ("weights", "means", "variances"):
        assert_allclose(
            getattr(first.mixtures, name), getattr(second.mixtures, name), rtol=1e-5, atol=1e-5
        )


@pytest.mark.parametrize(
    "options", [(), ("-fc", 0.7, "-it", 3), ("-tt", 2, "-it", 3), ("-fc", 0.01)]
)
def test_stopping_and_going_on_equals_one_run(run, tmp_path, options):
    run(FIRST + SECOND, "whole", "--batch-size", 1, *options)
    run(FIRST, "half", *options)
    run(SECOND, "rest", "-ih", "half.hyper", "-pw", 99, *options, source="half.net")
    whole, half, rest = (
        read_network(tmp_path / f"{name}.net") for name in ("whole", "half", "rest")
    )
    assert_same_networks(whole, rest)
    assert abs(half.mixtures.means - rest.mixtures.means).max() > 0.05
    model = HmnetFormat().read_system(SAMPLE, None).model
    beliefs = [
        vars(read_hyperparameters(tmp_path / f"{name}.hyper", model)) for name in ("whole", "rest")
    ]
    for name, values in beliefs[0].items():
        assert_allclose(values, beliefs[1][name], rtol=1e-5, atol=1e-5)


def test_runs_that_keep_only_the_file_equal_a_stream_that_keeps_its_state(run, tmp_path):
    run(FIRST, "half", "-fc", 0.8)
    run(SECOND, "rest", "-ih", "half.hyper", "-fc", 0.8, source="half.net")
    (tmp_path / "lexicon").write_text(
        "".join(f"{phone} {phone}\n" for phone in ("sil", "a", "i", "k"))
    )
    (tmp_path / "plain").write_text(SAMPLE.read_text().replace("silence sil\n", ""))
    report = {
        "qb_prior": "printed",
        "qb_prior_weight": 4.0,
        "qb_forgetting": 0.8,
        "qb_forget_prior": True,
    }
    adapter = Adapter(
        "plain",
        "lexicon",
        method="qb",
        acoustic_scale=1,
        self_loop_scale=1,
        lattice_beam=20,
        **report,
    )
    for utterance in read_speech([SPEECH.encode()], "", 2):
        adapter.add(utterance)
    adapter.write_model("stream")
    assert_same_networks(
        read_network(tmp_path / "stream.hmnet"), read_network(tmp_path / "rest.net")
    )


def test_forgetting_everything_again_and_again_leaves_a_usable_network(run, tmp_path):
    run(FIRST * 12, "out", "-fc", 0, "--batch-size", 1)
    run(FIRST, "again", "-ih", "out.hyper", source="out.net")
    net = read_network(tmp_path / "again.net")
    assert (net.mixtures.variances >= net.variance_floor).all() and net.variance_floor.min() > 1e-3


def test_comment_binary_and_verbosity(run, qbkaldi, tmp_path):
    outcome = run(SPEECH, "out", "-of", "out.bin", "-cm", "speaker #7", "-vb", 1, "-dm", "disk")
    assert "Adapted on 2 utterances (11 frames)" in outcome.err and "-dm is ignored" in outcome.err
    assert (tmp_path / "out.bin").read_bytes().startswith(b"QBKALDI hmnet 1")
    assert "speaker #7" in qbkaldi("info", "out.bin").out
    assert "quasi-Bayes hyperparameters" in qbkaldi("info", "out.hyper").out


@pytest.mark.parametrize(
    "option", ["-fc 1.1", "-fc nan", "-rw 0.0009", "-rw 2", "-pw 0", "-it 0", "-tt -1"]
)
def test_the_reports_ranges_hold(run, option):
    assert option.split()[0] in run(SPEECH, "out", *option.split(), status=2).err


@pytest.mark.parametrize(
    ("speech", "message"),
    [
        ("", "is empty"),
        ("\0\0\0\2", ".sssdata"),
        (SPEECH.replace("speech 1", "speech 2"), "version 2"),
        (SPEECH.replace("k i", "g i"), "(second): the label 'g'"),
        (SPEECH.replace("3.5 1.5", "3.5"), "line 10 (second): the frame has 1 values"),
        (SPEECH[:-3], "do not end with `]`"),
        (SECOND.replace("k i", "k k i"), "no utterance that can be used"),
    ],
)
def test_bad_speech_is_named_and_nothing_is_written(run, tmp_path, speech, message):
    assert message in run(speech, "out", status=1).err
    assert not list(tmp_path.iterdir())


def test_other_layouts_of_the_table_are_read_or_named(run, tmp_path):
    (tmp_path / "one").write_text(ONE_STATE)

    def attempt(layout, *values, status=1):
        (tmp_path / "in").write_bytes(struct.pack(layout, *values))
        return run(
            "hmnet-speech 1\nu a [\n2 ]\n", "out", "-ih", "in", source="one", status=status
        ).err

    attempt(">3i7d", 1, 1, 1, 2, 2, 2, 3, 2, 6, 2, status=0)
    assert read_network(tmp_path / "out.net").mixtures.means[0, 0] == pytest.approx((3 * 6 + 2) / 4)
    assert "little-endian" in attempt("<3i7f", 1, 1, 1, *[2] * 7)
    assert "3 transitions" in attempt(">3i8f", 1, 1, 1, *[2] * 8)
    assert "dimension 2; the model has 1 of dimension 1" in attempt(">3i9f", 2, 1, 1, *[2] * 9)
    assert "state 0: has 2 Gaussians" in attempt(">3i12f", 1, 1, 2, *[2] * 12)
    assert "state 0: alpha holds 0.25" in attempt(">3i7f", 1, 1, 1, 2, 2, 2, 2, 0.25, 2, 2)
    assert "length" in attempt(">3i7f", 1, 2**31 - 1, 2**31 - 1, *[2] * 7)


def test_damage_is_refused_or_harmless(run, tmp_path):
    run(SPEECH, "out")
    model, data = (
        HmnetFormat().read_system(SAMPLE, None).model,
        (tmp_path / "out.hyper").read_bytes(),
    )
    assert_survives_damage(lambda path: read_hyperparameters(path, model), data, tmp_path)
    assert_survives_damage(
        lambda path: list(read_speech([path.read_bytes()], "", 2)), SPEECH.encode(), tmp_path
    )


def test_a_kaldi_model_goes_on_from_the_file_as_from_its_state(qbkaldi, in_demo, tmp_path):
    def adapt(data, out, *options):
        qbkaldi(
            "adapt",
            "--method",
            "qb",
            "--pool",
            *options,
            f"data/{data}",
            "lang",
            "exp",
            tmp_path / out,
        )
        return read_model(tmp_path / out / "final.mdl")

    first = adapt("adapt", "first", "--write-hyperparameters")
    qbkaldi("align", "--ctm=false", "data/test", "lang", "exp", tmp_path / "ali")
    by_state = adapt("test", "state", "--state", tmp_path / "first", "--ali", tmp_path / "ali")
    belief = read_hyperparameters(tmp_path / "first/hyperparameters/pool.hyper", first)
    assert_allclose(belief.means, first.mixtures.means, rtol=1e-5, atol=1e-5)
    assert_allclose(belief.variances, first.mixtures.variances, rtol=1e-5)
    options = (
        "--hyperparameters",
        tmp_path / "first/hyperparameters/pool.hyper",
        "--ali",
        tmp_path / "ali",
    )
    by_file, afresh = adapt("test", "file", *options), adapt("test", "afresh", *options[2:])
    # Only the first sharing of frames among a state's Gaussians differs.
    off = [
        abs(model.mixtures.means - by_state.mixtures.means).mean() for model in (by_file, afresh)
    ]
    assert off[0] < off[1] / 3


def test_a_kaldi_models_first_prior_keeps_its_transitions_through_the_file(in_demo, tmp_path):
    adapter = Adapter("exp", method="qb", qb_prior_weight=5.0, qb_state_ratio=2.0)
    adapter.write_hyperparameters(tmp_path / "prior")
    belief = read_hyperparameters(tmp_path / "prior", adapter.model)
    assert_allclose(
        belief.transition_frames[1:], 10 * np.exp(adapter.model.log_probs[1:]), rtol=1e-5
    )


@pytest.mark.parametrize("option", ["--write-hyperparameters", "--hyperparameters=x"])
def test_only_qb_has_hyperparameters(qbkaldi, in_demo, tmp_path, option):
    outcome = qbkaldi(
        "adapt", "--method=map", option, "data/adapt", "lang", "exp", tmp_path, status=2
    )
    assert "only the method qb" in outcome.err
