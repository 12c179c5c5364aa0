#!/usr/bin/env bash
# The experiments of Rtischev, Huo & Singer (1996), section 3, on any Kaldi system, at that report's settings.
# docs/results/quasi-bayes-experiments.md has results, and says where this departs from the report.
set -euo pipefail

usage() {
  cat >&2 <<END
usage: $0 [options] GRAPH ADAPT TEST LANG SRC OUT [options of qbkaldi curves]
ADAPT and TEST are data folders with different speech of the same speakers.
  --text NAME     the references' file in each data folder, such as text.phones (default: text)
  --stream DIR    the speech of the incremental tests (default: ADAPT)
  --counts N,N    the numbers of adaptation utterances (default: 1,5,10,20,50,90)
  --stage N       start from stage N: 1 baselines, 2 supervised, 3 unsupervised, 4 incremental
END
  exit 2
}

text=text stream= counts=1,5,10,20,50,90 stage=1
while [[ ${1-} == -* ]]; do
  [[ $1 == *=* ]] && set -- "${1%%=*}" "${1#*=}" "${@:2}"
  (($# >= 2)) || usage
  case $1 in
    --text | --stream | --counts | --stage) printf -v "${1#--}" %s "$2" ;;
    *) usage ;;
  esac
  shift 2
done
(($# >= 6)) && [[ $stage == [1-4] ]] || usage
graph=$1 adapt=$2 test=$3 lang=$4 source=$5 out=$6
shift 6
common=(--config "$(dirname "$0")/../conf/report-1996.conf" --graph "$graph" --adapted-transitions=true "$@")
held_out=(--test "$test" --reference "$test/$text" --counts "$counts" "$adapt")
best_path="--supervised=false --lattice-beam=0"  # the report adapts on the recogniser's one answer

# experiment STAGE NAME TITLE ARGUMENTS...: writes OUT/NAME/curves.{png,csv}, and prints the table.
experiment() {
  ((stage <= $1)) || return 0
  printf '\n%s\n' "$3"
  qbkaldi curves --title "$3" "${common[@]}" "${@:4}" "$lang" "$source" "$out/$2"
}

experiment 1 baselines "Quasi-Bayes, VFS and MAP: batch, supervised" \
  --curve "QB (1a): qb --qb-iterations=3" \
  --curve "VFS: vfs --vfs-iterations=3 --vfs-smoothing-rate=10" \
  --curve "MAP: map --map-mean-tau=4" "${held_out[@]}"

experiment 2 supervised "Quasi-Bayes with transcripts" \
  --curve "batch (1a): qb" \
  --curve "blocks (1b): qb --updates=blocks" \
  --curve "on-line (3a): qb --updates=online" \
  --curve "on-line, Viterbi: qb --updates=online --qb-realign-every=1" "${held_out[@]}"

experiment 3 unsupervised "Quasi-Bayes without transcripts" \
  --curve "batch (2a): qb $best_path" \
  --curve "blocks (2b): qb $best_path --updates=blocks --label-with=initial" "${held_out[@]}"

experiment 4 incremental "Recognise an utterance, then adapt on it" \
  --curve "supervised (3a): qb" \
  --curve "unsupervised (3b): qb $best_path" \
  --curve "self-learning (3c): qb $best_path --label-with=interim" \
  --reference "${stream:-$adapt}/$text" "${stream:-$adapt}"
