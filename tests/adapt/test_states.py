"""Stopping, saving and going on."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.outputs import report_of, results_of, speakers_of
from support.systems import assert_same_model, data_subset

from qbkaldi import Adapter, InputError, UnusableUtterance, UsageError

SAMPLE = Path(__file__).parent.parent / "samples/state-v1.state"
CHAINS = [
    "qb",
    "map",
    "vfs",
    "map-vfs",
    "mllr",
    "fmllr",
    "fmllr+qb",
    "fmllr+mllr+qb",
    "mllr+map",
    "qb+fmllr",
]
OPTIONS = ["--batch-size=1", "--fmllr-min-count=400", "--mllr-min-count=400", "--qb-forgetting=0.9"]
RUNS = {chain: [f"--method={chain}", *OPTIONS] for chain in CHAINS}
RUNS["classes"] = [*RUNS["fmllr+qb"], "--fmllr-classes=3"]
RUNS["graph"] = [*RUNS["fmllr+qb"], "--graph=exp/graph"]
RUNS["pool"] = [*RUNS["fmllr+qb"], "--pool"]
RUNS["default"] = ["--batch-size=1", "--auto-forgetting=0.9"]
RUNS["default, graph"] = [*RUNS["default"], "--graph=exp/graph"]


@pytest.fixture(scope="module")
def stopped(demo_system, tmp_path_factory):
    """Data folders, and the output of each run after three utterances, written by
    another process.
    """
    folder = tmp_path_factory.mktemp("stopped")
    for name, part in {"first": slice(3), "rest": slice(3, 5), "whole": slice(5)}.items():
        data_subset(demo_system / "data/adapt", folder / name, part, slice(1))
    commands = [
        ["adapt", *run, f"{folder}/first", "lang", "exp", f"{folder}/{name}"]
        for name, run in RUNS.items()
    ]
    script = (
        f"from qbkaldi.cli.main import main; exit(max(main(command) for command in {commands!r}))"
    )
    subprocess.run([sys.executable, "-c", script], cwd=demo_system, check=True)
    return folder


@pytest.mark.parametrize("name", RUNS)
def test_going_on_in_a_new_process_equals_one_run(qbkaldi, in_demo, stopped, tmp_path, name):
    qbkaldi(
        "adapt",
        *RUNS[name],
        "--state",
        stopped / name,
        stopped / "rest",
        "lang",
        "exp",
        tmp_path / "resumed",
    )
    qbkaldi("adapt", *RUNS[name], stopped / "whole", "lang", "exp", tmp_path / "once")
    assert results_of(tmp_path / "resumed") == results_of(tmp_path / "once")


@pytest.fixture
def go_on(qbkaldi, in_demo, stopped, tmp_path):
    def run(*options, state="qb", data=stopped / "rest", source="exp", status=0):
        arguments = data, "lang", source, tmp_path / "out"
        return qbkaldi(
            "adapt", *RUNS["qb"], *options, "--state", stopped / state, *arguments, status=status
        ).err

    return run


def test_utterances_heard_before_are_announced_and_not_counted_twice(go_on, stopped, tmp_path):
    assert go_on(data=stopped / "whole").count("has already heard it") == 3
    repeated = results_of(tmp_path / "out")
    go_on()
    assert results_of(tmp_path / "out") == repeated
    assert "has already heard it" in go_on(data=stopped / "first", status=1)


def test_a_state_refuses_another_model_or_method_and_announces_other_settings(
    go_on, stopped, in_demo, tmp_path
):
    (tmp_path / "other").mkdir()
    for name, path in (
        ("final.mdl", stopped / "map/models/caribbean.mdl"),
        ("tree", in_demo / "exp/tree"),
    ):
        (tmp_path / "other" / name).symlink_to(path)
    assert "was made from another model" in go_on(source=tmp_path / "other", status=1)
    assert "made by the method map, not qb" in go_on(state="map", status=1)
    assert "was made with --qb-forgetting 0.9, and goes on with 0.5" in go_on("--qb-forgetting=0.5")


def test_absent_speakers_are_carried_over_and_new_ones_are_announced(
    go_on, stopped, in_demo, tmp_path
):
    said = go_on(data=data_subset(in_demo / "data/adapt", tmp_path / "new", slice(1), slice(1, 2)))
    assert (
        "1 of 1 speakers have no state" in said
        and "no state" in report_of(tmp_path / "out")["notes"][0]
    )
    assert results_of(tmp_path / "out").items() > results_of(stopped / "qb").items()
    assert speakers_of(tmp_path / "out")["caribbean"]["utterances"] == 0


def test_pooled_and_speakers_states_are_not_mixed_up(go_on):
    assert "not a pooled one" in go_on("--pool", status=1)
    assert "--pool" in go_on("--method=fmllr+qb", state="pool", status=1)


@pytest.fixture
def adapter(in_demo):
    return Adapter("exp", "lang", method="fmllr+qb", fmllr_min_count=400, qb_forgetting=0.9)


def test_the_adapter_and_the_command_share_states(adapter, stopped):
    for utterance in adapter.utterances(stopped / "first")["caribbean"]:
        adapter.add(utterance)
    loaded = adapter.new_speaker()
    assert loaded.transform is None and loaded.seconds == 0
    loaded.load(stopped / "fmllr+qb/state/caribbean.state")
    assert np.array_equal(loaded.transform, adapter.transform) and loaded.seconds == adapter.seconds
    assert_same_model(loaded.model, adapter.model)


def test_the_default_method_streams_with_a_cohort_and_goes_on_from_a_file(
    in_demo, demo_cohort, tmp_path
):
    adapter = Adapter("exp", "lang", cohort=demo_cohort)
    first, second = adapter.utterances("data/adapt")["high"][:2]
    adapter.add(first)
    adapter.save(tmp_path / "state")
    (later := adapter.new_speaker()).load(tmp_path / "state")
    for each in (adapter, later):
        each.add(second)
    assert np.array_equal(later.transform, adapter.transform)
    assert_same_model(later.model, adapter.model)


def test_the_adapter_refuses_a_repeat_and_stays_as_it_was(adapter):
    first, second = adapter.utterances("data/adapt")["deep"][:2]
    adapter.add(first.frames, " ".join(first.words))
    before = adapter.model
    with pytest.raises(UnusableUtterance, match="already heard"):
        adapter.add(first.frames.copy(), first.words)
    assert_same_model(adapter.model, before)
    assert ["twice" in skip.problem for skip in adapter.add_batch([second, second])] == [True]
    assert adapter.seconds == pytest.approx((len(first.frames) + len(second.frames)) / 100)


def test_the_adapter_names_what_is_wrong_with_its_input(adapter):
    with pytest.raises(InputError, match=r"the model expects \(n, 39\)"):
        adapter.add(np.zeros((50, 13)), "a")
    with pytest.raises(InputError, match="no transcript, and there is no graph"):
        adapter.add(np.arange(50 * 39).reshape(50, 39) / 50)
    with pytest.raises(UnusableUtterance, match="no frames"):
        adapter.add(np.zeros((0, 39)), "a")
    with pytest.raises(UsageError, match="Did you mean --qb-forgetting"):
        Adapter("exp", "lang", method="qb", qb_forgeting=0.9)


def test_refreshing_to_nothing_forgets_the_speaker(in_demo):
    adapter = Adapter("exp", "lang", method="fmllr+mllr+map")
    unadapted = adapter.model
    adapter.add_batch(adapter.utterances("data/adapt")["deep"])
    adapter.refresh(0)
    assert adapter.transform is None
    assert_same_model(adapter.model, unadapted)


def test_a_streams_state_keeps_its_size(adapter, tmp_path):
    utterances, sizes = adapter.utterances("data/adapt")["deep"], set()
    for place in range(20):
        adapter.add(
            replace(utterances[place % 12], frames=utterances[place % 12].frames + place / 100)
        )
        adapter.save(tmp_path / "state")
        # The header's digits vary.
        sizes |= {(tmp_path / "state").stat().st_size // 256} if place >= 9 else set()
    assert max(sizes) - min(sizes) <= 1


def test_a_damaged_or_newer_state_is_refused(adapter, stopped, tmp_path):
    whole = (stopped / "fmllr+qb/state/caribbean.state").read_bytes()
    flipped = whole[:5000] + bytes([whole[5000] ^ 1]) + whole[5001:]
    newer = whole.replace(b"speaker-state 2 ", b"speaker-state 9 ", 1)
    for content, words in (
        (whole[:9000], "cut short"),
        (flipped, "checksum"),
        (newer, "Upgrade"),
        (b"", "is not a"),
    ):
        (tmp_path / "state").write_bytes(content)
        with pytest.raises(InputError, match=words):
            adapter.load(tmp_path / "state")


def test_a_state_of_version_1_still_opens(in_demo, qbkaldi):
    """The sample heard the first 30 frames of the demo's speaker `deep`, all as label
    1, through `sample_adapter`.
    """
    loaded, (again, frames, labels) = sample_adapter()[0], sample_adapter()
    loaded.load(SAMPLE)
    again.add(frames, alignment=labels)
    assert (
        loaded.seconds == 0.3 and loaded.model.fingerprint != loaded.new_speaker().model.fingerprint
    )
    assert_same_model(loaded.model, again.model, 1e-3)
    assert "format version 1" in qbkaldi("info", SAMPLE).out


def sample_adapter():
    adapter = Adapter("exp", "lang", method="qb")
    return adapter, adapter.utterances("data/adapt")["deep"][0].frames[:30], np.ones(30, int)
