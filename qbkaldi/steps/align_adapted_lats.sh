#!/usr/bin/env bash
# Makes lattices of the transcripts after adapting to each speaker, as chain training needs them. It takes the place of
# steps/align_fmllr_lats.sh, with the same arguments. Speakers' models are streamed to gmm-latgen-map.
# shellcheck disable=SC2034

nj=4
cmd=run.pl
stage=0
method=
cohort=
adapt_opts=
scale_opts="--transition-scale=1.0 --self-loop-scale=0.1"
acoustic_scale=0.1
beam=
retry_beam=
final_beam=20
max_active=7000
boost_silence=1.0
fmllr_update_type=full
generate_ali_from_lats=false

help_message="Usage: $0 [options] <data> <lang> <src-dir> <lat-dir>
 e.g.: $0 data/train data/lang exp/tri3 exp/tri3_lats
Options:
  --config <file>             shell assignments of these options
  --nj <n>                    jobs (default: $nj); the result does not depend on it
  --cmd <command>             run.pl, queue.pl or slurm.pl, with its options (default: $cmd)
  --stage <n>                 0 adapt, 3 make lattices, 4 make alignments of them
  --method <m>                a method or a chain such as fmllr+qb (default: auto)
  --cohort <dir>              priors from make_cohort.sh
  --adapt-opts <options>      any others of qbkaldi adapt
  --beam, --retry-beam        for adapting (default: those of qbkaldi adapt)
  --final-beam, --max-active  for the lattices (default: $final_beam, $max_active)
  --scale-opts <options>      (default: $scale_opts)
  --acoustic-scale <scale>    (default: $acoustic_scale)
  --boost-silence <factor>    on the likelihood of the optional silence, in every pass (default: $boost_silence)
  --fmllr-update-type <type>  diag or offset choose the method fmllr in that form; none leaves the frames alone
  --generate-ali-from-lats <true|false>
                              write ali.JOB.gz too (default: $generate_ali_from_lats)"
. "$(dirname "$0")/common.sh"
. "$(dirname "$0")/lattices.sh"
expect_arguments 4 "$@"
data=$1
lang=$2
srcdir=$3
dir=$4
expect_files "$data/text" "$lang"/{phones.txt,oov.int,phones/disambig.int} "$srcdir"/{final.mdl,tree}
expect_other_folders "$dir" "$srcdir"
mkdir -p "$dir/log"
split_speech "$dir"

if [ "$stage" -le 0 ]; then
  add_fmllr_options
  add_options method "$method" cohort "$cohort" write-models false acoustic-scale "$acoustic_scale" \
    beam "$beam" retry-beam "$retry_beam" boost-silence "$boost_silence"
  add_words "$scale_opts $adapt_opts"
  run_in_jobs adapt "$dir" "$data" "$lang" "$srcdir"
fi

if [ "$stage" -le 3 ]; then
  expect_files "$dir/result/report.json"
  rm -f "$dir"/{lat,ali}.[0-9]*.gz "$dir/num_jobs"
  copy_system "$dir"
  split_transforms "$dir/result" "$dir"
  # The decoder adds no transition probabilities, so these graphs hold them, as those of Kaldi's script do.
  read -ra scales <<<"$scale_opts"
  compile_graphs "$dir" "${scales[@]}"
  # Every pronunciation and optional silence within the beam is kept, and every path reaches the transcript's end.
  adapted_lattices "$dir/result" "$dir/log/generate_lattices" "ark,o:gunzip -c $dir/fsts.JOB.gz |" \
    --acoustic-scale="$acoustic_scale" --beam="$final_beam" --lattice-beam="$final_beam" --max-active="$max_active" \
    --word-determinize=false --allow-partial=false
  echo "$nj" >"$dir/num_jobs"
fi

if [ "$stage" -le 4 ] && $generate_ali_from_lats; then
  run_jobs "$dir/log/generate_alignments" lattice-best-path --acoustic-scale="$acoustic_scale" \
    "ark:gunzip -c $dir/lat.JOB.gz |" ark:/dev/null "ark:| gzip -c >$dir/ali.JOB.gz"
fi
echo "$0: done making lattices of $data"
