#!/usr/bin/env bash
# What each part of `auto` adds: learning curves with one part left out at a time. docs/results/auto.md has results.
set -euo pipefail

if (($# < 7)); then
  cat >&2 <<END
usage: $0 COHORT GRAPH ADAPT TEST LANG SRC OUT [options of qbkaldi curves]
ADAPT and TEST are data folders with different speech of the same speakers.
END
  exit 2
fi
curves=(--curve "all parts: auto")
for part in transform eigenvoices regression smoothing sharing mismatch variances uncertainty weights; do
  curves+=(--curve "no $part: auto --auto-$part=false")
done
qbkaldi curves --cohort "$1" --graph "$2" --test "$4" "${curves[@]}" "${@:8}" "$3" "$5" "$6" "$7"
