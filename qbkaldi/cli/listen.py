"""Recognise a stream of WAV from standard input, and adapt to its speaker after each utterance.
Each result is a line of JSON. Ctrl-C ends the input, and loses nothing.

qbkaldi listen --state me.live --graph exp/tri3/graph data/lang exp/tri3 \\
  < <(arecord -f S16_LE -r 16000)
"""

import argparse
import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qbkaldi.cli.common import add_format_options, add_method_options, options_from
from qbkaldi.cli.options import Parser
from qbkaldi.engine.labelling import SearchSettings
from qbkaldi.formats.audio.wav_stream import Read
from qbkaldi.model.errors import UsageError
from qbkaldi.stages.live.listen import Listener
from qbkaldi.stages.live.recogniser import LiveSettings, Recogniser
from qbkaldi.stages.setup import DEFAULT_METHOD


def add_arguments(parser: Parser) -> None:
    parser.usage = "qbkaldi listen [options] LANG SRC"
    parser.add_argument(
        "lang", metavar="LANG", help="a Kaldi lang folder, or a pronunciation dictionary"
    )
    parser.add_argument("source", metavar="SRC", help="the system: Kaldi's, MFA's or HTK's")
    parser.add_argument(
        "--graph", metavar="DIR", help="recognise with DIR/HCLG.fst (default: any words of LANG)"
    )
    parser.add_argument(
        "--state",
        type=Path,
        metavar="FILE",
        help="go on from FILE if it exists, and keep it up to date",
    )
    parser.add_argument(
        "--speaker",
        type=Path,
        metavar="FILE",
        help="start from a speaker's state of `qbkaldi adapt`",
    )
    doc = f"a method or a chain such as fmllr+qb (default: {DEFAULT_METHOD})"
    parser.add_argument("--method", default=DEFAULT_METHOD, metavar="M", help=doc)
    parser.add_argument("--cohort", metavar="DIR", help="priors from `qbkaldi cohort`")
    parser.add_argument(
        "--channel", type=int, default=-1, metavar="N", help="the channel to hear, from 0"
    )
    parser.add_switch(
        "--partials", "write the words so far whenever they change (default: true)", default=True
    )
    parser.add_settings(LiveSettings, "utterances")
    parser.add_settings(SearchSettings, "search")
    add_format_options(parser)
    add_method_options(parser)
    parser.feature(
        "--graph",
        "--state",
        "--speaker",
        "--method",
        "--cohort",
        "--partials",
        "--pause",
        "--learn",
        "--config",
    )


def run(args: argparse.Namespace) -> None:
    if sys.stdin is None or sys.stdin.isatty():
        raise UsageError(
            "standard input",
            "has no stream of WAV.",
            "Pipe a recorder into this command, or add <FILE.",
        )
    options = options_from(args)
    recogniser = Recogniser(
        args.source, args.lang, graph=args.graph, method=args.method, cohort=args.cohort, **options
    )
    listener = Listener(recogniser, sys.stdout, state=args.state, partials=args.partials)
    with listener.started(args.speaker), _input_until_signal() as read:
        listener.listen(read, args.channel)
    logging.getLogger(__name__).info("Recognised %d utterances.", listener.n_utterances)


class _Interrupted(Exception):
    pass


@contextmanager
def _input_until_signal() -> Iterator[Read]:
    """A signal ends the input, and never the work on what has been read.

    A second one has its usual effect.
    """
    waiting = False
    stopped = False

    def stop(*_: object) -> None:
        nonlocal stopped
        stopped = True
        restore()
        if waiting:
            raise _Interrupted

    def read(size: int) -> bytes:
        nonlocal waiting
        try:
            waiting = True
            data = b"" if stopped else os.read(sys.stdin.fileno(), size)
            waiting = False
        except _Interrupted:
            return b""
        return data

    def restore() -> None:
        for number, handler in usual.items():
            signal.signal(number, handler)

    usual = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    for number in usual:
        signal.signal(number, stop)
    try:
        yield read
    finally:
        restore()
