"""The transcripts beside recordings, as people and their tools write them."""

import logging

import numpy as np
import pytest
import soundfile
from support.fuzz import assert_survives_damage

from qbkaldi.formats.marks.textgrid import Interval, Tier, write_textgrid
from qbkaldi.formats.speech.audio_folders import list_audio_folder
from qbkaldi.formats.speech.tables import read_table
from qbkaldi.formats.speech.transcript_files import read_transcript
from qbkaldi.model.errors import InputError

TWO_TURNS = [("Ann", 0.5, 2.0, "one two"), ("Bo", 2.0, 63.25, "3")]


def turns_of(text, tmp_path, name="a.txt"):
    (tmp_path / name).write_text(text, newline="")
    return [
        (t.speaker, t.start, t.end, t.text) for t in read_transcript(tmp_path / name, 70.0).turns
    ]


@pytest.mark.parametrize(
    "text",
    [
        "A\tAnn\t0.5\t2\tone two\nB\tBo\t2\t63.25\t3\n",
        "1\tAnn\t0.5\t2.0\tone two\r\n\r\n2\tBo\t2.0\t63.25\t3\r\n",
        'Speaker\tName\tOnset\tOffset\tText\nA\tAnn\t0,5\t2,0\t"one two"\nB\tBo\t2,0\t63,25\t3\n',
        "Ann\t\t00:00:00.500\t0.5\t00:00:02.000\t2.0\t00:00:01.500\t1.5\tone two\n"
        "Bo\t\t00:00:02.000\t2.0\t00:01:03.250\t63.25\t00:01:01.250\t61.25\t3\n",
        "ref@A\tAnn\t500\t2000\t1500\tone two\ta.eaf\nref@B\tBo\t2000\t63250\t61250\t3\ta.eaf\n",
        "Begin Time\tEnd Time\tAnn\tBo\tFile\n0.5\t2.0\tone two\t\ta.eaf\n2.0\t63.25\t\t3\ta.eaf\n",
        "Ann\t0.5\t2.0\t1.5\tone two\nBo\t2.0\t63.25\t61.25\t3\n",
        "A\tAnn\t0.5\t2\tone "
        "two\nstyle\tstyle\t0\t9\tcareful\nA\tAnn\t5\t6\t\nB\tBo\t2\t63.25\t3\n",
    ],
)
def test_tables_of_fave_and_elan(text, tmp_path):
    assert turns_of(text, tmp_path) == TWO_TURNS


def test_a_broken_row_of_a_table_is_named(tmp_path):
    with pytest.raises(InputError, match=r"line 2.*'soon'"):
        turns_of("A\tAnn\t0.5\t2\tone\nA\tAnn\t3\tsoon\ttwo\nA\tAnn\t4\t5\tthree\n", tmp_path)


def test_damaged_tables(tmp_path):
    table = b"A\tAnn\t0.5\t2\tone two\nB\tBo\t00:02.0\t63.25\t3\n"
    assert_survives_damage(lambda path: read_transcript(path, 70.0), table, tmp_path)


@pytest.mark.parametrize(
    "text, words",
    [
        ("1 2 3", "1 2 3"),
        ("1,2,3,4,5\n6,7,8,9,0", "1,2,3,4,5 6,7,8,9,0"),
        ("0.000 0.25\n0.25 1.50 one two\n1.50 2.00 3\n", "one two 3"),
        ("one\ttwo\tthree\nfour\n", "one two three four"),
        ("0 46797 She had 2 suits.", "She had 2 suits."),
        ("0 3300000 ONE -21.5\n3300000 7600000 TWO -3.25\n", "ONE TWO"),
        ("0 100000 w -1.5 ONE\n100000 200000 ah -2.5\n200000 300000 t -2.5 TWO\n", "ONE TWO"),
    ],
)
def test_no_word_of_a_plain_file_is_lost(text, words, tmp_path):
    ((_, _, end, found),) = turns_of(text, tmp_path, "a.lab")
    assert end is None and found.split() == words.split()


def stereo_corpus(folder, names):
    """The first tier's speaker is on the left in the first second, and the second's on the right in
    the next.
    """
    noise = np.random.default_rng(0).normal(0, 0.1, (24000, 2))
    noise[8000:, 0] *= 0.01
    noise[:8000, 1] *= 0.01
    soundfile.write(folder / "a.wav", noise, 8000)
    tiers = [
        Tier(name, [Interval(place, place + 1, "one" * bool(name))])
        for place, name in enumerate(names)
    ]
    write_textgrid(tiers, 3, folder / "a.TextGrid")
    listing = list_audio_folder(folder)
    return {
        listing.speaker_of[key]: dict(listing.audio().waves(key))[key] for key in listing.speaker_of
    }


@pytest.mark.parametrize("further", [(), ("notes",), ("",), ("Cy",), ("Ann - words",)])
def test_a_further_tier_moves_nobody_to_another_channel(further, tmp_path):
    waves = stereo_corpus(tmp_path, ("Ann", "Bo", *further))
    assert all(wave.samples.std() > 1000 for wave in waves.values())


def test_tiers_that_are_not_read_are_announced(tmp_path, caplog):
    with caplog.at_level(logging.WARNING):
        assert list(stereo_corpus(tmp_path, ("Ann", "keywords", "notes"))) == ["Ann"]
    assert "tier 'keywords'" in caplog.text and "2 such tiers" in caplog.text


@pytest.mark.parametrize("name", ["utterances", "Text", "default", "words"])
def test_a_tier_that_names_nobody_is_the_folders_speaker(name, tmp_path):
    assert list(stereo_corpus(tmp_path, (name,))) == [tmp_path.name]


def test_a_second_transcript_of_one_recording_is_announced(tmp_path, caplog):
    (tmp_path / "a.lab").write_text("one")
    stereo_corpus(tmp_path, ("Ann",))
    assert "a.TextGrid: is not read" in caplog.text


def test_a_mistyped_first_row_is_no_header(tmp_path):
    with pytest.raises(InputError, match=r"line 1.*'0.O'"):
        turns_of("A\tAnn\t0.O\t2\tone\nA\tAnn\t3\t4\ttwo\nA\tAnn\t4\t5\tthree\n", tmp_path)


GRID = '"ooTextFile" "TextGrid" 0 3 <exists> 2 "IntervalTier" "Ann" 0 3 1 0 3 "one" '


@pytest.mark.parametrize(
    "name, text, warning",
    [
        ("a.txt", "A\tAnn\t0\t1\tone\ttwo\nA\tAnn\t1\t2\tthree\n", "line 1, 'two': is not read"),
        ("a.txt", "A\tAnn\t0\t1\tone\nA\tAnn\t1\t3.6\ttwo\n", "row 2: ends well after"),
        ("a.txt", "A\tAnn\t0\t1\tone\ta.eaf\nA\tAnn\t1\t3.4\ttwo\t\n", ""),
        ("a.TextGrid", GRID + '"TextTier" "Bo" 0 3 1 1.5 "two"', "tier 'Bo': is not read"),
        ("a.TextGrid", GRID + '"TextTier" "Bo" 0 3 0', ""),
        ("a.TextGrid", GRID + '"IntervalTier" "Ann" 0 3 1 0 3 "two"', "count as one speaker's"),
    ],
)
def test_what_is_dropped_merged_or_cut_is_announced(name, text, warning, tmp_path, caplog):
    soundfile.write(tmp_path / "a.wav", np.zeros(24000), 8000)
    (tmp_path / name).write_text(text)
    list_audio_folder(tmp_path)
    assert warning in caplog.text and len(caplog.records) == bool(warning)


def test_a_recording_whose_suffix_differs_only_in_case_is_announced(tmp_path, caplog):
    soundfile.write(tmp_path / "a.WAV", np.zeros(800), 8000)
    stereo_corpus(tmp_path, ("Ann",))
    assert ("a.WAV: is not read" in caplog.text) == (len(list(tmp_path.iterdir())) == 3)


@pytest.mark.parametrize("first", [Interval(0, 3, ""), Interval(0, 1, "a remark")])
def test_a_tier_before_a_lone_speakers_leaves_them_their_channel(first, tmp_path):
    voice = np.random.default_rng(0).normal(0, 0.1, (24000, 1))
    soundfile.write(tmp_path / "a.wav", voice * [1, 0.03], 8000)
    tiers = [Tier("comments", [first]), Tier("Ann", [Interval(0, 3, "one")])]
    write_textgrid(tiers, 3, tmp_path / "a.TextGrid")
    ((_, wave),) = list_audio_folder(tmp_path).audio().waves("a/2-00001")
    assert wave.samples.std() > 1000


@pytest.mark.parametrize("row", ["A,Ann,0.5,2.0,one", "A;Ann;0,5;2,0;one", '"0,5","2,0",one'])
@pytest.mark.parametrize("n_rows", [1, 2])
def test_a_table_with_other_separators_is_not_taken_for_prose(row, n_rows, tmp_path):
    with pytest.raises(InputError, match=r"whose columns are parted by '[,;]'"):
        turns_of("header\n" + f"{row}\n" * n_rows, tmp_path)


def test_a_tsv_file_is_never_read_as_prose(tmp_path):
    path = tmp_path / "a.tsv"
    path.write_text("# exported\n# by a tool\nid\tname\tstart\tend\ttext\nA\tAnn\t0.5\t2.0\tone\n")
    assert read_table(path, 3.0).tiers == [Tier("Ann", [Interval(0.5, 2.0, "one")])]
    path.write_text("A\tAnn\t#REF!\t2.0\tone\n")
    with pytest.raises(InputError, match="no row with a start and an end"):
        read_table(path, 3.0)
