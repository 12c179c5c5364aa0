#!/usr/bin/env bash
# From the public corpus speechocean762 to error rates of Kaldi's adaptation and qbkaldi's. The systems are trained by
# Kaldi's own scripts. WORK_DIR becomes the task folder that the other recipes and the benchmarks take.
# docs/results/index.md describes the task, and says how much of this has been run.
# shellcheck disable=SC2034
set -eo pipefail
export LC_ALL=C

stage=0
stop_stage=5
nj=2
rows="text:1 text:10 notext:10"

help_message="Usage: KALDI_ROOT=... $0 [options] CORPUS WORK_DIR
CORPUS is a checkout of https://github.com/jimbozhang/speechocean762.
Needs qbkaldi, python3, and Kaldi's and OpenFst's programs on PATH.
Options:
  --stage <n>, --stop-stage <n>   0 lists, 1 features, 2 training, 3 phone graphs and data sets,
                                  4 phone errors, 5 word errors
  --nj <n>                        jobs (default: $nj)
  --rows <rows>                   of stage 4: text or notext, and 1, 2, 5 or 10 utterances (default: $rows)"

fail() { echo "error: $*" >&2; exit 1; }

[[ -d ${KALDI_ROOT:-}/egs/wsj/s5/steps ]] || fail "set KALDI_ROOT to a folder that holds Kaldi's egs/wsj/s5"
wsj=$(realpath "$KALDI_ROOT/egs/wsj/s5")
. "$wsj/utils/parse_options.sh"
[[ $# == 2 ]] || { echo "$help_message" >&2; exit 2; }
for program in qbkaldi python3 gmm-est fstcompile; do
  command -v $program >/dev/null || fail "$program is not on PATH"
done
recipes=$(dirname "$(realpath "$0")")
corpus=$(realpath "$1")
[[ $stage -gt 0 || -f $corpus/train/wav.scp ]] || fail "$1 has no train/wav.scp; expected speechocean762"
[[ $stage -gt 0 || ! -e $2 ]] || fail "$2 exists; name a new folder, or give --stage to go on in it"
mkdir -p "$2"/{conf,local,log}
cd "$2"
ln -sfn "$wsj/steps" "$wsj/utils" .
ln -sf ../steps/score_kaldi.sh local/score.sh
touch path.sh # Kaldi's scripts source it
export PATH=$PWD/utils:$PATH

# copy_lists PART DATA: with the speaker in front of each utterance's id, as Kaldi's sorting needs.
copy_lists() {
  local table
  mkdir -p "$2"
  for table in text utt2spk wav.scp; do
    awk 'NR == FNR { speaker[$1] = $2; next } { $1 = speaker[$1] "-" $1; print }' \
      "$corpus/$1/utt2spk" "$corpus/$1/$table" | sort >"$2/$table"
  done
  sed -i 's| | corpus/|' "$2/wav.scp"
  utils/utt2spk_to_spk2utt.pl "$2/utt2spk" >"$2/spk2utt"
}

make_lists() {
  ln -s "$corpus" corpus
  copy_lists train data/train
  copy_lists test data/unused
  awk 'NR % 2 { print $1 }' data/unused/spk2utt >data/test_speakers
  utils/subset_data_dir.sh --spk-list data/test_speakers data/unused data/all

  mkdir data/dict
  { echo "<UNK> SPN"; awk '{ for (i = 2; i <= NF; i++) sub(/[0-9]$/, "", $i); $1 = $1; print }' corpus/resource/lexicon.txt; } |
    sort -u >data/dict/lexicon.txt
  cut -d' ' -f2- data/dict/lexicon.txt | tr ' ' '\n' | grep -vx SPN | sort -u >data/dict/nonsilence_phones.txt
  printf '%s\n' SIL SPN >data/dict/silence_phones.txt
  echo SIL >data/dict/optional_silence.txt
  utils/prepare_lang.sh data/dict "<UNK>" data/lang_tmp data/lang >log/lang.log 2>&1
}

make_features() {
  local data
  printf '%s\n' --use-energy=false --dither=0 >conf/mfcc.conf
  for data in data/train data/all; do
    steps/make_mfcc.sh --nj "$nj" $data log mfcc
    steps/compute_cmvn_stats.sh $data log mfcc
  done
}

train() {
  steps/train_mono.sh --nj "$nj" --totgauss 1000 data/train data/lang exp/mono
  steps/align_si.sh --nj "$nj" data/train data/lang exp/mono exp/mono_ali
  steps/train_deltas.sh 1000 10000 data/train data/lang exp/mono_ali exp/tri1
  steps/train_lda_mllt.sh --splice-opts "--left-context=3 --right-context=3" 1000 10000 \
    data/train data/lang exp/tri1 exp/tri2
  steps/train_sat.sh 1000 10000 data/train data/lang exp/tri2 exp/tri3
}

# make_set NAME FIRST LAST: those of each test speaker's utterances.
make_set() {
  cut -d' ' -f$(($2 + 1))-$(($3 + 1)) data/all/spk2utt | tr ' ' '\n' >"data/$1.list"
  utils/subset_data_dir.sh --utt-list "data/$1.list" data/all "data/$1"
  utils/filter_scp.pl "data/$1.list" data/all/text.phones >"data/$1/text.phones"
}

make_phone_task() {
  local system count
  utils/lang/make_phone_bigram_lang.sh data/lang exp/tri1 data/lang_phone >log/bigram.log 2>&1
  for system in tri1 tri3; do
    utils/mkgraph.sh data/lang_phone exp/$system exp/$system/graph_phone >log/graph_$system.log 2>&1
  done

  # The phone references are tri1's alignment of the transcripts.
  steps/align_si.sh --nj "$nj" --beam 20 --retry-beam 200 data/all data/lang exp/tri1 exp/tri1_ali_all
  gunzip -c exp/tri1_ali_all/ali.*.gz | ali-to-phones exp/tri1/final.mdl ark:- ark,t:- |
    utils/int2sym.pl -f 2- data/lang/phones.txt |
    sed -E 's/_[BEIS]\b//g; s/ (SIL|SPN)\b//g; s/ +$//' | sort >data/all/text.phones
  for count in 1 2 5 10; do
    make_set adapt_$count 1 $count
  done
  make_set test 11 20
}

# score SPEECH NAME [ADAPTED]: a row of the table.
score() {
  qbkaldi evaluate --nj "$nj" --graph exp/tri1/graph_phone --reference data/test/text.phones \
    --acoustic-scale 0.1 --decode-beam 12 data/test data/lang exp/tri1 "${@:3}" >"${3:-log/none}.txt"
  # The row of totals has a second rate if anything was adapted.
  awk -v speech="$1" -v name="$2" '$1 == "(all)" { print "|", speech, "|", name, "|", (NF > 4 ? $6 : $4), "|" }' \
    "${3:-log/none}.txt"
}

phone_errors() {
  local row speech data graph method methods out
  qbkaldi cohort --nj "$nj" data/train data/lang exp/tri1 exp/tri1_cohort
  echo "| Adapted on | Method | Phone error, % |"
  echo "| --- | --- | --- |"
  score nothing none
  for row in $rows; do
    speech=${row%:*}.adapt_${row#*:}
    data=data/adapt_${row#*:}
    graph=()
    methods="map basis basis+map"
    if [[ $row == notext:* ]]; then
      graph=(--graph exp/tri1/graph_phone)
      methods=basis
    fi
    for method in $methods; do
      out=exp/adapted/$speech.$method
      "$recipes/kaldi_adaptation.sh" "${graph[@]}" "$method" data/train "$data" data/lang exp/tri1 "$out"
      score "$speech" "Kaldi, $method" "$out"
    done
    out=exp/adapted/$speech.auto
    qbkaldi adapt --nj "$nj" --cohort exp/tri1_cohort "${graph[@]}" "$data" data/lang exp/tri1 "$out" >&2
    score "$speech" "qbkaldi, with a cohort" "$out"
  done
}

# The trigram has seen the training transcripts, and each word of the lexicon once.
word_errors() {
  mkdir -p data/lm data/lang_trigram
  cp -r data/lang/. data/lang_trigram
  { cut -d' ' -f2- data/train/text; awk '$1 !~ /^[<#!]/ { print $1 }' data/lang/words.txt; } >data/lm/text
  python3 utils/lang/make_kn_lm.py -ngram-order 3 -text data/lm/text -lm data/lm/trigram.arpa
  arpa2fst --disambig-symbol=#0 --read-symbol-table=data/lang/words.txt data/lm/trigram.arpa data/lang_trigram/G.fst
  utils/mkgraph.sh data/lang_trigram exp/tri3 exp/tri3/graph >log/graph_words.log 2>&1

  qbkaldi install-steps
  steps/decode_fmllr.sh --nj "$nj" exp/tri3/graph data/test exp/tri3/decode_fmllr
  local/qbkaldi/make_cohort.sh --nj "$nj" data/train data/lang exp/tri3 exp/tri3_cohort
  local/qbkaldi/decode_adapted.sh --nj "$nj" --cohort exp/tri3_cohort --si-dir exp/tri3/decode_fmllr.si \
    exp/tri3/graph data/test exp/tri3/decode_qbkaldi
  cat exp/tri3/decode_{fmllr.si,fmllr,qbkaldi}/scoring_kaldi/best_wer | tee word_errors.txt
}

wanted() { [[ $stage -le $1 && $1 -le $stop_stage ]]; }

if wanted 0; then make_lists; fi
if wanted 1; then make_features; fi
if wanted 2; then train; fi
if wanted 3; then make_phone_task; fi
if wanted 4; then phone_errors | tee phone_errors.md; fi
if wanted 5; then word_errors; fi
