"""Nothing in a user's files is run or followed, but for Kaldi's command pipes, which
can be forbidden.
"""

import csv
import os
import re
from pathlib import Path

import pytest
from support.kaldi_tables import table
from support.outputs import speakers_of
from support.recipes import LAUNCHER
from support.systems import data_subset
from support.tiny import HTK, METHOD

import qbkaldi as package
from qbkaldi.cli.main import COMMANDS
from qbkaldi.formats.kaldi.tables import GMMS

NAMES = [
    ("../../x", ".."),
    ("<b></script>", "=1+1"),
    ("Ann", "ann"),
    ("$(touch${IFS}ran);", "-r"),
    (".a", "%2Ea"),
    ("caf\udce9", "話者"),
]


def files():
    return {path for path in Path().resolve().parent.rglob("*") if path.is_file()}


@pytest.mark.parametrize("names", NAMES, ids=ascii)
def test_odd_speakers_stay_text(tiny, qbkaldi, names):
    data_subset(Path("data"), Path("odd"), rename=dict(zip(("ann", "bob"), names, strict=True)))
    before, jobs = files(), f"--cmd={LAUNCHER}" if "$" in names[0] else "--nj=1"
    qbkaldi("cohort", "--components=2", "odd", "lang", "ali", "out/cohort")
    qbkaldi("adapt", jobs, "--cohort=out/cohort", "odd", "lang", "exp", "out/adapted")
    qbkaldi("stream-models", "out/adapted", "ark:out/models.ark")
    qbkaldi("align", "--textgrids", "odd", "lang", "exp", "out/aligned")
    qbkaldi("convert", "--to=htk", "exp", "odd", "out/adapted", "out/htk")
    qbkaldi(
        "evaluate", "--graph=graph", "--csv=out/errors.csv", "odd", "lang", "exp", "out/adapted"
    )
    assert all(path.is_relative_to(tiny / "out") for path in files() - before)
    assert {*speakers_of(Path("out/adapted"))} == {*table("ark:out/models.ark", GMMS)} == {*names}
    assert {*table(Path("out/adapted/trans.ark"))} == {*names}
    for pattern in (
        "adapted/models/*",
        "adapted/state/*",
        "cohort/speakers/*",
        "htk/xforms/*.cmllr",
        "htk/feats/*",
    ):
        assert len(list(Path("out").glob(pattern))) == 2, pattern
    assert "<b><" not in Path("out/adapted/report.html").read_text()
    cells = [
        row[0]
        for row in csv.reader(
            Path("out/errors.csv").read_text("utf-8", "surrogateescape").splitlines()
        )
    ]
    assert {cell.lstrip("'") for cell in cells} >= {*names} and not any(
        cell.startswith(("=", "-")) for cell in cells
    )


@pytest.mark.parametrize(
    "command",
    [
        "adapt odd lang exp",
        "align odd lang exp",
        "cohort --components=2 odd lang exp",
        "convert --to=htk odd",
    ],
)
def test_names_that_the_file_system_would_merge(tiny, qbkaldi, command):
    data_subset(Path("data"), Path("odd"), rename={"bob": "Ann"})
    Path(".OUT.PARTIAL").symlink_to(".out.partial")  # as it looks where case does not count
    assert "for one name" in qbkaldi(*command.split(), "out", status=1).err


def test_a_speaker_with_a_space(tiny, qbkaldi):
    """HTK can name one. Kaldi's tables cannot."""
    Path("spaced.scp").write_text('"a b-1.x=htk/feats/ann/ann-1.htk"\n')
    Path("htk/words.mlf").write_text('#!MLF!#\n"*/a b-1.lab"\nka\nki\n.\n')
    qbkaldi("adapt", *HTK.split(), "spaced.scp", "htk/dict", "htk", "out")
    assert list(speakers_of(Path("out"))) == ["a b"] and Path("out/models/a b.mmf").exists()
    Path("data/utt2spk").write_text("ann-1 a b\n")
    assert (
        "Names cannot hold spaces" in qbkaldi("adapt", "data", "lang", "exp", "out", status=1).err
    )


def test_messages_cannot_steer_a_terminal(tiny, qbkaldi):
    Path("data/text").write_text("\x1b[2J a\n\x1b[2J b\n")
    said = qbkaldi("adapt", "data", "lang", "exp", "out", status=1).err
    assert "\\x1b[2J" in said and "\x1b" not in said


@pytest.fixture
def piped(tiny):
    """Each line of feats.scp is a command that leaves a trace."""
    lines = (
        line.replace(":", " ").split() for line in Path("data/feats.scp").read_text().splitlines()
    )
    text = "".join(f"{key} touch ran; tail -c +{int(at) + 1} {file} |\n" for key, file, at in lines)
    Path("data/feats.scp").write_text(text)


@pytest.mark.parametrize(
    "command",
    [
        f"adapt {METHOD} data lang exp out",
        "adapt --nj=2 data lang exp out",
        "align data lang exp out",
        "cohort --components=2 data lang ali out",
        "convert --to=htk data out",
        "info scp:data/feats.scp",
        "apply --utt2spk=data/utt2spk ark:earlier/trans.ark scp:data/feats.scp ark:out",
        "acc-stats --method=map exp/final.mdl scp:data/feats.scp ark:ali.txt ark:out",
    ],
)
def test_pipes_run_unless_they_are_forbidden(piped, qbkaldi, command):
    assert "pipes are switched off" in qbkaldi(*command.split(), "--no-pipes", status=1).err
    assert not Path("ran").exists() and not os.environ.get("QBKALDI_NO_PIPES")
    qbkaldi(*command.split())
    assert Path("ran").exists()


def test_every_command_has_the_switch(qbkaldi):
    assert all("--no-pipes" in qbkaldi(command, "--help-all").out for command in COMMANDS)


def test_describing_runs_no_command(piped, qbkaldi):
    assert "commands, not run" in qbkaldi("info", "data/feats.scp").out
    qbkaldi("info", "data")
    assert not Path("ran").exists()


def test_a_command_to_write_to_is_not_run_for_reading(tiny, qbkaldi):
    Path("data/feats.scp").write_text("ann-1 | touch ran\n")
    assert (
        "wrong end" in qbkaldi("adapt", "data", "lang", "exp", "out", status=1).err
        and not Path("ran").exists()
    )


def test_nothing_is_pickled_or_evaluated():
    risky = re.compile(
        r"(import|from) (pickle|marshal|shelve|multiprocessing)|allow_pickle=True|\b(eval|exec)\("
    )
    sources = list(Path(package.__file__).parent.rglob("*.py"))
    assert sources and not [path for path in sources if risky.search(path.read_text())]
