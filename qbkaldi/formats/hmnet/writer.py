"""Writes an HMnet file."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from qbkaldi.formats.disk.files import fields, write_text
from qbkaldi.formats.hmnet.header import numbers, pipeline_lines, quoted
from qbkaldi.formats.hmnet.reader import ARRAYS, KIND, VERSION
from qbkaldi.formats.stored.store import write_store
from qbkaldi.model.hmnet import EDGE, EDGE_NAME, Hmnet
from qbkaldi.model.lexicon import PhoneSet
from qbkaldi.model.mixtures import Mixtures

_LONG_SET = 40  # letters; a longer set that several states use becomes a class


def write_network(net: Hmnet, path: Path) -> None:
    """In binary if the name ends in `.bin`: the same text, but with its Gaussians as arrays."""
    net.mixtures.check("the network to be written")
    if path.suffix == ".bin":
        arrays = {
            name: np.asarray(getattr(net.mixtures, name), kind) for name, kind in ARRAYS.items()
        }
        write_store(path, KIND, VERSION, {"text": "\n".join(_lines(net, gaussians=False))}, arrays)
    else:
        write_text(path, "\n".join(_lines(net, gaussians=True)) + "\n")


def spelt(members: frozenset[int], phones: PhoneSet) -> str:
    """A set of neighbours, or what it lacks if that is shorter."""

    def names(some: Iterable[int]) -> str:
        return " ".join(
            quoted(phones.names[phone]) if phone else EDGE_NAME for phone in sorted(some)
        )

    others = {EDGE, *phones.names} - members
    if not others:
        return "*"
    if len(others) + 2 < len(members):
        return f"* except {names(others)}"
    return names(members)


def _lines(net: Hmnet, *, gaussians: bool) -> Iterator[str]:
    uses = Counter(
        members for state in net.states for members in (state.left, state.centre, state.right)
    )
    texts = {members: spelt(members, net.phones) for members in uses}
    yield from _header(net)

    common = [
        members for members, count in uses.items() if count > 1 and len(texts[members]) > _LONG_SET
    ]
    for index, members in enumerate(common, 1):
        yield f"class ${index} {texts[members]}"
        texts[members] = f"${index}"
    yield "start " + " ".join(str(state.number) for state in net.states if state.starts)

    owners: dict[int, int] = {}
    for state, stay in zip(net.states, net.stay.tolist(), strict=True):
        yield f"\nstate {state.number}"
        yield f"  left {texts[state.left]}"
        yield f"  centre {texts[state.centre]}"
        yield f"  right {texts[state.right]}"
        onward = net.path_name(state.successors)
        if state.ends:
            onward += " end"
        yield f"  next {onward.strip()}"
        yield f"  stay {min(stay, 1 - 1e-9):.9g}"

        owner = owners.setdefault(state.pdf, state.number)
        if owner != state.number:
            yield f"  density-of {owner}"
            continue
        if net.occupancies is not None:
            yield f"  frames {net.occupancies[state.pdf]:.9g}"
        if gaussians:
            yield from _gaussians(net.mixtures, state.pdf)


def _header(net: Hmnet) -> Iterator[str]:
    yield f"{KIND} {VERSION}"
    for line in net.comment.splitlines():
        words = [f"\\{word}" if word[0] in "\\#" else word for word in fields(line)]
        yield " ".join(["comment", *words])
    yield f"dimension {net.mixtures.dim}"
    yield f"frame-seconds {net.frame_seconds:.9g}"
    if net.pipeline:
        yield from pipeline_lines(net.pipeline)
    if net.variance_floor is not None:
        yield f"variance-floor {numbers(net.variance_floor)}"
    yield "phones " + " ".join(quoted(name) for _, name in sorted(net.phones.names.items()))
    if net.phones.silence:
        yield f"silence {spelt(net.phones.silence, net.phones)}"


def _gaussians(mixtures: Mixtures, pdf: int) -> Iterator[str]:
    for row in range(mixtures.offsets[pdf], mixtures.offsets[pdf + 1]):
        yield f"  gaussian {mixtures.weights[row]:.9g}"
        yield f"    mean {numbers(mixtures.means[row])}"
        yield f"    variance {numbers(mixtures.variances[row])}"
