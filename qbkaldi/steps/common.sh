# shellcheck shell=bash disable=SC2154
# What the stages share. Each sets its defaults and its $help_message, and then sources this file, which reads
# path.sh and the options, and leaves the other arguments in "$@".

echo "$0 $*"
[ -f ./path.sh ] && . ./path.sh
fail() { echo "$0: error: $*" >&2; exit 1; }
warn() { echo "$0: warning: $*" >&2; }
[ -f utils/parse_options.sh ] || fail "there is no utils/parse_options.sh; run this from the folder of a Kaldi recipe."
. utils/parse_options.sh
set -eo pipefail

# expect_arguments COUNT "$@": checks the command line, and finds qbkaldi.
expect_arguments() {
  [ $# -eq $(($1 + 1)) ] || { echo "$help_message" >&2; exit 2; }
  local argument
  for argument in "${@:2}"; do
    [[ $argument =~ ^[^][:space:]\"\'\`\$\\\;\&\|\<\>\(\)*?[{}]+$ && $argument != *JOB* ]] ||
      fail "Kaldi's scripts cannot pass on the path '$argument'; use one without spaces, shell characters or JOB."
  done
  [[ ${nj-1} =~ ^[1-9][0-9]*$ ]] || fail "--nj is '$nj'; expected a whole number from 1."
  [[ ${stage-0} =~ ^-?[0-9]+$ ]] || fail "--stage is '$stage'; expected a whole number."
  qbkaldi=$(command -v qbkaldi) || fail "qbkaldi is not on PATH; add its folder in path.sh."
}

expect_files() {
  local file
  for file; do [ -e "$file" ] || fail "there is no $file."; done
}

expect_other_folders() {
  [ ! "$1" -ef "$2" ] || fail "the output $1 is also the input $2; name another folder."
}

# add_options NAME VALUE ...: adds --NAME=VALUE to $options for each value that is not empty.
options=()
add_options() {
  while [ $# -gt 0 ]; do
    [ -z "$2" ] || options+=("--$1=$2")
    shift 2
  done
}

# add_words TEXT: adds the user's own options, apart by spaces.
add_words() {
  local words
  read -ra words <<<"$1"
  options+=("${words[@]}")
}

# add_fmllr_options: what --fmllr-update-type and --silence-weight of Kaldi's scripts mean here.
add_fmllr_options() {
  case $fmllr_update_type in
  full) ;;
  diag | offset)
    [[ $method != auto && -n $method ]] || method=fmllr
    add_options fmllr-type "$fmllr_update_type"
    ;;
  none) add_options auto-transform false ;;
  *) fail "--fmllr-update-type is '$fmllr_update_type'; expected full, diag, offset or none." ;;
  esac
  add_options fmllr-silence-weight "${silence_weight-}"
}

# split_speech DIR: splits $data for $nj jobs, and sets $sdata. Kaldi's tools need both lists of speakers, so where one
# is missing the lists are made in DIR/data. As for qbkaldi, each recording is then a speaker if nothing else is said.
split_speech() {
  local lists=$data
  if [[ ! -f $data/utt2spk || ! -f $data/spk2utt ]]; then
    lists=$1/data
    expect_other_folders "$lists" "$data"
    rm -rf "$lists"/split[0-9]* "$lists"/{text,feats.scp,cmvn.scp}
    mkdir -p "$lists"
    speakers_of_utterances | tr -d '\r' | LC_ALL=C sort -k 2,2 -k 1,1 >"$lists/utt2spk"
    awk '$2 != last { printf "%s%s", end, $2; last = $2 ""; end = "\n" } { printf " %s", $1 } END { print "" }' \
      "$lists/utt2spk" >"$lists/spk2utt"
    [ ! -f "$data/text" ] || cp "$data/text" "$lists"
  fi
  utils/split_data.sh "$lists" "$nj"
  sdata=$lists/split$nj
}

speakers_of_utterances() {
  if [ -f "$data/utt2spk" ]; then
    awk 'NF > 1 { print $1, $2 }' "$data/utt2spk"
  elif [ -f "$data/segments" ]; then
    awk 'NF > 1 { print $1, $2 }' "$data/segments"
  else
    expect_files "$data/wav.scp"
    awk 'NF > 1 { print $1, $1 }' "$data/wav.scp"
  fi
}

# run_in_jobs COMMAND DIR ARGUMENT...: qbkaldi hands its jobs to $cmd. It replaces its output folder as a whole,
# so that is DIR/result, and DIR/log outlives it.
run_in_jobs() {
  mkdir -p "$2/log"
  "$qbkaldi" "$1" --nj "$nj" --cmd "$cmd" "${options[@]}" "${@:3}" "$2/result" 2>&1 | tee "$2/log/$1.log"
}

# link_result DIR: lets DIR stand for DIR/result, in Kaldi's scripts and in qbkaldi's options.
link_result() {
  local entry name
  find "$1/" -maxdepth 1 -lname 'result/*' -delete
  for entry in "$1"/result/{*,.transforms-for}; do
    name=${entry##*/}
    [[ $name != log && -e $entry ]] || continue
    [ ! -e "$1/$name" ] || fail "$1/$name is in the way; remove it and run again, or use $1/result."
    ln -s "result/$name" "$1/$name"
  done
}

expect_one_matrix_each() {
  [ ! -e "$1/regtree_trans.ark" ] ||
    fail "$1 has a transform for each regression class, which Kaldi's scripts cannot apply; use one class."
}

# split_table COPIER TABLE KEYS OUTPUT: deals out TABLE as $sdata/JOB/KEYS says. OUTPUT is a wspecifier with JOB in it.
split_table() (
  scratch=$(mktemp -d) || exit
  trap 'rm -rf "$scratch"' EXIT
  "$1" --print-args=false "$2" "ark,scp:$scratch/ark,$scratch/scp" || exit
  for job in $(seq "$nj"); do
    utils/filter_scp.pl "$sdata/$job/$3" "$scratch/scp" | LC_ALL=C sort >"$scratch/part"
    [ -s "$scratch/part" ] || fail "$2 has nothing for $sdata/$job/$3."
    "$1" --print-args=false "scp:$scratch/part" "${4/JOB/$job}" || exit
  done
)

# expect_all_transforms FROM: Kaldi's programs would drop a speaker who has none, with no more than a line in a log.
expect_all_transforms() {
  local missing
  expect_one_matrix_each "$1"
  [ -f "$1/trans.ark" ] || return 0
  missing=$(feat-to-len --print-args=false "ark:$1/trans.ark" ark,t:- |
    utils/filter_scp.pl --exclude - "$sdata/../spk2utt" | awk 'NR == 1 { print $1 }')
  [ -z "$missing" ] || fail "$1 has no transform for the speaker $missing; adapt on data with this speaker."
}

# try_first_speaker COMMAND ARGUMENT...: lets qbkaldi check that the inputs belong together, before anything is replaced.
try_first_speaker() {
  local said
  said=$("$qbkaldi" "$1" --spk2utt=<(head -n 1 "$sdata/../spk2utt") "${@:2}" ark:/dev/null 2>&1) ||
    fail "${said#*error: }"
}

# split_transforms FROM DIR: writes DIR/trans.JOB for $sdata, if FROM has transforms.
split_transforms() {
  expect_all_transforms "$1"
  rm -f "$2"/trans.[0-9]*
  [ -f "$1/trans.ark" ] || return 0
  split_table copy-matrix "ark:$1/trans.ark" spk2utt "ark:$2/trans.JOB" 2>"$2/log/split_transforms.log" ||
    fail "the transforms could not be split; see $2/log/split_transforms.log."
}

# copy_system DIR: what Kaldi's training scripts expect of $srcdir and $lang beside alignments or lattices.
copy_system() {
  local name
  for name in tree final.{mdl,alimdl,occs,mat} full.mat {cmvn,delta,splice}_opts; do
    rm -f "$1/$name"
    [ ! -f "$srcdir/$name" ] || cp "$srcdir/$name" "$1"
  done
  cp "$lang/phones.txt" "$1"
}

# compile_graphs DIR OPTION...: writes DIR/fsts.JOB.gz, the graphs of the transcripts, with Kaldi's compile-train-graphs.
compile_graphs() {
  local words="ark:utils/sym2int.pl --map-oov $(<"$lang/oov.int") -f 2- $lang/words.txt $sdata/JOB/text |"
  rm -f "$1"/fsts.[0-9]*.gz
  run_jobs "$1/log/compile_graphs" compile-train-graphs --read-disambig-syms="$lang/phones/disambig.int" "${@:2}" \
    "$srcdir/tree" "$srcdir/final.mdl" "$lang/L.fst" "$words" "ark:| gzip -c >$1/fsts.JOB.gz"
}

# run_jobs LOG WORD...: runs a pipeline for each job, with the log LOG.JOB.log, and quotes the first error.
run_jobs() {
  rm -f "$1".[0-9]*.log
  $cmd JOB=1:"$nj" "$1.JOB.log" set -o pipefail \; "${@:2}" ||
    fail "a job failed; see $1.*.log. $(grep -m 1 -H -E '^(error:|ERROR)' "$1".[0-9]*.log | head -n 1)"
}
