"""Write the frames of DATA as the unadapted model of SRC takes them: after CMVN, and deltas or LDA.
DATA may be audio alone. Speakers come in the order of `qbkaldi stream-models`.

qbkaldi stream-features data/test exp/tri1 ark:- |
  gmm-latgen-faster exp/tri1/final.mdl HCLG.fst ark:- ark:lat.ark
"""

import argparse
from pathlib import Path

from qbkaldi.cli.common import add_format_options, options_from
from qbkaldi.cli.options import Parser
from qbkaldi.formats.kaldi.speaker_tables import read_keys
from qbkaldi.stages.features import stream_features


def add_arguments(parser: Parser) -> None:
    parser.usage = "qbkaldi stream-features [options] DATA SRC FEATURES"
    parser.add_argument(
        "data", type=Path, metavar="DATA", help="the speech, as audio or as raw features"
    )
    parser.add_argument("source", type=Path, metavar="SRC", help="the system")
    parser.add_argument("features", metavar="FEATURES", help="a wspecifier, such as ark:-")
    doc = "only these speakers: a job's spk2utt, or a list with one to a line (default: all)"
    parser.add_argument("--spk2utt", metavar="TABLE", help=doc)
    add_format_options(parser)
    parser.feature("--spk2utt")


def run(args: argparse.Namespace) -> None:
    speakers = read_keys(args.spk2utt) if args.spk2utt else None
    stream_features(args.data, args.source, args.features, speakers, **options_from(args)).announce(
        "utterances"
    )
