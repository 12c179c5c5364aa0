"""Word errors and CPU time of `qbkaldi decode`, beside those of Kaldi's decoding scripts.

    python benchmarks/words.py --cohort exp/tri3_cohort data/test data/lang exp/tri3 exp/tri3/graph

Run it in a Kaldi recipe's folder, which has steps/, utils/, path.sh and local/score.sh. The rival
is steps/decode_fmllr.sh. With --per-utt it is steps/decode_basis_fmllr.sh on each utterance alone,
for which steps/get_fmllr_basis.sh must have run. Kaldi gets the best of local/score.sh's weights,
and that scoring is not timed; qbkaldi has its defaults. All runs on one core.
"""

import argparse
import math
import shutil
import tempfile
from pathlib import Path

from rapidfuzz.distance import Levenshtein
from speed_timing import cost_of, keep_bytecode


def rows(path):
    lines = map(str.split, Path(path).read_text(encoding="utf-8").splitlines())
    return {line[0]: line[1:] for line in lines if line}


def write_rows(path, table):
    lines = [" ".join([key, *values]) + "\n" for key, values in sorted(table.items())]
    path.write_text("".join(lines), encoding="utf-8")


def write_subset(data, folder, every, per_utt):
    """With `per_utt`, each utterance is a speaker, and keeps its real speaker's CMVN."""
    speakers = dict(list(rows(data / "spk2utt").items())[::every])
    cmvn = rows(data / "cmvn.scp")
    if per_utt:
        cmvn = {name: cmvn[speaker] for speaker, names in speakers.items() for name in names}
        speakers = {name: [name] for name in cmvn}
    owners = {name: [speaker] for speaker, names in speakers.items() for name in names}
    folder.mkdir()
    write_rows(folder / "spk2utt", speakers)
    write_rows(folder / "utt2spk", owners)
    write_rows(folder / "cmvn.scp", {speaker: cmvn[speaker] for speaker in speakers})
    for file in ("feats.scp", "text"):
        table = rows(data / file)
        write_rows(folder / file, {name: table[name] for name in owners})


def run_kaldi(script, data, args):
    """Its errors and its CPU seconds."""
    out = Path(tempfile.mkdtemp(prefix="decode_", dir=args.exp))  # the scripts look one folder up
    paths = {"graph": args.graph, "data": data, "out": out}
    try:
        decoding = f'{script} --nj 1 --skip-scoring true "$graph" "$data" "$out"'
        seconds = cost_of(f". ./path.sh; {decoding}", **paths).cpu
        cost_of('. ./path.sh; local/score.sh --cmd run.pl "$data" "$graph" "$out"', **paths)
        results = [path.read_text() for path in out.glob("**/wer_[0-9]*")]
        return min(int(text.split("[")[1].split("/")[0]) for text in results), seconds
    finally:
        shutil.rmtree(out)
        shutil.rmtree(f"{out}.si", ignore_errors=True)


def confidence_gain(said, out):
    """NIST's normalised cross entropy: 0 for the best constant, and 1 for an oracle."""
    confidences = {name: [] for name in said}
    for line in (out / "words.ctm").read_text(encoding="utf-8").splitlines():
        name, *_, confidence = line.split()
        confidences[name].append(min(max(float(confidence), 0.001), 0.999))
    chances = []
    n_right = 0
    for name, words in rows(out / "text").items():
        edits = Levenshtein.editops(said[name], words)
        wrong = {edit.dest_pos for edit in edits if edit.tag != "delete"}
        n_right += len(words) - len(wrong)
        for place, confidence in enumerate(confidences[name]):
            chances.append(1 - confidence if place in wrong else confidence)
    counts = [n_right, len(chances) - n_right]
    if not all(counts):
        return math.nan
    constant = sum(count * math.log(count / len(chances)) for count in counts)
    return 1 - sum(map(math.log, chances)) / constant


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name in ("data", "lang", "exp", "graph"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--cohort", type=Path, help="also decode with this cohort")
    parser.add_argument("--per-utt", action="store_true", help="adapt to each utterance alone")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="use every Nth speaker")
    args = parser.parse_args()
    script = "steps/decode_basis_fmllr.sh" if args.per_utt else "steps/decode_fmllr.sh"
    ours = "qbkaldi decode --per-utt" if args.per_utt else "qbkaldi decode"
    commands = {ours: ours}
    if args.cohort:
        commands[f"{ours} --cohort"] = f'{ours} --cohort "$cohort"'

    keep_bytecode()
    with tempfile.TemporaryDirectory() as scratch:
        data = Path(scratch, "data")
        write_subset(args.data, data, args.every, args.per_utt)
        said = rows(data / "text")
        n_words = sum(map(len, said.values()))
        print(f"{len(said)} utterances, {n_words} words\n")
        print("| | Word error, % | CPU seconds | Times as fast | Confidences' NCE |")
        print("| --- | --- | --- | --- | --- |")
        errors, rival = run_kaldi(script, data, args)
        print(f"| `{script}` | {100 * errors / n_words:.2f} | {rival:.0f} | | |", flush=True)
        for place, (title, command) in enumerate(commands.items()):
            out = Path(scratch, str(place))
            line = f'{command} --nj 1 --graph "$graph" "$data" "$lang" "$exp" "$out"'
            seconds = cost_of(line, **vars(args) | {"data": data, "out": out}).cpu
            found = rows(out / "text")
            errors = sum(Levenshtein.distance(said[name], found[name]) for name in said)
            print(
                f"| `{title}` | {100 * errors / n_words:.2f} | {seconds:.1f} "
                f"| {rival / seconds:.1f} | {confidence_gain(said, out):.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
