import subprocess
import sys

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose
from support.fuzz import assert_survives_damage

from qbkaldi import InputError
from qbkaldi.formats.analyses.kaldi import read_kaldi_analysis
from qbkaldi.formats.audio.waves import Clip
from qbkaldi.formats.speech.clips import ClipAudio
from qbkaldi.frontends.analyser import Analyser
from qbkaldi.model.analysis import Wave
from qbkaldi.model.kaldi_analysis import KaldiAnalysis
from qbkaldi.stages.inputs.computed import ComputedFrames

NOISE = np.random.default_rng(0).normal(0, 1000, 8000).astype(np.int16)


def features(audio, **options):
    return ComputedFrames(
        ClipAudio({"u": Clip(audio, "u")}), KaldiAnalysis(dither=0.0, **options), {}
    ).matrix("u")


@pytest.mark.parametrize(
    ("suffix", "subtype"), [("wav", "PCM_24"), ("wav", "FLOAT"), ("flac", "PCM_16")]
)
def test_every_encoding_is_on_the_scale_of_16_bits(suffix, subtype, tmp_path):
    soundfile.write(tmp_path / "plain.wav", NOISE, 16000)
    soundfile.write(tmp_path / f"other.{suffix}", NOISE / 32768, 16000, subtype)
    assert_allclose(
        features(tmp_path / f"other.{suffix}"), features(tmp_path / "plain.wav"), atol=0.02
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--colour=red", "line 1.*--colour"),
        ("num-ceps=13", "line 1"),
        ("--use-energy=perhaps", "not a value"),
        ("--num-ceps=30", "more than the 23"),
        ("--high-freq=9000", "beyond 8000"),
        ("--frame-shift=nan", "finite"),
        ("--num-mel-bins=200", "too many"),
    ],
)
def test_options_that_cannot_be_followed_are_named(line, message, tmp_path):
    (tmp_path / "mfcc.conf").write_text(line)
    with pytest.raises(InputError, match=message):
        Analyser(read_kaldi_analysis(tmp_path / "mfcc.conf", None))(Wave(NOISE, 16000), "u")


def test_options_as_people_type_them(tmp_path):
    (tmp_path / "mfcc.conf").write_bytes(
        b"\xef\xbb\xbf# ours\r\n\r\n --use_energy=False\t# C0\r\n--num-ceps=20"
    )
    assert read_kaldi_analysis(tmp_path / "mfcc.conf", None) == KaldiAnalysis(
        use_energy=False, num_ceps=20
    )


@pytest.mark.parametrize("suffix", ["wav", "flac"])
def test_damaged_audio(suffix, tmp_path):
    soundfile.write(tmp_path / f"a.{suffix}", NOISE[:420] // 500, 16000)
    assert_survives_damage(features, (tmp_path / f"a.{suffix}").read_bytes(), tmp_path)


def test_stored_features_load_no_audio_library():
    code = (
        "import sys, qbkaldi.formats.mfa.system; "
        "print({'soundfile', 'scipy', 'lhotse', 'yaml'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
