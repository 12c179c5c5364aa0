"""Our outputs and stages among Kaldi's unmodified scripts."""

import re

import numpy as np
import pytest
from support.recipes import ROOT, Recipe

from qbkaldi.formats.kaldi.lang import read_lang
from qbkaldi.formats.kaldi.tables import INTS, MATRIX, read_table

WORDS = 7 * 24  # in data/few
BEST_PATHS = "lattice-best-path --acoustic-scale=0.1"
TRAIN_SAT = (
    "steps/train_sat.sh --num-iters 3 --max-iter-inc 2 --fmllr-iters '' --realign-iters '' 150 300"
)


@pytest.fixture(scope="module")
def recipe(kaldi, tmp_path_factory):
    """With the parts of a lang folder that training and mkgraph.sh need, which the demo
    system lacks.
    """
    recipe = Recipe(tmp_path_factory.mktemp("recipe"))
    recipe.keep("data/test", "data/few", r"\w+-test0[1-6]")
    words = [word for word in read_lang(recipe / "lang")[1].words if not word.startswith("<")]
    (recipe / "loop.txt").write_text(
        "".join(f"0 0 {word} {word} 4.4\n" for word in words) + "0 4.4\n"
    )
    recipe.run("""
        mkdir dict; cp lang/lexicon.txt dict
        echo SIL | tee dict/silence_phones.txt >dict/optional_silence.txt
        cut -d ' ' -f 2- dict/lexicon.txt | tr ' ' '\\n' | grep -v SIL | sort -u >dict/nonsilence_phones.txt
        rm -r lang; utils/prepare_lang.sh dict '<unk>' lang_tmp lang
        fstcompile --isymbols=lang/words.txt --osymbols=lang/words.txt loop.txt | fstarcsort >lang/G.fst
        rm -r exp/graph; utils/mkgraph.sh lang exp exp/graph
    """)
    return recipe


@pytest.fixture(scope="module")
def unadapted(recipe):
    recipe.run("steps/decode.sh --nj 1 exp/graph data/few exp/decode")
    return recipe.score("exp/decode")[0]


def test_transform_dir_serves_decode_with_any_number_of_jobs(recipe, unadapted):
    recipe.run("local/qbkaldi/adapt.sh --nj 2 --method fmllr data/adapt lang exp fmllr")
    scores = set()
    for nj in (1, 2, 3):  # as many as num_jobs says, as many as adapted, and neither
        recipe.run(
            f"steps/decode.sh --nj {nj} --transform-dir fmllr exp/graph data/few exp/decode_{nj}"
        )
        scores.add(recipe.score(f"exp/decode_{nj}"))
    [(errors, words)] = scores
    assert words == WORDS and errors < 0.6 * unadapted


def test_a_pooled_folder_serves_mkgraph_decode_and_align_si(recipe, unadapted):
    recipe.run("""
        local/qbkaldi/adapt.sh --pool true data/adapt lang exp pooled
        utils/mkgraph.sh lang pooled pooled/graph
        steps/decode.sh --nj 1 pooled/graph data/few pooled/decode
        steps/align_si.sh --nj 1 data/few lang pooled pooled_ali
    """)
    errors, words = recipe.score("pooled/decode")
    assert words == WORDS and errors < 0.8 * unadapted
    assert len(list(read_table(recipe / "pooled_ali/ali.1.gz", INTS))) == 24


@pytest.mark.parametrize(
    ("name", "commands"),
    [
        ("command", "qbkaldi align --nj 2 --method fmllr data/adapt lang exp command_ali"),
        ("stage", "local/qbkaldi/align_adapted.sh --nj 3 data/adapt lang exp stage_ali"),
        (
            "copied",
            """qbkaldi adapt --method fmllr data/adapt lang exp copied_fmllr
            steps/align_si.sh --nj 2 data/adapt lang exp copied_ali
            local/qbkaldi/copy_transforms.sh data/adapt copied_fmllr copied_ali""",
        ),
    ],
    ids=["command", "stage", "copied"],
)
def test_train_sat_uses_every_utterance_with_our_transforms(recipe, name, commands):
    recipe.run(commands)
    assert f"Using transforms from {name}_ali" in recipe.run(
        f"{TRAIN_SAT} data/adapt lang {name}_ali {name}_sat"
    )
    logs = "".join(path.read_text() for path in (recipe / f"{name}_sat/log").glob("acc.1.*.log"))
    assert sum(map(int, re.findall(r"Done (\d+) files, 0 with errors", logs))) == 48
    assert (recipe / f"{name}_sat/final.alimdl").exists()


def test_decoding_a_speaker_adaptively_trained_system_with_and_without_transforms(recipe):
    recipe.keep("data/test", "data/deep", "deep-test0[1-8]")
    recipe.run(f"""
        local/qbkaldi/align_adapted.sh --nj 1 --method fmllr data/adapt lang exp for_sat
        {TRAIN_SAT} data/adapt lang for_sat sat
        utils/mkgraph.sh lang sat sat/graph
        steps/decode.sh --nj 1 --model sat/final.alimdl sat/graph data/deep sat/first
        local/qbkaldi/decode_adapted.sh --nj 1 --method fmllr sat/graph data/deep sat/fmllr
        steps/decode.sh --nj 1 --transform-dir sat/fmllr sat/graph data/deep sat/again
        local/qbkaldi/decode_adapted.sh --nj 1 --method map --adapt-opts '--map-mean-tau=1e9 --map-update=m' \\
          sat/graph data/deep sat/still
    """)
    lattices = {
        name: recipe.run(
            f"{BEST_PATHS} 'ark:gunzip -c sat/{name}/lat.1.gz |' ark:/dev/null ark,t:- 2>/dev/null"
        )
        for name in ("first", "fmllr", "again", "still")
    }
    assert lattices["fmllr"] == lattices["again"] != lattices["first"] == lattices["still"]


def test_the_worked_recipe_makes_its_table(recipe, unadapted):
    (recipe / "conf/jobs.config").write_text("nj=2\ntrain_data=data/train\n")
    script = ROOT / "recipes" / "run_adaptation.sh"
    recipe.run(
        f"'{script}' --config conf/jobs.config --enrol-data data/adapt data/few lang exp exp/graph"
    )
    table = (recipe / "exp/decode_few_qbkaldi/results.md").read_text()
    before, _, unsupervised, enrolled = map(int, re.findall(rf"\| (\d+) of {WORDS} \|", table))
    assert before == unadapted and unsupervised < before and enrolled < before / 2
    # As with steps/decode_fmllr.sh, a decode's transforms serve later decodes.
    recipe.run(
        "steps/decode.sh --nj 2 --transform-dir exp/decode_few_qbkaldi exp/graph "
        "data/few exp/decode_again"
    )
    assert recipe.score("exp/decode_again")[1] == WORDS


def test_our_graphs_serve_use_graphs(recipe):
    recipe.run("""
        local/qbkaldi/align_adapted.sh --nj 2 --use-graphs true --careful false --boost-silence 1.25 \\
          --fmllr-update-type diag --scale-opts '--transition-scale=1.0 --acoustic-scale=0.1 --self-loop-scale=0.1' \\
          data/few lang exp graphs_ali
        steps/align_si.sh --nj 2 --use-graphs true data/few lang graphs_ali graphs_si
    """)
    assert (
        sum(len(list(read_table(recipe / f"graphs_si/ali.{job}.gz", INTS))) for job in (1, 2)) == 24
    )
    for _, matrix in read_table(recipe / "graphs_ali/trans.1", MATRIX):
        assert np.count_nonzero(matrix) == 2 * len(matrix)


def test_our_lattices_serve_the_tree_and_examples_of_chain_training(recipe):
    output = recipe.run("""
        local/qbkaldi/align_adapted_lats.sh --nj 2 --generate-ali-from-lats true data/few lang exp lats
        cp -r lang lang_chain
        steps/nnet3/chain/gen_topo.py $(<lang/phones/nonsilence.csl) $(<lang/phones/silence.csl) >lang_chain/topo
        steps/nnet3/chain/build_tree.sh --frame-subsampling-factor 3 \\
          --context-opts '--context-width=2 --central-position=1' 80 data/few lang_chain lats chain
        copy-transition-model chain/final.mdl chain/0.trans_mdl
        ali-to-phones chain/final.mdl 'ark:gunzip -c chain/ali.*.gz |' ark:- | chain-est-phone-lm ark:- chain/phones.fst
        chain-make-den-fst chain/tree chain/0.trans_mdl chain/phones.fst chain/den.fst chain/normalization.fst
        steps/nnet3/chain/get_egs.sh --frames-per-eg 60 --num-utts-subset 2 data/few chain lats chain/egs
    """)
    assert "have a lattice" not in output and "Using transforms from lats" in output
    assert (recipe / "chain/egs/cegs.1.ark").stat().st_size > 100_000
    best = (
        "lattice-best-path 'ark:gunzip -c lats/lat.*.gz |' ark,t:- 2>/dev/null | int2sym.pl "
        "-f 2- lang/words.txt"
    )
    assert recipe.run(best).split() == (recipe / "data/few/text").read_text().split()
    depth = re.search(
        r"Overall density is ([\d.]+)", recipe.run("lattice-depth 'ark:gunzip -c lats/lat.1.gz |'")
    )
    assert float(depth[1]) > 1.05  # optional silences and other pronunciations are kept


def test_the_unadapted_result_is_kaldis_and_serves_its_si_dir(recipe):
    recipe.keep("data/test", "data/one", "deep-test0[1-4]")
    recipe.run("""
        local/qbkaldi/decode_adapted.sh --nj 1 --num-threads 1 --parallel-opts '-pe smp 4' --max-fmllr-jobs 5 \\
          --method fmllr --silence-weight 0 exp/graph data/one exp/ours
        steps/decode_fmllr.sh --nj 1 --si-dir exp/ours.si exp/graph data/one exp/theirs
        steps/decode.sh --nj 1 --beam 10 --max-active 2000 exp/graph data/one exp/plain
        cmp <(gunzip -c exp/ours.si/lat.1.gz) <(gunzip -c exp/plain/lat.1.gz)
    """)
    assert recipe.score("exp/ours.si") == recipe.score("exp/plain")
    assert recipe.score("exp/theirs")[1] == 4 * 7


def test_another_final_model_is_given_the_transforms_of_the_adapted_one(recipe):
    """As recipes decode with a model that was trained discriminatively from another."""
    recipe.keep("data/test", "data/other", "deep-test0[1-4]")
    output = recipe.run("""
        mkdir mmi; cp exp/{tree,cmvn_opts} mmi; gmm-boost-silence --boost=3 1 exp/final.mdl mmi/final.mdl
        local/qbkaldi/decode_adapted.sh --nj 1 --alignment-model exp/final.mdl --adapt-model exp/final.mdl \\
          --si-dir exp exp/graph data/other mmi/ours
        steps/decode.sh --nj 1 --transform-dir mmi/ours exp/graph data/other mmi/again
        cmp <(gunzip -c mmi/ours/lat.1.gz) <(gunzip -c mmi/again/lat.1.gz)
    """)
    assert "only the speakers' transforms are used" in output
    assert not (recipe / "mmi/ours.si").exists()
