"""The same work for Kaldi's programs and for qbkaldi, as shell scripts.

Kaldi gets its best case. Features and graphs are made once and kept in files, where its recipes
make them again for each program. Nothing is compressed, no lattice is determinised, and MAP's
models go to one archive.
"""

from collections.abc import Callable
from dataclasses import dataclass

import speed_agreement as agreement

FEATURES = """
apply-cmvn --utt2spk=ark:$data/utt2spk scp:$data/cmvn.scp scp:$data/feats.scp ark:- | add-deltas ark:- ark:$out/feats
transform() { transform-feats --utt2spk=ark:$data/utt2spk ark:$1 ark:$out/feats ark:$out/adapted; }
weigh() { weight-silence-post 0.01 $(cat $lang/phones/silence.csl) $exp/final.mdl ark:- ark:-; }
speakers=--spk2utt=ark:$data/spk2utt model=$exp/final.mdl
"""
GRAPHS = """
awk -v oov=$(cat $lang/oov.int) 'NR == FNR { id[$1] = $2; next }
    { for (i = 2; i <= NF; i++) $i = $i in id ? id[$i] : oov; print }' $lang/words.txt $data/text |
  compile-train-graphs --read-disambig-syms=$lang/phones/disambig.int $exp/tree $model $lang/L.fst ark:- ark:$out/graphs
align() {
  gmm-align-compiled --transition-scale=1 --acoustic-scale=0.1 --self-loop-scale=0.1 --beam=20 --retry-beam=200 \
    $model ark:$out/graphs ark,s,cs:$out/$1 ark:$out/ali
}
posteriors() { ali-to-post ark:$out/ali ark:-; }
"""
ALIGN = FEATURES + GRAPHS + "align feats\n"
FMLLR = """
posteriors | weigh | gmm-est-fmllr $speakers $model ark,s,cs:$out/feats ark,s,cs:- ark:$out/first
transform $out/first; align adapted
posteriors | weigh | gmm-est-fmllr $speakers $model ark,s,cs:$out/adapted ark,s,cs:- ark:$out/second
compose-transforms --b-is-affine=true ark:$out/second ark:$out/first ark:$out/trans.ark
"""
MAP = """
ali-to-post ark:$ali ark:- |
  gmm-adapt-map --mean-tau=20 --weight-tau=10 --update-flags=mw $speakers $model ark,s,cs:$out/feats ark,s,cs:- \
    ark:$out/models.ark
"""
MLLR = """
ali-to-post ark:$ali ark:- |
  gmm-est-regtree-mllr $speakers $model ark,s,cs:$out/feats ark,s,cs:- $regtree ark:$out/mllr.ark
"""
RECOGNISE = """
gmm-latgen-faster --beam=10 --lattice-beam=3 --max-active=2000 --determinize-lattice=false --allow-partial=true \
    --acoustic-scale=0.1 $model $exp/graph_phone/HCLG.fst ark:$out/feats ark:- |
  lattice-to-post --acoustic-scale=0.1 ark:- ark:- | weigh |
  gmm-est-fmllr $speakers $model ark,s,cs:$out/feats ark,s,cs:- ark:$out/trans.ark
"""
BASIS_AND_MAP = """
options="--fmllr-min-count=50 --num-iters=10 --size-scale=0.2 $speakers"
posteriors | weigh | gmm-est-basis-fmllr $options $model $basis ark,s,cs:$out/feats ark,s,cs:- ark:$out/first
transform $out/first; align adapted
posteriors | weigh | gmm-post-to-gpost $model ark,s,cs:$out/adapted ark:- ark:- |
  gmm-est-basis-fmllr-gpost $options $model $basis ark,s,cs:$out/feats ark,s,cs:- ark:$out/trans.ark
transform $out/trans.ark
posteriors | gmm-adapt-map --mean-tau=20 --weight-tau=10 --update-flags=mw $speakers $model ark,s,cs:$out/adapted \
  ark,s,cs:- ark:$out/models.ark
"""

# What is made beforehand and not timed, by the name of the variable that holds its path. `made` is
# where to write it.
PREPARATIONS = {
    "ali": "qbkaldi align --ctm false $data $lang $exp $out/ali; gunzip -c $out/ali/ali.1.gz > $made",
    "regtree": "gmm-make-regtree --max-leaves=32 --sil-phones=$(cat $lang/phones/silence.csl) "
    "--state-occs=$exp/final.occs $exp/final.mdl $made",
    "basis": "data=data/train"
    + FEATURES
    + """
gunzip -c $exp/ali.*.gz | ali-to-post ark:- ark:- | weigh |
  gmm-basis-fmllr-accs $speakers $model ark,s,cs:$out/feats ark,s,cs:- $out/accs
gmm-basis-fmllr-training $model $made $out/accs
""",
    "cohort": "qbkaldi cohort data/train $lang $exp $made",
}


@dataclass(frozen=True)
class Row:
    kaldi: str
    ours: str  # the command, without its four folders
    check: Callable[[agreement.Results], agreement.Verdict]
    needs: tuple[str, ...] = ()


# Kaldi writes no state, and tests on no held-out speech.
_ADAPT = "adapt --measure false --write-state false --method"
_LIKE_KALDI = "--fmllr-passes 1 --lattice-beam 3 --max-active 2000 --confidence-power 0"
ROWS = {
    "align": Row(ALIGN, "align --ctm false", agreement.alignments),
    "fmllr": Row(ALIGN + FMLLR, f"{_ADAPT} fmllr", agreement.transforms, ("ali",)),
    "map": Row(FEATURES + MAP, f"{_ADAPT} map --ali $ali", agreement.map_models, ("ali",)),
    "qb": Row(FEATURES + MAP, f"{_ADAPT} qb --ali $ali", agreement.gains, ("ali",)),
    "mllr": Row(
        FEATURES + MLLR,
        f"{_ADAPT} mllr --ali $ali --regtree $regtree",
        agreement.mllr_models,
        ("ali", "regtree"),
    ),
    "notext": Row(
        FEATURES + RECOGNISE,
        f"{_ADAPT} fmllr --graph $exp/graph_phone {_LIKE_KALDI}",
        agreement.transforms,
        ("ali",),
    ),
    "auto": Row(
        ALIGN + BASIS_AND_MAP,
        f"{_ADAPT} auto --cohort $cohort",
        agreement.gains,
        ("ali", "basis", "cohort"),
    ),
}
