#!/usr/bin/env bash
# Gives an alignment folder the transforms of adapt.sh or qbkaldi adapt, split as its alignments are.
# That is where steps/train_sat.sh looks for them.
# shellcheck disable=SC2034

help_message="Usage: $0 <data> <adapt-dir> <ali-dir>
 e.g.: $0 data/train exp/tri2_adapted exp/tri2_ali
Any trans.JOB in <ali-dir> is replaced."
. "$(dirname "$0")/common.sh"
expect_arguments 3 "$@"
data=$1 adaptdir=$2 alidir=$3
expect_one_matrix_each "$adaptdir"
expect_files "$data" "$adaptdir/trans.ark" "$alidir/num_jobs"
expect_other_folders "$alidir" "$adaptdir"

nj=$(<"$alidir/num_jobs")
split_speech "$alidir"
expect_all_transforms "$adaptdir"
[ ! -f "$alidir/final.mdl" ] || try_first_speaker stream-features --kaldi-transform-dir="$adaptdir" "$data" "$alidir"
mkdir -p "$alidir/log"
split_transforms "$adaptdir" "$alidir"
