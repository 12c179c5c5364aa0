"""`qbkaldi info` as users type it."""

import numpy as np
import pytest
import soundfile

NEED_A_MODEL = {"tid_too_big.ali", "too_short.ali"}  # sound in themselves


def facts(outcome):
    return {
        name: value.strip()
        for name, value in (line.split(":", 1) for line in outcome.out.splitlines())
    }


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("../models/odd/final.mdl.txt", "Kaldi model"),
        ("../models/variants/transitions_only.mdl", "without Gaussians"),
        ("../models/tri/tree", "decision tree"),
        ("../models/tri/topo", "topology"),
        ("../models/tri/final.occs", "vector"),
        ("../models/tri/ali.gz", "integer vectors"),
        ("../adapt/all.acc", "accumulators"),
        ("../adapt/regtree", "regression tree"),
        ("../adapt/regtree_mllr.txt", "regression-tree transforms"),
        ("../adapt/map_m.ark", "Gaussian mixtures"),
        ("../tables/post.ark", "posteriors"),
        ("../tables/post.txt", "posteriors"),
        ("../tables/fv.txt", "of vectors"),
        ("../tables/single.mat.gz", "matrix"),
        ("ark:cat ../tables/mixed.ark |", "table of matrices"),
        ("data/train/feats.scp", "script of matrices"),
        ("data/train", "data folder"),
        ("data/lang", "lang folder"),
        ("data/lang/L.fst", "OpenFst"),
        ("data/lang/words.txt", "symbol table"),
        ("exp/tri_sat", "experiment folder"),
        ("exp/tri_sat/graph", "graph folder"),
    ],
)
def test_kinds(qbkaldi, cases, monkeypatch, name, kind):
    monkeypatch.chdir(cases / "recipe")
    assert kind in facts(qbkaldi("info", name))["kind"]


def test_a_models_figures_are_those_of_gmm_info(qbkaldi, cases):
    found = facts(qbkaldi("info", cases / "models/tri/final.mdl"))
    ours = {name.lower(): value for name, value in found.items()}
    for line in (cases / "models/tri/info.txt").read_text().splitlines():
        *_, name, value = line.split()
        assert ours[name] == value


def test_every_damaged_file_is_an_error_that_names_it(qbkaldi, cases, monkeypatch):
    monkeypatch.chdir(cases)
    names = {path.name for path in (cases / "bad").iterdir()} - NEED_A_MODEL
    assert len(names) >= 17
    for name in sorted(names):
        outcome = qbkaldi("info", f"bad/{name}", status=1)
        assert outcome.err.startswith(f"error: bad/{name}") and not outcome.out
        assert "not a kind of" not in outcome.err


def test_commands_in_a_script_are_not_run(qbkaldi, tmp_path):
    (tmp_path / "x.scp").write_text(f"a touch {tmp_path}/ran |\n")
    assert facts(qbkaldi("info", tmp_path / "x.scp"))["commands, not run"] == "1"
    assert not (tmp_path / "ran").exists()


def test_what_is_unknown_or_absent(qbkaldi, tmp_path):
    (tmp_path / "notes").write_text("Some plain words.\n")
    assert "not a kind of file" in qbkaldi("info", tmp_path / "notes", status=1).err
    assert "no such file" in qbkaldi("info", tmp_path / "absent", status=1).err


def test_an_adaptation_is_read_whole(qbkaldi, in_demo, tmp_path):
    qbkaldi("adapt", "--method=fmllr+map", "data/adapt", "lang", "exp", out := tmp_path / "out")
    found = facts(qbkaldi("info", out))
    assert found["transforms"] == found["speakers' Kaldi models"] == found["states"] == "4"
    assert "--method=fmllr+map" in facts(qbkaldi("info", out / "report.json"))["command"]
    (out / "models/deep.mdl").write_bytes((out / "models/deep.mdl").read_bytes()[:-9])
    assert "deep.mdl" in qbkaldi("info", out, status=1).err


def test_audio_and_the_settings_that_go_with_it(qbkaldi, demo_system, tmp_path):
    soundfile.write(tmp_path / "a.flac", np.zeros((4000, 2)), 8000)
    expected = {
        "kind": "FLAC audio",
        "sampling rate": "8000 Hz",
        "channels": "2",
        "seconds": "0.50",
    }
    assert facts(qbkaldi("info", tmp_path / "a.flac")) == expected
    (tmp_path / "wav.scp").write_text(f"a {tmp_path}/a.flac\n")
    assert facts(qbkaldi("info", tmp_path))["with audio"] == "1"
    assert facts(qbkaldi("info", demo_system / "conf/mfcc.conf"))["sampling rate"] == "16000 Hz"


def test_a_phonetic_tree(qbkaldi, tmp_path):
    (tmp_path / "my.tree").write_text("# classes\nvowels: a i\nstops: p t k\n")
    found = facts(qbkaldi("info", tmp_path / "my.tree"))
    assert found == {"kind": "phonetic tree", "classes": "vowels stops", "phones": "5"}
