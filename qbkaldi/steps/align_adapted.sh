#!/usr/bin/env bash
# Aligns after adapting to each speaker. It takes the place of steps/align_fmllr.sh, with the same arguments,
# and writes ali.JOB.gz, trans.JOB and fsts.JOB.gz as Kaldi's training scripts will split the data.
# shellcheck disable=SC2034

nj=4
cmd=run.pl
stage=0
method=auto
cohort=
beam=
retry_beam=
align_opts=
scale_opts=
boost_silence=1.0
fmllr_update_type=full
use_graphs=false
careful=false

help_message="Usage: $0 [options] <data> <lang> <src-dir> <ali-dir>
 e.g.: $0 data/train data/lang exp/tri2 exp/tri2_ali
Options:
  --config <file>         shell assignments of these options
  --nj <n>                jobs, here and in training on the result (default: $nj)
  --cmd <command>         run.pl, queue.pl or slurm.pl, with its options (default: $cmd)
  --stage <n>             0 adapt and align, 1 split the result into jobs, and compile the graphs
  --method <m>            a method or a chain such as fmllr+qb (default: $method)
  --cohort <dir>          priors from make_cohort.sh
  --beam, --retry-beam, --boost-silence
                          as for qbkaldi align
  --scale-opts <options>  --transition-scale, --acoustic-scale and --self-loop-scale, likewise
  --fmllr-update-type <type>
                          diag or offset choose the method fmllr in that form; none leaves the frames alone
  --align-opts <options>  any others of qbkaldi align
  --use-graphs, --careful
                          accepted, as by steps/align_fmllr.sh, but without effect"
. "$(dirname "$0")/common.sh"
expect_arguments 4 "$@"
data=$1
lang=$2
srcdir=$3
dir=$4
expect_files "$data/text" "$lang"/{phones.txt,oov.int,phones/disambig.int} "$srcdir"/{final.mdl,tree}
expect_other_folders "$dir" "$srcdir"
! $careful || warn "--careful has no effect."
split_speech "$dir"

add_fmllr_options
add_options method "$method" cohort "$cohort" beam "$beam" retry-beam "$retry_beam" boost-silence "$boost_silence" \
  ctm false
add_words "$scale_opts $align_opts"
[ "$stage" -gt 0 ] || run_in_jobs align "$dir" "$data" "$lang" "$srcdir"

if [ "$stage" -le 1 ]; then
  expect_files "$dir/result/ali.1.gz"
  rm -f "$dir"/ali.[0-9]*.gz "$dir/num_jobs"
  copy_system "$dir"
  split_transforms "$dir/result" "$dir"
  split_table copy-int-vector "ark:gunzip -c $dir/result/ali.1.gz |" utt2spk "ark:| gzip -c >$dir/ali.JOB.gz" \
    2>"$dir/log/split_alignments.log" || fail "the alignments could not be split; see $dir/log/split_alignments.log."
  compile_graphs "$dir"
  echo "$nj" >"$dir/num_jobs"
fi
echo "$0: done aligning $data"
