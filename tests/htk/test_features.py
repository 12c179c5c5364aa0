"""Feature and script files, against those that HTK wrote."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from qbkaldi.formats.htk.config import read_config
from qbkaldi.formats.htk.features import Features, read_features, write_features
from qbkaldi.formats.htk.scripts import read_script, write_script
from qbkaldi.model.errors import InputError
from qbkaldi.model.parameter_kinds import USER, Kind
from qbkaldi.model.qualifiers import as_kind


def loaded_as(features, *how):
    return as_kind(features.frames, features.kind, *how)


@pytest.fixture
def variant(shared):
    return lambda suffix: shared / f"htk-an4/feats_variants/cen3-fcaw-b.{suffix}"


@pytest.fixture
def plain(shared):
    return read_features(shared / "htk-an4/feats/fcaw/cen3-fcaw-b.mfc")


@pytest.mark.parametrize("name", ["K", "le", "le_K", "C", "C_K", "le_C_K"])
def test_every_storage_is_read_and_written_as_by_htk(variant, plain, tmp_path, name):
    read = read_features(variant(f"{name}.mfc"))
    assert (str(read.kind), read.period) == ("MFCC_D_A_0", 100_000)
    assert_allclose(
        read.frames,
        np.loadtxt(variant("C.txt")) if "C" in name else plain.frames,
        rtol=1e-5,
        atol=1e-6,
    )
    options = {
        "compressed": "C" in name,
        "checksummed": "K" in name,
        "order": "<" if "le" in name else ">",
    }
    write_features(plain, tmp_path / "out", **options)
    ours, theirs = (tmp_path / "out").read_bytes(), variant(f"{name}.mfc").read_bytes()
    assert (len(ours), ours[:12]) == (len(theirs), theirs[:12]) and ("C" in name or ours == theirs)
    assert_allclose(read_features(tmp_path / "out").frames, read.frames, atol=2e-3)


@pytest.mark.parametrize(
    "source, target, config",
    [
        ("MFCC_0.mfc", "MFCC_0_D_A.mfc", ""),
        ("MFCC_0.mfc", "MFCC_0_D_A_T.mfc", ""),
        ("MFCC_0.mfc", "MFCC_0_D_A_Z.mfc", ""),
        ("MFCC_0_D_A_T.mfc", "MFCC_0_D_A_Z.mfc", ""),
        ("MFCC_0.mfc", "MFCC_0_D_A.win3_1.mfc", "DELTAWINDOW = 3\nHPARM: AccWindow=1 # short"),
        ("MFCC_0.mfc", "MFCC_0_D_A.simplediffs.mfc", "SIMPLEDIFFS = T"),
        ("MFCC_E.mfc", "MFCC_E_D_A_Z.mfc", ""),
        ("MFCC_0_E.mfc", "MFCC_E_D_A_Z.mfc", ""),
        ("MFCC_0_E.mfc", "MFCC_0.mfc", ""),
        ("USER.usr", "USER_D_A.usr", ""),
    ],
)
def test_qualifiers_are_added_as_by_htk(variant, tmp_path, source, target, config):
    (tmp_path / "config").write_text(config)
    expected, derivatives = (
        read_features(variant(target)),
        read_config(tmp_path / "config").derivatives(),
    )
    assert_allclose(
        loaded_as(read_features(variant(source)), expected.kind, "", derivatives),
        expected.frames,
        atol=3e-5,
    )


def test_the_static_energy_is_dropped_after_its_deltas_are_taken(variant):
    frames = loaded_as(read_features(variant("MFCC_0.mfc")), Kind.from_name("MFCC_0_D_N_Z"), "")
    assert_allclose(frames, np.loadtxt(variant("MFCC_0_D_N_Z.txt")), atol=3e-5)


@pytest.mark.parametrize(
    "source", ["PLP_0.plp", "FBANK.fbk", "MFCC_E.mfc", "MFCC_0_D_A_Z.mfc", "WAVEFORM.htk"]
)
def test_a_kind_that_cannot_be_made_is_refused(variant, plain, source):
    with pytest.raises(InputError, match="MFCC_D_A_0 cannot be made"):
        loaded_as(read_features(variant(source)), plain.kind, "")


def test_segments_are_cut_before_deltas_are_taken(shared, plain, monkeypatch):
    monkeypatch.chdir(shared / "htk-an4")
    entries = read_script(shared / "htk-an4/lists/segments.scp")
    assert [entry.stem for entry in entries] == ["seg1", "seg2", "seg3", "seg4", "alias"]
    for entry in entries[:4]:
        frames = loaded_as(entry.cut(read_features(entry.physical)), plain.kind, "")
        assert_allclose(
            frames,
            read_features(shared / "htk-an4/feats_variants" / entry.logical).frames,
            atol=3e-5,
        )


def test_damage_is_found(variant, tmp_path):
    data = variant("C_K.mfc").read_bytes()
    for damaged, message in (
        (data[:500] + b"?" + data[501:], "checksum"),
        (data[:-40], "neither byte order"),
    ):
        (tmp_path / "bad").write_bytes(damaged)
        with pytest.raises(InputError, match=message):
            read_features(tmp_path / "bad")


def test_a_constant_column_survives_compression(tmp_path):
    frames = np.array([[7.5, 0], [7.5, 1]], np.float32)
    write_features(Features(frames, USER), tmp_path / "out", compressed=True)
    assert_array_equal(read_features(tmp_path / "out").frames, frames)


def test_normalisation_by_cluster_is_not_ignored(tmp_path):
    (tmp_path / "config").write_text("HPARM:CMEANDIR = cmn\n")
    with pytest.raises(InputError, match="CMEANDIR is not supported"):
        read_config(tmp_path / "config").derivatives()


def test_scripts_have_quotes_but_no_escapes(tmp_path):
    files = [Path("/josé/a.htk"), Path("/my speech/o'neil.htk")]
    write_script(files, tmp_path / "scp")
    assert (tmp_path / "scp").read_text("utf-8") == '/josé/a.htk\n"/my speech/o\'neil.htk"\n'
    assert [entry.physical for entry in read_script(tmp_path / "scp")] == files


def test_scripts_may_have_windows_separators_and_unquoted_spaces(tmp_path):
    (tmp_path / "a b.mfc").touch()
    (tmp_path / "scp").write_text(f"data\\011\\a.mfc\n{tmp_path}/a b.mfc\n")
    assert [entry.logical for entry in read_script(tmp_path / "scp")] == [
        "data/011/a.mfc",
        f"{tmp_path}/a b.mfc",
    ]
