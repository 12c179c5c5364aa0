import shutil

import pytest


@pytest.fixture
def exp(in_demo, tmp_path):
    return shutil.copytree(in_demo / "exp", tmp_path / "exp")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("final.fmpe", "", "fMPE"),
        ("final.oalimdl", "", "online CMVN"),
        ("final.ie.id", "", "i-vectors"),
        ("frame_subsampling_factor", "3\n", "subsampled"),
        ("cmvn_opts", "--cmn-window=300", "--cmn-window"),
    ],
)
def test_a_step_that_we_lack_is_refused_by_name(name, content, message, exp, qbkaldi, tmp_path):
    (exp / name).write_text(content)
    for command in (["align", "data/adapt", "lang"], ["convert", "--to", "htk"], ["quantize"]):
        said = qbkaldi(*command, exp, tmp_path / "out", status=1).err
        assert name in said
        assert message in said


def test_a_step_that_a_transform_replaces_is_announced(exp, qbkaldi, tmp_path):
    (exp / "final.lvtln").touch()
    (exp / "frame_subsampling_factor").write_text("1\n")
    assert (
        "linear VTLN is not applied"
        in qbkaldi("align", "data/adapt", "lang", exp, tmp_path / "out").err
    )
