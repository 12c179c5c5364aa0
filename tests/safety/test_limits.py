"""False sizes and deep nesting are refused at once.

Speech that cannot be used is skipped and counted.
"""

import gzip
import struct
from pathlib import Path

import numpy as np
import pytest
from support.kaldi_tables import table
from support.limits import limits
from support.outputs import speakers_of
from support.tiny import HTK

from qbkaldi.formats.htk.features import Features, write_features
from qbkaldi.formats.kaldi.openfst import MAGIC
from qbkaldi.formats.kaldi.tables import MATRIX, TableWriter
from qbkaldi.model.features import cmvn_stats
from qbkaldi.model.parameter_kinds import USER

MOST = struct.pack("<bi", 4, 2**31 - 1)
FST = MAGIC + b"\5\0\0\0const\10\0\0\0standard" + struct.pack("<iiQqqq", 2, 0, 0, 0, 2**40, 2**40)
TOPOLOGY = (
    "<Topology> <TopologyEntry> <ForPhones> {} </ForPhones> <State> 0 <PdfClass> {} "
    "<Transition> 1 1 </State> "
)
TOPOLOGY += "<State> 1 </State> </TopologyEntry> </Topology>"
LIES = {
    "matrix": (b"a \0BFM " + MOST + MOST, "ends early"),
    "compressed matrix": (
        b"a \0BCM " + struct.pack("<ffii", 0, 1, 2**31 - 1, 2**31 - 1),
        "ends early",
    ),
    "zipped matrix": (gzip.compress(b"a \0BFM " + MOST + MOST), "the limit is 16 GiB"),
    "alignment": (b"a \0B" + MOST, "ends early"),
    "graph": (FST, "do not fit"),
    "tree": (b"ContextDependency 3 1 ToPdf " + b"TE 1 1 ( " * 20_001, "20000 levels"),
    "phone": (TOPOLOGY.format(2**31 - 1, 0).encode(), "not from 1 to 1,000,000"),
    "pdf class": (TOPOLOGY.format(1, 2**31 - 1).encode(), "bad pdf class"),
    "HTK states": (b'~h "a" <BEGINHMM> <NUMSTATES> 999999999', "expected 3 to 1000"),
    "HTK parents": (
        b'~a "a" ' + b'<ADAPTKIND> BASE <BASECLASS> ~b "g" <PARENTXFORM> ' * 5000,
        "16 parents",
    ),
    "state": (b"QBKALDI speaker-state 1 999999999999 00000000\n{}", "checksum"),
    "HMnet": (
        b"hmnet 1\ndimension 999999999\nphones a\nstart 0\nstate 0\ncentre a\nnext end\nmean 0",
        "1 values",
    ),
}


@pytest.mark.parametrize("name", LIES)
def test_a_false_size_or_deep_nesting(qbkaldi, tmp_path, name):
    data, message = LIES[name]
    (tmp_path / "file").write_bytes(data)
    with limits(megabytes=200, cpu_seconds=20):
        assert message in qbkaldi("info", tmp_path / "file", status=1).err


@pytest.mark.parametrize("name", ["matrix", "alignment"])
def test_a_false_size_in_a_file_larger_than_memory(qbkaldi, tmp_path, name):
    with (tmp_path / "file").open("wb") as file:
        file.write(LIES[name][0])
        file.truncate(2**30)  # a hole, which takes no room
    with limits(megabytes=200, cpu_seconds=20):
        assert "ends early" in qbkaldi("info", tmp_path / "file", status=1).err


def test_running_out_of_memory_ends_in_a_message(tiny, qbkaldi):
    with Path("data/text").open("ab") as file:
        file.truncate(2**30)
    with limits(megabytes=200, cpu_seconds=20):
        assert "out of memory" in qbkaldi("adapt", "data", "lang", "exp", "out", status=1).err


def rewrite(stem, matrices):
    with TableWriter(f"ark,scp:{stem}.ark,data/{stem}.scp", MATRIX) as writer:
        for key, matrix in matrices.items():
            writer.write(key, matrix)


SPOILERS = {
    "NaN": lambda frames: np.where(np.arange(len(frames))[:, None] == 3, np.nan, frames),
    "infinite": lambda frames: frames + np.float32(np.inf),
    "one wild value": lambda frames: frames + 1e6 * np.eye(*frames.shape, dtype=np.float32),
    "empty": lambda frames: frames[:0],
    "too short to align": lambda frames: frames[:2],
}


@pytest.mark.parametrize("fault", SPOILERS)
@pytest.mark.parametrize(
    "inputs", ["data lang exp", "data lexicon net", f"{HTK} htk/feats.scp htk/dict htk"]
)
def test_an_unusable_utterance_is_skipped_and_counted(tiny, qbkaldi, inputs, fault):
    frames = table(Path("feats.ark"))
    rewrite("feats", frames | {"ann-1": SPOILERS[fault](frames["ann-1"])})
    write_features(
        Features(SPOILERS[fault](frames["ann-1"]), USER), Path("htk/feats/ann/ann-1.htk")
    )
    assert "1 skipped" in qbkaldi("adapt", *inputs.split(), "out").err
    ann = speakers_of(Path("out"))["ann"]
    assert ann["adapted"] and ann["utterances"] == len(ann["skipped"]) == 1
    assert (
        "1 utterances were skipped"
        in qbkaldi("cohort", "--components=2", *inputs.split(), "priors").err
    )


@pytest.mark.parametrize("fault", SPOILERS)
@pytest.mark.parametrize("command", ["adapt", "cohort --components=2"])
def test_a_run_that_could_use_nothing_fails(tiny, qbkaldi, command, fault):
    rewrite(
        "feats",
        {name: SPOILERS[fault](frames) for name, frames in table(Path("feats.ark")).items()},
    )
    assert " could be " in qbkaldi(*command.split(), "data", "lang", "exp", "out", status=1).err
    assert not Path("out").exists()


def test_nan_in_one_speakers_cmvn_statistics_spares_the_others(tiny, qbkaldi):
    rewrite("cmvn", table(Path("cmvn.ark")) | {"bob": cmvn_stats(np.full((3, 2), np.nan))})
    assert "Adapted 1 of 2 speakers" in qbkaldi("adapt", "data", "lang", "exp", "out").err
    assert "Remove cmvn.scp" in speakers_of(Path("out"))["bob"]["skipped"][0]["cure"]
