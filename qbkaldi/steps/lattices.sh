# shellcheck shell=bash disable=SC2154
# What the stages that make lattices share. They source this file after common.sh.

model_options() { [ ! -f "$srcdir/$1_opts" ] || tr '\r\n' '  ' <"$srcdir/$1_opts"; }

# features [DIR]: the rspecifier of a job's frames, after the transforms in DIR if it has any.
features() {
  local job=$sdata/JOB
  if [[ -f $data/feats.scp && -f $data/cmvn.scp && $sdata == "$data/split$nj" ]]; then
    echo -n "ark:apply-cmvn $(model_options cmvn) --utt2spk=ark:$job/utt2spk scp:$job/cmvn.scp scp:$job/feats.scp ark:- |"
    if [ -f "$srcdir/final.mat" ]; then
      echo -n " splice-feats $(model_options splice) ark:- ark:- | transform-feats $srcdir/final.mat ark:- ark:- |"
    else
      echo -n " add-deltas $(model_options delta) ark:- ark:- |"
    fi
  else
    echo -n "ark:qbkaldi stream-features $(front_end_options) --spk2utt=$job/spk2utt $data $srcdir ark:- |"
  fi
  [[ -z $1 || ! -f $1/trans.1 ]] || echo -n " transform-feats --utt2spk=ark:$job/utt2spk ark:$1/trans.JOB ark:- ark:- |"
}

# Those of --adapt-opts that say how audio becomes frames.
front_end_options() { grep -oE -e '--kaldi-[a-z]+-config[= ]+[^ ]+' <<<"$adapt_opts" | tr '\n' ' ' || true; }

# boosted MODEL: the rxfilename of MODEL under --boost-silence.
boosted() {
  if [[ $boost_silence =~ ^1(\.0*)?$ ]]; then
    echo "$1"
  else
    echo "gmm-boost-silence --boost=$boost_silence $(<"${lang:-$graphdir}/phones/optional_silence.csl") $1 - |"
  fi
}

# adapted_lattices ADAPT-DIR LOG GRAPHS OPTION...: writes $dir/lat.JOB.gz with each speaker's own model.
# If $held_out names the data, each utterance has a model that has not heard it.
adapted_lattices() {
  local owners=ark:$sdata/JOB/utt2spk
  local models=ark,s,cs:-
  if [ -n "${held_out-}" ]; then
    owners=
    models=ark,o:- # they come in the order of the frames, which need not be sorted
  fi
  run_jobs "$2" "$qbkaldi" stream-models --source="$srcdir" ${cohort:+--cohort="$cohort"} \
    --boost-silence="$boost_silence" --spk2utt="$sdata/JOB/spk2utt" ${held_out:+--held-out="$held_out"} "$1" ark:- \| \
    gmm-latgen-map ${owners:+--utt2spk="$owners"} "${@:4}" \
    "$srcdir/final.mdl" "$models" "$3" "$(features "$dir")" "ark:| gzip -c >$dir/lat.JOB.gz"
  announce_missing_lattices "$2"
}

# announce_missing_lattices LOG: a decoder succeeds if it decodes anything at all, and later steps leave out the rest.
announce_missing_lattices() {
  local decoded total
  decoded=$(cat "$1".[0-9]*.log | awk '/^LOG \(gmm-latgen.* Done [0-9]+ utt/ { n += $4 } END { print n + 0 }')
  total=$(wc -l <"$sdata/../utt2spk")
  [ "$decoded" -eq "$total" ] || warn "only $decoded of $total utterances have a lattice; see $1.*.log."
}
