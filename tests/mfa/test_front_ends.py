import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.speech import digit_files, digits_model, write_zip

from qbkaldi import InputError
from qbkaldi.formats.kaldi.tables import MATRIX, read_table, write_object
from qbkaldi.formats.mfa.front_end import front_end_of
from qbkaldi.formats.mfa.meta import Meta
from qbkaldi.formats.mfa.system import MfaFormat
from qbkaldi.frontends.analyser import Analyser
from qbkaldi.model.analysis import Wave
from qbkaldi.stages.inputs.opening import open_corpus
from qbkaldi.stages.options import Options
from qbkaldi.stages.setup import Setup

SWITCHES = ("add_pov_feature", "add_normalized_log_pitch", "add_delta_pitch", "add_raw_log_pitch")


def front_end(features, raw_dim):
    return front_end_of(Meta("meta.json", {"features": features}), None, 3 * raw_dim)


@pytest.mark.parametrize(
    ("features", "switches", "unnormalised"),
    [
        ({}, (1, 1, 1, 0), ()),  # MFA 2.0
        ({"use_voicing": False}, (0, 1, 0, 0), (13,)),
        ({"use_voicing": True}, (1, 1, 0, 0), (13, 14)),
        ({"use_voicing": True}, (1, 1, 1, 0), (13, 14, 15)),
        ({"use_voicing": False}, (0, 1, 1, 0), (13, 14)),  # use_delta_pitch in MFA 3
        ({"use_voicing": False}, (1, 1, 1, 0), (13, 14, 15)),  # and in MFA 2.1
        ({"use_voicing": False, "normalize_pitch": False}, (0, 0, 0, 1), (13,)),
    ],
)
def test_the_columns_of_pitch_follow_the_metadata_and_the_dimension(
    features, switches, unnormalised
):
    found = front_end({"use_pitch": True, **features}, 13 + sum(switches))
    assert tuple(getattr(found.analysis.pitch.columns, name) for name in SWITCHES) == switches
    assert found.pipeline.cmvn.skip_dims == unnormalised


def test_voicing_without_pitch_adds_nothing():
    assert front_end({"use_pitch": False, "use_voicing": True}, 13).analysis.pitch is None


def test_more_columns_than_the_metadata_allows_are_refused():
    with pytest.raises(InputError, match="13 MFCCs and 2 of pitch"):
        front_end({"use_pitch": True, "use_voicing": True, "use_delta_pitch": False}, 16)


def test_pitch_is_pasted_after_the_cepstra_are_normalised(shared, kaldi, tmp_path):
    """The Kaldi programs that MFA 2.1 runs, and MFA 3 calls, without their compression."""
    members = digits_model(shared)
    members["meta.json"]["features"] |= {"use_pitch": True, "use_voicing": True, "max_f0": 800}
    write_object(tmp_path / "lda.mat", MATRIX, np.eye(39, 105, 40, np.float32))
    model = write_zip(
        tmp_path / "model.zip", {**members, "lda.mat": (tmp_path / "lda.mat").read_bytes()}
    )
    (tmp_path / "data").mkdir()
    (tmp_path / "data/wav.scp").write_text(f"u {next(iter(digit_files(shared, 1).values()))}\n")
    kaldi(
        "compute-mfcc-feats --sample-frequency=8000 --high-freq=4000 --use-energy=false --dither=0 "
        "scp:data/wav.scp ark:mfcc && compute-cmvn-stats ark:mfcc ark:cmvn && "
        "compute-and-process-kaldi-pitch-feats --sample-frequency=8000 --max-f0=800 "
        "--add-delta-pitch=false "
        "scp:data/wav.scp ark:pitch && apply-cmvn ark:cmvn ark:mfcc ark:- | paste-feats "
        "ark:- ark:pitch ark:- | "
        "splice-feats --left-context=3 --right-context=3 ark:- ark:- | transform-feats "
        "lda.mat ark:- ark:feats",
        tmp_path,
    )
    ours = open_corpus(tmp_path / "data", MfaFormat().read_system(model, None)).frames("u")
    assert_allclose(ours, dict(read_table(tmp_path / "feats", MATRIX))["u"], atol=0.03)


def test_the_acoustic_scale_is_mfas_unless_the_user_names_one(shared, demo_system, tmp_path):
    model = write_zip(tmp_path / "model.zip", digits_model(shared))
    assert Setup(model, None, Options({"beam": 30.0})).search.acoustic_scale == pytest.approx(
        1 / 12, rel=1e-4
    )
    assert Setup(model, None, Options({"acoustic_scale": 0.1})).search.acoustic_scale == 0.1
    assert Setup(demo_system / "exp", None, Options({})).search.acoustic_scale == 0.1


def test_digital_silence_is_filled_even_for_a_model_without_dither():
    analyser = Analyser(front_end({"dither": 0.0}, 13).analysis)
    assert analyser(Wave(np.zeros(8000), 16000), "u")[:, 0].min() > 0
