"""Copy the recipe stages into RECIPE/local/qbkaldi.

Each prints its usage when run without arguments.

qbkaldi install-steps egs/wsj/s5
"""

import argparse
import logging
from pathlib import Path

from qbkaldi.cli.options import Parser
from qbkaldi.stages.install import install_steps


def add_arguments(parser: Parser) -> None:
    parser.usage = "qbkaldi install-steps [options] [RECIPE]"
    doc = "the folder of a Kaldi recipe, with its path.sh (default: this one)"
    parser.add_argument("recipe", nargs="?", type=Path, default=Path(), metavar="RECIPE", help=doc)
    parser.add_switch("--force", "replace stages that were edited, or come from another version")
    parser.feature("--force")


def run(args: argparse.Namespace) -> None:
    logging.getLogger(__name__).info(
        "The stages are in %s.", install_steps(args.recipe, force=args.force)
    )
