"""Kaldi's phonetic decision trees."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache

from qbkaldi.formats.kaldi.reader import Reader
from qbkaldi.formats.kaldi.streams import FileName, read_whole, serialised, write_whole
from qbkaldi.formats.kaldi.writer import Writer
from qbkaldi.model.context import PDF_CLASS, DecisionTree, Node, Question, Switch

MAX_DEPTH = 20_000
MAX_WIDTH = 32


def read_tree(rxfilename: FileName) -> DecisionTree:
    return read_whole(rxfilename, _parse_tree)


def write_tree(tree: DecisionTree, wxfilename: FileName, binary: bool = True) -> None:
    write_whole(wxfilename, _emit_tree, tree, binary)


def same_tree(first: DecisionTree, second: DecisionTree) -> bool:
    return serialised(_emit_tree, first, True) == serialised(_emit_tree, second, True)


def count_pdfs(tree: DecisionTree) -> int:
    """One more than the highest pdf of any leaf."""
    return 1 + max(leaves(tree), default=-1)


def leaves(tree: DecisionTree) -> Iterator[int]:
    """The pdf of every leaf that has one."""
    pending = [tree.root]
    while pending:
        node = pending.pop()
        if isinstance(node, Question):
            pending += (node.yes, node.no)
        elif isinstance(node, Switch):
            pending += node.children
        elif node is not None:
            yield node


@dataclass
class _Branch:
    """A node whose children are still being read. A switch has no `values`."""

    key: int
    values: frozenset[int] | None
    size: int
    children: list[Node] = field(default_factory=list)


@lru_cache(maxsize=1024)
def _shared_set(values: bytes) -> frozenset[int]:
    """A tree asks a few questions many times.

    With one set for each, a walk stays in the processor's cache.
    """
    return frozenset(memoryview(values).cast("i"))


def _open_branch(reader: Reader, token: str, width: int) -> _Branch:
    key = reader.integer()
    if not PDF_CLASS <= key < width:
        raise reader.error(f"a node asks about place {key} in a context of {width} phones.")
    if token == "SE":
        branch = _Branch(key, _shared_set(reader.int_list().tobytes()), 2)
        reader.expect("{")
    else:
        branch = _Branch(key, None, reader.count())
        reader.expect("(")
    return branch


def _close_branch(reader: Reader, branch: _Branch) -> Node:
    if branch.values is None:
        reader.expect(")")
        return Switch(branch.key, tuple(branch.children))
    reader.expect("}")
    return Question(branch.key, branch.values, *branch.children)


def _parse_nodes(reader: Reader, width: int) -> Node:
    top = _Branch(0, None, 1)
    path = [top]
    while not top.children:
        if len(path[-1].children) == path[-1].size:
            node = _close_branch(reader, path.pop())
            path[-1].children.append(node)
            continue
        token = reader.expect("CE", "SE", "TE", "NULL")
        if token == "CE":
            path[-1].children.append(reader.count())
        elif token == "NULL":
            path[-1].children.append(None)
        elif len(path) > MAX_DEPTH:
            raise reader.error(f"the tree is more than {MAX_DEPTH} levels deep.")
        else:
            path.append(_open_branch(reader, token, width))
    return top.children[0]


def _parse_tree(reader: Reader) -> DecisionTree:
    reader.expect("ContextDependency")
    width = reader.count()
    centre = reader.count()
    if not centre < width <= MAX_WIDTH:
        raise reader.error(
            f"the context has width {width} and centre {centre}; "
            f"expected centre < width <= {MAX_WIDTH}."
        )
    if reader.expect("ToPdf", "ToLength") == "ToLength":  # an old map that Kaldi, too, passes over
        _parse_nodes(reader, width)
        reader.expect("ToPdf")
    root = _parse_nodes(reader, width)
    reader.expect("EndContextDependency")
    return DecisionTree(width, centre, root)


def _emit_tree(writer: Writer, tree: DecisionTree) -> None:
    writer.token("ContextDependency")
    writer.integer(tree.width)
    writer.integer(tree.centre)
    writer.token("ToPdf")
    pending: list[Node | str] = [tree.root]
    while pending:
        node = pending.pop()
        if isinstance(node, str):
            writer.token(node)
            writer.newline()
        elif isinstance(node, Question):
            writer.token("SE")
            writer.integer(node.key)
            writer.int_list(sorted(node.values))
            writer.token("{")
            pending += ["}", node.no, node.yes]
        elif isinstance(node, Switch):
            writer.token("TE")
            writer.integer(node.key)
            writer.integer(len(node.children), unsigned=True)
            writer.token("(")
            pending += [")", *reversed(node.children)]
        elif node is None:
            writer.token("NULL")
        else:
            writer.token("CE")
            writer.integer(node)
    writer.token("EndContextDependency")
