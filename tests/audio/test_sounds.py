import io
import os
import threading

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from qbkaldi import UnusableUtterance
from qbkaldi.formats.audio.waves import Clip, sound_facts
from qbkaldi.formats.speech.clips import ClipAudio

NOISE = np.random.default_rng(0).normal(0, 1000, 16000).astype(np.int16)


def encoded(form, subtype=None, samples=NOISE, **options):
    file = io.BytesIO()
    soundfile.write(file, samples, 8000, subtype, format=form, **options)
    return file.getvalue()


def patched(data, offset, new):
    return data[:offset] + new + data[offset + len(new) :]


def size(number):
    return number.to_bytes(4, "little")


def with_chunk(chunk, offset=36):
    data = WAV[:offset] + chunk + WAV[offset:]
    return patched(data, 4, size(len(data) - 8))


WAV = encoded("WAV")
OPEN_ENDED = {
    "zero": patched(patched(WAV, 4, size(0)), 40, size(0)),
    "only the data is zero": patched(WAV, 40, size(0)),
    "only the whole is zero": patched(patched(WAV, 4, size(0)), 40, size(1000)),
    "ffmpeg": patched(patched(WAV, 4, size(2**32 - 1)), 40, size(2**32 - 1)),
    "sox": patched(WAV, 40, size(0x7FFFF000)),
    "arecord": patched(WAV, 40, size(2**31)),
    "after a long chunk": patched(with_chunk(b"JUNK" + size(5000) + bytes(5000)), 5048, size(0)),
    "big-endian": patched(encoded("WAV", endian="BIG"), 40, size(0)),
    "rf64": patched(encoded("RF64"), 20, bytes(24)),
    "au": patched(encoded("AU"), 8, size(0)),
}
MALFORMED = {
    "no pad": with_chunk(b"LIST" + size(5) + b"INFOx"),
    "no pad before the format": with_chunk(b"JUNK" + size(3) + b"abc", 12),
    "empty fact": with_chunk(b"fact" + size(0)),
    "short peak": with_chunk(b"PEAK" + size(4) + bytes(4)),
}


def samples_of(audio, **place):
    wave = dict(ClipAudio({"u": Clip(audio, "u", **place)}).waves("u"))["u"]
    if isinstance(wave, UnusableUtterance):
        raise wave
    return wave.samples


@pytest.fixture
def stored(tmp_path):
    def store(data):
        (tmp_path / "audio").write_bytes(data)
        return tmp_path / "audio"

    return store


@pytest.mark.parametrize(
    "form", ["WAV", "WAVEX", "RF64", "W64", "AIFF", "AU", "CAF", "NIST", "FLAC", "HTK"]
)
def test_sound_files_are_read_without_a_word(form, stored, caplog):
    path = stored(encoded(form))
    assert_array_equal(samples_of(path), NOISE)
    assert_array_equal(samples_of(f"cat {path} |", start=0.5, end=1.5), NOISE[4000:12000])
    assert not caplog.text


@pytest.mark.parametrize(
    ("form", "subtype"), [("WAV", "GSM610"), ("AU", "G721_32"), ("WAV", "NMS_ADPCM_16")]
)
def test_segments_of_an_encoding_without_seeking(form, subtype, stored):
    path = stored(encoded(form, subtype))
    whole, _ = soundfile.read(path, dtype="int16")
    audio = ClipAudio({"late": Clip(path, "", 1.0, 1.5), "early": Clip(path, "", 0.25, 1.25)})
    waves = dict(audio.waves("late"))
    assert_allclose(waves["late"].samples, whole[8000:12000], atol=1)
    assert_allclose(waves["early"].samples, whole[2000:10000], atol=1)


@pytest.mark.parametrize("name", OPEN_ENDED)
def test_a_header_without_a_length_is_usual_only_in_a_pipe(name, stored, caplog):
    path = stored(OPEN_ENDED[name])
    assert_array_equal(samples_of(f"cat {path} |"), NOISE)
    assert not caplog.text
    assert sound_facts(path) == (2.0, 1)
    assert_array_equal(samples_of(path, start=1.0), NOISE[8000:])
    assert "no length in its header" in caplog.text


def test_a_streamed_flac_need_not_know_its_length(stored):
    path = stored(patched(encoded("FLAC"), 22, bytes(4)))
    assert sound_facts(path) == (2.0, 1)
    assert_array_equal(samples_of(f"cat {path} |", start=1.0), NOISE[8000:])


@pytest.mark.parametrize("name", MALFORMED)
def test_chunks_that_only_kaldi_passes_over(name, stored, caplog):
    assert_array_equal(samples_of(stored(MALFORMED[name])), NOISE)
    assert "malformed chunk" in caplog.text


@pytest.mark.parametrize("form", ["WAV", "RF64", "W64", "AIFF", "AU", "NIST"])
def test_what_is_left_of_a_file_is_read_with_a_warning(form, stored, caplog):
    assert_array_equal(samples_of(stored(encoded(form)[:-2000])), NOISE[:-1000])
    assert "cut short" in caplog.text


def test_samples_beyond_the_headers_length_are_announced_but_tags_are_not(stored, caplog):
    assert_array_equal(samples_of(stored(WAV + b"LIST" + size(6000) + bytes(6000))), NOISE)
    assert not caplog.text
    assert_array_equal(samples_of(stored(patched(WAV, 40, size(8000)))), NOISE[:4000])
    assert "covers 8000 of its 32000 bytes" in caplog.text


def test_only_the_first_flawed_files_are_named(tmp_path, caplog):
    clips = {}
    for number in range(20):
        (tmp_path / str(number)).write_bytes(WAV[:-100])
        clips[str(number)] = Clip(tmp_path / str(number), "")
    audio = ClipAudio(clips)
    for key in [*clips, *clips]:
        list(audio.waves(key))
    assert len(caplog.records) == 11


def test_shorten_is_refused_with_its_cure(stored):
    data = encoded("NIST").replace(
        b"sample_coding -s3 pcm\n", b"sample_coding -s26 pcm,embedded-shorten-v2.00\n"
    )
    with pytest.raises(UnusableUtterance, match="sph2pipe"):
        samples_of(stored(data))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_named_pipe_is_read(tmp_path):
    os.mkfifo(tmp_path / "fifo")
    threading.Thread(target=(tmp_path / "fifo").write_bytes, args=[WAV], daemon=True).start()
    assert_array_equal(samples_of(tmp_path / "fifo"), NOISE)


@pytest.mark.parametrize(
    ("left", "used"), [(NOISE * 0, 1), (NOISE[::-1] // 500 + 900, 1), (NOISE[::-1] // 4, 0)]
)
def test_the_first_channel_is_used_unless_it_is_dead(left, used, stored, caplog):
    both = np.column_stack([left, NOISE])
    path = stored(encoded("WAV", samples=both))
    assert_array_equal(samples_of(path, channel=0), left)
    assert not caplog.text
    assert_array_equal(samples_of(path), both[:, used])
    assert ("the first is used", "first channel is silent")[used] in caplog.text
