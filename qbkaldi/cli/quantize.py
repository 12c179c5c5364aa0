"""Pack SRC's Gaussians into a few bits each.

OUT/final.qmdl is the packed model, and OUT/final.mdl has its values.

qbkaldi quantize --bits 5m3v exp/tri1 exp/tri1_5m3v
qbkaldi adapt --method qmap data/dev data/lang exp/tri1_5m3v exp/adapted
"""

import argparse
import logging

from qbkaldi.cli.options import Parser
from qbkaldi.stages.quantize import DEFAULT_BITS, quantize


def add_arguments(parser: Parser) -> None:
    parser.usage = "qbkaldi quantize [options] SRC OUT"
    parser.add_argument("source", metavar="SRC", help="a Kaldi experiment folder")
    parser.add_argument("out", metavar="OUT", help="the experiment folder to write")
    doc = f"bits for each mean (1 to 7) and each variance (0 to 5) (default: {DEFAULT_BITS})"
    parser.add_argument("--bits", default=DEFAULT_BITS, metavar="NmNv", help=doc)
    parser.add_switch(
        "--graphs", "copy SRC's graph folders, which still apply (default: true)", default=True
    )
    parser.feature("--bits", "--graphs")


def run(args: argparse.Namespace) -> None:
    summary = quantize(args.source, args.out, bits=args.bits, graphs=args.graphs)
    packed = summary.packed_bytes
    kaldi = summary.kaldi_bytes
    logging.getLogger(__name__).info(
        "The packed model has %d bytes, %.2f times fewer than Kaldi's %d.",
        packed,
        kaldi / packed,
        kaldi,
    )
