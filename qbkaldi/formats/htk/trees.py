"""The decision trees that HHEd's `ST` command saves.

They give tied states to contexts that a list lacks.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from qbkaldi.formats.disk.files import encode, read_lines
from qbkaldi.formats.htk.names import Wildcard, split_names, unquote
from qbkaldi.model.errors import InputError

_QUESTION = re.compile(r"""QS\s+('[^']*'|"[^"]*"|\S+)\s*\{(.*)\}""")
_PATTERN = re.compile(rb""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|[^\s,]+""")
_HEAD = re.compile(r"(.+)\[(\d{1,4})\]")
_NODE = re.compile(r"0|-\d{1,9}")

Nodes = Mapping[str, tuple[str, str, str]]
"""(question, no, yes) by node number. A branch that is not a node's number is a state's name."""


@dataclass(frozen=True, eq=False)
class Trees:
    questions: Mapping[str, Wildcard]
    # By (phone, state); a tree without questions is its one state.
    trees: Mapping[tuple[str, int], Nodes | str]
    source: Path

    def states(self, phone: str, state: int, names: Sequence[str]) -> list[str]:
        """The `~s` macro that one state of each logical model leads to."""
        tree = self.trees[phone, state]
        if isinstance(tree, str):
            return [tree] * len(names)
        leaves = []
        for name in names:
            node = "0"
            while node in tree:
                question, no, yes = tree[node]
                node = yes if self.questions[question].fullmatch(name) else no
            leaves.append(node)
        return leaves


def read_trees(path: Path) -> Trees:
    questions: dict[str, Wildcard] = {}
    trees: dict[tuple[str, int], Nodes | str] = {}
    lines = read_lines(path)
    for number, line in lines:
        where = f"{path}, line {number}"
        if question := _QUESTION.fullmatch(line):
            name = unquote(encode(question[1]))
            patterns = _PATTERN.findall(encode(question[2]))
            questions[name] = Wildcard(map(unquote, patterns))
        elif head := _HEAD.fullmatch(line):
            phone = unquote(encode(head[1]))
            trees[phone, int(head[2])] = _read_tree(lines, questions, where)
        else:
            problem = (
                f"found {line[:60]!r}; expected a QS question, "
                "or the head of a state's tree such as aa[2]."
            )
            raise InputError(where, problem, "Give the file that HHEd's ST command wrote after TB.")
    return Trees(questions, trees, path)


def _read_tree(
    lines: Iterator[tuple[int, str]], questions: Mapping[str, object], where: str
) -> Nodes | str:
    first = split_names(next(lines, (0, ""))[1])
    if len(first) != 1:
        raise InputError(where, "this tree is followed by neither a state's name nor a brace.")
    if first != ["{"]:
        return first[0]

    nodes = {}
    for number, line in lines:
        row = split_names(line)
        if row == ["}"]:
            break
        if len(row) != 4 or not _NODE.fullmatch(row[0]) or row[1] not in questions:
            raise InputError(
                where,
                f"line {number} should hold a node, a question defined above, and two branches.",
            )
        nodes[row[0]] = (row[1], row[2], row[3])

    branches = [branch for _, *both in nodes.values() for branch in both if _NODE.fullmatch(branch)]
    if sorted([*branches, "0"]) != sorted(nodes):
        raise InputError(
            where,
            "the nodes of this tree do not each hang under one other, with node 0 at the top.",
        )
    return nodes
