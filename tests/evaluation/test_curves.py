"""Learning curves, their recipes, and the demo."""

import csv
import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from qbkaldi import adapt, evaluate
from qbkaldi.methods.chain import Chain
from qbkaldi.stages.evaluation.curves import Curve, CurveRun
from qbkaldi.stages.evaluation.protocols import Point, summed

pytestmark = pytest.mark.usefixtures("in_demo")
COMMAND = ("curves", "--graph", "exp/graph")


def measured(curves, data="data/adapt", test="data/test", **options):
    inputs = {"data": data, "test": test, "lang": "lang", "source": "exp", "graph": "exp/graph"}
    return CurveRun(
        {name: Path(path) for name, path in inputs.items() if path}, curves, options
    ).measure()


def rows_of(folder):
    assert (folder / "curves.png").read_bytes().startswith(b"\x89PNG")
    return list(csv.DictReader((folder / "curves.csv").read_text().splitlines()))


@pytest.fixture
def few(demo_system, tmp_path):
    """The first three utterances of two speakers, from the adaptation and the test set."""
    for name in ("adapt", "test"):
        (tmp_path / name).mkdir()
        for file in ("feats.scp", "utt2spk", "text", "cmvn.scp"):
            lines = (demo_system / "data" / name / file).read_text().splitlines(keepends=True)
            (tmp_path / name / file).write_text(
                "".join(lines if file == "cmvn.scp" else lines[:3] + lines[24:27])
            )
    return tmp_path / "adapt", tmp_path / "test"


@pytest.mark.parametrize(
    ("protocol", "options"),
    [
        ({}, {}),
        ({"updates": "online"}, {"batch_size": 1}),
        ({"supervised": False}, {"graph": "exp/graph"}),
    ],
)
def test_the_last_point_is_what_adapt_and_evaluate_give(tmp_path, protocol, options):
    adapt("data/adapt", "lang", "exp", tmp_path / "out", method="qb", measure=False, **options)
    total = evaluate("data/test", "lang", "exp", tmp_path / "out", graph="exp/graph").total
    first, *_, last = measured([Curve("qb", "qb", protocol)], counts="5,99").line("qb")
    assert (first.errors, last.utterances, last.errors) == (
        total.unadapted_errors,
        12,
        total.adapted_errors,
    )


def test_no_test_speech_reaches_a_method_nor_a_transcript_an_unsupervised_one(monkeypatch, few):
    heard, update = [], Chain.update
    monkeypatch.setattr(Chain, "update", lambda *args: heard.extend(args[2]) or update(*args))
    measured([Curve("qb")], *few)
    assert heard and not any("test" in utterance.id for utterance in heard)
    heard.clear()
    measured([Curve("qb", options={"supervised": False, "label_with": "interim"})], few[0], None)
    assert heard and all(utterance.words is None for utterance in heard)


def test_an_utterance_is_recognised_before_it_is_adapted_on():
    line = measured([Curve("qb", options={"qb_prior_weight": 1})], test=None).line(
        "qb qb_prior_weight=1"
    )
    assert line[0].errors == line[0].unadapted_errors > 0
    assert line[-1].tokens == 336 and line[-1].errors < line[-1].unadapted_errors


def test_a_stream_keeps_its_state_unless_it_is_refreshed():
    curves = [Curve("qb", "kept"), Curve("qb", "fresh", {"refresh": 0.001})]
    stream, apart = (
        measured(curves, counts="12", one_stream=True),
        measured([Curve("qb")], counts="12"),
    )
    kept, fresh, alone = (
        [point.errors for point in line] for line in (*stream.points.values(), apart.points["qb"])
    )
    assert fresh == pytest.approx(alone, abs=2) and kept != pytest.approx(alone, abs=2)
    assert stream.points["kept"][-1].utterances == 48


def test_a_speaker_with_fewer_utterances_stays_in_the_total():
    short, long = Point("a", 1, 2.0, 10, 5, 6), Point("b", 1, 4.0, 20, 9, 9)
    assert summed([short, long, replace(long, utterances=2, seconds=8.0, errors=1)])[-1] == Point(
        None, 2, 5, 30, 6, 15
    )


def test_labels_stay_text(qbkaldi, few, tmp_path):
    curves = ("--curve", r"=$\oops$ 話: qb", "--curve", "vfs --vfs-neighbours=3")
    outcome = qbkaldi(
        *COMMAND, *curves, "--qb-prior-weight=4", few[0], "lang", "exp", tmp_path / "out"
    )
    assert {row["curve"] for row in rows_of(tmp_path / "out")} == {
        r"'=$\oops$ 話",
        "vfs --vfs-neighbours=3",
    }
    assert "no effect" not in outcome.err


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        (["--test", "data/adapt"], 1, "is adaptation speech too"),
        (["--test", "data/train"], 1, "has no speaker of"),
        (["--counts", "1;5"], 2, "apart by commas"),
        (["--counts", "1,5"], 2, "Give --test too"),
        (["--label-with", "interim"], 2, "would flatter"),
        (["--refresh", "0.1"], 2, "--one-stream"),
        (["--curve", "qb"], 2, "a label of its own"),
    ],
)
def test_what_would_mislead_is_refused(qbkaldi, tmp_path, options, status, message):
    arguments = ("--curve", "qb", *options, "data/adapt", "lang", "exp", tmp_path / "out")
    assert message in qbkaldi(*COMMAND, *arguments, status=status).err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("recipe", "n_curves"), [("quasi_bayes_1996.sh", 12), ("speaker_change.sh", 3)]
)
def test_the_recipes_run(demo_system, few, tmp_path, recipe, n_curves):
    command = [
        demo_system.parents[1] / "recipes" / recipe,
        "exp/graph",
        *few,
        "lang",
        "exp",
        tmp_path / "out",
    ]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(command, env={**os.environ, "PATH": path}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    tables = [rows_of(file.parent) for file in (tmp_path / "out").rglob("curves.csv")]
    assert sum(len({row["curve"] for row in rows}) for rows in tables) == n_curves


def test_without_a_graph_a_curve_ends_at_the_figure_of_evaluate(qbkaldi, few, tmp_path):
    data, test = few
    qbkaldi(
        "curves",
        "--test",
        test,
        "--counts",
        "3",
        "--curve",
        "qb",
        data,
        "lang",
        "exp",
        tmp_path / "curves",
    )
    adapt(data, "lang", "exp", tmp_path / "out", method="qb", measure=False)
    total = evaluate(test, "lang", "exp", tmp_path / "out").total
    assert int(rows_of(tmp_path / "curves")[-1]["errors"]) == total.adapted_errors
    refused = qbkaldi(
        "curves", "--supervised", "false", data, "lang", "exp", tmp_path / "blind", status=2
    )
    assert "Give --graph too" in refused.err


def test_the_demo_runs_anywhere_and_its_curve_ends_at_its_figure(qbkaldi, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    out, rows = qbkaldi("demo").out, rows_of(tmp_path / "qbkaldi-demo/curves")
    last = [row for row in rows if row["curve"] == rows[0]["curve"]][-1]
    assert "synthetic" in out and f"{float(last['rate']):.2f}% adapted" in out
    assert int(last["errors"]) < int(last["unadapted_errors"]) / 2 and Path.cwd() == tmp_path
    request = json.loads((tmp_path / "qbkaldi-demo/adapted/report.json").read_text())["request"]
    assert Path(request["cohort"]).is_dir() and Path(request["out"]).is_dir()
