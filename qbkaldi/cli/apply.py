"""Put features through their speakers' transforms.

qbkaldi apply --utt2spk=ark:data/test/utt2spk ark:trans.ark "$feats" ark:-
"""

import argparse

from qbkaldi.cli.options import Parser
from qbkaldi.formats.kaldi.speaker_tables import read_utt2spk
from qbkaldi.stages.pipes.frames import apply_transforms


def add_arguments(parser: Parser) -> None:
    parser.usage = "qbkaldi apply [options] TRANSFORMS FEATURES ADAPTED"
    parser.add_argument("transforms", metavar="TRANSFORMS", help="an rspecifier of affine matrices")
    parser.add_argument(
        "features", metavar="FEATURES", help="an rspecifier of frames as the model takes them"
    )
    parser.add_argument("adapted", metavar="ADAPTED", help="a wspecifier")
    parser.add_argument(
        "--utt2spk", metavar="TABLE", help="the transforms are by speaker, not by utterance"
    )
    parser.feature("--utt2spk")


def run(args: argparse.Namespace) -> None:
    speaker_of = read_utt2spk(args.utt2spk) if args.utt2spk else None
    apply_transforms(args.transforms, args.features, args.adapted, speaker_of).announce(
        "utterances"
    )
