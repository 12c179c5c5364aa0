#!/usr/bin/env bash
# A launcher with the manners of Kaldi's: scheduler.sh [--name value]... [JOB=1:N] LOG WORD...
# As under a scheduler, jobs see no environment but PATH. They run one by one, last first.
while [[ $1 == --* ]]; do shift 2; done
last=1 status=0
if [[ $1 == JOB=1:* ]]; then last=${1#*:} && shift; fi
log=$1 line=
for word in "${@:2}"; do
  if [[ $word == *" "* ]]; then line+="\"$word\" "; else line+="$word "; fi
done
mkdir -p "$(dirname "$log")"
for ((job = last; job >= 1; job--)); do
  env -i PATH="$PATH" bash -c "${line//JOB/$job}" >"${log//JOB/$job}" 2>&1 || status=1
done
exit $status
