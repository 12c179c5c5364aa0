#!/usr/bin/env bash
# Makes qbkaldi/demo_system: a small delta triphone system, trained by Kaldi's own scripts on synthetic speech.
# It ends by printing Kaldi's word error rates on the unseen voices: unadapted, with fMLLR and with MAP.
#
# Usage: KALDI_ROOT=... recipes/make_demo_system.sh WORK_DIR [OUT_DIR]
# Needs $KALDI_ROOT/egs/wsj/s5; and on PATH Kaldi's and OpenFst's programs, espeak-ng, sox and a python3 with NumPy.
set -euo pipefail
export LC_ALL=C

fail() { echo "error: $*" >&2; exit 1; }

[[ $# == 1 || $# == 2 ]] || { echo "usage: KALDI_ROOT=... $0 WORK_DIR [OUT_DIR]" >&2; exit 2; }
[[ -d ${KALDI_ROOT:-}/egs/wsj/s5/steps ]] || fail "set KALDI_ROOT to a folder that holds Kaldi's egs/wsj/s5"
for program in gmm-est fstcompile espeak-ng sox python3; do
  command -v $program >/dev/null || fail "$program is not on PATH"
done
[[ ! -e $1 ]] || fail "$1 exists; name a new folder to work in"
recipes=$(dirname "$(realpath "$0")")
wsj=$(realpath "$KALDI_ROOT/egs/wsj/s5")
out=$(realpath -m "${2:-$recipes/../qbkaldi/demo_system}")
mkdir -p "$1/conf"
cd "$1"
ln -s "$wsj/steps" "$wsj/utils" .
touch path.sh # Kaldi's scripts source it
export PATH=$PWD/utils:$PATH

# Archives lie in their data folders under relative names, so that the system can move.
make_features() {
  local data=data/$1
  utils/utt2spk_to_spk2utt.pl "$data/utt2spk" >"$data/spk2utt"
  compute-mfcc-feats --config=conf/mfcc.conf "scp:$data/wav.scp" ark:- |
    copy-feats --compress=true ark:- "ark,scp:$data/feats.ark,$data/feats.scp"
  compute-cmvn-stats "--spk2utt=ark:$data/spk2utt" "scp:$data/feats.scp" "ark,scp:$data/cmvn.ark,$data/cmvn.scp"
}

# Any word may follow any other, all equally likely.
make_word_loop() {
  awk '$1 !~ /^[<#]/ { words[++n] = $1 }
       END { for (i = 1; i <= n; i++) print 0, 0, words[i], words[i], log(n + 1); print 0, log(n + 1) }' lang/words.txt |
    fstcompile --isymbols=lang/words.txt --osymbols=lang/words.txt | fstarcsort --sort_type=ilabel >lang/G.fst
}

train() {
  steps/train_mono.sh --nj 1 --num-iters 16 --max-iter-inc 12 --realign-iters "1 2 3 4 5 6 8 10 12 14" \
    --totgauss 300 data/train lang mono
  steps/align_si.sh --nj 1 data/train lang mono mono_ali
  steps/train_deltas.sh --num-iters 16 --max-iter-inc 12 --realign-iters "5 10" 200 800 data/train lang mono_ali exp
  utils/mkgraph.sh lang exp exp/graph
}

copy_out() {
  mkdir -p "$out"
  cp -L --parents -t "$out" conf/mfcc.conf \
    exp/{final.mdl,final.occs,tree,phones.txt,cmvn_opts} \
    exp/graph/{HCLG.fst,words.txt,num_pdfs,phones.txt,phones/silence.csl} recordings/*/* \
    lang/{L.fst,words.txt,phones.txt,oov.txt,oov.int,topo} \
    lang/phones/{silence,nonsilence,optional_silence,disambig}.{txt,int,csl} \
    lang/phones/{word_boundary,align_lexicon}.{txt,int} \
    data/{train,adapt,test}/{text,utt2spk,spk2utt,feats.scp,feats.ark,cmvn.scp,cmvn.ark}
  cp dict/lexicon.txt "$out/lang"
}

features() {
  echo "ark:apply-cmvn --utt2spk=ark:data/$1/utt2spk scp:data/$1/cmvn.scp scp:data/$1/feats.scp ark:- |" \
    "add-deltas ark:- ark:- |"
}

# score NAME DECODER MODEL... FEATURES, with the decoder's options among its arguments
score() {
  local name=$1 decoder=$2
  shift 2
  "$decoder" --acoustic-scale=0.1 --beam=16 "$@" ark:/dev/null ark,t:- 2>"exp/log/decode_$name.log" |
    utils/int2sym.pl -f 2- lang/words.txt >"exp/$name.txt"
  echo "$name: $(compute-wer --print-args=false ark:data/test/text "ark:exp/$name.txt" | grep WER)"
}

# Adapts on data/adapt with its transcripts, and recognises data/test.
check_with_kaldi() {
  local speakers=--spk2utt=ark:data/adapt/spk2utt utt2spk=--utt2spk=ark:data/test/utt2spk graph=exp/graph/HCLG.fst
  local posteriors="ark:gunzip -c adapt_ali/ali.1.gz | ali-to-post ark:- ark:- |"
  steps/align_si.sh --nj 1 data/adapt lang exp adapt_ali
  gmm-est-fmllr $speakers exp/final.mdl "$(features adapt)" \
    "$posteriors weight-silence-post 0 $(<lang/phones/silence.csl) exp/final.mdl ark:- ark:- |" ark:trans.ark
  gmm-adapt-map $speakers exp/final.mdl "$(features adapt)" "$posteriors" ark:map.ark
  score unadapted gmm-latgen-faster exp/final.mdl $graph "$(features test)"
  score fmllr gmm-latgen-faster exp/final.mdl $graph "$(features test) transform-feats $utt2spk ark:trans.ark ark:- ark:- |"
  score map gmm-latgen-map $utt2spk exp/final.mdl ark:map.ark $graph "$(features test)"
}

python3 "$recipes/make_demo_system_speech.py" .
printf '%s\n' --sample-frequency=16000 --use-energy=false --dither=0 >conf/mfcc.conf
for name in train adapt test; do make_features $name; done
utils/prepare_lang.sh dict "<unk>" lang_tmp lang
make_word_loop
train
copy_out
check_with_kaldi
