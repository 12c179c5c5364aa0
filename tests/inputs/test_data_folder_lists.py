"""What a Kaldi data folder's lists say beside its features."""

import re
import shutil

import pytest

from qbkaldi.formats.kaldi.tables import MATRIX, read_table
from qbkaldi.formats.speech.kaldi_folders import list_data_folder


@pytest.fixture
def data(in_demo, tmp_path):
    return shutil.copytree("data/test", tmp_path / "data", copy_function=shutil.copyfile)


@pytest.mark.parametrize("period", [0.01, 0.0125, 0.02, 0.03])
@pytest.mark.parametrize("name, line", [("utt2dur", "{} {}\n"), ("segments", "{} call 0 {}\n")])
def test_durations_give_the_frame_period(data, period, name, line):
    matrices = read_table(f"scp:{data}/feats.scp", MATRIX)
    lines = [line.format(key, len(frames) * period + 0.019) for key, frames in matrices]
    (data / name).write_text("".join(lines))
    assert list_data_folder(data).frame_seconds == period


@pytest.mark.parametrize("seconds", ["3.0", "unknown"])
def test_durations_that_fit_no_period_say_nothing(data, seconds):
    names = list_data_folder(data).speaker_of
    (data / "utt2dur").write_text("".join(f"{name} {seconds}\n" for name in names))
    assert list_data_folder(data).frame_seconds is None


def test_transcripts_of_no_utterance_are_announced(data, caplog):
    with (data / "text").open("a") as file:
        file.write("nine men wait\nten men came\n")
    list_data_folder(data).transcripts()
    assert "text, line 49" in caplog.text and "2 such utterances" in caplog.text


def first_fields(path):
    return list(dict.fromkeys(re.findall(r"(?m)^\w+-[\w-]+", path.read_text())))


def test_outputs_keep_the_order_of_speakers_who_take_turns(qbkaldi, data, tmp_path):
    names = list(list_data_folder(data).speaker_of)
    (data / "spk2utt").unlink()
    (data / "cmvn.scp").unlink()
    (data / "utt2spk").write_text("".join(f"{name} {name[-1]}\n" for name in names[::-1]))
    qbkaldi("align", data, "lang", "exp", tmp_path / "a")
    qbkaldi("decode", "--method=none", "--graph=exp/graph", data, "lang", "exp", tmp_path / "d")
    for name in ("a/utterances.csv", "a/words.csv", "a/phones.ctm", "d/text", "d/words.ctm"):
        assert first_fields(tmp_path / name) == names


def test_outputs_keep_the_order_of_a_script(qbkaldi, in_demo, tmp_path):
    files = [f"recordings/deep/deep_{number}.flac" for number in (3, 1, 2)]
    (tmp_path / "list").write_text("\n".join(files))
    qbkaldi("adapt", "--method=map", tmp_path / "list", "lang", "exp", tmp_path / "out")
    rows = (tmp_path / "out/utterances.csv").read_text().splitlines()
    assert [row[:6] for row in rows[1:]] == ["deep_3", "deep_1", "deep_2"]
