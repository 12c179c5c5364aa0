import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose

from qbkaldi import InputError
from qbkaldi.formats.analyses.htk import htk_analysis, htk_config_values
from qbkaldi.formats.htk.config import read_config
from qbkaldi.formats.htk.features import read_features
from qbkaldi.frontends.analyser import Analyser
from qbkaldi.model.analysis import Wave
from qbkaldi.model.htk_analysis import HtkAnalysis
from qbkaldi.model.parameter_kinds import Kind
from qbkaldi.model.qualifiers import as_kind

NOISE = Wave(np.random.default_rng(0).normal(0, 1000, 8000).round(), 16000)
CONFIGURATIONS = [
    *(
        "defaults.16000",
        "fave.11025",
        "fave.16000",
        "fbank.16000",
        "julius.16000",
        "prosodylab.16000",
    ),
    *("short_frames.16000", "telephone.8000", "voxforge.16000", "warped.16000"),
]


@pytest.mark.parametrize("name", CONFIGURATIONS)
def test_features_agree_with_hcopy(name, shared):
    folder = shared / "htk-frontend"
    samples, rate = soundfile.read(folder / f"{name.split('.')[1]}.wav", dtype="int16")
    theirs = read_features(folder / f"{name}.htk")
    values = {**read_config(folder / f"{name}.cfg").values, "SOURCERATE": str(1e7 / rate)}
    n_statics = theirs.frames.shape[1] // (theirs.kind.order + 1)
    analysis, _ = htk_analysis(values, str(theirs.kind), n_statics, name)
    statics = Analyser(analysis)(Wave(samples, rate), name)
    ours = as_kind(statics, Kind.from_name(analysis.kind), theirs.kind, name)
    spread = theirs.frames.std(axis=0)
    assert_allclose(ours / spread, theirs.frames / spread, atol=1e-3, rtol=0)
    assert htk_analysis(htk_config_values(analysis), analysis.kind, analysis.dim, name) == (
        analysis,
        [],
    )


def test_melspec_is_fbank_without_the_log():
    melspec = Analyser(HtkAnalysis(base="MELSPEC"))(NOISE, "")
    assert_allclose(np.log(melspec), Analyser(HtkAnalysis(base="FBANK"))(NOISE, ""), rtol=1e-6)


def test_c0_comes_before_the_energy_and_only_it_is_scaled():
    both = Analyser(HtkAnalysis(has_c0=True, has_energy=True, cep_scale=10.0))(NOISE, "")
    assert_allclose(both[:, :13], 10 * Analyser(HtkAnalysis(has_c0=True))(NOISE, ""), atol=1e-3)
    assert_allclose(both[:, 13], Analyser(HtkAnalysis(has_energy=True))(NOISE, "")[:, 12])


@pytest.mark.parametrize("base", ["MFCC", "PLP", "FBANK"])
def test_digital_silence_looks_like_the_faintest_noise(base):
    analyser = Analyser(HtkAnalysis(base=base, has_energy=True, e_normalise=False, use_power=True))
    silence = analyser(Wave(np.zeros(16000), 16000), "")
    faint = analyser(Wave(np.random.default_rng(0).normal(0, 1, 16000), 16000), "")
    assert_allclose(silence.mean(axis=0), faint.mean(axis=0), atol=2.5)
    assert silence.std(axis=0).min() > 0


def test_what_a_configuration_lacks_is_assumed_in_words():
    analysis, assumptions = htk_analysis({}, "MFCC_0_D_A_Z", 13, "config")
    assert (analysis.kind, analysis.dim) == ("MFCC_0", 13)
    assert analysis.window_samples / analysis.sample_rate == 0.025
    assert "16000 Hz" in assumptions[0]
    assert "NUMCHANS = 26" in assumptions[1]


def test_times_follow_the_whole_samples_of_a_shift():
    analysis, _ = htk_analysis({"SOURCERATE": "907", "TARGETRATE": "1e5"}, "PLP_0", 13, "config")
    assert analysis.frame_seconds == 110 / 11025


@pytest.mark.parametrize(
    ("values", "kind", "message"),
    [
        ({}, "USER", "need USER"),
        ({}, "LPC_E", "need LPC_E"),
        ({"TARGETKIND": "PLP_0"}, "MFCC_0", "TARGETKIND is PLP_0"),
        ({"NUMCEPS": "10"}, "MFCC_0", "NUMCEPS is 10"),
        ({"V1COMPAT": "T"}, "MFCC_0", "V1COMPAT"),
        ({"USEPOWER": "yes"}, "MFCC_0", "T or F"),
        ({"HIFREQ": "9000"}, "MFCC_0", "HIFREQ"),
        ({"NUMCHANS": "nan"}, "MFCC_0", "NUMCHANS"),
        ({"WARPFREQ": "1.1"}, "MFCC_0", "WARPLCUTOFF"),
    ],
)
def test_what_cannot_be_computed_is_named(values, kind, message):
    with pytest.raises(InputError, match=f"config: .*{message}"):
        htk_analysis(values, kind, 13, "config")
