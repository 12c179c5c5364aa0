"""Convert a system, and the speech, labels and transforms that go with it.

Sources are recognised by content.

qbkaldi convert --to kaldi hmm15/macros hmm15/hmmdefs tiedlist dict exp/htk
qbkaldi convert --to htk exp/tri1 data/lang data/test htk/tri1
qbkaldi convert --to hmnet --approximate exp/mono networks/mono
"""

import argparse
from pathlib import Path

from qbkaldi.cli.options import Parser, settings_from
from qbkaldi.formats.speech.settings import SpeechSettings
from qbkaldi.stages.convert.job import ConvertSettings
from qbkaldi.stages.convert.stage import TARGETS, convert
from qbkaldi.stages.plugins import FORMATS


def add_arguments(parser: Parser) -> None:
    parser.usage = f"qbkaldi convert --to {'|'.join(TARGETS)} [options] SOURCE... OUT"
    parser.add_argument(
        "sources", nargs="+", type=Path, metavar="SOURCE", help="files and folders, in any order"
    )
    parser.add_argument("out", type=Path, metavar="OUT", help="the folder to write")
    parser.add_argument("--to", required=True, choices=TARGETS, help="the family of files to write")
    parser.add_settings(ConvertSettings, "conversion")
    parser.add_settings(SpeechSettings, "speech")
    kinds = list(FORMATS.usable())
    parser.set_defaults(formats=kinds)
    for kind in kinds:
        parser.add_settings(kind, f"format {kind.name}")
    parser.feature(
        "--to", "--approximate", "--back-off", "--htk-config", "--htk-mask", "--htk-binary"
    )


def run(args: argparse.Namespace) -> None:
    formats = [settings_from(kind, args) for kind in args.formats]
    settings = settings_from(ConvertSettings, args)
    summary = convert(
        args.sources, args.out, args.to, formats, settings, settings_from(SpeechSettings, args)
    )
    print(summary.text(), end="")
