"""MAP, fMLLR and MLLR equal what Kaldi's programs wrote, at equal settings."""

import pytest
from numpy.testing import assert_allclose
from support.kaldi_tables import table
from support.systems import adapted, case_speech, case_system, chain_of

from qbkaldi.formats.kaldi.regtrees import read_regtree, read_regtree_transforms
from qbkaldi.formats.kaldi.tables import GMMS
from qbkaldi.methods.fmllr import Fmllr
from qbkaldi.methods.map import Map
from qbkaldi.methods.mllr import Mllr
from qbkaldi.model.transforms import identity

AS_KALDI = {"silence_weight": 1.0, "passes": 1, "back_off": False}


def each_speaker(cases, method, **context):
    chain = chain_of(case_system(cases), method, **context)
    return {
        speaker: adapted(chain, utterances) for speaker, utterances in case_speech(cases).items()
    }


@pytest.mark.parametrize(
    "settings",
    [
        {"update": "m", "mean_tau": 20.0},
        {"update": "mw", "mean_tau": 10.0, "weight_tau": 10.0},
        {"update": "mvw", "mean_tau": 20.0, "weight_tau": 5.0, "variance_tau": 30.0},
    ],
)
def test_map_equals_gmm_adapt_map(cases, settings):
    expected = table(cases / f"adapt/map_{settings['update']}.ark", GMMS)
    for speaker, found in each_speaker(cases, Map(**settings, weight_rule="kaldi")).items():
        for name in ("weights", "means", "variances"):
            assert_allclose(
                getattr(found.model.mixtures, name),
                getattr(expected[speaker], name),
                rtol=1e-4,
                atol=1e-4,
            )


@pytest.mark.parametrize("form", ["full", "diag", "offset"])
def test_fmllr_equals_gmm_est_fmllr(cases, form):
    expected = table(cases / f"adapt/fmllr_{form}.ark")
    method = Fmllr(type=form, classes=1, min_count=500.0, iterations=40, **AS_KALDI)
    for speaker, found in each_speaker(cases, method).items():
        assert_allclose(found.transform.matrix, expected[speaker], atol=2e-4)


def test_silence_is_weighted_as_by_weight_silence_post(cases, kaldi, tmp_path):
    kaldi(
        "weight-silence-post 0.1 1 models/tri/final.mdl ark:adapt/post.ark ark:- | gmm-est-fmllr "
        "--fmllr-min-count=100 "
        "--spk2utt=ark:adapt/spk2utt models/tri/final.mdl ark:adapt/feats.ark ark:- "
        f"ark:{tmp_path}/trans.ark",
        cwd=cases,
    )
    method = Fmllr(
        type="full",
        classes=1,
        min_count=100.0,
        iterations=40,
        **{**AS_KALDI, "silence_weight": 0.1},
    )
    for speaker, found in each_speaker(cases, method).items():
        assert_allclose(found.transform.matrix, table(tmp_path / "trans.ark")[speaker], atol=2e-4)


def matrices_by_leaf(transform):
    return transform.matrices[transform.leaf_matrices]


def test_fmllr_by_class_equals_gmm_est_regtree_fmllr(cases):
    tree = read_regtree(cases / "adapt/regtree")
    expected = dict(read_regtree_transforms(cases / "adapt/regtree_fmllr.ark", tree))
    method = Fmllr(type="full", min_count=200.0, iterations=10, **AS_KALDI)
    for speaker, found in each_speaker(cases, method, regression_tree=tree).items():
        assert_allclose(
            matrices_by_leaf(found.transform), matrices_by_leaf(expected[speaker]), atol=1e-3
        )


@pytest.mark.parametrize(
    ("name", "min_count"), [("regtree_mllr", 200.0), ("regtree_mllr_global", 700.0)]
)
def test_mllr_equals_gmm_est_regtree_mllr(cases, name, min_count):
    tree = read_regtree(cases / "adapt/regtree")
    expected = dict(read_regtree_transforms(cases / f"adapt/{name}.ark", tree))
    method = Mllr(type="full", min_count=min_count, variances=False, **AS_KALDI)
    for speaker, found in each_speaker(cases, method, regression_tree=tree).items():
        assert_allclose(
            matrices_by_leaf(found.mean_transform), matrices_by_leaf(expected[speaker]), atol=1e-3
        )
        means = expected[speaker].applied_to_means(case_system(cases).model.mixtures.means)
        assert_allclose(found.model.mixtures.means, means, atol=1e-3)


def test_mllr_does_nothing_where_kaldi_does_nothing_and_says_so(cases):
    tree = read_regtree(cases / "adapt/regtree")
    expected = dict(read_regtree_transforms(cases / "adapt/regtree_mllr_none.ark", tree))
    for speaker, found in each_speaker(
        cases, Mllr(min_count=1000.0, **AS_KALDI), regression_tree=tree
    ).items():
        assert (expected[speaker].matrices == identity(4)).all()
        assert found.model.fingerprint == case_system(cases).model.fingerprint
        assert "below --mllr-min-count 1000" in found.fallbacks[0]
