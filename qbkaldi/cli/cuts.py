"""Adapt to each speaker of a Lhotse cut manifest.

OUT/cuts.jsonl.gz gets a cut for each supervision, with the adapted features, and with word and
phone alignments.

qbkaldi cuts cuts.jsonl.gz data/lang exp/tri3 exp/tri3_cuts
"""

import argparse

from qbkaldi.cli.common import add_method_options, add_system_arguments, options_from
from qbkaldi.cli.options import Parser
from qbkaldi.engine.labelling import SearchSettings
from qbkaldi.methods.fit.screen import FitSettings
from qbkaldi.stages.cuts import DEFAULT_METHOD, adapt_cuts


def add_arguments(parser: Parser) -> None:
    parser.usage = "qbkaldi cuts [options] DATA LANG SRC OUT"
    add_system_arguments(parser)
    parser.add_argument("out", metavar="OUT", help="the folder to write")
    doc = f"a method that transforms the frames, or none (default: {DEFAULT_METHOD})"
    parser.add_argument("--method", default=DEFAULT_METHOD, metavar="M", help=doc)
    parser.add_argument("--cohort", metavar="DIR", help="priors from `qbkaldi cohort`")
    parser.add_argument(
        "--graph", metavar="DIR", help="use no transcripts, and recognise with DIR/HCLG.fst"
    )
    parser.add_settings(SearchSettings, "search")
    parser.add_settings(FitSettings, "doubtful speech")
    add_method_options(parser)
    parser.feature("--method", "--cohort", "--graph", "--beam", "--retry-beam", "--config")


def run(args: argparse.Namespace) -> None:
    method = None if args.method == "none" else args.method
    named = {"method": method, "cohort": args.cohort, "graph": args.graph}
    adapt_cuts(args.data, args.lang, args.source, args.out, **named, **options_from(args))
