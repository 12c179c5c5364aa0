"""Rebuild each speaker's model from the states in OUT, and write the archive that gmm-latgen-map
reads.

qbkaldi stream-models --spk2utt=ark:data/test/spk2utt exp/adapted ark:- |
  gmm-latgen-map --utt2spk=ark:data/test/utt2spk exp/tri1/final.mdl \\
  ark,s,cs:- HCLG.fst "$feats" ark:lat.ark
"""

import argparse
import logging
from pathlib import Path

from qbkaldi.cli.options import Parser
from qbkaldi.formats.kaldi.speaker_tables import read_keys
from qbkaldi.stages.pipes.models import stream_models


def add_arguments(parser: Parser) -> None:
    parser.usage = "qbkaldi stream-models [options] OUT MODELS"
    parser.add_argument("out", type=Path, metavar="OUT", help="an output folder of `qbkaldi adapt`")
    parser.add_argument("models", metavar="MODELS", help="a wspecifier, such as ark:-")
    doc = "only these speakers: a job's spk2utt, or a list with one to a line (default: all)"
    parser.add_argument("--spk2utt", metavar="TABLE", help=doc)
    for name, what in (("source", "SRC"), ("lang", "LANG"), ("cohort", "the cohort")):
        parser.add_argument(
            f"--{name}", metavar="DIR", help=f"where {what} is now, if it has moved"
        )
    doc = "multiply the weights of the optional silence, as gmm-boost-silence does (default: 1)"
    parser.add_argument("--boost-silence", type=float, default=1.0, metavar="X", help=doc)
    doc = (
        "give each utterance of DATA, which was adapted on with --write-posteriors, "
        "a model that has not heard it"
    )
    parser.add_argument("--held-out", type=Path, metavar="DATA", help=doc)
    parser.feature("--spk2utt", "--held-out", "--boost-silence", "--source", "--lang", "--cohort")


def run(args: argparse.Namespace) -> None:
    speakers = read_keys(args.spk2utt) if args.spk2utt else None
    paths = {"source": args.source, "lang": args.lang, "cohort": args.cohort}
    count = stream_models(
        args.out,
        args.models,
        speakers,
        boost_silence=args.boost_silence,
        held_out=args.held_out,
        **paths,
    )
    logging.getLogger(__name__).info("Wrote %d models.", count)
