"""Add up statistics, key by key. The model that they were made from must still be in its place.

qbkaldi sum-stats ark:all.stats ark:1.stats ark:2.stats
"""

import argparse

from qbkaldi.cli.options import Parser
from qbkaldi.formats.disk.inputs import allow_replacing
from qbkaldi.formats.kaldi.scripts import files_of_table
from qbkaldi.stages.pipes.statistics import sum_statistics


def add_arguments(parser: Parser) -> None:
    parser.usage = "qbkaldi sum-stats SUM STATS..."
    parser.add_argument("total", metavar="SUM", help="a wspecifier")
    parser.add_argument(
        "parts", nargs="+", metavar="STATS", help="rspecifiers, from `qbkaldi acc-stats`"
    )


def run(args: argparse.Namespace) -> None:
    # A running total may be added to in place, since the sum holds all of it.
    for part in args.parts:
        for file in files_of_table(part):
            allow_replacing(file)
    sum_statistics(args.total, args.parts).announce("sums")
