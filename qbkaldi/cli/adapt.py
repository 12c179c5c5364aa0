"""Adapt the system in SRC to each speaker of DATA, and write transforms, models, states and a
report to OUT.

qbkaldi adapt data/dev data/lang exp/tri1 exp/adapted
qbkaldi adapt --graph exp/tri1/graph data/dev data/lang exp/tri1 exp/adapted
"""

import argparse
import logging

from qbkaldi.cli.common import add_method_options, add_system_arguments, options_from
from qbkaldi.cli.options import Parser
from qbkaldi.engine.labelling import SearchSettings
from qbkaldi.stages.adaptation.settings import AdaptSettings
from qbkaldi.stages.adaptation.stage import adapt
from qbkaldi.stages.jobs import JobSettings
from qbkaldi.stages.setup import DEFAULT_METHOD, PriorFiles


def add_arguments(parser: Parser) -> None:
    parser.usage = "qbkaldi adapt [options] DATA LANG SRC OUT"
    add_system_arguments(parser)
    parser.add_argument("out", metavar="OUT", help="the folder to write")
    doc = (
        "a method or a chain such as fmllr+qb; "
        f"`qbkaldi plugins` lists them (default: {DEFAULT_METHOD})"
    )
    parser.add_argument("--method", default=DEFAULT_METHOD, metavar="M", help=doc)
    parser.add_argument("--cohort", metavar="DIR", help="priors from `qbkaldi cohort`")
    parser.add_argument(
        "--ali", metavar="DIR", help="use Kaldi's alignments, posteriors or lattices"
    )
    parser.add_argument(
        "--graph", metavar="DIR", help="use no transcripts, and recognise with DIR/HCLG.fst"
    )
    parser.add_argument(
        "--state", metavar="DIR", help="go on from the speakers' states in an earlier OUT"
    )
    parser.add_settings(AdaptSettings, "updates and outputs")
    parser.add_settings(JobSettings, "jobs")
    parser.add_settings(SearchSettings, "search")
    parser.add_settings(PriorFiles, "priors from files")
    add_method_options(parser)
    parser.feature(
        "--method",
        "--cohort",
        "--ali",
        "--graph",
        "--state",
        "--pool",
        "--check-fit",
        "--batch-size",
        "--nj",
        "--cmd",
        "--config",
        "--no-pipes",
    )


def run(args: argparse.Namespace) -> None:
    named = {name: getattr(args, name) for name in ("method", "cohort", "ali", "graph", "state")}
    report = adapt(args.data, args.lang, args.source, args.out, **named, **options_from(args))
    logging.getLogger(__name__).info("%s", report.summary())
