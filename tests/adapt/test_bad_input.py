"""Damaged files, and files that do not belong together, get a clear error and leave no output."""

import shutil

import pytest
from support.systems import data_subset

ARCHIVES = [
    "cut_after_key.ark",
    "cut_cm.ark",
    "cut_in_data.ark",
    "cut_in_header.ark",
    "cut_text.ark",
    "ragged.ark",
]
SCRIPTS = [
    "missing_file.scp",
    "offset_past_end.scp",
    "range_cols.scp",
    "range_reversed.scp",
    "range_rows.scp",
]
LABELS = [
    "cut_iv.ark",
    "cut_post.ark",
    "cut_trailer.ark.gz",
    "tid_too_big.ali",
    "tid_zero.ali",
    "too_short.ali",
]
MODELS = ["cut.mdl", "negative_variance.mdl.txt"]


@pytest.fixture
def inputs(cases, tmp_path, monkeypatch):
    """A copy of the recipe's monophone system, which each test spoils."""
    monkeypatch.chdir(cases / "recipe")
    folder = tmp_path / "in"
    folder.mkdir()
    data_subset(cases / "recipe/data/train", folder / "data", slice(1), slice(1))
    for name, source in (("lang", "data/lang"), ("exp", "exp/mono")):
        shutil.copytree(source, folder / name, copy_function=shutil.copyfile)
        (folder / name).chmod(0o755)
    return folder


@pytest.fixture
def refusal(qbkaldi, inputs, tmp_path):
    def run(*options, commands=("adapt", "align"), lang=inputs / "lang", source=inputs / "exp"):
        for command in commands:
            arguments = inputs / "data", lang, source, tmp_path / "out"
            said = qbkaldi(command, "--method=qb", *options, *arguments, status=1).err
            assert said.startswith("error: ") and "Traceback" not in said
            assert [path.name for path in tmp_path.iterdir()] == ["in"]
        return said

    return run


def test_every_bad_case_is_tried_and_the_unspoilt_inputs_work(cases, qbkaldi, inputs):
    assert {path.name for path in (cases / "bad").iterdir()} == {
        *ARCHIVES,
        *SCRIPTS,
        *LABELS,
        *MODELS,
    }
    qbkaldi(
        "adapt", "--method=qb", inputs / "data", inputs / "lang", inputs / "exp", inputs / "out"
    )


@pytest.mark.parametrize("name", MODELS)
def test_a_bad_model(cases, inputs, refusal, name):
    shutil.copyfile(cases / "bad" / name, inputs / "exp/final.mdl")
    assert "exp/final.mdl" in refusal()


@pytest.mark.parametrize("name", ARCHIVES)
def test_a_bad_archive_of_features(cases, inputs, refusal, name):
    path = cases / "bad" / name
    content = path.read_bytes()
    offset = (
        2
        if name in ("cut_cm.ark", "ragged.ark")
        else max(content.rfind(b"b \0"), content.rfind(b"\nb ") + 1) + 2
    )
    offset = len(content) if name == "cut_after_key.ark" else offset
    (inputs / "data/feats.scp").write_text(f"spk1-u1 {path}:{offset}\n")
    assert name in refusal()


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_bad_script_of_features(cases, inputs, refusal, name):
    lines = (cases / "bad" / name).read_text().splitlines()
    (inputs / "data/feats.scp").write_text(f"spk1-u1 {cases}/{lines[len(lines) // 2].split()[1]}\n")
    assert "feats.scp" in refusal()


@pytest.mark.parametrize("name", LABELS)
def test_bad_alignments(cases, refusal, name):
    said = refusal("--ali", cases / "bad" / name, commands=["adapt"])
    assert ("49 frames and its features 97" if name == "too_short.ali" else name) in said


def test_another_models_tree(cases, inputs, refusal):
    shutil.copyfile(cases / "recipe/exp/tri_lda/tree", inputs / "exp/tree")
    assert "exp/tree" in refusal()


def test_another_systems_lang(demo_system, refusal):
    assert "phones.txt" in refusal(lang=demo_system / "lang")


def test_features_of_another_dimension(demo_system, refusal):
    assert "dimensions" in refusal(lang=demo_system / "lang", source=demo_system / "exp")


def test_another_models_alignments_graph_and_regression_tree(cases, refusal):
    assert "convert-ali" in refusal("--ali=exp/tri_delta", commands=["adapt"])
    assert "another model" in refusal("--graph=exp/tri_delta/graph", commands=["adapt"])
    assert "regtree" in refusal(
        "--method=mllr", "--regtree", cases / "adapt/regtree", commands=["adapt"]
    )


def test_transcripts_in_words_that_the_lexicon_lacks_altogether(inputs, qbkaldi, tmp_path):
    (inputs / "data/text").write_text("spk1-u1 CAT DOG HEN\n")
    folders = [inputs / name for name in ("data", "lang", "exp")]
    said = qbkaldi("adapt", "--method=qb", *folders, tmp_path / "out", status=1).err
    assert "most words are not in the lexicon" in said.splitlines()[0]
    assert not (tmp_path / "out").exists()


def test_no_transcripts(inputs, refusal):
    (inputs / "data/text").unlink()
    assert "data/text" in refusal()
