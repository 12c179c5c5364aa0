#!/usr/bin/env bash
# Grows an HMnet of 400 states, converts it to Kaldi, adapts it, and prints phone error rates from Kaldi's decoder,
# beside those of the monophone system, of the triphone system, and of the triphone system after a trip through an HMnet.
#
# Usage: KALDI_ROOT=... recipes/hmnet.sh TASK WORK_DIR
# TASK, as speechocean.sh makes it, has exp/mono, exp/tri1 with its alignments, and data/{lang,train,adapt_10,test};
# data/test/text.phones is the reference. Needs $KALDI_ROOT/egs/wsj/s5, and Kaldi's and OpenFst's programs on PATH.
set -euo pipefail
export LC_ALL=C

fail() { echo "error: $*" >&2; exit 1; }

[[ $# == 2 ]] || { echo "usage: KALDI_ROOT=... $0 TASK WORK_DIR" >&2; exit 2; }
[[ -d ${KALDI_ROOT:-}/egs/wsj/s5/utils ]] || fail "set KALDI_ROOT to a folder that holds Kaldi's egs/wsj/s5"
[[ -f $1/exp/tri1/ali.1.gz ]] || fail "$1 has no alignments in exp/tri1"
[[ ! -e $2 ]] || fail "$2 exists; name a new folder to work in"
for program in qbkaldi gmm-decode-faster fstcompile; do
  command -v $program >/dev/null || fail "$program is not on PATH"
done
task=$(realpath "$1")
wsj=$(realpath "$KALDI_ROOT/egs/wsj/s5")
mkdir -p "$2/log"
cd "$2"
ln -s "$wsj/utils" "$task"/* . # the task's scp files have relative paths
touch path.sh                  # Kaldi's scripts source it
export PATH=$PWD/utils:$PATH
trap 'echo "error: a step failed; see $PWD/log" >&2' ERR

# decode NAME MODEL GRAPH_DIR FEATURES
decode() {
  gmm-decode-faster --acoustic-scale=0.1 --beam=12 "$2" "$3/HCLG.fst" "$4" ark,t:- 2>>"log/decode_$1.log"
}

# score NAME, with the decoder's output on standard input
score() {
  utils/int2sym.pl -f 2- bigram/words.txt |
    awk '{ printf "%s", $1
           for (i = 2; i <= NF; i++) { sub(/_[BEIS]$/, "", $i); if ($i != "SIL" && $i != "SPN") printf " %s", $i }
           print "" }' >"$1.txt"
  printf '%-20s%s\n' "$1" "$(compute-wer --print-args=false ark:data/test/text.phones "ark:$1.txt" | grep WER)"
}

# unadapted NAME EXP
unadapted() {
  mkdir -p "graph_$1"
  utils/mkgraph.sh bigram "$2" "graph_$1" >"log/graph_$1.log" 2>&1
  decode "$1" "$2/final.mdl" "graph_$1" scp:test.scp | score "$1"
}

# adapted NAME, for the output of `qbkaldi adapt` in the folder of that name
adapted() {
  local speaker utterances model
  transform-feats --utt2spk=ark:data/test/utt2spk "ark:$1/trans.ark" scp:test.scp ark,scp:moved.ark,moved.scp \
    2>"log/transform_$1.log"
  while read -r speaker utterances; do
    model=$1/models/$speaker.mdl
    [[ -f $model ]] || model=net_kaldi/final.mdl
    tr ' ' '\n' <<<"$utterances" | utils/filter_scp.pl - moved.scp | decode "$1" "$model" graph_hmnet scp:-
  done <data/test/spk2utt | score "$1"
}

utils/lang/make_phone_bigram_lang.sh data/lang exp/tri1 bigram >log/bigram.log 2>&1
{ apply-cmvn --utt2spk=ark:data/test/utt2spk scp:data/test/cmvn.scp scp:data/test/feats.scp ark:- |
  add-deltas ark:- ark,scp:test.ark,test.scp; } 2>log/features.log

qbkaldi grow-hmnet --states 400 data/train data/lang exp/tri1 net >&2
qbkaldi convert --to kaldi net data/lang net_kaldi >&2
unadapted mono exp/mono
unadapted hmnet net_kaldi

# Transforms from the network itself serve its conversion. Kaldi's decoder needs the speakers' models in Kaldi's form.
qbkaldi adapt --method fmllr data/adapt_10 data/lang net hmnet_fmllr
adapted hmnet_fmllr
qbkaldi adapt --method fmllr+qb data/adapt_10 data/lang net_kaldi hmnet_fmllr_qb
adapted hmnet_fmllr_qb

qbkaldi convert --to hmnet --approximate exp/tri1 data/lang tri1_net >&2
qbkaldi convert --to kaldi tri1_net tri1_back >&2
unadapted tri1 exp/tri1
unadapted tri1_through_hmnet tri1_back
