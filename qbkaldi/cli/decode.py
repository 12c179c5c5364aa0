"""Recognise DATA, adapting to each speaker on the way. No transcript is read.

OUT gets text, and words.ctm with each word's start, duration and confidence.

qbkaldi decode --graph exp/tri3/graph data/test data/lang exp/tri3 decoded
qbkaldi decode --per-utt --graph exp/tri3/graph calls data/lang exp/tri3 out
"""

import argparse
import logging

from qbkaldi.cli.common import add_method_options, add_system_arguments, options_from
from qbkaldi.cli.options import Parser
from qbkaldi.engine.labelling import SearchSettings
from qbkaldi.methods.fit.screen import FitSettings
from qbkaldi.stages.decode import DecodeSettings, decode
from qbkaldi.stages.jobs import JobSettings
from qbkaldi.stages.setup import DEFAULT_METHOD, PriorFiles


def add_arguments(parser: Parser) -> None:
    parser.usage = "qbkaldi decode [options] --graph DIR DATA LANG SRC OUT"
    add_system_arguments(parser)
    parser.add_argument("out", metavar="OUT", help="the folder to write")
    parser.add_argument(
        "--graph", required=True, metavar="DIR", help="holds HCLG.fst and words.txt"
    )
    doc = f"a method, a chain such as fmllr+qb, or none (default: {DEFAULT_METHOD})"
    parser.add_argument("--method", default=DEFAULT_METHOD, metavar="M", help=doc)
    parser.add_argument("--cohort", metavar="DIR", help="priors from `qbkaldi cohort`")
    parser.add_settings(DecodeSettings, "adaptation")
    parser.add_settings(FitSettings, "checks")
    parser.add_settings(JobSettings, "jobs")
    parser.add_settings(SearchSettings, "search")
    parser.add_settings(PriorFiles, "priors from files")
    add_method_options(parser)
    parser.feature(
        "--graph",
        "--method",
        "--cohort",
        "--per-utt",
        "--acoustic-scale",
        "--decode-beam",
        "--nj",
        "--cmd",
        "--config",
    )


def run(args: argparse.Namespace) -> None:
    named = {name: getattr(args, name) for name in ("graph", "method", "cohort")}
    summary = decode(args.data, args.lang, args.source, args.out, **named, **options_from(args))
    logging.getLogger(__name__).info(
        "Decoded %d utterances; %d skipped.", summary.decoded, len(summary.skipped)
    )
