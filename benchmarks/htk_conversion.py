"""Measures loading HTK's models, and what conversions do to recognition.

Needs Kaldi's programs on PATH.

python benchmarks/htk_conversion.py load
python benchmarks/htk_conversion.py an4 [--shared ../shared]
"""

import argparse
import json
import re
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from rapidfuzz.distance import Levenshtein

from qbkaldi.formats.htk.definitions import read_model_set
from qbkaldi.formats.htk.labels import read_mlf
from qbkaldi.formats.htk.modelset import ModelSet, Physical, write_model_set
from qbkaldi.formats.kaldi.keyed import read_symbols
from qbkaldi.formats.kaldi.tables import INTS, read_table
from qbkaldi.formats.lexicon.dictionary import read_dictionary
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.parameter_kinds import USER

N_STATES, N_COMPONENTS, DIM = 5100, 16, 39
WORD_COST = 40  # HVite -p -40


def load(work: Path) -> None:
    rng, n = np.random.default_rng(0), N_STATES * N_COMPONENTS
    densities = (
        np.full(n, 1 / N_COMPONENTS),
        rng.normal(size=(n, DIM)),
        rng.uniform(0.5, 2, (n, DIM)),
    )
    models = ModelSet(
        kind=USER,
        mixtures=Mixtures(*densities, np.arange(N_STATES + 1) * N_COMPONENTS),
        components=np.arange(n) % N_COMPONENTS + 1,
        declared=[N_COMPONENTS] * N_STATES,
        state_names={pdf: f"s{pdf}" for pdf in range(N_STATES)},
        matrices=[np.eye(5, k=1)],
        matrix_names={0: "T"},
        models={
            f"m{index}": Physical(tuple(rng.integers(N_STATES, size=3).tolist()), 0)
            for index in range(20_000)
        },
    )
    for name in ("text", "binary"):
        start = time.process_time()
        write_model_set(models, work / name, binary=name == "binary")
        written = time.process_time()
        read_model_set([work / name])
        times = (
            f"read in {time.process_time() - written:.1f} s, "
            f"written in {written - start:.1f} s of CPU"
        )
        print(f"{name}: {(work / name).stat().st_size / 1e6:.0f} MB, {n} Gaussians, {times}")


def recognise(an4: Path, name: str, exp: Path) -> dict[str, list[str]]:
    def run(command: str, stdin: str = "") -> None:
        subprocess.run(
            command.split(), cwd=exp, input=stdin.encode(), check=True, capture_output=True
        )

    convert = ["qbkaldi", "convert", "--to", "kaldi", name, "dict", "lists/eval.scp", str(exp)]
    subprocess.run(convert, cwd=an4, check=True, capture_output=True)
    words = read_symbols(exp / "lang/words.txt")
    loop = set(re.findall(r"(\w+)(?: \||;)", (an4 / "decode/wordloop.gram").read_text()))
    arcs = (
        f"{state} 1 {i} {i} {WORD_COST}\n"
        for state in (0, 1)
        for i, word in words.items()
        if word in loop
    )
    run("fstcompile - G.fst", "".join(arcs) + "1\n")
    run(
        "compile-graph --transition-scale=1 --self-loop-scale=1 "
        "--read-disambig-syms=lang/phones/disambig.int "
        "tree final.mdl lang/L_disambig.fst G.fst HCLG.fst"
    )
    run(
        "gmm-decode-faster --acoustic-scale=1 --beam=250 final.mdl HCLG.fst "
        "scp:data/feats.scp ark:words"
    )
    return {
        key: [words[i] for i in found.tolist()] for key, found in read_table(exp / "words", INTS)
    }


def compare_with_htk(an4: Path, work: Path) -> None:
    truth, oracle = (
        read_mlf(an4 / "labels/words.mlf"),
        json.loads((an4 / "oracle.json").read_text()),
    )
    sounds: dict[str, set[tuple[str, ...]]] = {}
    for entry in read_dictionary(an4 / "dict"):
        sounds.setdefault(entry.word, set()).add(entry.phones)
    for name in ("mono", "tri", "xwrd"):
        ours, htk = recognise(an4, name, work / name), read_mlf(an4 / f"decode/{name}.rec.mlf")
        theirs, spoken = (
            {key: [label.name for label in mlf.find(key) or ()] for key in ours}
            for mlf in (htk, truth)
        )
        errors = [
            sum(Levenshtein.distance(side[key], spoken[key]) for key in ours)
            for side in (ours, theirs)
        ]
        print(
            f"{name}: errors in {oracle['recognition'][name]['eval']['N']} words: "
            f"Kaldi {errors[0]}, HTK {errors[1]}"
        )
        for key, words in ours.items():
            for edit in Levenshtein.opcodes(theirs[key], words):
                old, new = (
                    theirs[key][edit.src_start : edit.src_end],
                    words[edit.dest_start : edit.dest_end],
                )
                if old != new:
                    same = len(old) == len(new) and all(
                        sounds[a] & sounds[b] for a, b in zip(old, new, strict=True)
                    )
                    print(
                        f"  {key}: HTK {' '.join(old)}, Kaldi {' '.join(new)}"
                        + " (homophones)" * same
                    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("what", choices=("load", "an4"))
    parser.add_argument("--shared", type=Path, default=Path("../shared"))
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if args.what == "load":
            load(Path(folder))
        else:
            compare_with_htk(args.shared.resolve() / "htk-an4", Path(folder))
