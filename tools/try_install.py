"""Check an installed qbkaldi by doing its main jobs on the demo system.

It needs nothing else, and runs anywhere.

python tools/try_install.py
"""

import json
import subprocess
import sys
import tempfile
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

import numpy as np

DEMO = Path(str(files("qbkaldi"))) / "demo_system"


def qbkaldi(*words: str | Path) -> None:
    subprocess.run(
        [sys.executable, "-m", "qbkaldi", *words], cwd=DEMO, check=True, stdout=subprocess.DEVNULL
    )


def check_aligning(out: Path) -> None:
    qbkaldi("align", "--textgrids", "data/test", "lang", "exp", out)
    n_utterances = len((DEMO / "data/test/text").read_bytes().splitlines())
    n_grids = len(list(out.rglob("*.TextGrid")))
    if n_grids != n_utterances:
        sys.exit(f"error: {n_grids} TextGrids were written for {n_utterances} utterances.")


def check_adapting(out: Path) -> None:
    result = out.with_suffix(".json")
    qbkaldi("adapt", "--nj", "2", "data/adapt", "lang", "exp", out)
    qbkaldi("evaluate", "--json", result, "--graph", "exp/graph", "data/test", "lang", "exp", out)
    total = json.loads(result.read_bytes())["total"]
    before = total["unadapted_errors"]
    after = total["adapted_errors"]
    print(f"Adapting took the errors from {before} to {after}, in {total['tokens']} words.")
    if after > before / 2:
        sys.exit("error: adapting should halve the demo system's errors.")


def check_refusals() -> None:
    """Each compiled module's errors must reach Python, whichever was loaded first."""
    from qbkaldi.model import _loops  # isort: skip
    from qbkaldi.engine import _kernels

    with suppress(ValueError):
        _kernels.TableScorer(np.zeros(3, np.float32))
        sys.exit("error: the kernels took a vector for a matrix.")
    with suppress(ValueError):
        _loops.column_moments(np.zeros(3, np.float32))
        sys.exit("error: the loops took a vector for a matrix.")


if __name__ == "__main__":
    check_refusals()
    with tempfile.TemporaryDirectory() as folder:
        check_aligning(Path(folder, "aligned"))
        check_adapting(Path(folder, "adapted"))
