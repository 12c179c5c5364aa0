"""Base classes (`~b`) and regression trees (`~r`): which Gaussians share a transform."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qbkaldi.formats.disk.files import write_text
from qbkaldi.formats.htk.modelset import ModelSet
from qbkaldi.formats.htk.names import Wildcard, has_wildcard, quote, unquote
from qbkaldi.formats.htk.tokens import END, Scanner
from qbkaldi.model.arrays import Ints
from qbkaldi.model.errors import InputError
from qbkaldi.model.regression import RegressionTree

_NAME = rb""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|[^\s.,()"'][^\s.,()]*"""
_INDEX = rb"\[\s*(\d{1,9}(?:\s*[-,]\s*\d{1,9})*)\s*\]"
_ITEM = re.compile(
    rb"\s*(\([^()]*\)|%b)\.state%b(?:\.stream\[1\])?(?:\.mix%b)?\s*(?:,|\Z)"
    % (_NAME, _INDEX, _INDEX),
    re.IGNORECASE,
)
_ANOTHER_SYSTEM = "Check that the classes were made for these models."


class Item(NamedTuple):
    """Gaussians, as in `(a,b*).state[2-4].mix[1,3]`."""

    models: list[str]  # patterns
    states: list[range]
    components: list[range]


@dataclass(frozen=True, eq=False)
class BaseClasses:
    members: Sequence[Sequence[Item]]
    source: Path

    def leaves(self, models: ModelSet, aliases: Mapping[str, str] | None = None) -> Ints:
        """The class of each Gaussian, from 0.

        `aliases` gives the physical model of each logical name.
        """
        offsets = models.mixtures.offsets.tolist()
        components = models.components.tolist()
        leaves = np.full(len(components), -1, np.int32)
        for leaf, items in enumerate(self.members):
            for item in items:
                for pdf in self._pdfs(item, models, aliases or {}):
                    for gaussian in range(offsets[pdf], offsets[pdf + 1]):
                        if any(components[gaussian] in span for span in item.components):
                            if leaves[gaussian] not in (-1, leaf):
                                problem = (
                                    f"classes {leaves[gaussian] + 1} and "
                                    f"{leaf + 1} share a Gaussian."
                                )
                                raise InputError(self.source, problem, _ANOTHER_SYSTEM)
                            leaves[gaussian] = leaf

        pdfs_in_use = [pdf for model in models.models.values() for pdf in model.pdfs]
        used = np.isin(models.mixtures.pdfs, pdfs_in_use)
        if missed := int((leaves[used] < 0).sum()):
            raise InputError(
                self.source,
                f"{missed} of {len(leaves)} Gaussians are in no class.",
                _ANOTHER_SYSTEM,
            )
        return np.maximum(leaves, 0)

    def _pdfs(self, item: Item, models: ModelSet, aliases: Mapping[str, str]) -> set[int]:
        names = [aliases.get(pattern, pattern) for pattern in item.models]
        if any(map(has_wildcard, item.models)) or not all(name in models.models for name in names):
            accepts = Wildcard(item.models).fullmatch
            names = [name for name in models.models if accepts(name)]
            names += [physical for logical, physical in aliases.items() if accepts(logical)]
        pdfs = set()
        for name in set(names):
            for number, pdf in enumerate(models.models[name].pdfs, 2):
                if any(number in span for span in item.states):
                    pdfs.add(pdf)
        return pdfs


@dataclass(frozen=True, eq=False)
class ClassTree:
    classes: BaseClasses | str  # or the name of their file
    parents: Ints  # as in `RegressionTree`
    n_leaves: int


def _ranges(text: bytes) -> list[range]:
    ranges = []
    for part in text.split(b","):
        bounds = [int(number) for number in part.split(b"-")]
        ranges.append(range(bounds[0], bounds[-1] + 1))
    return ranges


def _parse_items(scanner: Scanner) -> list[Item]:
    text = scanner.braces().strip()
    at = 0
    items = []
    while at < len(text):
        match = _ITEM.match(text, at)
        if not match:
            raise scanner.error(
                f"found {text[at : at + 40]!r}; expected an item such as a.state[2].mix[1-4]."
            )
        patterns = [unquote(name) for name in re.findall(_NAME, match[1])]
        items.append(Item(patterns, _ranges(match[2]), _ranges(match[3] or b"1-32767")))
        at = match.end()
    return items


def parse_base_classes(scanner: Scanner) -> BaseClasses:
    scanner.expect("MMFIDMASK")
    scanner.name()
    scanner.expect("PARAMETERS")
    parameters = scanner.name()
    if parameters != "MIXBASE":
        raise scanner.error(
            f"the classes are of {parameters}; expected MIXBASE.",
            "Make classes of whole Gaussians.",
        )
    if scanner.accept("STREAMINFO"):
        scanner.integer(1, 1)
        scanner.integer()
    scanner.expect("NUMCLASSES")
    members = []
    for number in range(1, scanner.integer(wide=True) + 1):
        scanner.expect("CLASS")
        scanner.integer(number, number, wide=True)
        members.append(_parse_items(scanner))
    return BaseClasses(members, scanner.path)


def parse_class_reference(scanner: Scanner) -> BaseClasses | str:
    scanner.expect("BASECLASS")
    if scanner.accept("~b"):
        return scanner.name()
    return parse_base_classes(scanner)


def parse_class_tree(scanner: Scanner) -> ClassTree:
    classes = parse_class_reference(scanner)
    nodes: dict[int, list[int]] = {}  # children: other nodes, or minus the number of a base class
    while scanner.peek() in ("NODE", "TNODE"):
        sign = 1 if scanner.take() == "NODE" else -1
        number = scanner.integer(wide=True)
        n_children = scanner.integer(wide=True)
        nodes[number] = [sign * scanner.integer(wide=True) for _ in range(n_children)]

    children = sorted(child for below in nodes.values() for child in below)
    n_leaves = sum(child < 0 for child in children)
    leaves = list(range(-n_leaves, 0))
    order = [1]  # parents before children
    if 1 in nodes and children == [*leaves, *sorted(nodes.keys() - {1})]:
        for node in order:
            order += [child for child in nodes[node] if child > 0]
    reaches_all = 1 in nodes and len(order) == len(nodes)
    if not reaches_all or not leaves or children[:n_leaves] != leaves:
        raise scanner.error(
            "the nodes do not form one tree under node 1 that holds each base class once."
        )

    inner = [node for node in reversed(order) if len(nodes[node]) > 1 or nodes[node][0] > 0]
    places = {-number: number - 1 for number in range(1, n_leaves + 1)}
    places |= {node: n_leaves + place for place, node in enumerate(inner)}
    # A node with one class is the same as that class.
    places |= {node: places[nodes[node][0]] for node in order if node not in places}
    parents = np.arange(n_leaves + len(inner), dtype=np.int32)
    for node in inner:
        parents[[places[child] for child in nodes[node]]] = places[node]
    return ClassTree(classes, parents, n_leaves)


def read_classes(path: Path) -> BaseClasses | ClassTree:
    """Read a file of base classes, or a regression tree."""
    scanner = Scanner(path)
    if scanner.peek() not in ("~b", "~r"):
        raise scanner.unexpected("~b or ~r")
    kind = scanner.take()
    scanner.name()
    result: BaseClasses | ClassTree
    if kind == "~b":
        result = parse_base_classes(scanner)
    else:
        result = parse_class_tree(scanner)
    scanner.expect(END)
    return result


def locate(name: str, folders: Sequence[Path], referrer: Path) -> Path:
    """The file of a macro that `referrer` names: beside it, or in `folders`, like HTK's `-J`."""
    for folder in (referrer.parent, *folders):
        if (folder / name).is_file():
            return folder / name
    raise InputError(
        referrer,
        f'refers to "{name}", but no such file is found.',
        "Put that file beside this one.",
    )


def resolve(classes: BaseClasses | str, folders: Sequence[Path], referrer: Path) -> BaseClasses:
    if not isinstance(classes, str):
        return classes
    found = read_classes(locate(classes, folders, referrer))
    if not isinstance(found, BaseClasses):
        raise InputError(referrer, f'"{classes}" is a regression tree; expected base classes.')
    return found


def flat_tree(leaves: Ints, n_leaves: int) -> RegressionTree:
    """Base classes directly under one root."""
    if n_leaves > 1:
        parents = np.full(n_leaves + 1, n_leaves, np.int32)
    else:
        parents = np.zeros(1, np.int32)
    return RegressionTree(parents, n_leaves, leaves)


def read_regression_tree(
    path: Path, models: ModelSet, aliases: Mapping[str, str] | None = None
) -> RegressionTree:
    """The tree, or the plain base classes, that a file lays over `models`."""
    found = read_classes(path)
    if isinstance(found, BaseClasses):
        return flat_tree(found.leaves(models, aliases), len(found.members))
    classes = resolve(found.classes, (), path)
    if len(classes.members) != found.n_leaves:
        raise InputError(
            path,
            f"has {found.n_leaves} base classes, but {classes.source} has {len(classes.members)}.",
        )
    return RegressionTree(found.parents, found.n_leaves, classes.leaves(models, aliases))


class UnnameableState(InputError):
    """No item list selects this state alone."""


def _state_items(models: ModelSet, path: Path) -> dict[int, str]:
    """For each pdf in use, an item that HTK takes for it and for no other."""
    items: dict[int, str] = {}
    for name in sorted(models.models, key=has_wildcard):
        pdfs = models.models[name].pdfs
        if re.fullmatch(r"[-+_A-Za-z0-9]+", name):
            spelt = name
        else:
            spelt = quote(name)
        for place, pdf in enumerate(pdfs):
            if pdf in items:
                continue
            if has_wildcard(name) and (other := _also_selected(name, place, models)):
                problem = (
                    f"HTK takes the model {name} for a pattern that also fits {other}, "
                    "so no class can name it."
                )
                raise UnnameableState(path.name, problem, "Rename that phone, or use one class.")
            items[pdf] = f"{spelt}.state[{place + 2}]"
    return items


def _also_selected(name: str, place: int, models: ModelSet) -> str | None:
    """A model that fits `name` as a pattern, and has another pdf as emitting state `place`."""
    pdf = models.models[name].pdfs[place]
    for other in filter(Wildcard([name]).fullmatch, models.models):
        pdfs = models.models[other].pdfs
        if place < len(pdfs) and pdfs[place] != pdf:
            return other
    return None


def write_base_classes(leaves: Ints | None, models: ModelSet, path: Path) -> None:
    """Write the class of each Gaussian, or one class for all. The macro takes the file's name."""
    if leaves is None:
        last_state = max(len(model.pdfs) for model in models.models.values()) + 1
        members = [[f"*.state[2-{last_state}].mix[1-{max(models.declared)}]"]]
    else:
        owners = _state_items(models, path)
        members = [[] for _ in range(int(leaves.max()) + 1)]
        pdfs = models.mixtures.pdfs.tolist()
        numbers = models.components.tolist()
        for leaf, pdf, number in zip(leaves, pdfs, numbers, strict=True):
            if pdf in owners:
                members[leaf].append(f"{owners[pdf]}.mix[{number}]")

    lines = [f"~b {quote(path.name)}", "<MMFIDMASK> *", "<PARAMETERS> MIXBASE"]
    lines.append(f"<NUMCLASSES> {len(members)}")
    for number, items in enumerate(members, 1):
        lines.append(f"<CLASS> {number} {{{','.join(items)}}}")
    write_text(path, "\n".join(lines) + "\n")


def write_regression_tree(tree: RegressionTree, models: ModelSet, path: Path) -> None:
    """Write the tree, and beside it its base classes, with the suffix `.base`.

    HTK's root is node 1.
    """
    base = path.with_suffix(".base")
    n_nodes = len(tree.parents)
    write_base_classes(tree.leaves, models, base)
    lines = [f"~r {quote(path.name)}", f"<BASECLASS>~b {quote(base.name)}"]
    for node in reversed(range(n_nodes)):
        number = n_nodes - node
        if node < tree.n_leaves:
            lines.append(f"<TNODE> {number} 1 {node + 1}")
        else:
            children = sorted((n_nodes - np.flatnonzero(tree.parents[:-1] == node)).tolist())
            lines.append(" ".join(map(str, ["<NODE>", number, len(children), *children])))
    write_text(path, "\n".join(lines) + "\n")
