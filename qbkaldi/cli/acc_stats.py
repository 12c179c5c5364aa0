"""Accumulate a method's statistics from features and their alignments, posteriors or lattices.

qbkaldi acc-stats --method fmllr --lang data/lang \\
  --spk2utt=ark:data/dev/spk2utt exp/tri1/final.mdl "$feats" \\
  "ark:gunzip -c exp/tri1_ali/ali.1.gz |" ark:1.stats
"""

import argparse
import os

from qbkaldi.cli.common import add_method_options, options_from
from qbkaldi.cli.options import Parser
from qbkaldi.formats.kaldi.speaker_tables import read_spk2utt
from qbkaldi.formats.stored.statistics import Origin
from qbkaldi.stages.pipes.statistics import accumulate
from qbkaldi.stages.setup import DEFAULT_METHOD, PriorFiles


def add_arguments(parser: Parser) -> None:
    parser.usage = "qbkaldi acc-stats [options] MODEL FEATURES POSTERIORS STATS"
    parser.add_argument("model", metavar="MODEL", help="a Kaldi model, or an experiment folder")
    parser.add_argument(
        "features", metavar="FEATURES", help="an rspecifier of frames as the model takes them"
    )
    parser.add_argument(
        "posteriors",
        metavar="POSTERIORS",
        help="an rspecifier of alignments, posteriors or lattices",
    )
    parser.add_argument("stats", metavar="STATS", help="a wspecifier")
    doc = f"a method or a chain such as fmllr+qb (default: {DEFAULT_METHOD})"
    parser.add_argument("--method", default=DEFAULT_METHOD, metavar="M", help=doc)
    parser.add_argument(
        "--spk2utt", metavar="TABLE", help="accumulate by speaker, not by utterance"
    )
    parser.add_argument(
        "--lang", metavar="DIR", help="the lang folder, which names the silence phones"
    )
    parser.add_argument("--cohort", metavar="DIR", help="priors from `qbkaldi cohort`")
    parser.add_argument(
        "--previous", metavar="STATS", help="a second pass: start from these statistics' estimate"
    )
    parser.add_switch(
        "--supervised", "false if the labels are a recogniser's (default: true)", default=True
    )
    parser.add_argument(
        "--acoustic-scale", type=float, default=0.1, metavar="X", help="for lattices (default: 0.1)"
    )
    parser.add_settings(PriorFiles, "priors from files")
    add_method_options(parser)
    parser.feature(
        "--method",
        "--spk2utt",
        "--lang",
        "--cohort",
        "--previous",
        "--supervised",
        "--acoustic-scale",
    )


def run(args: argparse.Namespace) -> None:
    options = {**options_from(args), "acoustic_scale": args.acoustic_scale}
    origin = Origin(os.getcwd(), args.model, args.lang, args.cohort, args.method, options)
    speaker_of = None
    if args.spk2utt:
        speaker_of = read_spk2utt(args.spk2utt)
    tally = accumulate(
        origin,
        args.features,
        args.posteriors,
        args.stats,
        speaker_of=speaker_of,
        previous=args.previous,
        supervised=args.supervised,
    )
    tally.announce("sets of statistics")
