import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose

from qbkaldi import InputError
from qbkaldi.formats.analyses.folders import with_analysis_from
from qbkaldi.formats.analyses.kaldi import (
    find_kaldi_analysis,
    read_kaldi_analysis,
    write_kaldi_analysis,
)
from qbkaldi.formats.kaldi.tables import MATRIX, read_table
from qbkaldi.frontends.analyser import Analyser
from qbkaldi.model.analysis import Wave
from qbkaldi.model.front_end import FrontEnd
from qbkaldi.model.kaldi_analysis import KaldiAnalysis, Pitch, PitchColumns, PitchTracking


def wave_of(path):
    return Wave(*soundfile.read(path, dtype="int16"))


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("mfcc", ""),
        ("mfcc", "--use-energy=false"),
        ("mfcc", "--snip-edges=false --frame-length=20 --frame-shift=12.5"),
        (
            "mfcc",
            "--num-mel-bins=40 --num-ceps=40 --low-freq=40 --high-freq=-200 --use-energy=false",
        ),
        ("mfcc", "--htk-compat --use-energy=false --window-type=hamming --cepstral-lifter=0"),
        ("mfcc", "--htk-compat --raw-energy=false --energy-floor=1e6 --window-type=hanning"),
        ("mfcc", "--window-type=blackman --blackman-coeff=0.4 --remove-dc-offset=false"),
        ("mfcc", "--window-type=sine --round-to-power-of-two=false --subtract-mean=true"),
        ("mfcc", "--window-type=rectangular --preemphasis-coefficient=0.9"),
        ("mfcc", "--sample-frequency=6000 --allow-downsample=true"),
        ("mfcc", "--sample-frequency=11025 --allow-upsample=true --high-freq=4000"),
        ("mfcc", "--vtln-warp=0.85"),
        ("mfcc", "--vtln-warp=1.2 --vtln-low=200 --vtln-high=3000"),
        ("plp", ""),
        ("plp", "--use-energy=false --htk-compat --cepstral-scale=10 --vtln-warp=1.1"),
        ("plp", "--use-energy=false --lpc-order=16 --num-ceps=10 --compress-factor=0.25"),
        ("fbank", ""),
        ("fbank", "--use-energy --num-mel-bins=40 --vtln-warp=0.9"),
        ("fbank", "--use-energy --htk-compat --use-power=false --use-log-fbank=false"),
    ],
)
def test_features_agree_with_kaldi(kind, options, shared, kaldi, tmp_path):
    audio = shared / "digits" / "wav" / "theo-00-7.wav"
    config = tmp_path / f"{kind}.conf"
    config.write_text("\n".join(["--dither=0", "--sample-frequency=8000", *options.split()]))
    kaldi(
        f"compute-{kind}-feats --config={config.name} scp:- ark:feats",
        tmp_path,
        f"u {audio}\n".encode(),
    )
    ours = Analyser(read_kaldi_analysis(config, None))(wave_of(audio), "u")
    assert_allclose(ours, dict(read_table(tmp_path / "feats", MATRIX))["u"], atol=2e-3, rtol=1e-4)


def test_a_speakers_warp_replaces_that_of_the_options(shared):
    wave = wave_of(shared / "htk-frontend" / "16000.wav")
    given = Analyser(KaldiAnalysis(vtln_warp=1.1))(wave, "u", warp=0.9)
    assert_allclose(given, Analyser(KaldiAnalysis(vtln_warp=0.9))(wave, "u"))


@pytest.mark.parametrize(
    ("raw_dim", "name"), [(13, "mfcc"), (16, "mfcc"), (10, "plp"), (23, "fbank"), (26, "fbank")]
)
def test_the_files_that_fit_the_model_are_chosen(raw_dim, name, tmp_path):
    for file, text in {
        "mfcc": "",
        "plp": "--num-ceps=10",
        "fbank": "",
        "pitch": "--max-f0=500",
    }.items():
        (tmp_path / f"{file}.conf").write_text(text)
    analysis, path = find_kaldi_analysis([tmp_path / "absent", tmp_path], raw_dim)
    assert (analysis.dim, analysis.kind, path.stem) == (raw_dim, name, name)


def test_a_choice_that_the_dimension_cannot_settle_is_an_assumption(tmp_path):
    (tmp_path / "mfcc.conf").touch()
    (tmp_path / "plp.conf").touch()
    (assumption,) = with_analysis_from([tmp_path], FrontEnd(), 13).assumptions
    assert "plp.conf, which fits too" in assumption


def test_missing_pitch_options_are_asked_for(tmp_path):
    assert find_kaldi_analysis([tmp_path], 16) is None
    (tmp_path / "mfcc.conf").touch()
    with pytest.raises(InputError, match=r"wants 16(.|\n)*pitch.conf"):
        find_kaldi_analysis([tmp_path], 16)


@pytest.mark.parametrize(
    "analysis",
    [
        KaldiAnalysis(),
        KaldiAnalysis(kind="fbank", use_energy=True, snip_edges=False, as_mfa=True),
        KaldiAnalysis(
            kind="plp",
            pitch=Pitch(PitchTracking(max_f0=800.0), PitchColumns(add_pov_feature=False)),
        ),
    ],
)
def test_written_options_are_read_back(analysis, tmp_path):
    write_kaldi_analysis(analysis, tmp_path)
    assert find_kaldi_analysis([tmp_path], analysis.dim)[0] == analysis


@pytest.mark.parametrize(
    ("tracking", "columns"),
    [
        ("", ""),
        (
            "--snip-edges=false --max-f0=800",
            "--add-delta-pitch=false --add-raw-log-pitch --pov-offset=1",
        ),
        (
            "--min-f0=80 --penalty-factor=0.5 --delta-pitch=0.01",
            "--normalization-right-context=10 --delta-window=3",
        ),
    ],
)
def test_pitch_agrees_with_kaldi(tracking, columns, shared, kaldi, tmp_path):
    """Candidates are 0.5% apart, and where the cost is flat, Kaldi's search may settle
    on a neighbour.
    """
    audio = shared / "htk-frontend" / "16000.wav"
    (tmp_path / "wav.scp").write_text(f"u {audio}\n")
    (tmp_path / "mfcc.conf").write_text("--dither=0")
    (tmp_path / "pitch.conf").write_text("\n".join(tracking.split()))
    (tmp_path / "pitch_postprocess.conf").write_text(
        "\n".join(["--delta-pitch-noise-stddev=0", *columns.split()])
    )
    kaldi(
        "compute-mfcc-feats --config=mfcc.conf scp:wav.scp ark:mfcc && "
        "compute-kaldi-pitch-feats --config=pitch.conf scp:wav.scp ark:- | "
        "process-kaldi-pitch-feats --config=pitch_postprocess.conf ark:- ark:- | "
        "paste-feats --length-tolerance=2 ark:mfcc ark:- ark:feats",
        tmp_path,
    )
    theirs = dict(read_table(tmp_path / "feats", MATRIX))["u"]
    ours = Analyser(find_kaldi_analysis([tmp_path], 16)[0])(wave_of(audio), "u")
    assert_allclose(ours, theirs, atol=0.1)
    assert np.quantile(np.abs(ours - theirs)[:, 13:], 0.75, axis=0).max() < 1e-3


def test_online_pitch_is_refused_by_name(tmp_path):
    (tmp_path / "mfcc.conf").touch()
    (tmp_path / "online_pitch.conf").write_text(
        "--frames-per-chunk=10\n--simulate-first-pass-online=true"
    )
    with pytest.raises(InputError, match=r"online_pitch.conf.*--frames-per-chunk=10"):
        find_kaldi_analysis([tmp_path], 16)
