import json
import shutil
import struct
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from qbkaldi import Adapter, InputError
from qbkaldi.engine import _kernels
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.formats.kaldi.models import read_model, write_model
from qbkaldi.formats.stored.packed import KIND, VERSION, read_packed
from qbkaldi.formats.stored.store import read_store, write_store

SAMPLE = Path(__file__).parent.parent / "samples" / "quantized-v1.qmdl"


def read_as_documented(data):
    """What a C program would do, from docs/quantize.md alone: the means, and the bytes that the
    arrays take.
    """
    line, place, sizes = data[: data.index(b"\n") + 1], 0, []

    def take(n_bytes):
        nonlocal place
        start = -(-place // 64) * 64
        place = start + n_bytes
        sizes.append(n_bytes)
        return data[start:place]

    def floats(n):
        return struct.unpack(f"<{n}f", take(4 * n))

    take(len(line) + int(line.split()[3]))
    m, v, dim, n_gaussians, n_pdfs, n_states, n_labels, topology_bytes = struct.unpack(
        "<8I", take(32)
    )
    centre, spread, levels, _ = floats(dim), floats(dim), floats(2**m), floats(2**v)
    take(4 * (n_pdfs + 1)), take(4 * n_gaussians)
    codes = take((n_gaussians * dim * (m + v) + 7) // 8)
    take(8 * n_states), take(4 * (n_labels + 1))
    assert take(topology_bytes).endswith(b"</Topology> ") and len(data) - place < 64
    bits = [i * (m + v) for i in range(n_gaussians * dim)]
    found = [
        int.from_bytes(codes[b // 8 : b // 8 + 3], "little") >> b % 8 & (1 << m + v) - 1
        for b in bits
    ]
    return np.take(levels, np.array(found) >> v).reshape(-1, dim) * spread + centre, sum(sizes[1:])


@pytest.mark.parametrize("bits", ["1m1v", "2m0v", "3m2v", "5m3v", "7m5v"])
def test_the_file_is_laid_out_as_documented_and_final_mdl_has_its_values(
    qbkaldi, in_demo, tmp_path, bits
):
    qbkaldi("quantize", "--bits", bits, "exp", tmp_path / "q")
    data, values = (
        (tmp_path / "q/final.qmdl").read_bytes(),
        read_model(tmp_path / "q/final.mdl").mixtures,
    )
    means, payload = read_as_documented(data)
    assert_allclose(means, values.means, rtol=1e-5, atol=1e-5)
    assert_allclose(
        read_packed(tmp_path / "q/final.qmdl").mixtures.variances, values.variances, rtol=1e-5
    )
    assert len(data) - payload < 1400
    assert bits in qbkaldi("info", tmp_path / "q/final.qmdl").out


def test_version_1_still_opens():
    mixtures = read_packed(SAMPLE).mixtures
    assert_array_equal(mixtures.means, [[-1, 10], [1, 14], [3, 6]])
    assert_array_equal(mixtures.variances, [[4, 4], [1, 16], [4, 16]])


def test_a_newer_or_cut_file_is_refused(tmp_path):
    data, path = SAMPLE.read_bytes(), tmp_path / "final.qmdl"
    for changed, message in (
        (data.replace(b"model 1", b"model 2"), "Upgrade"),
        (data[:-80], "cut short"),
    ):
        path.write_bytes(changed)
        with pytest.raises(InputError, match=message):
            read_packed(path)


@pytest.mark.parametrize(
    ("name", "place", "value"),
    [
        *(("sizes", place, 2**32 - 1) for place in range(8)),
        ("spread", 0, 0),
        ("mean_levels", 0, 9),
        ("scale_levels", 1, np.nan),
        ("weights", 0, -1),
        ("offsets", 1, 0),
        ("states", 0, 9),
        ("states", 2, 9),
        ("log_probs", 1, 1),
        ("topology", 1, 0),
    ],
)
def test_impossible_values_are_refused_even_with_good_checksums(tmp_path, name, place, value):
    arrays = {key: array.copy() for key, array in read_store(SAMPLE, KIND, VERSION).arrays.items()}
    arrays[name].flat[place] = value
    write_store(tmp_path / "bad.qmdl", KIND, VERSION, {}, arrays)
    with pytest.raises(InputError, match=r"bad\.qmdl"):
        read_packed(tmp_path / "bad.qmdl")


def test_bad_requests_are_explained(qbkaldi, in_demo, packed_demo, tmp_path):
    for bits in ("0m3v", "8m1v", "5m6v", "8"):
        assert (
            "such as 5m3v"
            in qbkaldi("quantize", "--bits", bits, "exp", tmp_path / "q", status=2).err
        )
    assert "quantised already" in qbkaldi("quantize", packed_demo, tmp_path / "q", status=1).err
    assert not (tmp_path / "q").exists()


def test_the_folder_or_the_file_is_scored_by_look_up_without_kaldis_copy(packed_demo, tmp_path):
    bare = shutil.copytree(
        packed_demo, tmp_path / "bare", ignore=shutil.ignore_patterns("final.mdl")
    )
    for source in (packed_demo, packed_demo / "final.qmdl", bare, bare / "final.qmdl"):
        model = Adapter(source, method="qmap").model
        assert isinstance(
            Likelihoods(model).scores(np.zeros((2, model.dim))), _kernels.LookupScorer
        )
    (bare / "tree").write_text("no tree")
    with pytest.raises(InputError, match="bare/tree"):
        Adapter(bare, method="qmap")


def test_a_replaced_final_mdl_is_noticed(qbkaldi, in_demo, packed_demo, tmp_path):
    stale = shutil.copytree(packed_demo, tmp_path / "stale")
    write_model(read_model(Path("exp/final.mdl")), stale / "final.mdl")
    assert (
        "another model"
        in qbkaldi("align", "data/adapt", "lang", stale, tmp_path / "ali", status=1).err
    )


def test_look_up_aligns_and_recognises_as_the_same_values_do(
    qbkaldi, in_demo, packed_demo, tmp_path
):
    plain, results = (
        shutil.copytree(packed_demo, tmp_path / "plain", ignore=shutil.ignore_patterns("*.qmdl")),
        [],
    )
    for source in (packed_demo, plain):
        qbkaldi("align", "data/adapt", "lang", source, tmp_path / "ali")
        qbkaldi(
            "evaluate",
            "--graph",
            source / "graph",
            "--json",
            tmp_path / "e.json",
            "data/test",
            "lang",
            source,
        )
        results.append(
            (
                (tmp_path / "ali/phones.ctm").read_text(),
                json.loads((tmp_path / "e.json").read_text()),
            )
        )
    assert results[0] == results[1]


@pytest.mark.parametrize(("target", "written"), [("kaldi", "final.mdl"), ("htk", "hmmdefs")])
def test_it_exports(qbkaldi, packed_demo, tmp_path, target, written):
    qbkaldi("convert", "--to", target, packed_demo / "final.qmdl", tmp_path / "out")
    assert (tmp_path / "out" / written).exists()
    exported, original = (
        Adapter(path, method="map").model.mixtures for path in (tmp_path / "out", packed_demo)
    )
    assert_allclose(
        np.sort(exported.means, axis=0), np.sort(original.means, axis=0), rtol=1e-4, atol=1e-5
    )


def test_kaldi_computes_the_likelihoods_of_the_look_up(kaldi, packed_demo):
    model = read_packed(packed_demo / "final.qmdl")
    frames = model.mixtures.means[::40].round(3)
    text = "u [\n" + "\n".join(" ".join(map(str, row)) for row in frames) + " ]\n"
    theirs = kaldi("gmm-compute-likes final.mdl ark:- ark,t:-", packed_demo, text.encode()).split()[
        2:-1
    ]
    assert_allclose(
        Likelihoods(model).scores(frames).table().ravel(), np.array(theirs, float), rtol=1e-4
    )


def test_speechocean_is_six_times_smaller(qbkaldi, shared, tmp_path):
    source = shared / "speechocean/exp/tri1"
    qbkaldi("quantize", "--graphs", "false", source, tmp_path / "q")
    assert 6 * (tmp_path / "q/final.qmdl").stat().st_size < (source / "final.mdl").stat().st_size
