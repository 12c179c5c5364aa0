#!/usr/bin/env bash
# Kaldi's own adaptation of a system with deltas, for recipes/speechocean.sh to compare with. It writes trans.ark and
# models/SPEAKER.mdl, which `qbkaldi evaluate` scores. Run it from the folder of a Kaldi recipe.
# The settings are those of steps/decode_basis_fmllr.sh and steps/decode_with_map.sh.
set -eo pipefail

graph=
help_message="Usage: $0 [--graph DIR] map|basis|basis+map TRAIN_DATA DATA LANG SRC OUT
With --graph, the speech is recognised and its transcripts are not used. SRC holds alignments of TRAIN_DATA.
The basis is learnt once, and kept beside OUT."
. utils/parse_options.sh
[[ $# == 6 && $1 =~ ^(map|basis|basis\+map)$ ]] || { echo "$help_message" >&2; exit 2; }
method=$1
train=$2
data=$3
lang=$4
source=$5
out=$6
model=$source/final.mdl
basis=$(dirname "$out")/fmllr.basis
silence=$(<"$lang/phones/silence.csl")

mkdir -p "$out"
exec 3>&2 2>"$out/log"
trap '[[ $? == 0 ]] || echo "error: a program of Kaldi failed; see $out/log" >&3' EXIT

frames_of() {
  echo "ark,s,cs:apply-cmvn --utt2spk=ark:$1/utt2spk scp:$1/cmvn.scp scp:$1/feats.scp ark:- | add-deltas ark:- ark:- |"
}

# label FRAMES: writes OUT/post.
label() {
  if [[ -n $graph ]]; then
    gmm-latgen-faster --acoustic-scale=0.1 --beam=10 --lattice-beam=3 --max-active=2000 --allow-partial=true \
      --determinize-lattice=false "$model" "$graph/HCLG.fst" "$1" ark:- |
      lattice-to-post --acoustic-scale=0.1 ark:- "ark:$out/post"
  else
    utils/sym2int.pl --map-oov "$(<"$lang/oov.int")" -f 2- "$lang/words.txt" "$data/text" |
      compile-train-graphs --read-disambig-syms="$lang/phones/disambig.int" "$source/tree" "$model" "$lang/L.fst" ark:- ark:- |
      gmm-align-compiled --acoustic-scale=0.1 --self-loop-scale=0.1 --beam=20 --retry-beam=200 "$model" ark:- "$1" ark:- |
      ali-to-post ark:- "ark:$out/post"
  fi
}

# by_gaussian FRAMES: turns the posteriors on standard input into those of Gaussians, with little weight on silence.
by_gaussian() {
  weight-silence-post 0.01 "$silence" "$model" ark:- ark:- | gmm-post-to-gpost "$model" "$1" ark:- ark:-
}

learn_basis() {
  local job
  for job in $(seq "$(<"$source/num_jobs")"); do gunzip -c "$source/ali.$job.gz"; done | ali-to-post ark:- ark:- |
    by_gaussian "$(frames_of "$train")" |
    gmm-basis-fmllr-accs-gpost "$model" "$(frames_of "$train")" ark,s,cs:- "$out/basis.acc"
  gmm-basis-fmllr-training "$model" "$out/basis" "$out/basis.acc"
  mv "$out/basis" "$basis"
}

# estimate_transforms FRAMES: labels those, and estimates from the plain ones.
estimate_transforms() {
  label "$1"
  by_gaussian "$1" <"$out/post" >"$out/gpost"
  gmm-est-basis-fmllr-gpost --fmllr-min-count=50 --num-iters=10 --size-scale=0.2 --spk2utt="ark:$data/spk2utt" \
    "$model" "$basis" "$plain" "ark,s,cs:$out/gpost" "ark:$out/trans.ark"
}

# estimate_models FRAMES: a model file is the transitions, and then an entry of the archive less its key and "\0B".
estimate_models() {
  local speaker utterances
  mkdir -p "$out/models"
  copy-feats "$1" "ark,scp:$out/frames.ark,$out/frames.scp"
  while read -r speaker utterances; do
    echo "$speaker $utterances" >"$out/speaker"
    copy-transition-model --binary=true "$model" "$out/models/$speaker.mdl"
    gmm-adapt-map --mean-tau=20 --weight-tau=10 --update-flags=mw --spk2utt="ark:$out/speaker" \
      "$model" "scp:$out/frames.scp" "ark:$out/post" ark:- | tail -c +$((${#speaker} + 4)) >>"$out/models/$speaker.mdl"
  done <"$data/spk2utt"
}

plain=$(frames_of "$data")
if [[ $method == map ]]; then
  label "$plain"
  estimate_models "$plain"
else
  transformed="$plain transform-feats --utt2spk=ark:$data/utt2spk ark:$out/trans.ark ark:- ark:- |"
  [[ -f $basis ]] || learn_basis
  estimate_transforms "$plain"
  estimate_transforms "$transformed"
  [[ $method == basis ]] || estimate_models "$transformed"
fi
