"""Experiment, lang and data folders, with the features that they imply."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.kaldi_tables import assert_same_tables, lattice_table, table

from qbkaldi.formats.kaldi.alignments import Alignments
from qbkaldi.formats.kaldi.graphs import read_decoding_graph
from qbkaldi.formats.kaldi.models import read_model
from qbkaldi.formats.kaldi.regtrees import read_regtree
from qbkaldi.formats.kaldi.results import read_transforms
from qbkaldi.formats.kaldi.system import KaldiFormat
from qbkaldi.formats.kaldi.tables import INTS, MATRIX, POSTERIORS, TableWriter
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.errors import InputError, UnusableUtterance
from qbkaldi.model.features import Cmvn, Deltas, FeaturePipeline, Splice
from qbkaldi.model.regression import RegressionTree
from qbkaldi.model.transforms import Transform, apply, identity
from qbkaldi.stages.inputs.opening import open_corpus

DATA, LANG, FIRST = Path("data/train"), Path("data/lang"), "spk1-u1"


@pytest.fixture(autouse=True)
def recipe(cases, tmp_path, monkeypatch):
    """A copy of the recipe that tests may spoil, as the working directory."""
    skipped = shutil.ignore_patterns("split*", "fsts.*", "tri_sat_map")
    shutil.copytree(
        cases / "recipe", tmp_path / "recipe", ignore=skipped, copy_function=shutil.copyfile
    )
    for path in [tmp_path / "recipe", *(tmp_path / "recipe").rglob("*/")]:
        path.chmod(0o755)
    monkeypatch.chdir(tmp_path / "recipe")
    Path("exp/out").mkdir()


def opened(name, **settings):
    kaldi_format = KaldiFormat(**settings)
    system = kaldi_format.read_system(Path("exp", name), LANG)
    return system, open_corpus(DATA, system)


def random_transform(dim):
    return Transform.single(
        identity(dim) + 0.1 * np.random.default_rng(0).normal(size=(dim, dim + 1))
    )


def edit(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new, 1))


@pytest.mark.parametrize("name", ["mono", "tri_delta", "tri_lda", "tri_sat"])
def test_features_equal_kaldis(name):
    _, corpus = opened(name, transform_dir="exp/tri_sat" * (name == "tri_sat"))
    assert_same_tables({FIRST: corpus.frames(FIRST)}, table(f"ark:expected/{name}.feats.txt"), 2e-5)
    assert corpus.frames(FIRST).dtype == np.float32


@pytest.mark.parametrize(
    ("pipeline", "programs"),
    [
        (
            FeaturePipeline(Cmvn(False), Deltas(3, 3)),
            "add-deltas --delta-order=3 --delta-window=3 ark:x ark:y",
        ),
        (
            FeaturePipeline(Cmvn(False), splice=Splice(0, 5)),
            "splice-feats --left-context=0 --right-context=5 ark:x ark:y",
        ),
        (
            FeaturePipeline(Cmvn(True, True, (0, 2))),
            "compute-cmvn-stats ark:x ark:- | apply-cmvn --norm-vars "
            "--skip-dims=0:2 ark:- ark:x ark:y",
        ),
    ],
)
def test_short_utterances_and_rare_options(pipeline, programs, kaldi):
    raw = {
        f"u{n}": np.random.default_rng(n).normal(size=(n, 3)).astype(np.float32) for n in (1, 2, 30)
    }
    if pipeline.cmvn.norm_vars:
        del raw["u1"]  # its variance is zero, and what is left is rounding
    with TableWriter("ark:x", MATRIX) as writer:
        for key, frames in raw.items():
            writer.write(key, frames)
    kaldi(programs)
    assert_same_tables(
        {key: pipeline.apply(frames) for key, frames in raw.items()}, table("ark:y"), 1e-4
    )


def test_the_system_holds_its_lang_and_first_pass_model():
    system, corpus = opened("tri_sat")
    assert system.first_pass_model.context is system.model.context
    assert system.lexicon.optional_silence in system.phones.silence
    assert set(corpus.words(FIRST)) <= set(system.lexicon.words)
    assert KaldiFormat().read_system(Path("exp/mono"), None).phones.names == system.phones.names


def test_disambiguation_symbols_become_epsilon():
    shutil.copyfile(LANG / "L_disambig.fst", LANG / "L.fst")
    system, _ = opened("mono")
    assert set(system.lexicon.graph.inputs.tolist()) <= {0, *system.phones.names}
    assert set(system.lexicon.graph.outputs.tolist()) <= {0, *system.lexicon.words.values()}


def test_missing_cmvn_is_computed_and_announced(caplog):
    expected = opened("tri_delta")[1].frames(FIRST)
    (DATA / "cmvn.scp").unlink()
    assert_allclose(opened("tri_delta")[1].frames(FIRST), expected, atol=1e-4)
    assert "no cmvn.scp" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_people_save_them(encoding):
    _, clean = opened("mono")
    expected = clean.speakers, clean.words(FIRST), clean.frames(FIRST).tolist()
    for path in [*DATA.iterdir(), LANG / "words.txt", LANG / "phones.txt"]:
        lines = path.read_text().replace(" ", "\t").splitlines()
        path.write_bytes(" \r\n\r\n".join(reversed(lines)).encode(encoding))
    _, corpus = opened("mono")
    assert (corpus.speakers, corpus.words(FIRST), corpus.frames(FIRST).tolist()) == expected
    assert list(corpus.speakers) == sorted(corpus.speakers)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda: shutil.copyfile("exp/mono/tree", "exp/tri_lda/tree"), "pdf"),
        (lambda: shutil.copyfile("exp/mono/final.mdl", "exp/tri_lda/final.alimdl"), "other states"),
        (
            lambda: shutil.copyfile("exp/tri_lda/full.mat", "exp/tri_lda/final.mat"),
            "gives 16 dimensions",
        ),
        (lambda: Path("exp/tri_lda/final.mat").unlink(), "frames have 4 dimensions"),
        (lambda: Path("exp/tri_lda/splice_opts").unlink(), "9 spliced frames"),
        (lambda: Path("exp/tri_lda/final.occs").write_text("[ 1 2 ]"), "has 2 counts"),
        (lambda: Path("exp/tri_lda/cmvn_opts").write_text("--reverse=true"), "is unknown"),
        (lambda: Path("exp/tri_lda/cmvn_opts").write_text("--norm-vars=yes"), "true or false"),
        (lambda: edit(LANG / "phones.txt", " 2\n", "x 2\n"), "phone 2 is"),
        (
            lambda: edit(DATA / "feats.scp", "spk1-u2", FIRST),
            r"line 2 \(spk1-u1\): the same key is on line 1",
        ),
        (lambda: edit(DATA / "utt2spk", "spk1\n", "spk2\n"), "gives to spk2"),
        (lambda: edit(DATA / "spk2utt", " spk1-u2", ""), "is not in"),
        (lambda: (DATA / "text").unlink(), "--ali"),
    ],
)
def test_what_does_not_belong_together_is_refused(spoil, message):
    spoil()
    with pytest.raises(InputError, match=message) as caught:
        _, corpus = opened("tri_lda")
        corpus.frames(FIRST)
        corpus.words(FIRST)
    assert not isinstance(caught.value, UnusableUtterance)


def test_a_tree_with_the_right_size_but_other_leaves_is_refused(kaldi):
    kaldi(
        "copy-tree --binary=false exp/mono/tree - | sed 's/CE 0 /CE x /; s/CE 1 /CE 0 /; "
        "s/CE x /CE 1 /' > swapped"
    )
    shutil.copyfile("swapped", "exp/mono/tree")
    with pytest.raises(InputError, match="never gives pdf"):
        opened("mono")


def test_features_of_another_dimension_and_unusable_ones():
    before = opened("mono")[1]
    with TableWriter("ark,scp:x,data/train/feats.scp", MATRIX) as writer:
        writer.write(FIRST, np.ones((5, 13), np.float32))
        writer.write("spk1-u2", np.full((5, 4), np.nan, np.float32))
        writer.write("spk1-u3", np.ones((0, 0), np.float32))
    _, corpus = opened("mono")
    assert corpus.stamp(FIRST) != before.stamp(FIRST)
    with pytest.raises(
        InputError, match=r"line 1 \(spk1-u1\): frames have 13 dimensions; exp/mono expects 4"
    ):
        corpus.frames(FIRST)
    for utterance in ("spk1-u2", "spk1-u3", "spk1-u4"):
        with pytest.raises(UnusableUtterance):
            corpus.frames(utterance)


@pytest.mark.parametrize("name", ["mono", "tri_delta", "tri_sat"])
def test_a_pooled_transform_is_folded_in_on_every_frame(name, kaldi):
    system, corpus = opened(name)
    transform, out = random_transform(system.model.dim), Path("exp/out")
    KaldiFormat().write_system(system, transform, out)
    written, folded = opened("out")
    expected = apply(transform.matrix, corpus.frames(FIRST))
    assert_allclose(folded.frames(FIRST), expected, atol=1e-4)
    assert written.unadapted.fingerprint == system.unadapted.fingerprint
    kaldi(
        f"apply-cmvn $(cat {out}/cmvn_opts) --utt2spk=ark:{DATA}/utt2spk scp:{DATA}/cmvn.scp "
        f"scp:{DATA}/feats.scp ark:-"
        f" | splice-feats $(cat {out}/splice_opts) ark:- ark:- | transform-feats "
        f"{out}/final.mat ark:- ark:x"
    )
    assert_allclose(table("ark:x")[FIRST], expected, atol=1e-4)


def test_speaker_names_keep_their_dots():
    system, _ = opened("mono")
    KaldiFormat().write_model(Adaptation(system.model), system, Path("exp/out/a.b"))
    assert read_model("exp/out/a.b.mdl").fingerprint == system.model.fingerprint


@pytest.mark.parametrize("by_utterance", [False, True])
def test_written_transforms_include_the_earlier_ones(by_utterance):
    Path("earlier").mkdir()
    with TableWriter("ark:earlier/trans.1", MATRIX) as writer:
        writer.write(
            FIRST if by_utterance else "spk1", read_transforms(Path("exp/tri_sat"))["spk1"].matrix
        )
    system, corpus = opened("tri_sat", transform_dir="earlier")
    assert system.first_pass_model is None
    transform = random_transform(system.model.dim)
    KaldiFormat().write_transforms([[], [("spk1", transform)]], system, Path("exp/out"))
    both = opened("tri_sat", transform_dir="exp/out")[1].frames(FIRST)
    assert_allclose(both, apply(transform.matrix, corpus.frames(FIRST)), atol=1e-4)


def test_one_job_holds_all_speakers_so_any_split_finds_them():
    system, _ = opened("mono")
    transform = random_transform(system.model.dim)
    KaldiFormat().write_transforms(
        [[("b", transform)], [("a", transform)]], system, Path("exp/out")
    )
    assert Path("exp/out/num_jobs").read_text() == "1\n"
    assert list(table("ark:exp/out/trans.1")) == list(table("ark:exp/out/trans.ark")) == ["a", "b"]


def test_class_transforms_go_to_kaldis_regression_tree_decoder(kaldi):
    system, corpus = opened("tri_sat")
    dim, out = system.model.dim, Path("exp/out")
    tree = RegressionTree(np.array([2, 2, 2]), 2, system.model.mixtures.pdfs % 2)
    transform = Transform(
        np.array([identity(dim), random_transform(dim).matrix]), tree, np.array([1, 0])
    )
    jobs = [[("spk1", transform), ("spk2", random_transform(dim))]]
    assert "gmm-decode-faster-regtree-fmllr" in KaldiFormat().write_transforms(jobs, system, out)[0]
    assert_array_equal(read_regtree(out / "regtree").leaves, tree.leaves)
    assert_allclose(read_transforms(out)["spk1"].matrices, transform.matrices, rtol=1e-6)
    with TableWriter("ark:x", MATRIX) as writer:
        writer.write(FIRST, corpus.frames(FIRST))
    kaldi(
        "fstconvert --fst_type=vector exp/tri_sat/graph/HCLG.fst graph &&"
        f" gmm-decode-faster-regtree-fmllr --utt2spk=ark:{DATA}/utt2spk exp/tri_sat/final.mdl graph"
        f" {out}/regtree ark:x ark:{out}/regtree_trans.ark ark:words ark:ali"
    )
    assert len(table("ark:ali", INTS)[FIRST]) == len(corpus.frames(FIRST))
    with pytest.raises(InputError, match="regression class"):
        KaldiFormat().write_system(system, transform, out)


def test_alignments_by_utterance(cases):
    model = read_model("exp/mono/final.mdl")
    assert len(Alignments(Path("exp/mono"), model)) == 32
    few = Alignments(Path("exp/mono"), model, {FIRST})
    assert list(few) == [FIRST]
    assert_array_equal(few[FIRST].ids, table("ark:exp/mono/ali.1.gz", INTS)[FIRST])
    with pytest.raises(InputError, match="convert-ali"):
        Alignments(Path("exp/tri_delta"), model)
    for name in ("tid_zero", "tid_too_big"):
        with pytest.raises(InputError, match="transition-id"):
            Alignments(cases / f"bad/{name}.ali", model)
    Path("exp/mono/ali.2.gz").unlink()
    with pytest.raises(InputError, match=r"ali\.2\.gz: is missing"):
        Alignments(Path("exp/mono"), model)


def test_a_single_file_is_told_by_its_content(cases):
    model = read_model(cases / "models/tri/final.mdl")
    hard, soft = (
        Alignments(cases / "adapt/ali.ark", model),
        Alignments(f"ark:{cases}/adapt/post.ark", model),
    )
    assert list(hard) == list(soft)
    assert_array_equal(hard[FIRST].ids, soft[FIRST].ids)


def test_a_graph_is_checked_against_the_model():
    folder, model = Path("exp/tri_delta/graph"), read_model("exp/tri_delta/final.mdl")
    assert read_decoding_graph(folder, model).words[0] == "<eps>"
    (folder / "num_pdfs").write_text("999\n")
    with pytest.raises(InputError, match="999 pdfs"):
        read_decoding_graph(folder, model)


def test_a_graph_without_num_pdfs_is_known_by_its_labels():
    Path("exp/tri_delta/graph/num_pdfs").unlink()
    model = read_model("exp/tri_delta/final.mdl")
    renumbered = replace(
        model, hmms=replace(model.hmms, states=model.hmms.states[[*range(5), 6, 5, *range(7, 14)]])
    )
    with pytest.raises(InputError, match="do not follow one another"):
        read_decoding_graph(Path("exp/tri_delta/graph"), renumbered)


def test_alignments_under_another_tree_are_refused():
    Path("exp/tri_lda/final.mdl").unlink()
    with pytest.raises(InputError, match="not the model's tree"):
        Alignments(Path("exp/tri_lda"), opened("tri_delta")[0].model)


def test_lattice_posteriors_equal_kaldis(kaldi):
    system, corpus = opened("tri_delta")
    with TableWriter("ark:x", MATRIX) as writer:
        for utterance in corpus.speakers["spk1"][:3]:
            writer.write(utterance, corpus.frames(utterance))
    kaldi(
        "gmm-latgen-faster --acoustic-scale=0.08 --lattice-beam=4 exp/tri_delta/final.mdl "
        "exp/tri_delta/graph/HCLG.fst"
        " ark:x ark:lat && gzip -c lat > exp/out/lat.1.gz && lattice-to-post "
        "--acoustic-scale=0.08 ark:lat ark:post"
        " && lattice-copy ark:lat ark,t:text && lattice-copy "
        "--write-compact=false ark:lat ark:plain"
        " && lattice-copy --write-compact=false ark:lat ark,t:plain_text"
    )

    def dense(posteriors):
        matrix = np.zeros((posteriors.n_frames, system.model.hmms.n_labels + 1))
        matrix[posteriors.frames, posteriors.ids] = posteriors.weights
        return matrix

    expected = {key: dense(value) for key, value in table("ark:post", POSTERIORS).items()}
    assert any(((matrix > 0.01) & (matrix < 0.99)).any() for matrix in expected.values())
    readings = [lattice_table(f"ark:{name}", 0.08) for name in ("text", "plain", "plain_text")]
    readings += [
        Alignments(Path(name), system.model, acoustic_scale=0.08) for name in ("exp/out", "text")
    ]
    for found in readings:
        assert_same_tables({key: dense(value) for key, value in found.items()}, expected, 1e-3)
