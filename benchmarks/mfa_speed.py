"""From audio to TextGrids, beside `mfa align` with the same model: docs/speed.md.

    python benchmarks/mfa_speed.py [--mfa DIR] [--copies N] [--reference DIR] CORPUS DICTIONARY MODEL

CORPUS has a folder for each speaker. MODEL is an MFA zip, or a Kaldi system like speechocean's
tri3, which is packed as one. Both sides have one job and one thread. Times are CPU seconds of the
whole command, the least of some runs, so MFA's first compilation with Numba does not count.
"""

import argparse
import json
import os
import re
import shutil
import tempfile
import zipfile
from pathlib import Path

import numpy as np
from speed_timing import cost_of, keep_bytecode

from qbkaldi.stages.evaluation.boundaries import compare_boundaries
from qbkaldi.stages.evaluation.tables import columns

INPUTS = '"$CORPUS" "$DICTIONARY" "$MODEL" "$OUT"'
COMMANDS = {
    "mfa align": f'PATH="$MFA:$PATH" mfa align {INPUTS} --clean --quiet --num_jobs 1 --no_use_mp',
    "qbkaldi align": f"qbkaldi align --nj 1 {INPUTS}",
    "  --method fmllr": f"qbkaldi align --nj 1 --method fmllr {INPUTS}",
    "  --method auto": f"qbkaldi align --nj 1 --method auto {INPUTS}",
}


def pack_for_mfa(system: Path, path: Path) -> None:
    """The system has LDA, Kaldi's default MFCCs without energy, and the silences SIL and SPN."""
    table = re.sub(
        r"^(SIL|SPN)",
        lambda name: name[0].lower(),
        (system / "phones.txt").read_text("utf-8"),
        flags=re.MULTILINE,
    )
    meta = {
        "version": "3.0.0",
        "architecture": "gmm-hmm",
        "phones": sorted(set(re.findall(r"^([A-Z]\w*)_S ", table, flags=re.MULTILINE))),
        "position_dependent_phones": True,
        "features": {
            "feature_type": "mfcc",
            "use_energy": False,
            "frame_shift": 10,
            "snip_edges": True,
            "high_frequency": 8000,
            "uses_cmvn": True,
            "uses_deltas": False,
            "uses_splices": True,
            "uses_speaker_adaptation": True,
        },
    }
    with zipfile.ZipFile(path, "w") as package:
        package.writestr("model/meta.json", json.dumps(meta))
        package.writestr("model/phones.txt", re.sub(r"#\d+ \d+\n", "", table))
        package.write(system / "final.mat", "model/lda.mat")
        for name in ("final.mdl", "final.alimdl", "tree"):
            package.write(system / name, f"model/{name}")


def multiply(corpus: Path, n_copies: int, target: Path) -> None:
    """Each copy of a speaker is a new one. Only the first copy's files keep their names."""
    shutil.copytree(corpus, target)
    for copy in range(1, n_copies):
        for path in corpus.glob("*/*"):
            folder = target / f"{path.parent.name}-{copy}"
            folder.mkdir(exist_ok=True)
            shutil.copyfile(path, folder / f"{copy}-{path.name}")


def phone_error(reference: Path | None, aligned: Path) -> str:
    if reference is None:
        return ""
    boundaries = compare_boundaries(reference, aligned).boundaries
    return f"{np.mean([abs(each.error) for each in boundaries if each.unit == 'phones']):.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name in ("corpus", "dictionary", "model"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--mfa", type=Path, help="the bin folder of MFA's conda environment")
    parser.add_argument("--copies", type=int, default=1, help="of the corpus, to make it larger")
    parser.add_argument("--reference", type=Path, help="TextGrids, for the phones' mean error")
    parser.add_argument("--runs", type=int, default=2)
    args = parser.parse_args()
    mfa = shutil.which("mfa", path=args.mfa) or parser.error("mfa is not found; give --mfa")
    keep_bytecode()

    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        multiply(args.corpus, args.copies, work / "corpus")
        model = args.model
        if model.is_dir():
            model = work / "model.zip"
            pack_for_mfa(args.model, model)
        out = work / "out"
        variables = {
            "MFA": os.path.abspath(Path(mfa).parent),
            "MFA_ROOT_DIR": work / "mfa",
            "CORPUS": work / "corpus",
            "DICTIONARY": args.dictionary,
            "MODEL": model,
            "OUT": out,
        }
        rows = []
        seconds = []
        for name, command in COMMANDS.items():
            costs = []
            for _ in range(args.runs):
                shutil.rmtree(out, ignore_errors=True)
                costs.append(cost_of(command, **variables))
            cost = min(costs)
            seconds.append(cost.cpu)
            figures = f"{cost.cpu:.1f}", f"{seconds[0] / cost.cpu:.1f}", f"{cost.megabytes:.0f}"
            n_written = len(list(out.rglob("*.TextGrid")))
            rows.append([name, *figures, str(n_written), phone_error(args.reference, out)])
    print(columns([["", "CPU s", "times as fast", "MB", "TextGrids", "phones ms"], *rows]))


if __name__ == "__main__":
    main()
