"""Each tutorial works when its commands are typed as they stand, and says what they print."""

import csv
import os
import re
import runpy
from pathlib import Path

import pytest
from support.recipes import kaldi_scripts

ROOT = Path(__file__).resolve().parents[2]
TOOL = runpy.run_path(str(ROOT / "tools" / "tutorial_pages.py"))


def shape(line):
    """Figures may move a little from one processor to another, and columns with them."""
    return " ".join(re.sub(r"[-+]?\d+(\.\d+)?", "0", line).split())


def followed(name, folder):
    printed = TOOL["follow"](TOOL["blocks"](name, "sh"), folder)
    shown = "".join(TOOL["blocks"](name, "text")).splitlines()
    assert shown
    shapes = set(map(shape, printed.splitlines()))
    assert [line for line in shown if shape(line) not in shapes] == []
    return printed


def assert_named_files_exist(name, folder):
    """Those that the prose names by a path from the working folder."""
    steps = (
        (ROOT / "docs/tutorials" / f"{name}.md").read_text("utf-8").partition("## With your own")[0]
    )
    paths = re.findall(r"`((\w+)/[\w./]+)`", steps)
    named = [path for path, top in paths if (folder / top).is_dir()]
    assert named
    assert [path for path in named if not (folder / path).exists()] == []


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_a_kaldi_recipe(kaldi, tmp_path, monkeypatch):
    monkeypatch.setenv("KALDI_ROOT", str(kaldi_scripts().parents[2]))
    printed = followed("kaldi-recipe", tmp_path)
    unadapted, fmllr, ours, enrolled = map(float, re.findall(r"^%WER (\S+)", printed, re.MULTILINE))
    assert unadapted > fmllr > ours > enrolled
    assert_named_files_exist("kaldi-recipe", tmp_path / "recipe")


def test_a_folder_of_recordings(tmp_path):
    printed = followed("recordings", tmp_path)
    first, second, _, _ = printed.split("Aligned 8 utterances")
    assert "1 of 8 utterances is doubtful" in first
    assert "warning" not in second
    folder = tmp_path / "tutorial"
    assert {row["verdict"] for row in rows_of(folder / "aligned/utterances.csv")} == {"ok"}
    assert len(list(folder.glob("aligned/textgrids/*/*.TextGrid"))) == 8
    kept = folder / "aligned/textgrids/deep/deep_1.TextGrid"
    assert kept.read_bytes() == (folder / "mended/deep_1.TextGrid").read_bytes()


def test_an_htk_system_and_an_hmnet(tmp_path):
    printed = followed("htk-hmnet", tmp_path)
    before, after = map(
        float, re.search(r"Word error: (\S+)% unadapted, (\S+)% adapted", printed).groups()
    )
    assert after < before / 4
    assert_named_files_exist("htk-hmnet", tmp_path / "tutorial")
    last = rows_of(tmp_path / "tutorial/curves/curves.csv")[-1]
    assert int(last["errors"]) < int(last["unadapted_errors"]) / 2


def test_a_failing_command_stops_a_tutorial(tmp_path):
    with pytest.raises(RuntimeError, match="nowhere"):
        TOOL["follow"](["cat nowhere | cat\n", "true\n"], tmp_path)


def test_a_copy_of_the_demo_system_is_whole_and_is_never_replaced(qbkaldi, demo_system, tmp_path):
    copy = tmp_path / "copy"
    qbkaldi("demo", "--copy", copy)
    for source in demo_system.rglob("*"):
        assert os.access(copy / source.relative_to(demo_system), os.W_OK)
    (copy / "lang/lexicon.txt").write_text("mine")
    assert "is not empty" in qbkaldi("demo", "--copy", copy, status=1).err
    assert (copy / "lang/lexicon.txt").read_text() == "mine"
