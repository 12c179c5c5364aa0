#!/usr/bin/env bash
# Learns priors from a system's training speakers, for the --cohort option of the other stages.
# shellcheck disable=SC2034

nj=4
cmd=run.pl
stage=0
tree=
boost_silence=
cohort_opts=

help_message="Usage: $0 [options] <train-data> <lang> <ali-dir> <cohort-dir>
 e.g.: $0 data/train data/lang exp/tri3 exp/tri3_cohort
Options:
  --config <file>          shell assignments of these options
  --nj <n>                 jobs (default: $nj); the result does not depend on it
  --cmd <command>          run.pl, queue.pl or slurm.pl, with its options (default: $cmd)
  --stage <n>              0 learn, 1 link the result into <cohort-dir>
  --tree <file>            a phonetic tree, as for qbkaldi cohort
  --boost-silence <f>      a factor on the likelihood of the optional silence (default: 1)
  --cohort-opts <options>  any others of qbkaldi cohort"
. "$(dirname "$0")/common.sh"
expect_arguments 4 "$@"
data=$1 lang=$2 alidir=$3 dir=$4
expect_files "$data" "$lang/phones.txt" "$alidir/final.mdl"
expect_other_folders "$dir" "$alidir"

add_options tree "$tree"
add_options boost-silence "$boost_silence"
add_words "$cohort_opts"
[ "$stage" -gt 0 ] || run_in_jobs cohort "$dir" "$data" "$lang" "$alidir"
expect_files "$dir/result"
[ "$stage" -gt 1 ] || link_result "$dir"
echo "$0: done; give the other stages --cohort $dir"
