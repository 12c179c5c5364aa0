"""Quasi-Bayes adaptation of an HMnet, with the flags and the equations of ATR's Exe.QBadapt_HMnet.
The network and the speech on standard input are in qbkaldi's forms (docs/hmnet.md), not in ATR's.

qbkaldi qbadapt-hmnet -if si.hmnet -of 1.hmnet -oh 1.hyper < first.speech
qbkaldi qbadapt-hmnet -if 1.hmnet -ih 1.hyper -of 2.hmnet -oh 2.hyper \\
  -fc 0.9 < second.speech
"""

import argparse
import logging
import sys
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any

from qbkaldi.cli.options import Parser
from qbkaldi.formats.disk.files import outputs_together, replace_on_success
from qbkaldi.formats.disk.inputs import allow_replacing, note_input
from qbkaldi.formats.hmnet.system import network_file
from qbkaldi.methods.quasi_bayes import QuasiBayes
from qbkaldi.model.errors import UsageError
from qbkaldi.stages.hmnet.qbadapt import STDIN, Request, qbadapt

_log = logging.getLogger(__name__)


def _within(kind: type, low: float, high: float = 1e9) -> Callable[[str], Any]:
    def number(text: str) -> Any:
        value = kind(text)
        if not low <= value <= high:
            raise argparse.ArgumentTypeError(f"got {text}; expected from {low:g} to {high:g}")
        return value

    return number


def add_arguments(parser: Parser) -> None:
    parser.usage = "qbkaldi qbadapt-hmnet -if FILE -of FILE -oh FILE [options] < SPEECH"
    for flag, name, doc in (
        ("-if", "network_in", "the HMnet to adapt"),
        (
            "-ih",
            "hyperparameters_in",
            "hyperparameters to go on from; without them, -pw makes the first",
        ),
        ("-of", "network_out", "the adapted HMnet, in binary if the name ends in .bin"),
        ("-oh", "hyperparameters_out", "the new hyperparameters"),
    ):
        parser.add_argument(
            flag, dest=name, type=Path, required=flag != "-ih", metavar="FILE", help=doc
        )
    for flag, kind, default, doc in (
        ("-it", _within(int, 1), 1, "iterations"),
        (
            "-tt",
            _within(int, 0),
            0,
            "0 for forward-backward; N for Viterbi, realigned every N iterations",
        ),
        ("-pw", _within(float, 1e-6), 4.0, "prior weight, positive; ignored with -ih"),
        ("-fc", _within(float, 0, 1), 1.0, "forgetting coefficient, from 0 to 1"),
        ("-rw", _within(float, 0.001, 1), 1.0, "refresh weight, from 0.001 to 1"),
        ("-vb", _within(int, 0), 0, "above 0, report each update"),
    ):
        parser.add_argument(
            flag, type=kind, default=default, metavar="N", help=f"{doc} (default: {default})"
        )
    parser.add_argument("-cm", metavar="TEXT", help="a comment for the adapted HMnet")
    parser.add_argument("-dm", metavar="FILE", help="disk memory; accepted, but never needed")
    extras = parser.add_argument_group("beyond the report")
    extras.add_argument(
        "--lang",
        type=Path,
        help="a Kaldi lang folder or a lexicon: the labels are words, not phones",
    )
    doc = "utterances in an update (default: 0, all)"
    extras.add_argument("--batch-size", type=_within(int, 0), default=0, metavar="N", help=doc)
    parser.add_switch(
        "--hmnet-back-off", "give each context without a path that of a similar one", group=extras
    )
    parser.feature(
        "-if", "-ih", "-of", "-oh", "-it", "-tt", "-pw", "-fc", "-rw", "--lang", "--batch-size"
    )


def run(args: argparse.Namespace) -> None:
    if sys.stdin is None or sys.stdin.isatty():
        raise UsageError(
            STDIN, "is not a file or a pipe; expected speech.", "Add `< FILE` to the command."
        )
    if args.dm:
        _log.warning("-dm is ignored: no disk memory is needed, and %s is left alone.", args.dm)
    method = QuasiBayes(
        prior="printed",
        prior_weight=args.pw,
        forgetting=args.fc,
        forget_prior=True,
        iterations=args.it,
        realign_every=args.tt,
    )
    request = Request(
        method=method,
        network_in=args.network_in,
        hyperparameters_in=args.hyperparameters_in,
        network_out=args.network_out,
        hyperparameters_out=args.hyperparameters_out,
        lang=args.lang,
        batch_size=args.batch_size,
        refresh=args.rw,
        comment=args.cm,
        back_off=args.hmnet_back_off,
        verbose=args.vb > 0,
    )
    note_input("/dev/stdin")
    in_place = _allow_in_place(network_file(args.network_in), args.network_out)
    _allow_in_place(args.hyperparameters_in, args.hyperparameters_out)
    kept = None
    with outputs_together():
        if in_place and not args.hyperparameters_in and args.hyperparameters_out.is_file():
            kept = _kept_copy(args.hyperparameters_out)
        qbadapt(request, sys.stdin.buffer)
    if kept:
        _log.warning(
            "without -ih the prior starts afresh, so the earlier hyperparameters are kept as %s.",
            kept,
        )


def _allow_in_place(given: Path | None, made: Path) -> bool:
    """On-line use goes on from a file to its successor."""
    if given is None or given.resolve() != made.resolve():
        return False
    allow_replacing(made)
    return True


def _kept_copy(path: Path) -> Path:
    copies = (path.with_name(f"{path.name}.earlier.{number}") for number in count(1))
    copy = next(copy for copy in copies if not copy.exists())
    with replace_on_success(copy) as file:
        file.write(path.read_bytes())
    return copy
