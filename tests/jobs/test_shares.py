"""A job is handed its own lines and alignments, and long lists are kept out of memory."""

import json
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal
from support.outputs import results_of
from support.recipes import LAUNCHER, write_script

from qbkaldi.formats.disk import files, piles
from qbkaldi.formats.kaldi import long_lists, reader
from qbkaldi.formats.kaldi.alignments import Alignments, deal_alignments
from qbkaldi.formats.kaldi.models import read_model
from qbkaldi.formats.kaldi.tables import INTS, POSTERIORS, TableWriter
from qbkaldi.formats.speech.kinds import list_speech
from qbkaldi.formats.speech.listing import Share
from qbkaldi.formats.speech.settings import SpeechSettings
from qbkaldi.model.errors import InputError
from qbkaldi.stages import shares

DATA = Path("data/adapt")


@pytest.fixture
def system(demo_system, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(demo_system, tmp_path / "system"))


@pytest.fixture
def aligned(system, qbkaldi):
    qbkaldi("align", "--check-fit=off", DATA, "lang", "exp", "ali")


def listed(data, share=None):
    return list_speech(data, SpeechSettings(), share)


def share_of(whole, speaker):
    names = [name for name, whose in whole.speaker_of.items() if whose == speaker]
    return Share({speaker}, json.loads(json.dumps(whole.excerpt(names))))


def test_jobs_do_without_the_lists_and_the_alignments(aligned, qbkaldi, monkeypatch):
    """The launcher spoils them all before it starts the jobs."""
    arguments = "--method=fmllr", "--ali=ali", DATA, "lang", "exp"
    qbkaldi("adapt", *arguments, "here")
    spoil = (
        f"for file in {DATA}/*.scp {DATA}/text {DATA}/*spk* ali/ali.1.gz; "
        "do echo spoilt >$file; done"
    )
    write_script(Path("spoil.sh"), f"{spoil}; exec '{LAUNCHER}' \"$@\"")
    monkeypatch.setattr(long_lists, "_LONGEST_IN_MEMORY", 0)
    monkeypatch.setattr(shares, "_UTTERANCES_AT_ONCE", 7)
    qbkaldi("adapt", "--nj=2", "--cmd=./spoil.sh", *arguments, "jobs")
    assert results_of(Path("jobs")) == results_of(Path("here"))
    assert not Path("jobs/log/shares").exists()


@pytest.mark.parametrize(
    ("options", "soft"), [("ark", False), ("ark,t", False), ("ark", True), ("ark,t", True)]
)
def test_dealt_labels_are_those_of_their_table(aligned, monkeypatch, options, soft):
    model = read_model("exp/final.mdl")
    whole = Alignments("ali", model)
    with TableWriter(f"{options}:labels", POSTERIORS if soft else INTS) as table:
        for name, labels in whole.items():
            table.write(name, labels if soft else labels.ids)
    monkeypatch.setattr(reader, "_SMALL_READ", 700)
    monkeypatch.setattr(piles, "_MOST_WAITING", 5000)
    pile_of = {name: Path(f"pile{place % 2}") for place, name in enumerate(list(whole)[3:])}
    deal_alignments("ark:cat labels |", model, pile_of.get)

    own = Alignments("ark:false |", model, dealt=Path("pile1"))
    assert list(own) == list(whole)[4::2]
    for name, labels in own.items():
        assert_array_equal(labels.ids, whole[name].ids)


def test_an_excerpt_keeps_the_places_of_its_lines_and_a_bad_list_stops_only_who_needs_it(system):
    with (DATA / "text").open("a") as text:
        text.write("deep-adapt01 again\n")
    whole = listed(DATA)
    own = listed(DATA, share_of(whole, "high"))
    assert list(own.stored.lines) == list(own.speaker_of) == whole.speakers["high"]
    assert all(own.stored.where(name) == whole.stored.where(name) for name in own.speaker_of)
    with pytest.raises(InputError, match=r"text, line 49 .* on line"):
        own.transcripts()


def test_a_missing_list_keeps_no_excerpt_in_memory(system):
    whole = listed(DATA)
    names = list(whole.speaker_of)
    whole.excerpt(names)
    tracemalloc.start()
    for _ in range(50):
        whole.excerpt(names)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 100_000


def test_a_job_opens_only_its_own_recordings(tmp_path):
    for speaker in ("ann", "bob"):
        (tmp_path / speaker).mkdir()
        soundfile.write(tmp_path / speaker / "one.wav", np.zeros(800), 8000)
    (tmp_path / "ann" / "one.lab").write_text("hello")
    whole = listed(tmp_path)
    ann = listed(tmp_path, share_of(whole, "ann"))
    assert ann.speaker_of == {"ann/one": "ann"} and ann.transcripts() == whole.transcripts()
    assert ann.places() == {"ann/one": whole.places()["ann/one"]}
    assert listed(tmp_path, share_of(whole, "bob")).transcripts() == {}


def facts_of(data):
    try:
        listing = listed(data)
        return dict(listing.speakers), dict(listing.transcripts()), dict(listing.stored.lines)
    except InputError as error:
        return str(error)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("text", b"\n", b"\r\n\r\n\xef\xbb\xbf", None),
        ("text", b"01 ", "01\N{NO-BREAK SPACE}".encode(), None),
        ("*", b"deep", b"\xe9\xff", None),
        ("feats.scp", b"adapt02 ", b"adapt01 ", "the same key is on line"),
        ("utt2spk", b"02 high", b"02 high pitched", "one speaker"),
        ("utt2spk", b"02 high", b"02 deep", "gives to"),
        ("spk2utt", b" high-adapt02", b"", "(high-adapt02): this utterance is not in"),
        ("spk2utt", b"high-adapt02", b"high-adapt01", "twice"),
    ],
)
def test_long_lists_are_read_and_refused_as_short_ones_are(
    system, monkeypatch, name, old, new, message
):
    for path in DATA.glob(name):
        path.write_bytes(path.read_bytes().replace(old, new))
    short = facts_of(DATA)
    assert message in short if message else len(short[1]) == 48
    monkeypatch.setattr(long_lists, "_LONGEST_IN_MEMORY", 0)
    monkeypatch.setattr(files, "_READ_AT_ONCE", 7)
    assert facts_of(DATA) == short
