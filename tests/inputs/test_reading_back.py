"""Each format reads back the adaptations that it writes, and times follow the data."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qbkaldi import Adapter, adapt, align, evaluate
from qbkaldi.cli.main import main
from qbkaldi.formats.htk.features import read_features, write_features
from qbkaldi.formats.kaldi.models import read_model
from qbkaldi.model.transforms import apply
from qbkaldi.stages.evaluation.adapted import read_adapted
from qbkaldi.stages.options import Options
from qbkaldi.stages.setup import Setup

SPEECH = "data/adapt", "lang"


@pytest.fixture(params=["kaldi", "htk", "hmnet"])
def source(request, in_demo, tmp_path):
    if request.param == "kaldi":
        return Path("exp")
    assert (
        main(["convert", f"--to={request.param}", "--approximate", "exp", str(tmp_path / "system")])
        == 0
    )
    return tmp_path / "system"


def delivered(out, source):
    setup = Setup(source, Path("lang"), Options({}), ())
    return read_adapted(out, setup, source, Path("lang"))


def test_the_delivered_files_are_the_adaptation(source, tmp_path):
    adapt(*SPEECH, source, tmp_path / "out", method="fmllr+qb", write_state=False)
    adapter = Adapter(source, "lang", method="fmllr+qb")
    adapter.add_batch(adapter.utterances("data/adapt")["deep"])

    found = delivered(tmp_path / "out", source).of("deep")
    assert_allclose(found.transform.matrix, adapter.transform, atol=1e-4)
    assert_allclose(found.model.mixtures.means, adapter.model.mixtures.means, 1e-5, atol=1e-4)
    assert_allclose(np.exp(found.model.log_probs), np.exp(adapter.model.log_probs), atol=1e-4)
    assert not np.allclose(found.model.log_probs, adapter.new_speaker().model.log_probs, atol=1e-3)


@pytest.mark.parametrize("lost", ["models/deep.*", "*trans.*", "xforms/deep.*"])
def test_a_part_of_an_adaptation_is_never_scored_for_the_whole(lost, in_demo, qbkaldi, tmp_path):
    source = "exp"
    if lost.startswith("xforms"):
        qbkaldi("convert", "--to=htk", "exp", source := tmp_path / "system")
    out = tmp_path / "out"
    adapt(*SPEECH, source, out, method="fmllr+qb")
    whole = delivered(out, Path(source)).of("deep")
    for path in out.glob(lost):
        path.unlink()

    again = delivered(out, Path(source)).of("deep")
    assert_allclose(again.transform.matrix, whole.transform.matrix, atol=1e-4)
    assert_allclose(again.model.mixtures.means, whole.model.mixtures.means, atol=1e-4)
    shutil.rmtree(out / "state")
    assert (
        "no whole adaptation" in qbkaldi("evaluate", "data/test", "lang", source, out, status=1).err
    )


def test_pooled_htk_models_get_their_transform_and_hand_it_on(in_demo, tmp_path):
    assert main(["convert", "--to=htk", "exp", str(tmp_path / "system")]) == 0
    frames = {}
    for name, source in (("kaldi", "exp"), ("htk", tmp_path / "system")):
        adapt(*SPEECH, source, tmp_path / name, method="fmllr", pool=True)
        frames[name] = Adapter(tmp_path / name, "lang").utterances("data/test")["deep"][0].frames
    assert_allclose(frames["htk"], frames["kaldi"], atol=0.3)
    assert evaluate("data/test", "lang", tmp_path / "system", tmp_path / "htk").total.adapted_errors

    adapt(*SPEECH, tmp_path / "htk", tmp_path / "again", method="fmllr")
    after_pooled = delivered(tmp_path / "again", tmp_path / "htk").of("deep").transform.matrix
    unpooled = Setup(tmp_path / "system", None, Options({}), ())
    for_hvite = unpooled.format.read_speakers(tmp_path / "again", unpooled.system)(
        "deep"
    ).transform.matrix
    plain = Adapter("exp").utterances("data/test")["deep"][0].frames
    assert_allclose(apply(for_hvite, plain), apply(after_pooled, frames["htk"]), atol=0.01)


def last_time(out):
    start, duration = (out / "phones.ctm").read_text().splitlines()[-1].split()[2:4]
    return float(start) + float(duration)


@pytest.mark.parametrize(
    "name, text", [("frame_shift", "0.02\n"), ("conf/mfcc.conf", "--frame-shift=20\n")]
)
def test_a_data_folders_frame_period_counts(name, text, in_demo, tmp_path):
    align(*SPEECH, "exp", tmp_path / "plain")
    plain = adapt(*SPEECH, "exp", tmp_path / "adapted", method="map").speakers[0].seconds
    data = shutil.copytree("data/adapt", tmp_path / "data")
    (data / name).parent.mkdir(exist_ok=True)
    (data / name).write_text(text)
    align(data, "lang", "exp", tmp_path / "slow", nj=2)
    assert last_time(tmp_path / "slow") == pytest.approx(2 * last_time(tmp_path / "plain"))
    assert (
        adapt(data, "lang", "exp", tmp_path / "adapted", method="map").speakers[0].seconds
        == 2 * plain
    )


def test_the_period_in_htks_files_counts(shared, tmp_path):
    an4 = shared / "htk-an4"
    features = read_features(an4 / "feats/fcaw/cen3-fcaw-b.mfc")
    write_features(type(features)(features.frames, features.kind, 50_000), tmp_path / "u.mfc")
    (tmp_path / "u.lab").write_text("ONE THREE SEVEN")
    (tmp_path / "u.scp").write_text(f"{tmp_path}/u.mfc\n")
    align(tmp_path / "u.scp", an4 / "dict", an4 / "mono", tmp_path / "out")
    assert last_time(tmp_path / "out") == pytest.approx(0.005 * len(features.frames))


def test_collapsed_variances_are_floored_for_kaldi(shared, qbkaldi, kaldi, tmp_path):
    assert (
        "raised to a floor"
        in qbkaldi("convert", "--to=kaldi", shared / "boundaries/models/fave", tmp_path / "k").out
    )
    kaldi("gmm-copy k/final.mdl copy.mdl", tmp_path)
    assert read_model(tmp_path / "copy.mdl").mixtures.variances.min() > 1e-10
