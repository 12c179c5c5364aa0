"""What `info` says of an HMnet, and its drawing in Graphviz's DOT language."""

import textwrap
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from qbkaldi.formats.describe import Facts
from qbkaldi.formats.hmnet.reader import read_network
from qbkaldi.formats.hmnet.system import missing_contexts, network_file
from qbkaldi.formats.hmnet.writer import spelt
from qbkaldi.model.context_table import MISSING
from qbkaldi.model.errors import UsageError
from qbkaldi.model.hmnet import Hmnet, Paths, find_paths

_LABEL_WIDTH = 40


def _load(source: Path) -> tuple[Hmnet, Paths]:
    path = network_file(source) or source
    net = read_network(path)
    return net, find_paths(net, str(path))


def describe(path: Path) -> Facts | None:
    if network_file(path) is None:
        return None
    net, paths = _load(path)
    lengths = Counter(map(len, paths.chains))
    by_length = ", ".join(f"{lengths[n]} of length {n}" for n in sorted(lengths))
    n_missing = sum(map(len, paths.gaps(net).values()))
    return [
        ("kind", "HMnet"),
        *(("comment", line) for line in net.comment.splitlines()),
        ("states", f"{len(net.states)}, with {net.mixtures.n_pdfs} densities"),
        ("Gaussians", str(net.mixtures.n_gaussians)),
        ("dimension", str(net.mixtures.dim)),
        ("phones", str(len(net.phones.names))),
        ("paths", f"{len(paths.chains)}: {by_length}"),
        ("contexts without a path", f"{n_missing} (--missing lists them)" if n_missing else "0"),
        ("features", net.pipeline.summary if net.pipeline else "no processing"),
    ]


def missing_lines(source: Path) -> Iterator[str]:
    """Each context without a path, and after a tab the states that backing off gives it."""
    return (f"{name}\t{states}" for name, states in missing_contexts(*_load(source)))


def drawing(source: Path, phone: str | None = None) -> Iterator[str]:
    """The lines of a DOT file, for all paths or those of one centre phone."""
    net, paths = _load(source)
    chains = paths.chains
    if phone is not None:
        if phone not in net.phones.ids:
            raise UsageError("--phone", f"{source} has no phone {phone!r}.")
        used = set(paths.grids[net.phones.ids[phone]].ravel().tolist()) - {MISSING}
        chains = [chains[index] for index in used]

    yield "digraph hmnet {\n  rankdir=LR;\n  node [shape=box, style=rounded];"
    yield "  start [shape=circle];\n  end [shape=doublecircle];"
    for place in sorted({place for chain in chains for place in chain}):
        yield f'  {net.states[place].number} [label="{_label(net, place)}"];'
    stops = (["start", *net.path_name(chain).split(), "end"] for chain in sorted(chains))
    yield from dict.fromkeys(f"  {a} -> {b};" for row in stops for a, b in pairwise(row))
    yield "}"


def _label(net: Hmnet, place: int) -> str:
    state = net.states[place]
    lines = [f"state {state.number}, stay {net.stay[place]:.2f}"]
    for side in ("left", "centre", "right"):
        lines += textwrap.wrap(f"{side}: {spelt(getattr(state, side), net.phones)}", _LABEL_WIDTH)
    return "".join(_escaped(line) + "\\l" for line in lines)


def _escaped(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
