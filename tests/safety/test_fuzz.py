"""Whole commands on damaged files: each ends in a sound result or a message, also where compiled
code is reached.

QBKALDI_FUZZ_ROUNDS and QBKALDI_FUZZ_SEED give a longer or another run.
"""

import io
import os
import random
import shutil
import sys
import warnings
from pathlib import Path

import pytest
from support.deep_damage import deep_damage
from support.limits import limits
from support.tiny import HTK, METHOD

from qbkaldi.cli.main import main
from qbkaldi.formats.describe import describe

ROUNDS, SEED = (
    int(os.environ.get("QBKALDI_FUZZ_ROUNDS", 3)),
    os.environ.get("QBKALDI_FUZZ_SEED", "0"),
)
ADAPT = f"adapt {METHOD}"
FILES_BY_COMMAND = {
    f"{ADAPT} data lang exp out": (
        "exp/final.mdl exp/tree exp/final.occs exp/cmvn_opts lang/L.fst lang/words.txt "
        "lang/phones/silence.int "
        "feats.ark cmvn.ark data/feats.scp data/utt2spk data/text"
    ),
    f"{ADAPT} --pool data lang text out": "text/final.mdl text/tree text/final.mat text/splice_opts",
    f"{ADAPT} --graph=graph data lang exp out": "graph/HCLG.fst exp/final.mdl",
    f"{ADAPT} --ali=ali data lang exp out": "ali/ali.1.gz",
    f"{ADAPT} --ali=post.ark data lang exp out": "post.ark",
    f"{ADAPT} --ali=lat.gz data lang exp out": "lat.gz",
    f"{ADAPT} --regtree=regtree --qb-prior=counts --training-counts=accs data lang exp out": "regtree accs",
    f"{ADAPT} --kaldi-transform-dir=earlier data lang exp out": "earlier/trans.1",
    f"{ADAPT} --state=earlier data lang exp out": "earlier/state/ann.state",
    f"{ADAPT} --hyperparameters=ann.hyper data lang exp out": "ann.hyper",
    "adapt --method=qmap data lang packed out": "packed/final.qmdl",
    "adapt --method=qmap --qmap-remainder-bits=2 --state=requantised data lang packed out": (
        "requantised/state/ann.state"
    ),
    "adapt --config=settings.conf data lang exp out": "settings.conf",
    "adapt data lang text out": "text/final.mdl feats.ark",
    "cohort --components=2 --tree=phones.tree data lang ali out": "phones.tree ali/ali.1.gz feats.ark",
    "adapt --cohort=cohort data lang exp out": "cohort/design cohort/summary",
    "adapt --method=cohort-fmllr --cohort-fmllr-min-count=5 --cohort=cohort data lang exp out": (
        "cohort/design cohort/summary cohort/speakers/ann"
    ),
    "select --count=1 --graph=graph data lang exp pool out": "pool",
    f"{ADAPT} data lexicon net out": "net lexicon",
    f"{ADAPT} data lang networks/models/ann.bin out": "networks/models/ann.bin",
    f"{ADAPT} {HTK} htk/feats.scp htk/dict htk out": (
        "htk/hmmdefs htk/tiedlist htk/config htk/dict htk/words.mlf htk/feats.scp "
        "htk/feats/ann/ann-1.htk"
    ),
    f"{ADAPT} {HTK} --htk-mlf=htk/states.mlf htk/feats.scp htk/dict binary out": (
        "binary/hmmdefs binary/trees binary/stats htk/states.mlf"
    ),
    "align --kaldi-mfcc-config=mfcc.conf --textgrids audio lang exp out": (
        "mfcc.conf noise.wav audio/wav.scp audio/segments"
    ),
    "align --textgrids data lang text out": "text/final.mdl lang/L.fst",
    "quantize text out": "text/final.mdl",
    "stream-models earlier ark:out.ark": "earlier/report.json earlier/state/ann.state",
    "estimate exp/final.mdl ark:stats.ark ark:out.trans ark:out.ark": "stats.ark",
    "qbadapt-hmnet -if net -of out.hmnet -oh out.hyper": "speech net",
    "convert --to=htk text lang data ali.txt earlier/trans.1 out": (
        "text/final.mdl text/tree ali.txt earlier/trans.1 "
        "lang/phones/align_lexicon.txt data/utt2spk"
    ),
    "convert --to=hmnet --approximate text out": "text/final.mdl text/tree",
    "convert --to=kaldi net lexicon out": "net lexicon",
    "convert --to=kaldi htk htk/dict htk/feats.scp htk/states.mlf out": (
        "htk/hmmdefs htk/tiedlist htk/states.mlf htk/feats.scp htk/dict"
    ),
    "convert --to=kaldi htk xforms/models/ann.mllr xforms/xforms out": (
        "xforms/models/ann.mllr xforms/models/ann.mllr.base xforms/xforms/ann.cmllr"
    ),
}
CASES = [(name, command) for command, names in FILES_BY_COMMAND.items() for name in names.split()]


def status_of(command, capsysbinary):
    """NumPy's warnings count as faults, as users would see them.

    What a command writes must read back.
    """
    sys.stdin = io.TextIOWrapper(io.BytesIO(Path("speech").read_bytes()))
    for output in ("out", ".out.partial"):
        shutil.rmtree(output, ignore_errors=True)
    with (
        warnings.catch_warnings(action="error", category=RuntimeWarning),
        limits(megabytes=300, cpu_seconds=10),
    ):
        status, said = main(command.split()), capsysbinary.readouterr().err.decode()
    assert "out of memory" not in said and (
        status == 0 or ("error: " in said and not Path("out").exists())
    )
    for path in (
        *Path().glob("out/models/ann.*"),
        *Path().glob("out/trans.1"),
        *Path().glob("out/final.mdl"),
    ):
        assert "not finite" not in str(describe(path))
    assert all("NaN," not in path.read_text() for path in Path().glob("out/report.json"))
    return status


@pytest.fixture(scope="module")
def folder(tiny_original, tmp_path_factory):
    return shutil.copytree(tiny_original, tmp_path_factory.mktemp("fuzz") / "tiny")


@pytest.mark.parametrize(
    ("name", "command"), CASES, ids=[f"{command.split()[0]} {name}" for name, command in CASES]
)
def test_a_damaged_file(folder, capsysbinary, monkeypatch, name, command):
    monkeypatch.chdir(folder)
    monkeypatch.setenv("QBKALDI_NO_PIPES", "1")
    monkeypatch.setattr(sys, "stdin", sys.stdin)
    data, rng = Path(name).read_bytes(), random.Random(f"{SEED} {name} {command}")
    assert status_of(command, capsysbinary) == 0
    try:
        for _ in range(ROUNDS):
            # `pytest --showlocals` prints it
            Path(name).write_bytes(damaged := deep_damage(data, rng))
            status_of(command, capsysbinary)
            status_of(f"info {name}", capsysbinary)
            assert Path(name).read_bytes() == damaged
    finally:
        Path(name).write_bytes(data)
