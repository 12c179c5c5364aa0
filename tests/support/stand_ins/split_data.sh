#!/usr/bin/env bash
# A stand-in: split_data.sh DATA N. It deals speakers out in turn, unlike Kaldi and unlike qbkaldi's own jobs.
set -e
for job in $(seq "$2"); do
  part=$1/split$2/$job
  mkdir -p "$part"
  awk -v job="$job" -v n="$2" 'NR % n == job % n' "$1/spk2utt" >"$part/spk2utt"
  awk '{ for (i = 2; i <= NF; i++) print $i, $1 }' "$part/spk2utt" >"$part/utt2spk"
  for table in utt2spk:feats.scp utt2spk:text spk2utt:cmvn.scp; do
    [ ! -f "$1/${table#*:}" ] || utils/filter_scp.pl "$part/${table%:*}" "$1/${table#*:}" >"$part/${table#*:}"
  done
done
