"""What a Kaldi data folder's lists say beside its features."""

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
