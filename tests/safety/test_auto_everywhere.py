"""The default method on HTK's models and on an HMnet, as they are."""

from pathlib import Path

import pytest
from support.outputs import speakers_of
from support.tiny import HTK


@pytest.mark.parametrize("inputs", ["data lexicon net", f"{HTK} htk/feats.scp htk/dict htk"])
def test_with_and_without_a_cohort(tiny, qbkaldi, inputs):
    qbkaldi("cohort", "--components=2", "--tree=phones.tree", *inputs.split(), "priors")
    for options in ([], ["--cohort=priors"]):
        qbkaldi("adapt", *options, *inputs.split(), "out")
        assert all(
            each["adapted"] and each["gain_seen"] > 0 for each in speakers_of(Path("out")).values()
        )
        assert "Gaussians" in qbkaldi("info", next(Path("out/models").glob("ann.*"))).out


def test_a_phonetic_tree_need_not_name_the_edge_of_words(shared, qbkaldi, tmp_path, monkeypatch):
    monkeypatch.chdir(shared / "htk-an4")
    options = "--htk-mlf=labels/words.mlf", "--components=2"
    (tmp_path / "tree").write_text("all: " + " ".join(Path("mono/hmmlist").read_text().split()))
    qbkaldi(
        "cohort",
        *options,
        f"--tree={tmp_path}/tree",
        "lists/eval.scp",
        "dict",
        "tri",
        tmp_path / "out",
    )
    assert "the tree tree" in qbkaldi("info", tmp_path / "out").out
