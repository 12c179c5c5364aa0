#!/usr/bin/env bash
# Adapts a system to each speaker of a data set, or with --pool to all of it.
# shellcheck disable=SC2034

nj=4
cmd=run.pl
stage=0
method=
cohort=
ali_dir=
graph_dir=
state_dir=
pool=false
boost_silence=
adapt_opts=

help_message="Usage: $0 [options] <data> <lang> <src-dir> <dir>
 e.g.: $0 --cohort exp/tri3_cohort data/enrol data/lang exp/tri3 exp/tri3_enrolled
Options:
  --config <file>         shell assignments of these options
  --nj <n>                jobs (default: $nj); the result does not depend on it
  --cmd <command>         run.pl, queue.pl or slurm.pl, with its options (default: $cmd)
  --stage <n>             0 adapt, 1 link the result into <dir>
  --method <m>            a method or a chain such as fmllr+qb (default: auto)
  --cohort <dir>          priors from make_cohort.sh
  --ali-dir <dir>         use these alignments or lattices, not <data>/text
  --graph-dir <dir>       use no transcripts, and recognise with this graph
  --state-dir <dir>       go on from an earlier <dir>
  --pool <true|false>     make one experiment folder for all of <data>, in one job (default: $pool)
  --boost-silence <f>     a factor on the likelihood of the optional silence (default: 1)
  --adapt-opts <options>  any others of qbkaldi adapt"
. "$(dirname "$0")/common.sh"
expect_arguments 4 "$@"
data=$1 lang=$2 srcdir=$3 dir=$4
expect_files "$data" "$lang/phones.txt" "$srcdir/final.mdl"
expect_other_folders "$dir" "$srcdir"

add_options method "$method" cohort "$cohort" ali "$ali_dir" graph "$graph_dir" state "$state_dir"
add_options boost-silence "$boost_silence"
add_words "$adapt_opts"
if [ "$stage" -le 0 ] && $pool; then
  $cmd "$dir/log/adapt.log" "$qbkaldi" adapt --pool "${options[@]}" "$data" "$lang" "$srcdir" "$dir/result"
  grep -v '^#' "$dir/log/adapt.log"
elif [ "$stage" -le 0 ]; then
  run_in_jobs adapt "$dir" "$data" "$lang" "$srcdir"
fi
expect_files "$dir/result/report.json"
[ "$stage" -gt 1 ] || link_result "$dir"
echo "$0: done; the result is in $dir"
