"""A state belongs to one speaker, knows speech by its content, and is not dropped.

Done work is known by content.
"""

import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.outputs import results_of, speakers_of
from support.systems import data_subset

from qbkaldi import Adapter, InputError
from qbkaldi.formats.kaldi import tables
from qbkaldi.formats.kaldi.matrices import binary_matrix_size
from qbkaldi.formats.kaldi.scripts import script_lines


@pytest.fixture
def adapt(qbkaldi, in_demo, tmp_path):
    def run(data, *options, source="exp", out="out", status=0):
        arguments = data, "lang", source, tmp_path / out
        return qbkaldi(
            "adapt", "--method=map", "--measure=false", *options, *arguments, status=status
        ).err

    return run


@pytest.fixture
def day(in_demo, tmp_path):
    """A data folder with some utterances of the first two speakers."""
    return lambda name, part: data_subset(in_demo / "data/adapt", tmp_path / name, part, slice(2))


def rewrite(script, change):
    """Store the script's matrices anew, each after `change`."""
    matrices = dict(tables.read_table(script, tables.MATRIX))
    with tables.TableWriter(
        f"ark,scp:{script.with_suffix('.ark')},{script}", tables.MATRIX
    ) as table:
        for key, matrix in matrices.items():
            table.write(key, change(matrix))


def renamed(data):
    names = [line.key for line in script_lines(data / "feats.scp")]
    (data / "spk2utt").unlink(missing_ok=True)
    for path in (data / "feats.scp", data / "text", data / "utt2spk"):
        text = path.read_text()
        for name in names:
            text = text.replace(f"{name} ", f"{name}-again ")
        path.write_text(text)
    return data


def test_the_same_speech_under_new_names_is_not_counted_twice(adapt, day, tmp_path):
    adapt(day("monday", slice(2)))
    said = adapt(renamed(day("tuesday", slice(3))), "--state", tmp_path / "out")
    assert said.count("already heard") == 4
    assert [each["utterances"] for each in speakers_of(tmp_path / "out").values()] == [1, 1]


def test_new_speech_under_old_names_is_new(adapt, day, tmp_path):
    data = day("monday", slice(2))
    adapt(data)
    rewrite(data / "feats.scp", lambda frames: frames * np.float32(1.01))
    assert "already heard" not in adapt(data, "--state", tmp_path / "out")


def test_the_adapter_passes_over_speech_under_a_new_name(in_demo, caplog):
    adapter = Adapter("exp", "lang", method="map")
    utterance = adapter.utterances("data/adapt")["deep"][0]
    adapter.add(utterance)
    seconds = adapter.seconds
    adapter.add(utterance.frames.copy(), utterance.words, name="another")
    assert adapter.seconds == seconds and "under another name" in caplog.text
    adapter.add(replace(utterance, frames=utterance.frames + 0.1))
    assert adapter.seconds == 2 * seconds


def test_a_renamed_state_is_refused_until_it_is_handed_over(adapt, day, tmp_path):
    adapt(day("monday", slice(2)))
    first, second = sorted((tmp_path / "out/state").iterdir())
    shutil.copy(first, second)
    tuesday = day("tuesday", slice(2, 3))
    message = f"is the state of the speaker {first.stem}, not of {second.stem}"
    assert message in adapt(tuesday, "--state", tmp_path / "out", status=1)
    adapter = Adapter("exp", "lang", method="map")
    with pytest.raises(InputError, match=message):
        adapter.load(second)
    adapter.load(first)
    adapter.save(second)
    adapt(tuesday, "--state", tmp_path / "out")


def test_states_are_kept_when_the_option_to_go_on_is_forgotten(adapt, day, tmp_path):
    monday, tuesday = day("monday", slice(2)), day("tuesday", slice(2, 3))
    adapt(monday)
    adapt(tuesday, "--state", tmp_path / "out", out="meant")
    assert "--state" in adapt(tuesday) and "kept" not in adapt(tuesday)
    adapt(tuesday, "--state", tmp_path / "out/earlier.1", out="mended")
    assert results_of(tmp_path / "mended") == results_of(tmp_path / "meant")
    assert "earlier.2" in adapt(tuesday, "--write-state=false")
    assert len(list(tmp_path.glob("out/earlier.[12]/state/*.state"))) == 4


def test_states_whose_speech_is_all_heard_again_are_let_go(adapt, day, tmp_path):
    adapt(day("monday", slice(2)))
    adapt(day("both", slice(3)), "--method=qb")
    adapt(day("wednesday", slice(3, 4)), "--method=qb", "--state", tmp_path / "out")
    assert not list(tmp_path.glob("out/earlier*"))


def change_unnoticeably(path, place):
    """Flip the lowest bit of a byte, and leave the size and the time of modification."""
    facts, data = path.stat(), bytearray(path.read_bytes())
    data[place] ^= 1
    path.write_bytes(data)
    os.utime(path, ns=(facts.st_atime_ns, facts.st_mtime_ns))


def test_done_already_goes_by_content(adapt, day, in_demo, tmp_path):
    data = day("monday", slice(2))
    rewrite(data / "feats.scp", np.copy)
    source = shutil.copytree(in_demo / "exp", tmp_path / "exp", copy_function=shutil.copyfile)
    adapt(data, source=source)
    for path in (data / "feats.ark", source / "final.mdl"):
        path.touch()
    assert "2 of 2 speakers are done" in adapt(data, source=source)
    change_unnoticeably(data / "feats.ark", -4)
    assert "1 of 2 speakers are done" in adapt(data, source=source)
    change_unnoticeably(next(tmp_path.glob("out/models/*")), 5000)
    assert "1 of 2 speakers are done" in adapt(data, source=source)
    change_unnoticeably(source / "final.mdl", -len("</DiagGMM> ") - 4)
    assert "done already" not in adapt(data, source=source)


def test_what_a_command_gives_is_never_done_already(adapt, day, tmp_path):
    data = day("monday", slice(1))
    lines = []
    for key, frames in tables.read_table(data / "feats.scp", tables.MATRIX):
        tables.write_object(tmp_path / key, tables.MATRIX, frames)
        lines.append(f"{key} cat {tmp_path / key} |\n")
    (data / "feats.scp").write_text("".join(lines))
    adapt(data)
    assert "done already" not in adapt(data)


@pytest.mark.parametrize("method", range(1, 8))
def test_the_size_of_a_matrix_is_known_from_its_head(kaldi, method):
    text = b"key [ " + b"1 2 3\n" * 11 + b"]\n"
    for options in (f"--compress --compression-method={method}", ""):
        data = kaldi(f"copy-feats {options} ark:- ark:-", stdin=text).removeprefix(b"key ")
        assert binary_matrix_size(data[:32]) == len(data)


def without_statistics(data):
    (data / "cmvn.scp").unlink()
    return data


def test_speech_is_known_under_other_cmvn_statistics(adapt, day, tmp_path):
    adapt(day("monday", slice(2)))
    said = adapt(renamed(without_statistics(day("tuesday", slice(3)))), "--state", tmp_path / "out")
    assert said.count("already heard") == 4


@pytest.mark.parametrize("size", [1, 2])
def test_cmvn_runs_on_so_that_stopping_makes_no_difference(adapt, day, tmp_path, size):
    option = f"--batch-size={size}"
    whole = without_statistics(day("whole", slice(4)))
    adapt(whole, option, out="once")
    adapt(without_statistics(day("monday", slice(2))), option)
    adapt(without_statistics(day("tuesday", slice(2, 4))), option, "--state", tmp_path / "out")
    assert results_of(tmp_path / "out") == results_of(tmp_path / "once")
    adapter = Adapter("exp", "lang", method="map")
    speaker, utterances = next(iter(adapter.utterances(whole).items()))
    for start in range(0, 4, size):
        adapter.add_batch(utterances[start : start + size])
    loaded = adapter.new_speaker()
    loaded.load(tmp_path / "once/state" / f"{speaker}.state")
    assert loaded.model.fingerprint == adapter.model.fingerprint


def test_an_update_is_normalised_by_all_speech_so_far(day, in_demo):
    running = Adapter("exp", "lang", method="map")
    given = running.new_speaker()
    data = without_statistics(day("both", slice(2)))
    second = next(iter(running.utterances(data).values()))[1]  # normalised by both
    alone = [without_statistics(day(f"day{place}", slice(place, place + 1))) for place in range(2)]
    first, again = (next(iter(running.utterances(each).values()))[0] for each in alone)
    for utterance in (first, again):
        running.add(utterance)
    for utterance in (first, second):
        given.add(utterance.frames.copy(), utterance.words)
    assert not np.allclose(again.frames, second.frames, atol=0.01)
    assert running.model.fingerprint == given.model.fingerprint


@pytest.fixture
def other_features(in_demo, tmp_path):
    source = shutil.copytree(in_demo / "exp", tmp_path / "other", copy_function=shutil.copyfile)
    (source / "delta_opts").write_text("--delta-window=3\n")
    return source


def test_what_was_made_from_other_features_is_refused(
    adapt, qbkaldi, day, demo_cohort, other_features, tmp_path
):
    data = day("monday", slice(2))
    fmllr = "--method=fmllr", "--fmllr-min-count=50"
    adapt(data, *fmllr, out="first")
    adapt(data, *fmllr, "--write-state=false", out="bare")
    kaldis = shutil.copytree(
        tmp_path / "bare", tmp_path / "exp/decode", ignore=shutil.ignore_patterns(".*")
    )
    for name, text in (("final.mdl", ""), ("cmvn_opts", ""), ("delta_opts", "--delta-window=2")):
        kaldis.with_name(name).write_text(text)
    message = (
        "was made from features with deltas of order 2 and window 2; "
        "these have deltas of order 2 and window 3"
    )
    for options in (
        (*fmllr, "--state", tmp_path / "first"),
        ("--method=auto", "--cohort", demo_cohort),
        ("--kaldi-transform-dir", tmp_path / "bare"),
        ("--kaldi-transform-dir", kaldis),
    ):
        assert message in adapt(data, *options, source=other_features, status=1)
    assert (
        message
        in qbkaldi("evaluate", data, "lang", other_features, tmp_path / "bare", status=1).err
    )
    grown = shutil.copytree(demo_cohort, tmp_path / "cohort")
    assert "other settings" in qbkaldi("cohort", data, "lang", other_features, grown, status=1).err
    adapt(data, "--kaldi-transform-dir", kaldis)


def test_a_state_for_another_analysis_of_audio_is_announced(adapt, day, tmp_path):
    config = tmp_path / "mfcc.conf"
    config.write_text(Path("conf/mfcc.conf").read_text() + "--low-freq=100\n")
    adapt(day("monday", slice(1)), "--kaldi-mfcc-config", config)
    said = adapt(day("tuesday", slice(1, 2)), "--state", tmp_path / "out")
    assert said.count("was made for features with low-freq 100") == 1


def test_a_state_whose_prior_has_changed_under_its_name_is_announced(adapt, day, tmp_path):
    prior = tmp_path / "prior"
    options = "--method=qb", "--hyperparameters", prior
    adapter = Adapter("exp", "lang", method="qb")
    adapter.write_hyperparameters(prior)
    adapt(day("monday", slice(1)), *options)
    assert "another file" not in adapt(
        day("tuesday", slice(1, 2)), *options, "--state", tmp_path / "out"
    )
    adapter.add(adapter.utterances("data/adapt")["deep"][0])
    adapter.write_hyperparameters(prior)
    said = adapt(day("wednesday", slice(2, 3)), *options, "--state", tmp_path / "out")
    assert said.count("another file as --hyperparameters") == 1
