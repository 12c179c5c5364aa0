#!/usr/bin/env bash
# The criteria of `qbkaldi select` against random choice and longest-first, at equal sentences and at equal seconds.
#
# Usage: [METHODS="mllr auto"] [COHORT=DIR] recipes/selection.sh TASKS WORK_DIR
# TASKS holds speechocean/ and readers/ (docs/results/index.md). COHORT is one for speechocean's tri1; without it, one is
# made. The tables are printed, and kept in WORK_DIR with curves.png. Finished trials are not run again.
set -euo pipefail

[[ $# == 2 ]] || { echo "usage: $0 TASKS WORK_DIR" >&2; exit 2; }
[[ -f $1/speechocean/exp/tri1/final.mdl ]] || { echo "error: $1 has no speechocean/exp/tri1/final.mdl" >&2; exit 1; }
mkdir -p "$2"
recipes=$(dirname "$(realpath "$0")") shared=$(realpath "$1") work=$(realpath "$2")
system=$shared/speechocean/exp/tri1 cohort=$(realpath -m "${COHORT:-$work/cohort}") results=()
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

trials() { # TASK OPTIONS...
  local result=$work/$1-$method.csv
  results+=("$result")
  [[ ! -f $result ]] || return 0
  cd "$shared/$1" # the .scp files are relative to it
  python3 "$recipes/selection_trials.py" data/all data/lang "$system" "$system/graph_phone" data/all/text.phones \
    --method "$method" ${priors[@]+"${priors[@]}"} "${@:2}" >"$result.partial"
  mv "$result.partial" "$result"
}

for method in ${METHODS:-mllr auto}; do
  priors=()
  if [[ $method == auto ]]; then
    [[ -d $cohort ]] || (cd "$shared/speechocean" && qbkaldi cohort data/train data/lang "$system" "$cohort")
    priors=(--cohort "$cohort")
  fi
  trials speechocean --first 3 --test 5 --sizes 2 4 6 --seeds 3
  trials readers --first 1 --test 9 --sizes 2 5 10 --seeds 8
done
python3 "$recipes/selection_curves.py" "$work/curves.png" "${results[@]}" | tee "$work/tables.md"
