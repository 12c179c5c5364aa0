"""Align DATA with its transcripts, as Praat TextGrids or for Kaldi.

For a folder of recordings, OUT/textgrids has the words and phones, and OUT/report.html shows what
to check. OUT is also a Kaldi alignment folder, with words.ctm, phones.ctm and any transforms.

qbkaldi align --method auto recordings english.dict english.zip aligned
qbkaldi align --method auto --nj 8 data/dev data/lang exp/tri1 exp/tri1_ali
"""

import argparse
import logging
import os

from qbkaldi.cli.common import add_method_options, add_system_arguments, options_from
from qbkaldi.cli.options import Parser
from qbkaldi.engine.labelling import AlignSettings
from qbkaldi.methods.fit.screen import FitSettings
from qbkaldi.stages.alignment.settings import GridSettings
from qbkaldi.stages.alignment.stage import align
from qbkaldi.stages.alignment.textgrids import FOLDER as TEXTGRIDS
from qbkaldi.stages.jobs import JobSettings
from qbkaldi.stages.review.page import FILE as REPORT

_log = logging.getLogger(__name__)


def add_arguments(parser: Parser) -> None:
    parser.usage = "qbkaldi align [options] DATA LANG SRC OUT"
    add_system_arguments(parser)
    parser.add_argument("out", metavar="OUT", help="the folder to write")
    doc = "adapt first; auto gives the best boundaries (default: none)"
    parser.add_argument("--method", metavar="M", help=doc)
    parser.add_argument(
        "--cohort", metavar="DIR", help="priors from `qbkaldi cohort`, for --method"
    )
    doc = "map the dictionary's phones to the model's: by a file, or by their phonetic features"
    parser.add_argument("--phone-map", metavar="FILE|auto", help=doc)
    parser.add_argument(
        "--corrected", metavar="DIR", help="TextGrids that you have mended, to keep and learn from"
    )
    parser.add_switch("--ctm", "write time marks (default: true)", default=True)
    parser.add_switch(
        "--textgrids", "write Praat TextGrids too (default: for a folder of audio)", default=None
    )
    parser.add_settings(GridSettings, "TextGrids")
    parser.add_settings(JobSettings, "jobs")
    parser.add_settings(AlignSettings, "search")
    parser.add_settings(FitSettings, "doubtful speech")
    add_method_options(parser)
    parser.feature(
        "--method",
        "--phone-map",
        "--corrected",
        "--textgrids",
        "--check-fit",
        "--beam",
        "--nj",
        "--cmd",
        "--config",
    )


def run(args: argparse.Namespace) -> None:
    named = {
        name: getattr(args, name)
        for name in ("method", "cohort", "phone_map", "corrected", "ctm", "textgrids")
    }
    summary = align(args.data, args.lang, args.source, args.out, **named, **options_from(args))
    plural = "s" * (summary.aligned != 1)
    _log.info("Aligned %d utterance%s; %d skipped.", summary.aligned, plural, len(summary.skipped))
    textgrids = os.path.join(args.out, TEXTGRIDS)
    if os.path.isdir(textgrids):
        report = os.path.join(args.out, REPORT)
        _log.info("Open %s in Praat; %s shows what to check first.", textgrids, report)
