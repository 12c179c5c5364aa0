"""No command writes over an input, drops a user's file, or changes its output and then fails."""

import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.limits import capped
from support.tiny import succeed

from qbkaldi import Adapter
from qbkaldi.formats.disk import folders
from qbkaldi.formats.disk.files import passing_folder, write_text
from qbkaldi.model.errors import InputError

EVALUATE = "evaluate --graph=graph data lang exp earlier"


def content(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "command",
    [
        "apply --utt2spk=data/utt2spk ark:earlier/trans.ark ark:feats.ark ark:feats.ark",
        "apply --utt2spk=data/utt2spk ark:earlier/trans.ark scp:data/feats.scp "
        "ark:data/../feats.ark",
        "apply --utt2spk=data/utt2spk ark:earlier/trans.ark scp:data/feats.scp "
        "ark,scp:new.ark,data/feats.scp",
        "apply --utt2spk=data/utt2spk ark:earlier/trans.ark ark:cat<feats.ark| ark:feats.ark",
        "acc-stats --method=map exp/final.mdl ark:feats.ark ark:ali.txt ark:ali.txt",
        "estimate exp/final.mdl ark:stats.ark ark:new.ark ark:exp/final.mdl",
        "estimate exp/final.mdl ark:stats.ark ark:new.ark ark:stats.ark",
        "stream-models earlier ark:earlier/state/ann.state",
        f"{EVALUATE} --json=new.json --csv=data/text",
        "quantize linked ali",
        "align data lang linked ali",
    ],
)
def test_an_input_is_not_written_over(tiny, qbkaldi, command):
    shutil.copytree(tiny / "exp", "linked")
    Path("linked/tree").unlink()
    Path("linked/tree").symlink_to(tiny / "ali" / "tree")
    before = content()
    assert "would overwrite the input" in qbkaldi(*command.split(), status=1).err
    assert content() == before


def test_features_that_a_script_names_in_the_output_folder_are_an_input(tiny, qbkaldi):
    Path("htk/feats.scp").rename("outside.scp")
    options = "--method=map", "--htk-mlf=words.mlf", "--htk-mask=%%%-*"
    shutil.copytree("htk", "models")
    shutil.copy("htk/words.mlf", ".")
    before = content("htk")
    error = qbkaldi("adapt", *options, "outside.scp", "models/dict", "models", "htk", status=1).err
    assert "would overwrite the input htk/feats/" in error and content("htk") == before


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("estimate exp/final.mdl ark:stats.ark ark:same ark,t:./same", "two outputs"),
        ("sum-stats ark,scp:same,./same ark:stats.ark", "both the archive and its index"),
        (f"{EVALUATE} --json=same --csv=nowhere/table.csv", "cannot be written"),
        (f"{EVALUATE} --json=same --csv=data", "is a folder"),
    ],
)
def test_of_two_outputs_both_appear_or_neither(tiny, qbkaldi, command, message):
    Path("same").write_text("earlier")
    before = content()
    assert message in qbkaldi(*command.split(), status=1).err
    assert content() == before


def test_a_running_total_is_added_to_in_place(tiny):
    for speaker in ("ann", "bob"):
        Path("spk2utt").write_text(f"all {speaker}-1\n")
        succeed(
            "acc-stats --method=map --spk2utt=spk2utt exp/final.mdl ark:feats.ark "
            f"ark:ali.txt ark:{speaker}"
        )
    succeed("sum-stats ark:both ark:ann ark:bob")
    succeed("sum-stats ark:ann ark:ann ark:bob")
    assert Path("ann").read_bytes() == Path("both").read_bytes()


def test_a_network_goes_on_in_place_and_keeps_hyperparameters_that_were_left_out(
    tiny, qbkaldi, monkeypatch
):
    def run(options, status=0):
        with open("speech") as speech:
            monkeypatch.setattr(sys, "stdin", speech)
            return qbkaldi("qbadapt-hmnet", *options.split(), status=status).err

    assert (
        "would overwrite the input net" in run("-if net -of new -oh net", status=1)
        and not Path("new").exists()
    )
    run("-if net -of net -oh hyper")
    run("-if net -ih hyper -of net -oh hyper")
    before = Path("hyper").read_bytes()
    assert "kept as hyper.earlier.1" in run("-if net -of net -oh hyper")
    assert Path("hyper.earlier.1").read_bytes() == before != Path("hyper").read_bytes()


def test_an_adapter_does_not_write_over_its_system(tiny):
    adapter = Adapter("exp", "lang", method="map")
    for _ in range(2):
        adapter.write_model("exp/adapted.mdl")
    with pytest.raises(InputError, match="would overwrite the input"):
        adapter.write_model("exp/final.mdl")


@pytest.mark.parametrize("protected", ["earlier", "earlier/state"])
def test_a_write_protected_result_is_left_alone(tiny, qbkaldi, monkeypatch, protected):
    allowed = os.access  # the superuser may write anywhere
    monkeypatch.setattr(
        os, "access", lambda path, mode: allowed(path, mode) and Path(path) != tiny / protected
    )
    before = content()
    assert (
        f"{protected}: is write-protected"
        in qbkaldi("adapt", "data", "lang", "exp", "earlier", status=1).err
    )
    assert content() == before


def test_a_failure_to_clear_the_earlier_result_away_does_not_fail_the_run(
    tiny, qbkaldi, monkeypatch
):
    def refuse(folder):
        raise PermissionError(13, "Permission denied")

    with monkeypatch.context() as patch:
        patch.setattr(folders, "_remove", refuse)
        assert "could not be cleared away" in qbkaldi("quantize", "exp", "packed").err
    succeed("quantize exp packed")
    assert not Path(".packed.old").exists()


def test_a_users_file_within_a_subfolder_is_kept(tiny):
    Path("earlier/models/notes").write_text("mine")
    for method in ("map", "qb"):
        succeed(f"adapt --method={method} first lang exp earlier")
    assert Path("earlier/models/notes").read_text() == "mine"
    assert not Path("earlier/hyperparameters").exists()


def test_a_full_temporary_folder_is_named_with_its_cure():
    with (
        pytest.raises(InputError, match="TMPDIR"),
        capped(resource.RLIMIT_FSIZE, 10),
        passing_folder() as folder,
    ):
        write_text(folder / "file", "x" * 100)


def test_names_are_utf8_in_an_ascii_locale(tiny):
    for path in Path("data").iterdir():
        path.write_text(
            path.read_text().replace("bob ", "bøb ").replace(" bob\n", " bøb\n"), "utf-8"
        )
    environment = {**os.environ, "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [
        sys.executable,
        "-m",
        "qbkaldi",
        "adapt",
        "--method=map",
        "data",
        "lang",
        "exp",
        "out",
    ]
    subprocess.run(command, env=environment, check=True, capture_output=True)
    assert "bøb.state".encode() in os.listdir(b"out/state")


def test_a_textgrid_that_was_mended_in_place_outlives_a_rerun(qbkaldi, in_demo, tmp_path):
    command = ("align", "recordings/deep", "lang/lexicon.txt", "exp", tmp_path / "out")
    qbkaldi(*command)
    grid = tmp_path / "out/textgrids/deep_1.TextGrid"
    written = grid.read_text()
    grid.write_text(mended := written.replace('"ten"', '"tin"'))
    assert "is kept as deep_1.TextGrid.kept" in qbkaldi(*command).err
    assert "kept" not in qbkaldi(*command).err
    assert [path.read_text() for path in tmp_path.rglob("*.kept")] == [mended]
    assert grid.read_text() == written
