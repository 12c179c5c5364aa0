"""Measure error against seconds of adaptation speech from DATA, and write OUT/curves.png and
OUT/curves.csv. With --test, that speech is recognised after each of --counts utterances of DATA.
Without it, each utterance of DATA is recognised and then adapted on, and errors are running totals.

qbkaldi curves --graph exp/tri1/graph --test data/test --curve qb \\
  --curve 'no text: qb --supervised=false' data/dev data/lang exp/tri1 curves
"""

import argparse
import re
import shlex

from qbkaldi.cli.common import add_method_options, add_system_arguments, options_from
from qbkaldi.cli.options import Parser
from qbkaldi.engine.labelling import SearchSettings
from qbkaldi.model.errors import UsageError
from qbkaldi.stages.evaluation.curves import Curve, CurveSettings, learning_curves
from qbkaldi.stages.evaluation.protocols import ProtocolSettings
from qbkaldi.stages.evaluation.scorer import ScoringSettings
from qbkaldi.stages.setup import DEFAULT_METHOD, PriorFiles


def add_arguments(parser: Parser) -> None:
    parser.usage = "qbkaldi curves [--graph DIR] [options] DATA LANG SRC OUT"
    add_system_arguments(parser)
    parser.add_argument("out", metavar="OUT", help="the folder to write")
    parser.add_argument(
        "--graph",
        metavar="DIR",
        help="recognise with DIR/HCLG.fst (default: a loop of LANG's words)",
    )
    parser.add_argument("--test", metavar="DIR", help="other speech of DATA's speakers")
    doc = f"'[LABEL:] METHOD [--option=value]...', once for each curve (default: {DEFAULT_METHOD})"
    parser.add_argument("--curve", action="append", help=doc)
    parser.add_argument("--cohort", metavar="DIR", help="priors from `qbkaldi cohort`")
    parser.add_settings(CurveSettings, "the plot")
    parser.add_settings(ScoringSettings, "counting errors")
    _add_curve_options(parser)
    parser.feature("--graph", "--test", "--curve", "--counts", "--cohort", "--reference", "--title")


def _add_curve_options(parser: Parser) -> None:
    parser.add_settings(
        ProtocolSettings, "protocol (these, and all below, may also stand in a --curve)"
    )
    parser.add_settings(SearchSettings, "search")
    parser.add_settings(PriorFiles, "priors from files")
    add_method_options(parser)


def _curve(text: str) -> Curve:
    labelled = re.fullmatch(r"((?:(?! --).)*):(.*)", text, re.DOTALL)
    label = rest = text
    if labelled:
        label, rest = labelled.groups()
    try:
        words = shlex.split(rest)
    except ValueError as error:
        raise UsageError("--curve", f"{text!r} cannot be split into words: {error}.") from None
    parser = Parser(
        prog="qbkaldi curves --curve", usage="%(prog)s '[LABEL:] METHOD [--option=value]...'"
    )
    parser.add_argument("method", metavar="METHOD")
    _add_curve_options(parser)
    args = parser.parse_command(words)
    return Curve(args.method, label.strip(), options_from(args))


def run(args: argparse.Namespace) -> None:
    curves = [_curve(text) for text in args.curve or [DEFAULT_METHOD]]
    named = {name: getattr(args, name) for name in ("graph", "test", "cohort")} | options_from(args)
    result = learning_curves(args.data, args.lang, args.source, args.out, curves=curves, **named)
    print(result.summary())
