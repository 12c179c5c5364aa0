"""Adapt a small synthetic system to four voices that it never heard, print the errors, and draw a
learning curve.

qbkaldi demo
qbkaldi demo --copy tutorial
"""

import argparse
import os
from pathlib import Path

from qbkaldi.cli.options import Parser
from qbkaldi.stages.demo import copy_demo_system, demo


def add_arguments(parser: Parser) -> None:
    parser.usage = "qbkaldi demo [--copy] [OUT]"
    doc = "the folder to write (default: qbkaldi-demo)"
    parser.add_argument("out", nargs="?", default="qbkaldi-demo", metavar="OUT", help=doc)
    doc = "only copy the system, its data and its recordings to OUT, for the tutorials"
    parser.add_argument("--copy", action="store_true", help=doc)
    parser.feature("--copy")


def run(args: argparse.Namespace) -> None:
    if args.copy:
        copy_demo_system(Path(args.out))
        print(
            f"The demo system is in {args.out}. Run commands from there; "
            "README.md says what it holds."
        )
        return
    print(
        "Learning a cohort from 22 voices, adapting to 4 unseen ones, "
        "and recognising other speech of theirs."
    )
    print(
        "The speech is synthetic: it shows that adaptation works, "
        "not how much real speakers gain.\n",
        flush=True,
    )
    print(demo(args.out).summary())
    curve = os.path.join(args.out, "curves", "curves.png")
    page = os.path.join(args.out, "adapted", "report.html")
    print(f"\nThe learning curve is in {curve}, and the report in {page}.")
