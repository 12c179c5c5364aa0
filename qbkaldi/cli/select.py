"""Choose from POOL_TEXT the sentences that each speaker of DATA should read next, and write them to
OUT. DATA holds the speakers' first few utterances, with transcripts.

qbkaldi select --count 20 data/first data/lang exp/tri1 sentences.txt chosen
"""

import argparse
import logging

from qbkaldi.cli.common import add_system_arguments, options_from
from qbkaldi.cli.options import Parser
from qbkaldi.engine.labelling import SearchSettings
from qbkaldi.formats.prompts.pools import PoolSettings
from qbkaldi.methods.selection.choice import ChoiceSettings
from qbkaldi.stages.selection.stage import select


def add_arguments(parser: Parser) -> None:
    parser.usage = "qbkaldi select --count N [options] DATA LANG SRC POOL_TEXT OUT"
    add_system_arguments(parser)
    parser.add_argument(
        "pool", metavar="POOL_TEXT", help="plain text, a sentence to a line, with or without ids"
    )
    parser.add_argument("out", metavar="OUT", help="the folder to write")
    parser.add_argument("--count", type=int, metavar="N", help="sentences for each speaker")
    parser.add_argument(
        "--seconds",
        type=float,
        metavar="X",
        help="or stop once the sentences should take this long to read",
    )
    parser.add_argument(
        "--graph",
        metavar="DIR",
        help="recognise with DIR/HCLG.fst (default: a loop of SRC's phones)",
    )
    parser.add_argument(
        "--cohort", metavar="DIR", help="prior strengths from `qbkaldi cohort`, for uncertainty"
    )
    parser.add_settings(ChoiceSettings, "choosing")
    parser.add_settings(PoolSettings, "reading the pool")
    parser.add_settings(SearchSettings, "search")
    parser.feature("--count", "--seconds", "--graph", "--cohort", "--criterion", "--max-words")


def run(args: argparse.Namespace) -> None:
    named = {name: getattr(args, name) for name in ("count", "seconds", "cohort", "graph")}
    chosen = select(
        args.data, args.lang, args.source, args.pool, args.out, **named, **options_from(args)
    )
    sentences = [sentence for own in chosen.values() for sentence in own]
    text = "Chose %d sentences in all, about %.0f s of reading a speaker; see %s/prompts."
    seconds = sum(sentence.seconds for sentence in sentences)
    logging.getLogger(__name__).info(text, len(sentences), seconds / len(chosen), args.out)
