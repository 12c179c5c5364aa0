"""acc-stats, sum-stats, estimate, apply and stream-models."""

import json
import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.recipes import ROOT, features

import qbkaldi as api
from qbkaldi.formats.kaldi.experiments import read_experiment
from qbkaldi.formats.kaldi.models import read_model
from qbkaldi.formats.kaldi.tables import GMMS, MATRIX, TableWriter, read_table
from qbkaldi.stages.inputs.opening import open_corpus

pytestmark = pytest.mark.usefixtures("in_demo")
SPEAKERS = ["caribbean", "deep", "high", "scottish"]
BY_SPEAKER = ("--lang=lang", "--spk2utt=ark:data/adapt/spk2utt")


@pytest.fixture(scope="module")
def work(demo_system, tmp_path_factory):
    """Frames (all, and every other utterance), their alignments, and an output of `adapt`."""
    work = tmp_path_factory.mktemp("pipes")
    with chdir(demo_system):
        corpus = open_corpus(Path("data/adapt"), read_experiment(Path("exp")))
        frames = [(name, corpus.frames(name)) for own in corpus.speakers.values() for name in own]
        for stem, entries in {
            "all": frames,
            "even": frames[::2],
            "odd": frames[1::2],
            "deep": frames[12:24],
        }.items():
            with TableWriter(work / f"{stem}.ark", MATRIX) as table:
                for entry in entries:
                    table.write(*entry)
        api.align("data/adapt", "lang", "exp", work / "ali", ctm=False)
        api.adapt(
            "data/adapt",
            "lang",
            "exp",
            work / "out",
            method="fmllr+qb",
            qb_prior_weight=5.0,
            measure=False,
        )
    return work


@pytest.fixture
def accumulate(qbkaldi, work, tmp_path):
    def run(name, *options, frames="all", model="exp/final.mdl", status=0):
        tables = f"ark:{work}/{frames}.ark", f"ark:{work}/ali/ali.1.gz", f"ark:{tmp_path}/{name}"
        outcome = qbkaldi("acc-stats", *BY_SPEAKER, *options, model, *tables, status=status)
        return outcome.err if status else tables[-1]

    return run


@pytest.fixture
def estimate(qbkaldi, tmp_path):
    def run(stats, *options):
        qbkaldi(
            "estimate",
            *options,
            "exp/final.mdl",
            stats,
            f"ark:{tmp_path}/trans",
            f"ark:{tmp_path}/gmms",
        )
        return dict(read_table(tmp_path / "trans", MATRIX)), dict(
            read_table(tmp_path / "gmms", GMMS)
        )

    return run


@pytest.mark.parametrize("method", ["auto", "fmllr", "qb", "mllr", "map-vfs", "fmllr+map"])
def test_statistics_split_anywhere_sum_to_the_whole(
    qbkaldi, accumulate, estimate, tmp_path, method
):
    parts = [accumulate(half, f"--method={method}", frames=half) for half in ("odd", "even")]
    qbkaldi("sum-stats", f"ark,scp:{tmp_path}/sum,{tmp_path}/sum.scp", *parts)
    (matrices, models), whole = (
        estimate(f"scp:{tmp_path}/sum.scp"),
        estimate(accumulate("all", f"--method={method}")),
    )
    assert list(matrices) == list(models) == SPEAKERS
    for speaker in SPEAKERS:
        assert_allclose(matrices[speaker], whole[0][speaker], atol=2e-3)
        assert_allclose(models[speaker].means, whole[1][speaker].means, atol=2e-3)
    moved = not np.allclose(
        models["deep"].means, read_model("exp/final.mdl").mixtures.means, atol=0.1
    )
    assert moved == (method != "fmllr")


def test_fmllr_and_map_agree_with_kaldi(qbkaldi, kaldi, accumulate, estimate, work, tmp_path):
    posteriors, inputs = (
        f"gunzip -c {work}/ali/ali.1.gz | ali-to-post ark:- ark:-",
        f"exp/final.mdl ark:{work}/all.ark",
    )
    kaldi(f"{posteriors} | gmm-est-fmllr {BY_SPEAKER[1]} {inputs} ark:- ark:{tmp_path}/kaldi.trans")
    kaldi(f"{posteriors} | gmm-adapt-map {BY_SPEAKER[1]} {inputs} ark:- ark:{tmp_path}/kaldi.gmms")
    matrices = estimate(accumulate("fmllr", "--method=fmllr", "--fmllr-silence-weight=1"))[0]
    models = estimate(accumulate("map", "--method=map", "--map-mean-tau=10"))[1]
    for speaker, matrix in read_table(tmp_path / "kaldi.trans", MATRIX):
        assert_allclose(matrices[speaker], matrix, atol=0.02)
    for speaker, mixtures in read_table(tmp_path / "kaldi.gmms", GMMS):
        assert_allclose(models[speaker].means, mixtures.means, atol=2e-3)


def test_a_whole_pipe_gives_the_frames_that_transform_feats_gives(kaldi, work, tmp_path):
    frames, owners = features("data/adapt"), "--utt2spk=ark:data/adapt/utt2spk"
    kaldi(f"""gunzip -c {work}/ali/ali.1.gz | ali-to-post ark:- ark:- |
        qbkaldi acc-stats --method fmllr {" ".join(BY_SPEAKER)} exp/final.mdl '{frames}' ark:- ark:- |
        qbkaldi sum-stats ark:- ark:- | qbkaldi estimate exp/final.mdl ark:- ark,t:- | tee {tmp_path}/trans |
        qbkaldi apply {owners} ark:- '{frames}' ark:{tmp_path}/ours""")
    kaldi(f"transform-feats {owners} ark:{tmp_path}/trans '{frames}' ark:{tmp_path}/theirs")
    ours, theirs = (dict(read_table(tmp_path / name, MATRIX)) for name in ("ours", "theirs"))
    assert list(ours) == list(theirs) and len(ours) == 48
    assert_allclose(np.vstack(list(ours.values())), np.vstack(list(theirs.values())), atol=1e-3)


def test_a_second_pass_starts_from_the_first_one_s_estimate(
    qbkaldi, accumulate, estimate, work, tmp_path
):
    first = accumulate("first", "--method=fmllr")
    second = estimate(accumulate("second", "--method=fmllr", f"--previous={first}"))[0]
    options = "--method=fmllr", "--fmllr-passes=2", f"--ali={work}/ali"
    qbkaldi("adapt", *options, "data/adapt", "lang", "exp", tmp_path / "out")
    for speaker, matrix in read_table(tmp_path / "out" / "trans.ark", MATRIX):
        assert_allclose(second[speaker], matrix, atol=0.02)
    assert not np.allclose(estimate(first)[0]["deep"], second["deep"], atol=0.02)


def test_estimating_takes_the_settings_of_the_statistics_unless_told_otherwise(
    accumulate, estimate
):
    stats, means = (
        accumulate("stats", "--method=map", "--map-mean-tau=1e9"),
        read_model("exp/final.mdl").mixtures.means,
    )
    assert_allclose(estimate(stats)[1]["deep"].means, means, atol=1e-3)
    assert not np.allclose(estimate(stats, "--map-mean-tau=10")[1]["deep"].means, means, atol=0.1)


def test_statistics_that_do_not_belong_together_are_refused(qbkaldi, accumulate, work, tmp_path):
    stats, out = accumulate("qb", "--method=qb", frames="odd"), f"ark:{tmp_path}/out"
    other_model = accumulate(
        "model", "--method=qb", frames="even", model=work / "out/models/deep.mdl"
    )
    for other, message in [
        (stats, "counts an utterance a second time"),
        (accumulate("map", "--method=map", frames="even"), "by the method map"),
        (
            accumulate("floor", "--method=qb", "--qb-variance-floor=0.5", frames="even"),
            "another qb-variance-floor",
        ),
        (other_model, "another model"),
        (f"ark:{work}/all.ark", "something else than qbkaldi's statistics"),
        ("ark:/dev/null", "holds no statistics"),
    ]:
        assert message in qbkaldi("sum-stats", out, stats, other, status=1).err
    assert (
        "another model" in qbkaldi("estimate", "exp/final.mdl", other_model, "", out, status=1).err
    )
    twice = f"ark:cat {tmp_path}/qb {tmp_path}/qb |"
    assert "sum-stats" in qbkaldi("estimate", "exp/final.mdl", twice, "", out, status=1).err
    assert "qb changes the model" in qbkaldi("estimate", "exp/final.mdl", stats, out, status=2).err
    assert not (tmp_path / "out").exists()


def test_damaged_statistics_give_a_message(qbkaldi, accumulate, tmp_path):
    accumulate("stats", "--method=map", frames="deep")
    data = (tmp_path / "stats").read_bytes()
    flipped = [
        data[:at] + bytes([data[at] ^ 0x55]) + data[at + 1 :]
        for at in (6, 10, 24, 26, 40, 300, len(data) // 2)
    ]
    for damaged in (data[:20], data[:-100], *flipped):
        (tmp_path / "bad").write_bytes(damaged)
        assert (
            "bad"
            in qbkaldi("sum-stats", f"ark:{tmp_path}/out", f"ark:{tmp_path}/bad", status=1).err
        )


def test_statistics_of_version_1_still_open(qbkaldi, estimate):
    sample = ROOT / "tests" / "samples" / "statistics-v1.ark"
    assert "format version 1" in qbkaldi("info", sample).out
    [(key, mixtures)] = estimate(f"ark:{sample}")[1].items()
    assert (
        key == "deep-adapt01"
        and (mixtures.weights != read_model("exp/final.mdl").mixtures.weights).any()
    )


def test_utterances_without_posteriors_or_transforms_are_counted(qbkaldi, work, tmp_path):
    (tmp_path / "ali").write_text("deep-adapt01 1 1 1\n")
    tables = f"ark:{work}/deep.ark", f"ark:{tmp_path}/ali", f"ark:{tmp_path}/stats"
    err = qbkaldi("acc-stats", "--method=qb", "exp/final.mdl", *tables, status=1).err
    assert "alignment has 3 frames" in err and "deep-adapt02: it has no posteriors" in err
    tables = f"ark:{work}/out/trans.ark", f"ark:{work}/deep.ark", f"ark:{tmp_path}/adapted"
    assert "give --utt2spk" in qbkaldi("apply", *tables, status=1).err
    (tmp_path / "utt2spk").write_bytes(
        b"\xef\xbb\xbfdeep-adapt01\tdeep\r\n\r\ndeep-adapt02 nobody\r\n"
    )
    assert (
        "Wrote 1 utterances; 11 skipped"
        in qbkaldi("apply", f"--utt2spk={tmp_path}/utt2spk", *tables).err
    )


def test_streamed_models_are_those_that_adapt_wrote(qbkaldi, work, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # the report's paths are relative to another folder
    Path("speakers").write_text("high high-1\ndeep\n")
    qbkaldi("stream-models", "--spk2utt=ark:speakers", work / "out", "ark:gmms")
    streamed = dict(read_table("ark:gmms", GMMS))
    assert list(streamed) == ["deep", "high"]
    for speaker, mixtures in streamed.items():
        written = read_model(work / "out" / "models" / f"{speaker}.mdl").mixtures
        for name in ("weights", "means", "variances"):
            assert_array_equal(getattr(mixtures, name), getattr(written, name))


def test_streamed_models_need_the_cohort_that_made_the_transforms(qbkaldi, demo_cohort, tmp_path):
    api.adapt(
        "data/adapt", "lang", "exp", out := tmp_path / "out", cohort=demo_cohort, measure=False
    )
    qbkaldi("stream-models", out, f"ark:{tmp_path}/gmms")
    written = read_model(out / "models/deep.mdl").mixtures
    assert_array_equal(dict(read_table(tmp_path / "gmms", GMMS))["deep"].means, written.means)
    qbkaldi("cohort", "data/adapt", "lang", "exp", tmp_path / "other")
    outcome = qbkaldi("stream-models", "--cohort", tmp_path / "other", out, "ark:-", status=1)
    assert "was made with another cohort" in outcome.err and not outcome.out


def test_streaming_refuses_before_it_writes(qbkaldi, work, tmp_path):
    out = shutil.copytree(work / "out", tmp_path / "out")
    (tmp_path / "speakers").write_text("deep\nzed\n")
    outcome = qbkaldi("stream-models", f"--spk2utt={tmp_path}/speakers", out, "ark:-", status=1)
    assert "not adapted to the speaker zed" in outcome.err and not outcome.out
    (out / "state" / "scottish.state").unlink()
    outcome = qbkaldi("stream-models", out, "ark:-", status=1)
    assert "scottish.state: is missing" in outcome.err and not outcome.out


def test_a_speaker_without_usable_speech_gets_the_unadapted_model_and_a_moved_system_is_found(
    qbkaldi, work, tmp_path
):
    out = shutil.copytree(work / "out", tmp_path / "out")
    report = json.loads((out / "report.json").read_text())
    report["speakers"][0]["total_seconds"], report["request"]["source"] = 0, "gone"
    (out / "report.json").write_text(json.dumps(report))
    assert "gone: does not exist" in qbkaldi("stream-models", out, "ark:-", status=1).err
    assert (
        "caribbean has no state"
        in qbkaldi("stream-models", "--source=exp", out, f"ark:{tmp_path}/gmms").err
    )
    streamed = dict(read_table(tmp_path / "gmms", GMMS))
    assert_allclose(
        streamed["caribbean"].means, read_model("exp/final.mdl").mixtures.means, rtol=1e-6
    )
