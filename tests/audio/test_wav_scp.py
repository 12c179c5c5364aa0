import json
import shutil

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal
from support.speech import digit_files, join_audio, wav_folder, word_of

from qbkaldi.formats.kaldi.system import KaldiFormat
from qbkaldi.formats.kaldi.tables import MATRIX, read_table
from qbkaldi.formats.marks.textgrid import read_textgrid
from qbkaldi.stages.inputs.opening import open_corpus


@pytest.fixture
def system(shared):
    return shared / "digits/clean/data/lang", shared / "digits/clean/exp/words"


@pytest.fixture
def long_data(shared, tmp_path):
    """Both speakers in one recording."""
    times = join_audio(digit_files(shared), tmp_path / "long.wav")
    segments = {name: f"long {start} {end}" for name, (start, end) in times.items()}
    return wav_folder(tmp_path / "long", {"long": tmp_path / "long.wav"}, segments), times


def all_frames(data, system):
    corpus = open_corpus(data, KaldiFormat().read_system(system[1], None))
    return {name: corpus.frames(name) for names in corpus.speakers.values() for name in names}


def test_segments_agree_with_kaldis_whole_pipeline(long_data, system, shared, kaldi):
    data, _ = long_data
    kaldi(
        "extract-segments scp:wav.scp segments ark:- |"
        f"compute-mfcc-feats --config={shared}/digits/clean/conf/mfcc.conf ark:- ark:raw &&"
        "awk '{own[$2] = own[$2] \" \" $1} END {for (s in own) print s own[s]}' utt2spk "
        "| sort > speakers &&"
        "compute-cmvn-stats --spk2utt=ark:speakers ark:raw ark:cmvn &&"
        f"apply-cmvn $(cat {system[1]}/cmvn_opts) --utt2spk=ark:utt2spk ark:cmvn ark:raw ark:- |"
        "add-deltas ark:- ark:all",
        data,
    )
    ours, theirs = all_frames(data, system), dict(read_table(data / "all", MATRIX))
    assert ours.keys() == theirs.keys()
    for name, frames in ours.items():
        assert_allclose(frames, theirs[name], atol=2e-3)


def test_audio_in_an_archive(shared, system, kaldi, tmp_path):
    plain, packed = (
        wav_folder(tmp_path / name, digit_files(shared, 2)) for name in ("plain", "packed")
    )
    kaldi(f"wav-copy scp:{plain}/wav.scp ark,scp:{packed}/wav.ark,{packed}/wav.scp")
    np.testing.assert_equal(all_frames(packed, system), all_frames(plain, system))


def test_a_command_runs_once_for_all_segments_and_passes(long_data, system, qbkaldi, tmp_path):
    data, _ = long_data
    qbkaldi("adapt", "--method=mllr+qb", data, *system, tmp_path / "file")
    (data / "wav.scp").write_text(f"long echo ran >> {tmp_path}/log; cat {tmp_path}/long.wav |\n")
    assert (
        "digits/clean/conf/mfcc.conf"
        in qbkaldi("adapt", "--method=mllr+qb", data, *system, tmp_path / "pipe").err
    )
    assert (tmp_path / "log").read_text() == "ran\n"
    assert (tmp_path / "pipe/models/theo.mdl").read_bytes() == (
        tmp_path / "file/models/theo.mdl"
    ).read_bytes()


def test_commands_can_be_switched_off(long_data, system, qbkaldi, tmp_path, monkeypatch):
    data, _ = long_data
    (data / "wav.scp").write_text(f"long touch {tmp_path}/ran; cat {tmp_path}/long.wav |\n")
    monkeypatch.setenv("QBKALDI_NO_PIPES", "1")
    assert "switched off" in qbkaldi("align", data, *system, tmp_path / "out", status=1).err
    assert not (tmp_path / "ran").exists()


def test_a_rerun_sees_changed_audio(shared, system, qbkaldi, tmp_path):
    files = {name: shutil.copy(path, tmp_path) for name, path in digit_files(shared, 3).items()}
    command = (
        "adapt",
        "--method=map",
        wav_folder(tmp_path / "data", files),
        *system,
        tmp_path / "out",
    )
    qbkaldi(*command)
    soundfile.write(files["theo-00-0"], soundfile.read(files["theo-00-0"])[0][50:], 8000)
    assert "1 of 2 speakers are done already" in qbkaldi(*command).err


def test_bad_utterances_are_skipped_and_counted(shared, system, qbkaldi, tmp_path):
    (tmp_path / "text.wav").write_text("this is not audio at all")
    soundfile.write(tmp_path / "short.wav", np.ones(50) / 4, 8000)
    files = digit_files(shared, 3) | {
        "theo-x-1": tmp_path / "text.wav",
        "theo-x-2": tmp_path / "short.wav",
    }
    qbkaldi(
        "adapt", "--method=map", wav_folder(tmp_path / "data", files), *system, tmp_path / "out"
    )
    undecoded, short = json.loads((tmp_path / "out/report.json").read_text())["speakers"][1][
        "skipped"
    ]
    assert "wav.scp, line 7" in undecoded["where"] and "cannot be decoded" in undecoded["problem"]
    assert "too few" in short["problem"]


@pytest.mark.parametrize(
    "rest", ["long 2 1", "long 0,5 1,5", "long 0", "long nan 1", "long 0 1 A", "other 0 1"]
)
def test_a_bad_segment_is_named(rest, long_data, system, qbkaldi, tmp_path):
    (long_data[0] / "segments").write_text(f"theo-00-0 {rest}\n")
    assert (
        "segments, line 1"
        in qbkaldi("align", long_data[0], *system, tmp_path / "out", status=1).err
    )


def test_the_channel_of_a_segment_counts_and_utt2spk_may_be_missing(shared, system, tmp_path):
    mono = wav_folder(tmp_path / "mono", {"theo-00-7": shared / "digits/wav/theo-00-7.wav"})
    samples = soundfile.read(shared / "digits/wav/theo-00-7.wav", dtype="int16")[0]
    soundfile.write(tmp_path / "two.wav", np.column_stack([samples[::-1], samples]), 8000)
    stereo = wav_folder(
        tmp_path / "stereo", {"two": tmp_path / "two.wav"}, {"theo-00-7": "two 0 -1 1"}
    )
    (stereo / "utt2spk").unlink()
    assert_array_equal(
        all_frames(stereo, system)["theo-00-7"], all_frames(mono, system)["theo-00-7"]
    )


def test_the_options_are_never_guessed(long_data, system, qbkaldi, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    moved = shutil.copytree(
        system[1], tmp_path / "exp/words", ignore=shutil.ignore_patterns("graph")
    )
    command = "align", long_data[0], system[0], moved, "out"
    assert "--kaldi-mfcc-config" in qbkaldi(*command, status=1).err
    (tmp_path / "conf").mkdir()
    (tmp_path / "conf/mfcc.conf").write_text(
        "--sample-frequency=8000\n--use-energy=false\n--frame-shift=5\n"
    )
    assert "conf/mfcc.conf says" in qbkaldi(*command).err
    marks = [line.split() for line in (tmp_path / "out/phones.ctm").read_text().splitlines()]
    start, end = long_data[1]["theo-00-7"]
    assert sum(float(mark[3]) for mark in marks if mark[0] == "theo-00-7") == pytest.approx(
        end - start, abs=0.03
    )


def test_a_recording_gets_one_textgrid_whatever_the_jobs(long_data, system, qbkaldi, tmp_path):
    data, times = long_data
    for jobs in ("1", "2"):
        qbkaldi("align", "--textgrids", "--nj", jobs, data, *system, tmp_path / jobs)
    one, two = (tmp_path / jobs / "textgrids/long.TextGrid" for jobs in "12")
    assert one.read_bytes() == two.read_bytes()
    tiers = read_textgrid(one)
    assert [tier.name for tier in tiers] == [
        "nicolas - words",
        "nicolas - phones",
        "theo - words",
        "theo - phones",
    ]
    words = [word for tier in tiers[::2] for word in tier.intervals if word.text]
    for word, (name, (start, end)) in zip(words, times.items(), strict=True):
        assert word.text == word_of(name) and start - 1e-6 <= word.start < word.end <= end + 1e-6


def test_overlapping_segments_lose_no_word(long_data, system, qbkaldi, tmp_path):
    span = "long {} {}".format(*long_data[1]["theo-00-7"])
    data = wav_folder(
        tmp_path / "twice", {"long": tmp_path / "long.wav"}, {"theo-a-7": span, "theo-b-7": span}
    )
    qbkaldi("align", "--textgrids", data, *system, tmp_path / "out")
    tiers = read_textgrid(tmp_path / "out/textgrids/long.TextGrid")[::2]
    said = {tier.name: "".join(word.text for word in tier.intervals) for tier in tiers}
    assert said == {"theo - words": "SEVEN", "theo (2) - words": "SEVEN"}


def test_stored_features_get_a_textgrid_for_each_utterance(in_demo, qbkaldi, tmp_path):
    qbkaldi("align", "--textgrids", "data/test", "lang", "exp", tmp_path / "out")
    for name, *text in map(str.split, (in_demo / "data/test/text").read_text().splitlines()):
        words, phones = read_textgrid(tmp_path / f"out/textgrids/{name}.TextGrid")
        assert [word.text for word in words.intervals if word.text] == text
        assert {word.start for word in words.intervals} <= {
            phone.start for phone in phones.intervals
        }
        assert not any("_" in phone.text for phone in phones.intervals)
