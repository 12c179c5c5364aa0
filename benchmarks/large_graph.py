"""The memory that a large const HCLG costs: in each of two jobs at once, and in Kaldi's decoder.

Linux only.

python benchmarks/large_graph.py DATA LANG SRC GRAPH

The large graph is many copies of GRAPH, in which every word leads to another copy, so a search
ranges over the whole file. DATA needs two speakers.
"""

import argparse
import shlex
import shutil
import struct
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
from speed_timing import cost_of

from qbkaldi.formats.kaldi.openfst import MAGIC, read_fst_rows

DECODE = (
    "gmm-latgen-faster --beam=10 --lattice-beam=6 --max-active=7000 --determinize-lattice=false"
)


def write_copies(source, folder, megabytes):
    rows = read_fst_rows(source / "HCLG.fst")
    n_copies = max(1, round(megabytes * 1e6 / (rows.states.nbytes + rows.arcs.nbytes)))
    shutil.copytree(source, folder, ignore=shutil.ignore_patterns("HCLG.fst"))
    with (folder / "HCLG.fst").open("wb") as file:
        file.write(
            MAGIC
            + b"".join(struct.pack("<i", len(name)) + name for name in (b"const", b"standard"))
        )
        file.write(
            struct.pack(
                "<iiQqqq",
                2,
                0,
                1,
                rows.start,
                n_copies * len(rows.states),
                n_copies * len(rows.arcs),
            )
        )
        for copy in range(n_copies):
            states = rows.states.copy()
            states["first"] += copy * len(rows.arcs)
            file.write(states.tobytes())
        for copy in range(n_copies):
            arcs = rows.arcs.copy()
            arcs["target"] += np.where(arcs["output"] > 0, arcs["output"] % n_copies, copy) * len(
                rows.states
            )
            file.write(arcs.tobytes())
    return (folder / "HCLG.fst").stat().st_size / 1e6


def memory_of(pid):
    """Megabytes: the process's own, and its fair share of all that it has in memory."""
    lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()[1:]
    sizes = {name: int(size) * 1024 / 1e6 for name, size, _ in map(str.split, lines)}
    return np.array([sizes["Anonymous:"], sizes["Pss:"]])


def peaks_of_two_jobs(words):
    """The largest job's own memory, and the sum of the jobs' shares."""
    own = together = 0
    with subprocess.Popen([*words, "--nj", "2"], stderr=subprocess.DEVNULL) as command:
        while command.poll() is None:
            with suppress(OSError, KeyError):  # a job has just ended
                jobs = Path(f"/proc/{command.pid}/task/{command.pid}/children").read_text().split()
                now = np.array([memory_of(pid) for pid in jobs]).reshape(-1, 2)
                own = max(own, now[:, 0].max(initial=0))
                together = max(together, now[:, 1].sum())
            time.sleep(0.2)
    if command.returncode:
        raise SystemExit(f"error: this failed: {' '.join(words)} --nj 2")
    return own, together


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name in ("data", "lang", "source", "graph"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--megabytes", type=float, default=269)
    args = parser.parse_args()
    model = args.source / "final.alimdl"
    if not model.exists():
        model = args.source / "final.mdl"

    print(f"{'Graph, MB':>10}{'Kaldi':>8}{'Ours':>8}{'Own, of 2 jobs':>16}{'2 jobs together':>17}")
    for megabytes in (0, args.megabytes):
        with tempfile.TemporaryDirectory() as temporary:
            graph = Path(temporary, "graph")
            size = write_copies(args.graph, graph, megabytes)
            features = f"ark:{temporary}/features"
            subprocess.run(
                ["qbkaldi", "stream-features", args.data, args.source, features], check=True
            )
            paths = {"model": model, "graph": graph, "features": features}
            kaldi = cost_of(
                f'{DECODE} "$model" "$graph/HCLG.fst" "$features" ark:/dev/null', **paths
            )
            words = [
                "qbkaldi",
                "adapt",
                "--method",
                "fmllr",
                "--graph",
                graph,
                args.data,
                args.lang,
                args.source,
            ]
            words = list(map(str, words))
            ours = cost_of(shlex.join([*words, f"{temporary}/one", "--nj", "1"]))
            own, together = peaks_of_two_jobs([*words, f"{temporary}/two"])
            print(
                f"{size:10.0f}{kaldi.megabytes:8.0f}{ours.megabytes:8.0f}{own:16.0f}{together:17.0f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
