"""Learn priors from a system's training speakers, for the --cohort option of the other commands.

qbkaldi cohort --nj 4 data/train data/lang exp/tri1 exp/tri1_cohort

Run it again to go on after a stop, or with other DATA to add speakers.
"""

import argparse
import logging

from qbkaldi.cli.common import add_system_arguments, options_from
from qbkaldi.cli.options import Parser
from qbkaldi.engine.labelling import AlignSettings
from qbkaldi.stages.cohort.run import CohortSettings
from qbkaldi.stages.cohort.stage import make_cohort
from qbkaldi.stages.jobs import JobSettings


def add_arguments(parser: Parser) -> None:
    parser.usage = "qbkaldi cohort [options] DATA LANG ALI_DIR COHORT_DIR"
    add_system_arguments(
        parser,
        "ALI_DIR",
        "the system, with the alignments of DATA; without any, we align DATA/text",
    )
    parser.add_argument("out", metavar="COHORT_DIR", help="the folder to write")
    parser.add_settings(CohortSettings, "the cohort")
    parser.add_settings(JobSettings, "jobs")
    parser.add_settings(AlignSettings, "search, where ALI_DIR has no alignments")
    parser.feature("--tree", "--afresh", "--check-fit", "--nj", "--cmd", "--config")


def run(args: argparse.Namespace) -> None:
    report = make_cohort(args.data, args.lang, args.source, args.out, **options_from(args))
    logging.getLogger(__name__).info("%s", report.summary())
