#!/usr/bin/env bash
# Decodes after adapting to each speaker without transcripts. It takes the place of steps/decode_fmllr.sh, with the
# same arguments, and writes lat.JOB.gz, trans.JOB and the unadapted result <decode-dir>.si. Each utterance is
# decoded with a model that has learnt from the speaker's other utterances, streamed to gmm-latgen-map.
# shellcheck disable=SC2034

nj=4
cmd=run.pl
stage=0
method=
cohort=
adapt_dir=
lang=
adapt_opts=
first_beam=
first_max_active=
acwt=0.083333
beam=13.0
lattice_beam=6.0
max_active=7000
skip_scoring=false
scoring_opts=
boost_silence=1.0
si_dir=
alignment_model=
adapt_model=
final_model=
fmllr_update_type=full
silence_weight=
num_threads=1
parallel_opts=
max_fmllr_jobs=

help_message="Usage: $0 [options] <graph-dir> <data> <decode-dir>
 e.g.: $0 --cohort exp/tri3_cohort exp/tri3/graph data/test exp/tri3/decode_test
<decode-dir> lies in the folder of the model.
Options:
  --config <file>              shell assignments of these options, such as conf/decode.config
  --nj <n>                     jobs (default: $nj); the result does not depend on it
  --cmd <command>              run.pl, queue.pl or slurm.pl, with its options (default: $cmd)
  --stage <n>                  0 decode unadapted and adapt, 1 make lattices, 2 score
  --method <m>                 a method or a chain such as fmllr+qb (default: auto)
  --cohort <dir>               priors from make_cohort.sh
  --adapt-dir <dir>            do not adapt; use what adapt.sh made for these speakers; then no .si is made
  --lang <dir>                 needed only if <graph-dir> lacks phones.txt or phones/silence.csl
  --adapt-opts <options>       any others of qbkaldi adapt
  --first-beam, --first-max-active
                               for adapting (default: those of qbkaldi adapt) and for .si (10, 2000)
  --acwt, --beam, --lattice-beam, --max-active
                               for the lattices (default: $acwt, $beam, $lattice_beam, $max_active)
  --skip-scoring <true|false>  (default: $skip_scoring)
  --scoring-opts <options>     for local/score.sh
  --boost-silence <factor>     on the likelihood of the optional silence, in every pass (default: $boost_silence)
  --si-dir <dir>               an unadapted result that there is already; then no .si is made
  --alignment-model <file>     for unadapted frames (default: final.alimdl, or else final.mdl)
  --adapt-model <file>         to adapt to (default: final.mdl)
  --final-model <file>         to decode with (default: final.mdl); if it is another, only transforms are used
  --fmllr-update-type <type>   diag or offset choose the method fmllr in that form; none leaves the frames alone
  --silence-weight <weight>    for the method fmllr
  --num-threads, --parallel-opts, --max-fmllr-jobs
                               accepted, as by steps/decode_fmllr.sh, but without effect"
. "$(dirname "$0")/common.sh"
. "$(dirname "$0")/lattices.sh"
expect_arguments 3 "$@"
graphdir=$1
data=$2
dir=${3%/}
srcdir=$(dirname "$3")
final_model=${final_model:-$srcdir/final.mdl}
expect_files "$graphdir/HCLG.fst" "$data" "$srcdir/final.mdl" "$final_model" $alignment_model $adapt_model $si_dir
$skip_scoring || [ -x local/score.sh ] || fail "local/score.sh is missing or not executable; or give --skip-scoring true."
[ -z "$adapt_dir" ] || [ -z "$method$adapt_opts" ] || fail "--adapt-dir is adapted already; leave out --method and --adapt-opts."
[ "$num_threads" = 1 ] || warn "--num-threads has no effect; raise --nj instead."
mkdir -p "$dir/log"
split_speech "$dir"
decoder_options=(--acoustic-scale="$acwt" --lattice-beam="$lattice_beam" --word-symbol-table="$graphdir/words.txt")

# Recognising needs the phones, but no lexicon, and a graph folder has none. Dates are kept, so a rerun finds no change.
make_lang_from_graph() {
  lang=$dir/lang
  [[ -f $graphdir/phones.txt && -f $graphdir/phones/silence.csl ]] ||
    fail "$graphdir lacks phones.txt or phones/silence.csl; give --lang."
  rm -rf "$lang"
  mkdir -p "$lang/phones"
  cp -p "$graphdir"/{phones,words}.txt "$lang"
  cp -p "$graphdir"/phones/*silence.csl "$lang/phones"
  echo 0 | fstcompile >"$lang/L.fst"
  touch -r "$lang/phones.txt" "$lang/L.fst"
}

# The system to adapt, as a folder of links, where its models are not those of $srcdir.
make_system_from_models() {
  local name system=$dir/system
  rm -rf "$system"
  mkdir "$system"
  for name in tree phones.txt final.{alimdl,occs,mat} {cmvn,delta,splice}_opts conf mfcc.conf; do
    [ ! -e "$srcdir/$name" ] || ln -s "$(realpath "$srcdir/$name")" "$system/$name"
  done
  ln -s "$(realpath "${adapt_model:-$srcdir/final.mdl}")" "$system/final.mdl"
  [ -z "$alignment_model" ] || ln -sf "$(realpath "$alignment_model")" "$system/final.alimdl"
  [ ! "$system/final.alimdl" -ef "$system/final.mdl" ] || rm "$system/final.alimdl"
  srcdir=$system
}

# start_lattices DIR: scoring takes all that it finds, so nothing of an earlier run may stay.
start_lattices() {
  mkdir -p "$1/log"
  rm -f "$1"/lat.[0-9]*.gz "$1"/wer_[0-9]*
  echo "$nj" >"$1/num_jobs"
}

# shared_model_lattices MODEL DIR OPTION...: one model serves all speakers, after any transforms in DIR.
shared_model_lattices() {
  run_jobs "$2/log/decode" gmm-latgen-faster --allow-partial=true "${decoder_options[@]}" "${@:3}" \
    "$(boosted "$1")" "$graphdir/HCLG.fst" "$(features "$2")" "ark:| gzip -c >$2/lat.JOB.gz"
  announce_missing_lattices "$2/log/decode"
}

# With --adapt-dir, qbkaldi has seen neither the graph nor this system, and Kaldi's decoders take any.
check_earlier_adaptation() {
  local n_pdfs
  n_pdfs=$(gmm-info --print-args=false "$final_model" | awk '/number of pdfs/ { print $NF }')
  [[ ! -f $graphdir/num_pdfs || $(<"$graphdir/num_pdfs") -eq $n_pdfs ]] ||
    fail "$graphdir is for $(<"$graphdir/num_pdfs") pdfs, and $final_model has $n_pdfs; make a graph for this model."
  expect_all_transforms "$adapt_dir"
  if cmp -s "$final_model" "$srcdir/final.mdl"; then
    try_first_speaker stream-models --source="$srcdir" ${cohort:+--cohort="$cohort"} "$adapt_dir"
  fi
}

score() {
  local scoring
  read -ra scoring <<<"$scoring_opts"
  $skip_scoring || local/score.sh --cmd "$cmd" "${scoring[@]}" "$data" "$graphdir" "$1" || fail "local/score.sh failed."
}

[ -z "$alignment_model$adapt_model" ] || make_system_from_models

if [[ $stage -le 0 && -z $adapt_dir ]]; then
  [ -n "$lang" ] || make_lang_from_graph
  add_fmllr_options
  add_options graph "$graphdir" method "$method" cohort "$cohort" write-models false write-posteriors true \
    decode-beam "$first_beam" max-active "$first_max_active" boost-silence "$boost_silence"
  add_words "$adapt_opts"
  run_in_jobs adapt "$dir" "$data" "$lang" "$srcdir"
fi

if [[ $stage -le 0 && -z $si_dir$adapt_dir ]]; then
  unadapted=$srcdir/final.alimdl
  [ -f "$unadapted" ] || unadapted=$srcdir/final.mdl
  start_lattices "$dir.si"
  shared_model_lattices "$unadapted" "$dir.si" --beam="${first_beam:-10.0}" --max-active="${first_max_active:-2000}"
  score "$dir.si"
fi

if [ "$stage" -le 1 ]; then
  adapt_dir=${adapt_dir:-$dir/result}
  held_out=
  [[ ! $adapt_dir -ef $dir/result || ! -d $adapt_dir/posteriors ]] || held_out=$data
  expect_files "$adapt_dir/report.json"
  expect_other_folders "$dir" "$adapt_dir"
  [ "$adapt_dir" -ef "$dir/result" ] || check_earlier_adaptation
  start_lattices "$dir"
  split_transforms "$adapt_dir" "$dir"
  if cmp -s "$final_model" "$srcdir/final.mdl"; then
    adapted_lattices "$adapt_dir" "$dir/log/decode" "$graphdir/HCLG.fst" "${decoder_options[@]}" \
      --beam="$beam" --max-active="$max_active"
  else
    [ -f "$dir/trans.1" ] || fail "$final_model is not the model that was adapted, and the method has no transforms."
    warn "$final_model is not the model that was adapted, so only the speakers' transforms are used."
    shared_model_lattices "$final_model" "$dir" --beam="$beam" --max-active="$max_active"
  fi
fi

[ "$stage" -gt 2 ] || score "$dir"
echo "$0: done decoding $data"
