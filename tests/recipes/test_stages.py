"""The shell stages with Kaldi's programs and scripts."""

import os
import shutil

import numpy as np
import pytest
from support.recipes import ROOT, Recipe, features
from support.speech import digit_files, wav_folder

from qbkaldi.formats.kaldi.tables import INTS, MATRIX, read_table

STAGES = [
    "adapt",
    "align_adapted",
    "align_adapted_lats",
    "copy_transforms",
    "decode_adapted",
    "make_cohort",
]
DECODE = "local/qbkaldi/decode_adapted.sh --lang lang"


@pytest.fixture(scope="module")
def recipe(kaldi, tmp_path_factory):
    recipe = Recipe(tmp_path_factory.mktemp("recipe"))
    recipe.keep("data/test", "data/few", r"\w+-test0[1-3]")
    recipe.run("local/qbkaldi/make_cohort.sh --nj 1 data/train lang exp cohort")
    recipe.run("local/qbkaldi/adapt.sh --nj 1 --cohort cohort data/adapt lang exp enrolled")
    return recipe


def keys(path, kind):
    return [key for key, _ in read_table(path, kind)]


def first_fields(path):
    return [line.split()[0] for line in path.read_text().splitlines()]


def test_installing_keeps_edits_unless_forced(qbkaldi, tmp_path):
    assert "has no path.sh" in qbkaldi("install-steps", tmp_path, status=1).err
    (tmp_path / "path.sh").touch()
    qbkaldi("install-steps", tmp_path)
    qbkaldi("install-steps", tmp_path)
    assert all(os.access(tmp_path / "local" / "qbkaldi" / f"{name}.sh", os.X_OK) for name in STAGES)
    (script := tmp_path / "local" / "qbkaldi" / "adapt.sh").write_text("mine")
    assert "--force" in qbkaldi("install-steps", tmp_path, status=1).err
    assert script.read_text() == "mine"
    qbkaldi("install-steps", "--force", tmp_path)
    assert script.read_text() == (ROOT / "recipes" / "steps" / "adapt.sh").read_text()


@pytest.mark.parametrize("name", STAGES)
def test_a_stage_without_arguments_prints_its_usage(recipe, name):
    assert f"Usage: local/qbkaldi/{name}.sh" in recipe.run(f"local/qbkaldi/{name}.sh", status=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("data/none lang exp out", "there is no data/none"),
        ("data/adapt lang exp 'o; ut'", "cannot pass on the path"),
        ("data/adapt lang exp exp/", "is also the input"),
        ("--nj 0 data/adapt lang exp out", "--nj is '0'"),
    ],
)
def test_bad_arguments_are_named(recipe, arguments, message):
    assert message in recipe.run(f"local/qbkaldi/adapt.sh {arguments}", status=1)


def test_decoding_with_fewer_jobs_gives_the_same_score_and_leaves_nothing_stale(recipe):
    command = f"{DECODE} --adapt-dir enrolled --nj {{}} exp/graph data/few exp/decode"
    assert "warning" not in recipe.run(command.format(3))
    errors, words = recipe.score("exp/decode")
    assert words == 12 * 7 and errors < 0.1 * words  # unadapted, 23% are wrong
    recipe.run(command.format(1))
    assert recipe.score("exp/decode") == (errors, words)
    assert [path.name for path in (recipe / "exp/decode").glob("lat.*")] == ["lat.1.gz"]
    assert not (recipe / "exp/decode.si").exists()


def test_a_speaker_who_was_not_enrolled_stops_the_decode(recipe):
    output = recipe.run(
        f"{DECODE} --stage 1 --adapt-dir enrolled exp/graph data/train exp/d", status=1
    )
    assert "no transform for the speaker" in output


def test_a_model_that_cannot_be_rebuilt_stops_the_decode(recipe):
    """gmm-latgen-map itself would decode the speakers before it, and succeed."""
    shutil.copytree(recipe / "enrolled/result", recipe / "damaged")
    (recipe / "damaged/state/scottish.state").write_bytes(b"x")
    output = recipe.run(
        f"{DECODE} --nj 1 --adapt-dir damaged exp/graph data/few exp/damaged", status=1
    )
    assert "decode.1.log:error: damaged/state/scottish.state" in output


def test_unsupervised_decoding_needs_no_transcripts_and_a_rerun_keeps_the_adaptation(recipe):
    recipe.keep("data/test", "data/blind", r"deep-test0[12]")
    (recipe / "data/blind/text").unlink()
    command = (
        "local/qbkaldi/decode_adapted.sh --nj 1 --cohort cohort --skip-scoring true exp/graph "
        "data/blind exp/blind"
    )
    assert "Adapted 1 of 1" in recipe.run(command)
    assert "1 of 1 speakers are done already" in recipe.run(command)
    assert "Done copying 2 lattices" in recipe.run(
        "gunzip -c exp/blind/lat.1.gz | lattice-copy ark:- ark:/dev/null"
    )


def test_alignments_and_transforms_are_split_as_the_data_is(recipe):
    # Left by one of Kaldi's scripts.
    recipe.run("mkdir ali; touch ali/{ali.3.gz,trans.3,final.mat}")
    recipe.run("local/qbkaldi/align_adapted.sh --nj 2 data/adapt lang exp ali")
    assert (recipe / "ali/num_jobs").read_text() == "2\n"
    assert not any(
        (recipe / "ali" / name).exists() for name in ("ali.3.gz", "trans.3", "final.mat")
    )
    for job in (1, 2):
        assert keys(recipe / f"ali/ali.{job}.gz", INTS) == first_fields(
            recipe / f"data/adapt/split2/{job}/utt2spk"
        )
        assert keys(recipe / f"ali/trans.{job}", MATRIX) == first_fields(
            recipe / f"data/adapt/split2/{job}/spk2utt"
        )


def alignments(path):
    return np.concatenate([labels for _, labels in read_table(path, INTS)])


def test_boosting_silence_moves_alignments_as_in_kaldi(recipe):
    """The method is held still, so that all four use the same Gaussians."""
    still = (
        "--nj 1 --boost-silence 30 --method map --{}-opts '--map-mean-tau=1e9 "
        "--map-update=m' data/few lang exp"
    )
    aligner = "gmm-align-compiled --acoustic-scale=0.1 --self-loop-scale=0.1 --beam=20"
    recipe.run(f"""
        local/qbkaldi/align_adapted.sh {still.format("align")} boosted
        local/qbkaldi/align_adapted_lats.sh --generate-ali-from-lats true {still.format("adapt")} boosted_lats
        for boost in 1 30; do
          {aligner} "gmm-boost-silence --boost=$boost 1 exp/final.mdl - |" 'ark:gunzip -c boosted/fsts.1.gz |' \\
            '{features("data/few")}' ark:kaldi_$boost.ali
        done
    """)
    expected = alignments(recipe / "kaldi_30.ali")
    assert np.mean(alignments(recipe / "kaldi_1.ali") != expected) > 0.005
    assert np.mean(alignments(recipe / "boosted/ali.1.gz") != expected) < 0.001
    assert np.mean(alignments(recipe / "boosted_lats/ali.1.gz") != expected) < 0.001


def test_stages_run_from_recordings_alone(recipe, shared):
    """Without utt2spk each recording is a speaker. The lines are in no order."""
    digits = shared / "digits/clean"
    files = dict(reversed(digit_files(shared, 2).items()))
    (wav_folder(recipe / "data/audio", files) / "utt2spk").unlink()
    system = f"--nj 2 --method map --adapt-opts '--kaldi-mfcc-config {digits}/conf/mfcc.conf'"
    output = recipe.run(f"""
        cp -rL --no-preserve=mode {digits}/exp/words digits; cp -rL --no-preserve=mode {digits}/data/lang digits_lang
        local/qbkaldi/decode_adapted.sh {system} --lang digits_lang digits/graph data/audio digits/decode
        local/qbkaldi/align_adapted_lats.sh {system} --generate-ali-from-lats true data/audio digits_lang digits lats
    """)
    assert "have a lattice" not in output
    assert recipe.score("digits/decode")[1] == recipe.score("digits/decode.si")[1] == 4
    assert sorted(
        keys(recipe / "lats/ali.1.gz", INTS) + keys(recipe / "lats/ali.2.gz", INTS)
    ) == sorted(files)
    assert sorted(path.name for path in (recipe / "data/audio").iterdir()) == ["text", "wav.scp"]


def test_streamed_features_are_kaldis(recipe, qbkaldi, in_demo, tmp_path):
    (tmp_path / "speakers").write_text("scottish\n")
    qbkaldi(
        "stream-features",
        "--spk2utt",
        tmp_path / "speakers",
        "data/test",
        "exp",
        f"ark:{tmp_path}/ours.ark",
    )
    ours = dict(read_table(tmp_path / "ours.ark", MATRIX))
    theirs = {
        key: frames
        for key, frames in read_table(features("data/test"), MATRIX)
        if key.startswith("scottish")
    }
    assert list(ours) == list(theirs)
    assert all(np.allclose(ours[key], theirs[key], atol=1e-3) for key in theirs)
    (tmp_path / "speakers").write_text("nobody\n")
    arguments = "--spk2utt", tmp_path / "speakers", "data/test", "exp", "ark:-"
    assert "has no speaker nobody" in qbkaldi("stream-features", *arguments, status=1).err


def test_what_does_not_belong_is_refused_before_anything_is_replaced(recipe):
    recipe.keep("data/adapt", "data/deep", "deep")
    recipe.run(
        "local/qbkaldi/adapt.sh --nj 1 --method fmllr data/deep lang exp deep\n"
        "mkdir -p other/decode; cp exp/{final.mdl,tree,phones.txt} other; cp -r exp/graph other\n"
        "echo --norm-vars=true >other/cmvn_opts; echo 1 >other/num_jobs\n"
        "echo mine | tee other/trans.1 >other/decode/lat.1.gz"
    )
    copy = "local/qbkaldi/copy_transforms.sh data/few {} other"
    decode = f"{DECODE} --nj 1 --adapt-dir enrolled other/graph data/few other/decode"
    assert "no transform for the speaker" in recipe.run(copy.format("deep"), status=1)
    assert "was made from features with" in recipe.run(copy.format("enrolled"), status=1)
    assert "was made from features with" in recipe.run(decode, status=1)
    assert "is for 7 pdfs" in recipe.run(f"echo 7 >other/graph/num_pdfs; {decode}", status=1)
    assert recipe.run("cat other/trans.1 other/decode/lat.1.gz") == "mine\nmine\n"
