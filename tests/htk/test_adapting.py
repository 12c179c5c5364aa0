"""`qbkaldi adapt` on an HTK system, against the output of HERest."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qbkaldi.formats.htk.definitions import read_model_set
from qbkaldi.formats.htk.system import HtkFormat
from qbkaldi.formats.htk.transforms import read_adaptation, read_transform_set
from qbkaldi.model.allophones import tabulate
from qbkaldi.model.transforms import identity
from qbkaldi.stages.plugins import METHODS

CONF = Path(__file__).resolve().parents[2] / "conf"
SPEAKERS = ("fcaw", "marh", "mmxg")


@pytest.fixture
def adapt(shared, qbkaldi, tmp_path, monkeypatch):
    monkeypatch.chdir(shared / "htk-an4")

    def run(*options, source="tri", labels="triphones", script="lists/adapt.scp", status=0):
        given = (
            "--htk-mlf",
            f"labels/{labels}.mlf",
            "--htk-mask",
            "*-%%%%-b.mfc",
            "--measure=false",
            "--htk-binary",
        )
        return qbkaldi(
            "adapt", *given, *options, script, "dict", source, tmp_path / "out", status=status
        )

    return run


@pytest.fixture
def one_speaker(shared, tmp_path):
    lines = (shared / "htk-an4/lists/adapt.scp").read_text().splitlines()
    (tmp_path / "marh.scp").write_text("\n".join(line for line in lines if "marh" in line))
    return tmp_path / "marh.scp"


@pytest.fixture(scope="module")
def tri(shared):
    return HtkFormat().read_system(shared / "htk-an4/tri", None).model


def applied(model, path, *folders):
    return read_adaptation(
        Path(path), model, model.metadata["htk"].models, [Path("classes"), *folders]
    )


@pytest.mark.parametrize("update", ["m", "mvw"])
def test_map_equals_herest(adapt, tmp_path, update):
    adapt("--config", CONF / "htk-map.conf", "--map-update", update)
    for speaker in SPEAKERS:
        ours = read_model_set([tmp_path / f"out/models/{speaker}.mmf"]).mixtures
        theirs = read_model_set([Path(f"map/{speaker}.p{update}.bin.mmf")]).mixtures
        assert_allclose(ours.means, theirs.means, atol=7e-4, rtol=0)
        assert_allclose(ours.variances, theirs.variances, rtol=3e-4)
        assert_allclose(ours.weights, theirs.weights, atol=4e-6, rtol=0)


@pytest.mark.parametrize("classes", ["global", "tree"])
@pytest.mark.parametrize(
    "kind, method, folder", [("mllr", "mllr", "models"), ("cmllr", "fmllr", "xforms")]
)
def test_transforms_equal_herests(adapt, tri, tmp_path, kind, method, folder, classes):
    tree = ("--htk-classes", "classes/rtree.tree", f"--{method}-type", "block")
    adapt("--config", CONF / f"htk-{kind}.conf", *(tree if classes == "tree" else ()))
    for speaker in SPEAKERS:
        paths = (
            tmp_path / "out" / folder / f"{speaker}.{kind}",
            Path(f"xforms/{speaker}.{kind}_{classes}"),
        )
        transforms = [
            (found := applied(tri, path)).mean_transform or found.transform for path in paths
        ]
        ours, theirs = (transform.matrices[transform.choices(856)] for transform in transforms)
        assert len(transforms[0].matrices) == len(transforms[1].matrices)
        assert_allclose(ours[..., :-1], theirs[..., :-1], atol=2e-3, rtol=0)
        assert_allclose(ours[..., -1], theirs[..., -1], atol=0.06, rtol=0)


@pytest.mark.parametrize(
    "method, source",
    [("auto" if "auto" in METHODS.names else "qb", "tri")]
    + [(name, "xwrd/hmm.bin.mmf") for name in METHODS.names if "cohort" not in name],
)
def test_every_method_writes_files_that_load(adapt, one_speaker, tmp_path, method, source):
    adapt("--method", method, source=source, labels="words", script=one_speaker)
    before = HtkFormat().read_system(Path(source), None).model
    models, transforms = (
        list((tmp_path / "out").glob(pattern)) for pattern in ("models/*.mmf", "xforms/*.cmllr")
    )
    assert models or transforms
    for path in models:
        after = read_model_set([path])
        assert after.models.keys() == before.metadata["htk"].models.models.keys()
        assert abs(after.mixtures.means - before.mixtures.means).max() > 0.1
    for path in transforms:
        assert abs(applied(before, path).transform.matrices - identity(39)).max() > 0.1


def test_a_chain_writes_a_transform_with_its_parent(adapt, one_speaker, tri, tmp_path):
    adapt("--method", "fmllr+mllr", "--htk-binary=false", script=one_speaker)
    assert read_transform_set(tmp_path / "out/models/marh.mllr").parent == "marh.cmllr"
    both = applied(tri, tmp_path / "out/models/marh.mllr", tmp_path / "out/xforms")
    assert both.transform is not None
    assert_allclose(
        both.model.mixtures.means,
        read_model_set([tmp_path / "out/models/marh.mmf"]).mixtures.means,
        atol=1e-4,
    )


def test_a_pooled_system_is_whole_and_keeps_adapted_transitions(adapt, one_speaker, tri, tmp_path):
    adapt("--method", "qb", "--qb-update", "mt", "--pool", script=one_speaker)
    before, after = (
        tabulate(HtkFormat().read_system(path, None)) for path in (Path("tri"), tmp_path / "out")
    )
    assert after.word_internal and after.phones.names == before.phones.names
    old, new = (
        table.models[table.grids[table.phones.ids["sil"]][0, 0]].transitions
        for table in (before, after)
    )
    assert not np.allclose(old, new) and ((old > 0) == (new > 0)).all()
    assert_allclose(new[:-1].sum(axis=1), 1, atol=1e-5)


def test_mistakes_are_named(adapt, tmp_path):
    assert "finds no speaker" in adapt("--method", "map", "--htk-mask", "x%%", status=1).err
    assert (
        "no file of this script has labels"
        in adapt("--method", "map", "--htk-mlf", "", status=1).err
    )
    (tmp_path / "scp").write_text("feats_variants/cen3-fcaw-b.PLP_0.plp\n")
    (tmp_path / "mlf").write_text('#!MLF!#\n"*"\nGO\n.\n')
    options = ("--method", "map", "--htk-mask", "%%*", "--htk-mlf", tmp_path / "mlf")
    assert "holds PLP_0" in adapt(*options, script=tmp_path / "scp", status=1).err
