#!/usr/bin/env bash
# Tables 1-5 of Vasilache & Viikki, "Speaker adaptation of quantized parameter HMMs", on isolated digits.
# Each speaker adapts on 200 words with their transcripts, by the paper's rule and by ours, and is tested on 300 more.
#
# Usage: [RATES="2m0v 5m3v"] [WORDS=50] recipes/quantized_digits.sh DIGITS_DIR WORK_DIR
# DIGITS_DIR holds clean/ and noisy/. The tables are printed, and kept in WORK_DIR/tables.md.
set -euo pipefail

[[ $# == 2 ]] || { echo "usage: $0 DIGITS_DIR WORK_DIR" >&2; exit 2; }
[[ -f $1/clean/exp/words/final.mdl ]] || { echo "error: $1 has no clean/exp/words/final.mdl" >&2; exit 1; }
mkdir -p "$2"
recipes=$(dirname "$(realpath "$0")") digits=$(realpath "$1") work=$(realpath "$2")
lang=$digits/clean/data/lang original=$digits/clean/exp/words
read -ra rates <<<"${RATES:-1m1v 2m0v 2m1v 2m2v 3m1v 3m2v 4m2v 5m3v 6m4v 7m5v}"

for rate in "${rates[@]}" orig; do
  system=$original
  if [[ $rate != orig ]]; then
    system=$work/$rate
    qbkaldi quantize --bits "$rate" "$original" "$system"
  fi
  for condition in clean noisy; do
    cd "$digits/$condition" # the .scp files are relative to it
    for rule in paper improved; do
      out=$work/$rate-$condition-$rule
      # Without models/, `evaluate` takes each speaker's codes from the state, and scores them by look-up.
      qbkaldi adapt --method qmap --qmap-rule $rule --write-models false --measure false \
        "data/adapt_${WORDS:-200}" "$lang" "$system" "$out"
      # The wide beam prunes nothing, so that every utterance has a ratio.
      qbkaldi evaluate --nllr --decode-beam 200 --graph "$original/graph" --json "$out.json" \
        data/test "$lang" "$system" "$out" >"$out.txt"
    done
  done
done
python3 "$recipes/quantized_tables.py" "$work" "${rates[@]}" orig | tee "$work/tables.md"
