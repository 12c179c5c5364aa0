"""Grow an HMnet by successive state splitting, from the speech in DATA as SRC aligned it.

Writes OUT/final.hmnet.

qbkaldi grow-hmnet --states 400 data/train data/lang exp/tri1_ali exp/hmnet
"""

import argparse
from pathlib import Path

from qbkaldi.cli.options import Parser, settings_from
from qbkaldi.methods.sss.growth import GrowthSettings
from qbkaldi.stages.hmnet.grow import grow_hmnet


def add_arguments(parser: Parser) -> None:
    parser.usage = "qbkaldi grow-hmnet [options] DATA LANG SRC OUT"
    parser.add_argument("data", type=Path, metavar="DATA", help="a Kaldi data folder")
    parser.add_argument("lang", type=Path, metavar="LANG", help="its lang folder")
    parser.add_argument(
        "source",
        type=Path,
        metavar="SRC",
        help="the system that aligned it, whose features are used",
    )
    parser.add_argument("out", type=Path, metavar="OUT", help="the folder to write")
    parser.add_argument(
        "--ali", type=Path, metavar="DIR", help="the alignments, if they are not in SRC"
    )
    parser.add_settings(GrowthSettings, "growth")
    parser.feature("--states", "--gaussians", "--longest-path", "--ali")


def run(args: argparse.Namespace) -> None:
    settings = settings_from(GrowthSettings, args)
    net, n_contextual, n_temporal, n_short = grow_hmnet(
        args.data, args.lang, args.source, args.out, settings, args.ali
    )
    print(
        f"Grew {len(net.states)} states with {net.mixtures.n_gaussians} Gaussians, "
        f"by {n_contextual} contextual and "
        f"{n_temporal} temporal splits. {n_short} spoken phones are shorter than their paths, "
        "and were left out."
    )
