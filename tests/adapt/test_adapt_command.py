"""`qbkaldi adapt` and `qbkaldi align` as users type them, on the demo system."""

import gzip
import os
import shlex
import shutil

import numpy as np
import pytest
from support.kaldi_tables import assert_same_tables, table
from support.outputs import report_of, results_of, speakers_of
from support.systems import assert_same_model, data_subset, rows

from qbkaldi import Adapter
from qbkaldi.formats.kaldi.models import read_model

SPEAKERS = ["caribbean", "deep", "high", "scottish"]
FMLLR = ["--method=fmllr", "--fmllr-min-count=300"]
BOTH = ["--method=fmllr+qb", "--fmllr-min-count=300"]


@pytest.fixture
def data(in_demo, tmp_path):
    return data_subset(in_demo / "data/adapt", tmp_path / "data", slice(6))


@pytest.fixture
def adapt(qbkaldi, data, tmp_path):
    """Runs the command into `tmp_path / out`, and returns what it said."""

    def run(*options, out="out", data=data, status=0):
        return qbkaldi("adapt", *options, data, "lang", "exp", tmp_path / out, status=status).err

    return run


def test_the_output_folder_and_a_command_that_repeats_it(adapt, qbkaldi, tmp_path):
    out = tmp_path / "an out"
    assert "Adapted 4 of 4 speakers with fmllr+qb on 24 utterances" in adapt(*BOTH, out=out.name)
    assert list(table(out / "trans.ark")) == list(speakers_of(out)) == SPEAKERS
    assert (out / "trans.1").read_bytes() == (out / "trans.ark").read_bytes()
    for folder in ("models", "state"):
        assert sorted(path.stem for path in (out / folder).iterdir()) == SPEAKERS
    for each in speakers_of(out).values():
        assert (
            each["utterances"] == 6
            and 0 < each["gain_unseen"] < each["gain_seen"]
            and each["moved_phones"]
        )
    command, results = report_of(out)["command"], results_of(out)
    shutil.rmtree(out)
    qbkaldi(*shlex.split(command)[1:])
    assert results_of(out) == results


def test_unseen_gain_is_that_of_an_estimate_without_the_last_utterances(adapt, data, tmp_path):
    adapt("--method=map")
    adapter = Adapter("exp", "lang", method="map")
    utterances, chain = adapter.utterances(data)["deep"], adapter._chain
    adapter.add_batch(utterances[:4])
    before, after = chain.likelihoods(chain.unadapted), chain.likelihoods(adapter.adaptation)
    held_out = [(each.frames, chain.labeller.label(each, before)) for each in utterances[4:]]
    gain = sum(after.total(*each) - before.total(*each) for each in held_out) / sum(
        len(x) for x, _ in held_out
    )
    assert speakers_of(tmp_path / "out")["deep"]["gain_unseen"] == pytest.approx(gain, abs=1e-3)


def test_no_unseen_gain_is_claimed_where_the_other_speech_is_too_little(adapt, tmp_path):
    adapt("--method=fmllr", "--fmllr-min-count=1300", "--fmllr-silence-weight=1")
    assert all(
        each["adapted"] and each["gain_unseen"] is None
        for each in speakers_of(tmp_path / "out").values()
    )


def test_outputs_can_be_left_out(adapt, tmp_path):
    adapt(*BOTH, "--write-models=false", "--write-state", "false", "--measure=false")
    names = {path.name for path in (tmp_path / "out").glob("[!.]*")}
    assert names == {
        "trans.ark",
        "trans.1",
        "num_jobs",
        "report.json",
        "utterances.csv",
        "words.csv",
    }


def test_two_jobs_equal_one(adapt, tmp_path):
    adapt(*BOTH, out="one")
    adapt(*BOTH, "--nj", "2", out="two")
    assert results_of(tmp_path / "two") == results_of(tmp_path / "one")
    assert speakers_of(tmp_path / "two") == speakers_of(tmp_path / "one")


def test_a_rerun_does_only_what_is_stale(adapt, data, tmp_path):
    adapt(*FMLLR)
    before = table(tmp_path / "out/trans.ark")
    lines = (data / "text").read_text().splitlines()
    (data / "text").write_text("\n".join(lines[1:]))
    said = adapt(*FMLLR)
    assert "3 of 4 speakers are done already" in said and "it has no transcript" in said
    after = table(tmp_path / "out/trans.ark")
    assert [np.array_equal(before[name], after[name]) for name in SPEAKERS] == [
        False,
        True,
        True,
        True,
    ]
    assert "done already" not in adapt(*FMLLR, "--fmllr-type=diag")


def test_config_equals_options_and_yields_to_them(adapt, tmp_path):
    (tmp_path / "conf").write_text(
        "# mine\n--method=fmllr\n--fmllr-min-count=300\n--fmllr-type=offset\n"
    )
    adapt("--config", tmp_path / "conf", "--fmllr-type", "diag", out="filed")
    adapt(*FMLLR, "--fmllr-type=diag")
    assert results_of(tmp_path / "filed") == results_of(tmp_path / "out")


def test_ali_needs_no_text_and_equals_our_own_first_pass(adapt, qbkaldi, data, tmp_path):
    qbkaldi("align", data, "lang", "exp", tmp_path / "ali")
    adapt(*FMLLR, "--fmllr-passes=1", "--forward-backward=false", out="own")
    (data / "text").unlink()
    adapt(*FMLLR, "--fmllr-passes=1", "--ali", tmp_path / "ali")
    assert_same_tables(table(tmp_path / "out/trans.ark"), table(tmp_path / "own/trans.ark"), 1e-5)


def test_a_pools_gain_is_measured_on_all_of_its_speakers(adapt, data, tmp_path):
    """These voices differ so much that a system adapted to three of them gains little
    on the fourth.
    """
    assert "Adapted one system for all speakers with auto on 24 utterances" in adapt("--pool")
    adapt("--pool", "--batch-size=24", out="in order")
    spread, last_speaker = (
        speakers_of(tmp_path / out)["pool"]["gain_unseen"] for out in ("out", "in order")
    )
    assert spread > 2 * max(last_speaker, 1)


def test_align_does_not_ignore_a_cohort(qbkaldi, data, demo_cohort, tmp_path):
    arguments = "--cohort", demo_cohort, data, "lang", "exp", tmp_path / "ali"
    assert "Give --method auto too" in qbkaldi("align", *arguments, status=2).err
    qbkaldi("align", "--method=auto", *arguments)
    assert list(table(tmp_path / "ali/trans.1")) == SPEAKERS


def test_align_with_a_method_moves_some_boundaries(qbkaldi, data, tmp_path):
    qbkaldi("align", "--ctm=false", data, "lang", "exp", tmp_path / "plain")
    assert (
        "Aligned 24 utterances; 0 skipped"
        in qbkaldi("align", *FMLLR, data, "lang", "exp", tmp_path / "ali").err
    )
    plain, moved = (
        gzip.decompress((tmp_path / name / "ali.1.gz").read_bytes()) for name in ("plain", "ali")
    )
    assert len(plain) == len(moved) and plain != moved
    assert (tmp_path / "ali/words.ctm").exists() and not (tmp_path / "plain/words.ctm").exists()


@pytest.mark.parametrize("options", [[], FMLLR, ["--method=qb", "--qb-iterations=2"]])
def test_graph_never_reads_the_transcripts(adapt, data, tmp_path, options):
    adapt(*options, "--graph=exp/graph", out="with")
    (data / "text").write_bytes(b"\0 not even text")
    adapt(*options, "--graph=exp/graph")
    assert results_of(tmp_path / "out") == results_of(tmp_path / "with")
    assert np.mean([each["gain_unseen"] for each in speakers_of(tmp_path / "out").values()]) > 0


def test_measuring_does_not_change_the_result(adapt, tmp_path):
    for measure in ("true", "false"):
        adapt(
            "--method=qb",
            "--qb-iterations=2",
            "--graph=exp/graph",
            f"--measure={measure}",
            out=measure,
        )
    assert_same_model(
        *(read_model(tmp_path / name / "models/deep.mdl") for name in ("true", "false")), 1e-4
    )


def test_skips_unknown_words_and_fallbacks_are_announced_and_reported(adapt, data, tmp_path):
    text = rows(data / "text")
    names = list(text)
    text[names[0]] *= 40
    text[names[1]][0] = "zebra"
    (data / "text").write_text("".join(f"{name} {' '.join(text[name])}\n" for name in names[:19]))
    said, speakers = adapt(*FMLLR), speakers_of(tmp_path / "out")
    assert (
        f"warning: skipped {names[0]}: the transcript cannot be aligned" in said
        and "'zebra'" in said
    )
    assert "warning: scottish: fmllr:" in said and "Adapted 3 of 4" in said
    assert (
        speakers["caribbean"]["unknown_words"] == {"zebra": 1}
        and len(speakers["scottish"]["skipped"]) == 5
    )
    assert np.array_equal(table(tmp_path / "out/trans.ark")["scottish"], np.eye(39, 40))


def test_odd_speaker_names_stay_inside_the_folder_and_come_back(adapt, in_demo, tmp_path):
    odd = ["../up", ".", "50%41<b>$(x)", "話者" + os.fsdecode(b"\xe9")]
    for name, part in (("first", slice(3)), ("second", slice(3, 6))):
        data_subset(
            in_demo / "data/adapt",
            tmp_path / name,
            part,
            rename=dict(zip(SPEAKERS, odd, strict=True)),
        )
    adapt(*BOTH, data=tmp_path / "first")
    adapt(*BOTH, "--state", tmp_path / "out", data=tmp_path / "second")
    assert {path.name for path in tmp_path.iterdir()} == {"data", "first", "second", "out"}
    assert (
        list(table(tmp_path / "out/trans.ark"))
        == list(speakers_of(tmp_path / "out"))
        == sorted(odd)
    )
    assert len(list((tmp_path / "out/models").iterdir())) == 4
    assert all(
        each["total_seconds"] > each["seconds"] for each in speakers_of(tmp_path / "out").values()
    )


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        (["--method=nonesuch"], 2, "no such method"),
        (["--method=qb+"], 2, "no such method"),
        (["--method=qb+qb"], 2, "Name each method once"),
        (["--method=qb", "--qb-forgetting=2"], 2, "expected at most 1"),
        (["--method=qb", "--qb-forgeting=1"], 2, "--qb-forgeting"),
        (["--method=qb", "--nj=-1"], 2, "at least 0"),
        (["--method=qb", "--ali=exp", "--graph=exp/graph"], 2, "Give only one"),
        (["--method=fmllr", "--fmllr-type=block", "--fmllr-blocks=5"], 2, "do not divide"),
        (["--method=qb", "--ali=exp"], 1, "has no alignments"),
        (["--method=qb", "--graph=exp"], 1, "has no HCLG.fst"),
        (["--method=qb", "--state=exp"], 1, "holds no speaker's state"),
        (["--method=fmllr", "--fmllr-min-count=1e6"], 1, "no speaker could be adapted"),
        (
            ["--method=fmllr", "--fmllr-classes=2", "--fmllr-min-count=1", "--pool"],
            1,
            "one global transform",
        ),
    ],
)
def test_exit_statuses(adapt, tmp_path, options, status, words):
    assert words in adapt(*options, status=status)
    assert [path.name for path in tmp_path.iterdir()] == ["data"]


def test_an_input_is_never_overwritten(adapt):
    assert "would overwrite the input" in adapt("--method=qb", out="data", status=1)
