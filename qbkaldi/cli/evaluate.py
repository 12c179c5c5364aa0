"""Recognise DATA with the system in SRC and with its adaptation in ADAPTED, and print the errors of
both. `qbkaldi curves` draws error against the amount of adaptation speech. With ALIGNED alone,
compare its TextGrids' boundaries with those in --reference DIR.

qbkaldi evaluate --graph exp/tri1/graph data/test data/lang exp/tri1 adapted
qbkaldi evaluate --reference mended --plot errors.png aligned
"""

import argparse
from pathlib import Path

from qbkaldi.cli.common import add_format_options, options_from
from qbkaldi.cli.options import Parser
from qbkaldi.engine.labelling import SearchSettings
from qbkaldi.formats.disk.files import outputs_together
from qbkaldi.model.errors import UsageError
from qbkaldi.stages.evaluation.boundaries import BoundaryErrors, compare_boundaries
from qbkaldi.stages.evaluation.boundary_plot import write_boundary_plot
from qbkaldi.stages.evaluation.comparison import ComparisonSettings, Evaluation
from qbkaldi.stages.evaluation.scorer import ScoringSettings
from qbkaldi.stages.evaluation.stage import evaluate
from qbkaldi.stages.jobs import JobSettings
from qbkaldi.stages.options import option


def add_arguments(parser: Parser) -> None:
    parser.usage = "qbkaldi evaluate [--graph DIR] [options] DATA LANG SRC [ADAPTED]\n"
    parser.usage += "       qbkaldi evaluate --reference DIR [--plot FILE] ALIGNED"
    doc = "the speech; or ALIGNED, an output of `qbkaldi align` or any folder of TextGrids"
    parser.add_argument("data", nargs="?", metavar="DATA", help=doc)
    parser.add_argument(
        "lang", nargs="?", metavar="LANG", help="a Kaldi lang folder, or a pronunciation dictionary"
    )
    parser.add_argument(
        "source", nargs="?", metavar="SRC", help="the system: Kaldi's, MFA's, HTK's or an HMnet"
    )
    add_format_options(parser)
    doc = "an output of `qbkaldi adapt`, or a folder with Kaldi's trans.1 or models/SPEAKER.mdl"
    parser.add_argument("adapted", nargs="?", metavar="ADAPTED", help=doc)
    parser.add_argument(
        "--graph",
        metavar="DIR",
        help="recognise with DIR/HCLG.fst (default: a loop of LANG's words)",
    )
    parser.add_argument(
        "--cohort", metavar="DIR", help="the cohort of ADAPTED's states, if it has moved"
    )
    parser.add_argument(
        "--json", type=Path, metavar="FILE", help="also write the whole result as JSON"
    )
    parser.add_argument("--csv", type=Path, metavar="FILE", help="also write the table as CSV")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw the errors of boundaries, as PNG"
    )
    parser.add_settings(ScoringSettings, "counting errors")
    parser.add_settings(ComparisonSettings, "comparing")
    parser.add_settings(JobSettings, "jobs")
    parser.add_settings(SearchSettings, "search")
    parser.feature(
        "--graph", "--reference", "--ignore", "--json", "--csv", "--plot", "--nj", "--cmd"
    )


def run(args: argparse.Namespace) -> None:
    if args.source is not None:
        _recognition(args)
    elif args.data is not None and args.lang is None and "reference" in options_from(args):
        _boundaries(args)
    else:
        raise UsageError(
            "evaluate", "needs DATA LANG SRC, or else --reference DIR and ALIGNED alone."
        )


def _recognition(args: argparse.Namespace) -> None:
    if args.plot:
        raise UsageError(
            "--plot",
            "draws errors of boundaries.",
            "For errors of recognition, see `qbkaldi curves`.",
        )
    named = {"graph": args.graph, "cohort": args.cohort, **options_from(args)}
    result = evaluate(args.data, args.lang, args.source, args.adapted, **named)
    print(result.summary(), flush=True)
    with outputs_together():
        _write_tables(result, args)


def _boundaries(args: argparse.Namespace) -> None:
    options = options_from(args)
    reference = Path(options.pop("reference"))
    for name in (*options, "graph", "cohort"):
        if name in options or getattr(args, name):
            raise UsageError(option(name), "is for errors of recognition, not of boundaries.")
    result = compare_boundaries(reference, Path(args.data))
    print(result.summary(), flush=True)
    with outputs_together():
        _write_tables(result, args)
        if args.plot:
            write_boundary_plot(result, args.plot)


def _write_tables(result: Evaluation | BoundaryErrors, args: argparse.Namespace) -> None:
    if args.json:
        result.write_json(args.json)
    if args.csv:
        result.write_csv(args.csv)
