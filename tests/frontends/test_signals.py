import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from qbkaldi import UnusableUtterance
from qbkaldi.frontends import pitch
from qbkaldi.frontends.analyser import Analyser
from qbkaldi.frontends.resampling import LowPass, resampled
from qbkaldi.model.analysis import Wave
from qbkaldi.model.htk_analysis import HtkAnalysis
from qbkaldi.model.kaldi_analysis import KaldiAnalysis, Pitch, PitchTracking

NOISE = np.random.default_rng(0).normal(0, 1000, 8000).round()


def tone(hertz, rate, seconds=0.5):
    return np.sin(2 * np.pi * hertz * np.arange(int(seconds * rate)) / rate)


def converted(wave, rate):
    return Wave(resampled(wave, rate, LowPass.sharp(min(rate, wave.rate))).round(), rate)


@pytest.mark.parametrize(
    ("rate", "seconds"), [(8000, 0.5), (11025, 0.5), (22051, 0.1), (44100, 0.5), (96000, 12)]
)
def test_a_tone_keeps_its_phase_from_any_rate(rate, seconds):
    result = resampled(
        Wave(tone(3000, rate, seconds), rate), 16000, LowPass.sharp(min(rate, 16000))
    )
    assert_allclose(result[300:-300], tone(3000, 16000, seconds)[300:-300], atol=1e-4)


def test_the_sharp_filter_keeps_the_band_and_nothing_above():
    def loudness(hertz):
        result = resampled(Wave(tone(hertz, 44100), 44100), 16000, LowPass.sharp(16000))
        return np.sqrt(2) * result[2000:-2000].std()

    assert loudness(7200) == pytest.approx(1, abs=1e-3)
    assert loudness(8100) < 1e-5


def test_dither_touches_only_digital_silence_and_repeats(caplog):
    wave = Wave(np.concatenate([NOISE, np.zeros(8000)]), 16000)
    plain, first, second = (
        Analyser(KaldiAnalysis(dither=dither))(wave, "u") for dither in (0.0, 1.0, 1.0)
    )
    assert_array_equal(first, second)
    assert_array_equal(first[:48], plain[:48])
    assert plain[50:, 0].max() < -15
    assert_allclose(first[50:, 0], np.log(400), atol=0.3)  # the energy of a frame of unit noise
    assert "a fixed noise" in caplog.text
    assert "--dither=0 leaves" in caplog.text


@pytest.mark.parametrize(
    ("rates", "analysis", "warning"),
    [
        ([], HtkAnalysis(), ""),
        ([44100], KaldiAnalysis(), ""),
        ([8000], HtkAnalysis(hi_freq=3800.0), ""),
        ([8000, 16000], KaldiAnalysis(sample_frequency=8000.0), ""),
        ([8000], KaldiAnalysis(), "is sampled at 8000 Hz"),
        ([8000, 16000], KaldiAnalysis(), "almost no sound above"),
        ([8000, 44100], HtkAnalysis(), "almost no sound above"),
    ],
)
def test_audio_without_the_models_band_gets_one_warning(rates, analysis, warning, shared, caplog):
    wave = Wave(*soundfile.read(shared / "htk-frontend" / "16000.wav", dtype="int16"))
    for rate in rates:
        wave = converted(wave, rate)
    analyser = Analyser(analysis)
    analyser(wave, "first")
    analyser(wave, "second")
    assert len(caplog.records) == bool(warning)
    assert warning in caplog.text


def test_the_pitch_search_equals_the_plain_one():
    rewards = np.random.default_rng(0).normal(size=(30, 50))
    came_from, final = pitch._viterbi(np.zeros(50), rewards, 0.01)
    jumps = 0.01 * np.subtract.outer(np.arange(50), np.arange(50)) ** 2
    costs = np.zeros(50)
    for frame, reward in enumerate(rewards):
        assert_array_equal(came_from[frame], (costs + jumps).argmin(axis=1))
        costs = (costs + jumps).min(axis=1) - reward
    assert_allclose(final, costs - costs.min(), atol=1e-9)


def test_a_gliding_pitch_is_followed_across_blocks(monkeypatch):
    monkeypatch.setattr(pitch, "_BLOCK", 7)
    hertz = np.linspace(100, 200, 48000)
    sawtooth = np.cumsum(hertz) / 16000 % 1 - 0.5
    track = pitch.PitchTracker(PitchTracking())(Wave(5000 * sawtooth, 16000))
    assert_allclose(track.hertz[2:-2], hertz[260::160][2:296], rtol=0.01)


@pytest.mark.parametrize("kind", ["mfcc", "plp", "fbank"])
@pytest.mark.parametrize("level", [0, 1000])
def test_a_constant_signal_gives_finite_frames(kind, level):
    analysis = KaldiAnalysis(kind=kind, dither=0.0, pitch=Pitch())
    frames = Analyser(analysis)(Wave(np.full(4000, level), 16000), "u")
    assert frames.shape == (23, analysis.dim)
    assert np.isfinite(frames).all()


@pytest.mark.parametrize(
    "wave", [Wave(NOISE[:0], 8000), Wave(NOISE[:399], 16000), Wave(NOISE * np.nan, 16000)]
)
def test_audio_without_a_frame_is_skipped(wave):
    with pytest.raises(UnusableUtterance):
        Analyser(KaldiAnalysis(pitch=Pitch()))(wave, "u")
