"""Adapt a small synthetic system to four voices that it never heard, print the errors, and draw a learning curve.

qbkaldi demo
"""

import argparse
import os

from qbkaldi.cli.options import Parser
from qbkaldi.stages.demo import demo


def add_arguments(parser: Parser) -> None:
    parser.usage = "qbkaldi demo [OUT]"
    doc = "the folder to write (default: qbkaldi-demo)"
    parser.add_argument("out", nargs="?", default="qbkaldi-demo", metavar="OUT", help=doc)


def run(args: argparse.Namespace) -> None:
    print("Learning a cohort from 22 voices, adapting to 4 unseen ones, and recognising other speech of theirs.")
    print("The speech is synthetic: it shows that adaptation works, not how much real speakers gain.\n", flush=True)
    print(demo(args.out).summary())
    curve = os.path.join(args.out, "curves", "curves.png")
    page = os.path.join(args.out, "adapted", "report.html")
    print(f"\nThe learning curve is in {curve}, and the report in {page}.")
