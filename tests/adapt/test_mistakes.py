"""Slips on the command line are named for what they are."""

import shutil

import pytest

from qbkaldi.formats.kaldi.tables import MATRIX, TableWriter, read_table

pytestmark = pytest.mark.usefixtures("in_demo")
INPUTS = ("data/adapt", "lang", "exp")


@pytest.mark.parametrize(
    ("option", "cure"),
    [
        ("--methd qb", "Did you mean --method?"),
        ("--qb-forgeting=0.9", "Did you mean --qb-forgetting?"),
        ("--transform-dir exp", "Did you mean --kaldi-transform-dir or --packed-transform-dir?"),
        ("--use-graphs true", "`qbkaldi adapt --help-all` lists its options."),
    ],
)
def test_an_unknown_option_is_blamed_and_not_the_last_argument(qbkaldi, tmp_path, option, cure):
    said = qbkaldi("adapt", *option.split(), *INPUTS, tmp_path / "out", status=2).err
    assert (
        said
        == f"error: {option.replace('=', ' ').split()[0]}: is not an option of `qbkaldi adapt`.\n  {cure}\n"
    )


def test_an_unknown_option_in_a_settings_file(qbkaldi, tmp_path):
    (tmp_path / "conf").write_text("--method=qb\n--prior-weight=4\n")
    said = qbkaldi("adapt", "--config", tmp_path / "conf", *INPUTS, tmp_path / "out", status=2).err
    assert "conf, line 2" in said and "--qb-prior-weight?" in said and "warning" not in said


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("data/adap lang exp", "data/adap: does not exist.\n  Check the path. DATA is a folder"),
        ("data/adapt/feats.scp lang exp", "Name the folder data/adapt."),
        ("data/adapt lng exp", "lng: does not exist.\n  Check the path. LANG is a dictionary"),
        ("data/adapt exp exp", "exp: has no words.txt; expected a Kaldi lang folder"),
        ("data/adapt lang exp/final.mdl", "name the folder exp"),
        (
            "--graph exp/graph/HCLG.fst data/adapt lang exp",
            "HCLG.fst: is a file; expected a graph folder",
        ),
    ],
)
def test_a_wrong_path(qbkaldi, tmp_path, arguments, message):
    assert message in qbkaldi("adapt", *arguments.split(), tmp_path / "out", status=1).err


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ("--refresh 0.5", "--refresh has no effect"),
        ("--qb-forgetting 0.5", "--qb-forgetting acts between updates"),
        ("--qb-forgetting 0.5 --batch-size 6", ""),
        ("--pool --nj 2", "--pool runs here"),
        ("--write-models false --write-state false", "each speaker's model is lost"),
        ("--write-models false", ""),
    ],
)
def test_options_that_do_nothing_are_announced(qbkaldi, tmp_path, options, warning):
    said = qbkaldi(
        "adapt", "--method=qb", "--measure=false", *options.split(), *INPUTS, tmp_path / "out"
    ).err
    assert warning in said and said.count("warning:") == bool(warning)


def test_priors_that_no_method_reads_are_announced(qbkaldi, tmp_path):
    priors = "--training-counts=absent", "--regtree=absent"
    said = qbkaldi("adapt", "--method=qb", *priors, *INPUTS, tmp_path / "o", status=1).err
    assert "--training-counts is for" in said and "--regtree is for" in said


def test_transforms_and_models_cannot_share_a_table(qbkaldi, tmp_path):
    table = f"ark:{tmp_path}/both"
    assert (
        "one would be lost"
        in qbkaldi("estimate", "exp/final.mdl", "ark:stats", table, table, status=2).err
    )


@pytest.mark.parametrize("command", ["adapt --method=map", "adapt --method=map --pool", "align"])
def test_features_of_the_right_dimension_but_another_kind(qbkaldi, in_demo, tmp_path, command):
    for name in ("text", "utt2spk"):
        shutil.copy(in_demo / "data/adapt" / name, tmp_path)
    with TableWriter(f"ark,scp:{tmp_path}/feats.ark,{tmp_path}/feats.scp", MATRIX) as table:
        for name, frames in read_table("scp:data/adapt/feats.scp", MATRIX):
            table.write(name, frames / frames.std(0))
    assert (
        "features of another kind"
        in qbkaldi(
            *command.split(), "--check-fit=warn", tmp_path, "lang", "exp", tmp_path / "out"
        ).err
    )


def test_an_adaptation_is_not_a_system(qbkaldi, tmp_path):
    qbkaldi("adapt", "--method=map", *INPUTS, tmp_path / "first")
    assert (
        "--state"
        in qbkaldi("adapt", "data/test", "lang", tmp_path / "first", tmp_path / "out", status=1).err
    )
