"""Describe a file, a folder, or a Kaldi table such as ark:FILE.

All of it is read, so damage is reported.

qbkaldi info exp/tri1
qbkaldi info scp:data/dev/feats.scp
"""

import argparse
import os
from pathlib import Path

from qbkaldi.cli.options import Parser
from qbkaldi.formats.kaldi.describe_tables import describe_table
from qbkaldi.formats.kaldi.specifiers import is_specifier
from qbkaldi.model.errors import UsageError
from qbkaldi.stages.info import describe


def add_arguments(parser: Parser) -> None:
    parser.usage = "qbkaldi info [options] FILE"
    parser.add_argument("file", metavar="FILE", help="a file, a folder or an rspecifier")
    group = parser.add_argument_group("for an HMnet")
    parser.add_switch(
        "--draw", "print the network in Graphviz's DOT language, as for `dot -Tsvg`", group=group
    )
    group.add_argument("--phone", metavar="NAME", help="draw only the paths of this centre phone")
    parser.add_switch(
        "--missing",
        "list the contexts without a path, and the states they back off to",
        group=group,
    )
    parser.feature("--draw", "--phone", "--missing", "--no-pipes")


def _print_network(args: argparse.Namespace) -> None:
    from qbkaldi.formats.hmnet.describe import drawing, missing_lines

    if args.missing and (args.draw or args.phone):
        raise UsageError(
            "--missing", "does not go with --draw or --phone.", "Ask for one at a time."
        )
    if args.missing:
        lines = missing_lines(Path(args.file))
    else:
        lines = drawing(Path(args.file), args.phone)
    for line in lines:
        print(line)


def run(args: argparse.Namespace) -> None:
    if args.draw or args.phone or args.missing:
        return _print_network(args)
    if is_specifier(args.file) and not os.path.exists(args.file):
        facts = describe_table(args.file)
    else:
        facts = describe(Path(args.file))
    width = max(len(name) for name, _ in facts) + 2
    for name, value in facts:
        shown = "".join(letter if letter >= " " else repr(letter)[1:-1] for letter in str(value))
        print(f"{name + ':':{width}}{shown}")
