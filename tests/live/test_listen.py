"""`qbkaldi listen`, and the WAV that it reads."""

import io
import json
import signal
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose
from support.live import DigitStream, endless, wav_bytes

from qbkaldi import InputError, Recogniser
from qbkaldi.formats.audio.wav_stream import wav_recordings

NOISE = np.random.default_rng(0).uniform(-0.9, 0.9, size=(301, 2))


def recordings(data):
    """Read five bytes at a time, so that headers and samples come in pieces."""
    file = io.BytesIO(data)
    found = wav_recordings(lambda size: file.read(min(size, 5)), "input")
    return [(form.rate, np.concatenate(list(chunks))) for form, chunks in found]


@pytest.mark.parametrize("form", ["WAV", "WAVEX"])
@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
def test_every_linear_coding_is_read_whether_its_size_is_known_or_not(subtype, form):
    wav = wav_bytes(NOISE, 22050, subtype, form)
    for data in (wav + b"LIST\4\0\0\0INFO", endless(wav)):
        ((rate, samples),) = recordings(data)
        assert rate == 22050
        assert_allclose(samples, NOISE, atol=0.01 if subtype == "PCM_U8" else 1e-4)


@pytest.mark.parametrize(
    "form",
    [
        {"format": "WAV", "subtype": "ULAW"},
        {"format": "WAV", "subtype": "ALAW"},
        {"format": "WAV", "subtype": "PCM_16", "endian": "BIG"},
        {"format": "WAV", "subtype": "FLOAT", "endian": "BIG"},
        {"format": "RF64", "subtype": "PCM_24"},
    ],
)
def test_other_kinds_of_wav_are_read_as_libsndfile_reads_them(form, tmp_path):
    soundfile.write(tmp_path / "sound", NOISE, 8000, **form)
    ((_, samples),) = recordings((tmp_path / "sound").read_bytes())
    assert_allclose(samples, soundfile.read(tmp_path / "sound")[0])


def test_recordings_may_follow_one_another():
    found = recordings(wav_bytes(NOISE[:, 0], 8000, "PCM_U8") + wav_bytes(NOISE, 16000))
    assert [(rate, samples.shape) for rate, samples in found] == [
        (8000, (301, 1)),
        (16000, (301, 2)),
    ]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (bytes(100), "does not start with a WAV header"),
        (wav_bytes(NOISE)[:30], "ends inside its WAV header"),
        (wav_bytes(NOISE, subtype="MS_ADPCM"), "expected linear, A-law or mu-law"),
        (wav_bytes(NOISE) + bytes(100), "samples that no WAV header announces"),
    ],
    ids=range(5),
)
def test_what_is_not_wav_is_named(data, message):
    with pytest.raises(InputError, match=message):
        recordings(data)


@pytest.fixture
def system(shared):
    folder = shared / "digits/clean"
    return folder / "exp/words/graph", folder / "data/lang", folder / "exp/words"


@pytest.fixture
def listen(system, tmp_path):
    command = [
        sys.executable,
        "-m",
        "qbkaldi",
        "listen",
        "--state",
        tmp_path / "state",
        "--graph",
        *system,
    ]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return lambda: subprocess.Popen(command, bufsize=0, **pipes)


def resumed(system, tmp_path):
    recogniser = Recogniser(system[2], system[1], graph=system[0])
    recogniser.load(tmp_path / "state")
    return recogniser


def finals(output):
    return [line for line in map(json.loads, output.splitlines()) if line["final"]]


def test_two_runs_with_a_state_give_what_one_recogniser_gives(listen, system, shared):
    halves = np.array_split(DigitStream(shared, 4).samples, 2)
    recogniser = Recogniser(system[2], system[1], graph=system[0])
    for samples in halves:
        expected = recogniser.accept(samples) + recogniser.finish()
        out, err = listen().communicate(endless(wav_bytes(samples)))
        assert b"Recognised 2 utterances" in err
        found = [
            (word["text"], word["start"], word["end"])
            for line in finals(out)
            for word in line["words"]
        ]
        assert found == [
            (word.text, word.start, word.end) for result in expected for word in result.words
        ]


@pytest.mark.skipif(sys.platform == "win32", reason="signals to a child")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_finishes_the_utterance_and_saves_it(listen, system, shared, number, tmp_path):
    samples = DigitStream(shared, 1).samples[:-6000]
    with listen() as process:
        process.stdin.write(endless(wav_bytes(samples)))
        # It comes while the input is open.
        assert not json.loads(process.stdout.readline())["final"]
        process.send_signal(number)
        assert len(finals(process.stdout.read())) == 1 and process.wait() == 0
    assert resumed(system, tmp_path).adaptation.transform


def test_a_closed_output_keeps_what_was_heard(listen, system, shared, tmp_path):
    with listen() as process:
        process.stdout.close()
        process.stdin.write(wav_bytes(DigitStream(shared, 1).samples))
        assert process.wait() == 1 and process.stderr.read() == b""
    assert resumed(system, tmp_path).adaptation.transform


def test_a_speakers_state_is_not_overwritten(listen, system, tmp_path):
    Recogniser(system[2], system[1], graph=system[0]).save_speaker(tmp_path / "state")
    before = (tmp_path / "state").read_bytes()
    assert b"give that as --speaker" in listen().communicate(wav_bytes(NOISE))[1]
    assert (tmp_path / "state").read_bytes() == before


def test_a_second_listener_cannot_take_the_same_state(listen, shared):
    with listen() as first:
        first.stdin.write(endless(wav_bytes(DigitStream(shared, 1).samples[:-6000])))
        first.stdout.readline()
        assert b"is writing this file" in listen().communicate(wav_bytes(NOISE))[1]
        first.communicate()
    assert first.returncode == 0
