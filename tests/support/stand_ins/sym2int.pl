#!/usr/bin/env bash
# A stand-in: sym2int.pl --map-oov NUMBER -f 2- SYMBOLS TEXT
awk -v unknown="$2" 'NR == FNR { number[$1] = $2; next }
  { for (i = 2; i <= NF; i++) $i = ($i in number) ? number[$i] : unknown; print }' "$5" "$6"
