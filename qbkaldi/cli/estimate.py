"""Estimate each speaker's transform and model.

The method and its settings come with the statistics.

qbkaldi estimate exp/tri1/final.mdl ark:all.stats ark:trans.ark
qbkaldi estimate --map-mean-tau 10 exp/tri1/final.mdl ark:all.stats "" ark:- |
  gmm-latgen-map ...
"""

import argparse
from functools import partial

from qbkaldi.cli.common import add_method_options, options_from
from qbkaldi.cli.options import Parser
from qbkaldi.formats.disk.files import outputs_together
from qbkaldi.stages.origins import moved
from qbkaldi.stages.pipes.statistics import estimate


def add_arguments(parser: Parser) -> None:
    parser.usage = "qbkaldi estimate [options] MODEL STATS TRANSFORMS [MODELS]"
    parser.add_argument(
        "model", metavar="MODEL", help="the model or folder that `qbkaldi acc-stats` was given"
    )
    parser.add_argument("stats", metavar="STATS", help="an rspecifier")
    parser.add_argument(
        "transforms", metavar="TRANSFORMS", help='a wspecifier of matrices, or "" for none'
    )
    parser.add_argument(
        "models", nargs="?", default="", metavar="MODELS", help="a wspecifier, for gmm-latgen-map"
    )
    for name in ("lang", "cohort"):
        parser.add_argument(
            f"--{name}", metavar="DIR", help=f"where the {name} folder is now, if it has moved"
        )
    add_method_options(parser)
    parser.feature("--lang", "--cohort")


def run(args: argparse.Namespace) -> None:
    adjust = partial(
        moved, options=options_from(args), source=args.model, lang=args.lang, cohort=args.cohort
    )
    with outputs_together():
        tally = estimate(args.stats, args.transforms, args.models, adjust)
    tally.announce("estimates")
