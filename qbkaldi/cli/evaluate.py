"""Recognise DATA with the system in SRC and with its adaptation in ADAPTED, and print the errors of both.
`qbkaldi curves` draws error against the amount of adaptation speech.

qbkaldi evaluate --graph exp/tri1/graph data/test data/lang exp/tri1 adapted
"""

import argparse
from pathlib import Path

from qbkaldi.cli.common import add_system_arguments, options_from
from qbkaldi.cli.options import Parser
from qbkaldi.engine.labelling import SearchSettings
from qbkaldi.formats.disk.files import outputs_together
from qbkaldi.stages.evaluation.comparison import ComparisonSettings
from qbkaldi.stages.evaluation.scorer import ScoringSettings
from qbkaldi.stages.evaluation.stage import evaluate
from qbkaldi.stages.jobs import JobSettings


def add_arguments(parser: Parser) -> None:
    parser.usage = "qbkaldi evaluate [--graph DIR] [options] DATA LANG SRC [ADAPTED]"
    add_system_arguments(parser)
    doc = "an output of `qbkaldi adapt`, or a folder with Kaldi's trans.1 or models/SPEAKER.mdl"
    parser.add_argument("adapted", nargs="?", metavar="ADAPTED", help=doc)
    parser.add_argument("--graph", metavar="DIR", help="recognise with DIR/HCLG.fst (default: a loop of LANG's words)")
    parser.add_argument("--cohort", metavar="DIR", help="the cohort of ADAPTED's states, if it has moved")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the whole result as JSON")
    parser.add_argument("--csv", type=Path, metavar="FILE", help="also write the table as CSV")
    parser.add_settings(ScoringSettings, "counting errors")
    parser.add_settings(ComparisonSettings, "comparing")
    parser.add_settings(JobSettings, "jobs")
    parser.add_settings(SearchSettings, "search")
    parser.feature("--graph", "--reference", "--ignore", "--json", "--csv", "--nj", "--cmd")


def run(args: argparse.Namespace) -> None:
    named = {"graph": args.graph, "cohort": args.cohort, **options_from(args)}
    result = evaluate(args.data, args.lang, args.source, args.adapted, **named)
    print(result.summary(), flush=True)
    with outputs_together():
        if args.json:
            result.write_json(args.json)
        if args.csv:
            result.write_csv(args.csv)
