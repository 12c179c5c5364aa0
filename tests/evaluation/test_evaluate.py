"""`qbkaldi evaluate`, on every kind of folder that holds an adaptation."""

import csv
import json
import shutil
from contextlib import chdir

import pytest

from qbkaldi import adapt, evaluate
from qbkaldi.stages.evaluation.comparison import ComparisonSettings, bootstrap, compared
from qbkaldi.stages.evaluation.scorer import Score

SYSTEM = ("data/test", "lang", "exp")
COMMAND = ("evaluate", "--graph", "exp/graph")
pytestmark = pytest.mark.usefixtures("in_demo")


@pytest.fixture(scope="module")
def adapted(demo_system, tmp_path_factory):
    out = tmp_path_factory.mktemp("evaluate") / "adapted"
    with chdir(demo_system):
        adapt("data/adapt", "lang", "exp", out, method="fmllr+qb")
    return out


@pytest.fixture(scope="module")
def result(demo_system, adapted):
    with chdir(demo_system):
        return evaluate(*SYSTEM, adapted, graph="exp/graph")


def test_the_command_prints_and_writes_the_gain(qbkaldi, adapted, result, tmp_path):
    out = qbkaldi(
        *COMMAND, "--json", tmp_path / "r.json", "--csv", tmp_path / "r.csv", *SYSTEM, adapted
    ).out
    total, stored = result.total, json.loads((tmp_path / "r.json").read_text())
    assert total.tokens == 336 and total.adapted_errors < total.unadapted_errors / 2
    assert result.interval.low < total.change < result.interval.high < 0
    assert f"{total.adapted_rate:.2f}% adapted" in out and "made worse: 0 of 4" in out
    assert stored["interval"]["low"] == result.interval.low
    *speakers, last = csv.DictReader((tmp_path / "r.csv").read_text().splitlines())
    assert (
        sum(int(row["adapted_errors"]) for row in speakers)
        == int(last["adapted_errors"])
        == total.adapted_errors
    )


def test_jobs_change_nothing(adapted, result):
    assert evaluate(*SYSTEM, adapted, graph="exp/graph", nj=2) == result


@pytest.mark.parametrize("kept", [["state"], ["models", "trans.ark"]])
def test_states_alone_and_kaldis_files_alone_say_the_same(adapted, result, tmp_path, kept):
    for name in kept:
        (tmp_path / name).symlink_to(adapted / name)
    assert evaluate(*SYSTEM, tmp_path, graph="exp/graph") == result


def test_models_that_were_not_written_come_from_the_states(result, tmp_path):
    adapt("data/adapt", "lang", "exp", tmp_path / "out", method="fmllr+qb", write_models=False)
    assert evaluate(*SYSTEM, tmp_path / "out", graph="exp/graph") == result


def test_states_are_rebuilt_with_their_own_cohort_only(qbkaldi, demo_cohort, tmp_path):
    adapt("data/adapt", "lang", "exp", out := tmp_path / "out", cohort=demo_cohort)
    from_files = evaluate(*SYSTEM, out, graph="exp/graph")
    adapt("data/adapt", "lang", "exp", out, cohort=demo_cohort, write_models=False)
    assert evaluate(*SYSTEM, out, graph="exp/graph") == from_files
    for name in ("report.json", "trans.ark", "trans.1"):
        (out / name).unlink()
    assert "was made with a cohort" in qbkaldi(*COMMAND, *SYSTEM, out, status=1).err


def test_a_pooled_system_is_scored_with_its_own_features(tmp_path):
    adapt("data/adapt", "lang", "exp", tmp_path / "out", method="fmllr+qb", pool=True)
    pooled = evaluate(*SYSTEM, tmp_path / "out", graph="exp/graph").total
    alone = evaluate("data/test", "lang", tmp_path / "out", graph="exp/graph").total
    assert pooled.adapted_errors == alone.unadapted_errors < pooled.unadapted_errors


def test_transforms_by_regression_class_score_as_their_states_do(tmp_path):
    adapt("data/adapt", "lang", "exp", tmp_path / "out", method="fmllr", fmllr_classes=2)
    from_files = evaluate(*SYSTEM, tmp_path / "out", graph="exp/graph")
    (tmp_path / "out" / "regtree_trans.ark").unlink()
    assert evaluate(*SYSTEM, tmp_path / "out", graph="exp/graph") == from_files


def test_speakers_without_an_adaptation_are_announced_or_refused(qbkaldi, adapted, tmp_path):
    (tmp_path / "state").mkdir()
    shutil.copy(adapted / "state" / "deep.state", tmp_path / "state")
    assert "high has no adaptation" in qbkaldi(*COMMAND, *SYSTEM, tmp_path).err
    (tmp_path / "state" / "deep.state").rename(tmp_path / "state" / "other.state")
    assert "holds nothing for any speaker" in qbkaldi(*COMMAND, *SYSTEM, tmp_path, status=1).err
    assert "holds no whole adaptation" in qbkaldi(*COMMAND, *SYSTEM, "lang", status=1).err


def test_a_reference_file_may_be_untidy_and_incomplete(in_demo, result, tmp_path):
    lines = [f"{line}\t<unk>" for line in (in_demo / "data/test/text").read_text().splitlines()]
    (tmp_path / "text").write_text("\r\n\r\n".join(reversed(lines[:-1])), encoding="utf-8-sig")
    found = evaluate(*SYSTEM, graph="exp/graph", reference=tmp_path / "text")
    assert found.total.tokens == 336 - 7 and len(found.skipped) == 1
    assert found.speakers[0].unadapted_errors == result.speakers[0].unadapted_errors


def test_references_of_another_kind_are_refused(qbkaldi, in_demo, tmp_path):
    (tmp_path / "text").write_text("deep-test01 D AY M\n")
    assert (
        "are not words of the graph"
        in qbkaldi(*COMMAND, "--reference", tmp_path / "text", *SYSTEM, status=1).err
    )


def test_the_bootstrap_matches_the_normal_approximation_and_respects_speakers():
    changes = {
        f"s{index}": [(Score(5, 10), Score(4 + 2 * (index % 2), 10))] * 25 for index in range(16)
    }
    by_utterance, by_speaker = (
        bootstrap(changes, ComparisonSettings(resample=what)) for what in ("utterances", "auto")
    )
    assert by_utterance.high == pytest.approx(1.96 * 10 / 400**0.5, abs=0.06) == -by_utterance.low
    assert by_speaker.resampled == "speakers" and by_speaker.high == pytest.approx(
        1.96 * 10 / 16**0.5, abs=0.2
    )


def test_a_speakers_name_cannot_become_a_formula(tmp_path):
    found = compared(
        {"=1+1": [(Score(2, 4), Score(1, 4))], "b": [(Score(0, 4), Score(1, 4))]},
        "word",
        [],
        [],
        ComparisonSettings(),
    )
    found.write_csv(tmp_path / "r.csv")
    row = next(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    assert (row["speaker"], row["change"], found.speakers_worse) == ("'=1+1", "-25.0", 1)


def test_errors_agree_with_the_reference_scorer(shared, monkeypatch):
    monkeypatch.chdir(shared / "digits" / "clean")
    expected = json.loads((shared / "bench/kaldi/digits-clean/none.json").read_text())["speakers"]
    found = evaluate("data/test", "data/lang", "exp/words", graph="exp/words/graph", decode_beam=12)
    for speaker in found.speakers:
        assert [speaker.unadapted_errors, speaker.tokens] == pytest.approx(
            expected[speaker.speaker], abs=1
        )


def test_without_a_graph_the_words_form_a_loop():
    kaldis_own_loop = evaluate(*SYSTEM, graph="exp/graph", decode_beam=20)
    assert evaluate(*SYSTEM).total.unadapted_errors == pytest.approx(
        kaldis_own_loop.total.unadapted_errors, abs=1
    )


def test_a_loop_of_htk_models_makes_no_more_errors_than_hvite(shared, monkeypatch):
    monkeypatch.chdir(shared / "htk-an4")
    found = evaluate("lists/eval.scp", "dict", "xwrd", htk_mlf="labels/words.mlf").total
    # HVite, with a beam and a penalty of its own
    assert found.tokens == 84 and 0 < found.unadapted_errors <= 19


@pytest.mark.parametrize("pool", [False, True])
def test_an_htk_system_is_scored_through_its_states(shared, monkeypatch, tmp_path, pool):
    monkeypatch.chdir(shared / "htk-an4")
    speech, options = (
        ("lists/adapt.scp", "dict", "mono"),
        {"htk_mlf": "labels/words.mlf", "htk_mask": "*-%%%%-b.mfc"},
    )
    adapt(*speech, tmp_path / "out", method="fmllr+qb", pool=pool, **options)
    found = evaluate(*speech, tmp_path / "out", **options)
    assert (
        len(found.speakers) == 3
        and found.total.adapted_errors < found.total.unadapted_errors < found.total.tokens
    )


def test_scoring_the_speech_that_was_adapted_on_is_announced(qbkaldi, adapted):
    assert (
        "its errors there are too few"
        in qbkaldi(*COMMAND, "data/adapt", "lang", "exp", adapted).err
    )
    assert "warning" not in qbkaldi(*COMMAND, *SYSTEM, adapted).err


def test_folders_that_hold_no_adaptation_or_half_of_one(qbkaldi, tmp_path):
    qbkaldi("align", *SYSTEM, tmp_path / "ali")
    for folder in ("exp", tmp_path / "ali"):
        assert "holds only the unadapted system" in qbkaldi(*COMMAND, *SYSTEM, folder, status=1).err
    qbkaldi("align", "--method=fmllr+qb", *SYSTEM, tmp_path / "ali")
    assert "only its transforms are scored" in qbkaldi(*COMMAND, *SYSTEM, tmp_path / "ali").err
