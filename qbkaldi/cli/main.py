"""The `qbkaldi` command: picks a subcommand, and turns errors into messages and exit statuses."""

import importlib
import itertools
import logging
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext

from qbkaldi.cli.options import Parser
from qbkaldi.cli.process import restart_in_utf8, tune_process, write_utf8
from qbkaldi.formats.disk.inputs import guarding_inputs
from qbkaldi.model.errors import InputError, UsageError
from qbkaldi.stages.machine import using_spare_cores

# Each command is the module of the same name in this package, with `add_arguments(parser)` and
# `run(args)`.
COMMANDS_BY_JOB = {
    "start here": {
        "demo": "adapt a small synthetic system, and show the gain",
        "info": "describe a file or folder",
    },
    "align and adapt": {
        "align": "find where each word and phone starts and ends",
        "adapt": "adapt a system to each speaker of a data set",
        "decode": "recognise recordings, adapting to each speaker",
        "listen": "recognise a live stream, and adapt as it goes",
        "cohort": "learn priors from training speakers",
        "select": "choose the sentences that a speaker should read",
        "plugins": "list the methods and formats",
    },
    "measure": {
        "evaluate": "measure error rates before and after adaptation",
        "curves": "draw error against seconds of adaptation speech",
    },
    "convert and build models": {
        "convert": "convert between Kaldi, HTK and HMnet",
        "quantize": "pack a model into a few bits per parameter",
        "grow-hmnet": "grow an HMnet by successive state splitting",
        "qbadapt-hmnet": "adapt an HMnet, with the flags of Exe.QBadapt_HMnet",
    },
    "work inside Kaldi's recipes and Lhotse": {
        "install-steps": "copy the recipe stages into a Kaldi recipe",
        "acc-stats": "accumulate statistics from Kaldi's tables",
        "sum-stats": "add up statistics",
        "estimate": "estimate transforms and models from statistics",
        "apply": "put features through speakers' transforms",
        "stream-models": "write speakers' models for gmm-latgen-map",
        "stream-features": "write a data set's frames as the model takes them",
        "cuts": "put adapted features and alignments into Lhotse's cuts",
    },
}
COMMANDS = list(itertools.chain.from_iterable(COMMANDS_BY_JOB.values()))
_USAGE = "qbkaldi COMMAND [options] ARGUMENTS"
_INTERNAL = ("job",)
# Names in files must not steer a terminal.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\udc80-\udcff]")


class _Prefixed(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        message = _UNPRINTABLE.sub(lambda match: repr(match[0])[1:-1], record.getMessage())
        if record.levelno < logging.WARNING:
            return message
        return f"{record.levelname.lower()}: {message}"


def _overview() -> str:
    lines = [
        f"usage: {_USAGE}",
        "",
        "Align speech, and adapt GMM-HMM acoustic models to its speakers.",
    ]
    for job, commands in COMMANDS_BY_JOB.items():
        lines += ["", f"{job}:"]
        lines += [f"  {name:16}{summary}" for name, summary in commands.items()]
    lines += ["", "`qbkaldi COMMAND --help` describes a command. --version prints the version."]
    return "\n".join(lines)


@contextmanager
def _pipes_forbidden() -> Iterator[None]:
    """Through the environment, so that jobs obey it too."""
    before = os.environ.get("QBKALDI_NO_PIPES", "")
    os.environ["QBKALDI_NO_PIPES"] = "1"
    try:
        yield
    finally:
        os.environ["QBKALDI_NO_PIPES"] = before


def _run_command(name: str, argv: Sequence[str]) -> None:
    if name not in (*COMMANDS, *_INTERNAL):
        raise UsageError(name, "no such command.", "The commands are " + ", ".join(COMMANDS) + ".")
    module = importlib.import_module(f"qbkaldi.cli.{name.replace('-', '_')}")
    parser = Parser(prog=f"qbkaldi {name}", description=module.__doc__)
    module.add_arguments(parser)
    parser.add_switch(
        "--no-pipes", "refuse commands in .scp files and specifiers, for data that you do not trust"
    )
    args = parser.parse_command(argv)
    pipes = _pipes_forbidden() if args.no_pipes else nullcontext()
    with pipes, guarding_inputs(), using_spare_cores():
        module.run(args)


def _run(argv: Sequence[str]) -> None:
    if argv and not argv[0].startswith("-"):
        _run_command(argv[0], argv[1:])
        return
    parser = Parser(prog="qbkaldi", usage=_USAGE)
    parser.add_argument("-h", "--help", "--help-all", action="store_true")
    parser.add_argument("--version", action="store_true")
    args, extras = parser.parse_known_args(argv)
    if args.help:
        print(_overview())
    elif extras:
        parser.error(f"unrecognized arguments: {' '.join(extras)}")
    elif args.version:
        from importlib.metadata import version

        print("qbkaldi", version("qbkaldi"))
    else:
        print(_overview(), file=sys.stderr)
        raise SystemExit(2)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 0, 1 for bad input or a failed job, 2
    for bad usage.
    """
    if argv is None:
        restart_in_utf8()
    tune_process()
    write_utf8()
    log = logging.getLogger("qbkaldi")
    handler = logging.StreamHandler()
    handler.setFormatter(_Prefixed())
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        _run(sys.argv[1:] if argv is None else argv)
        sys.stdout.flush()
    except InputError as error:
        log.error("%s", error)
        return 2 if isinstance(error, UsageError) else 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        log.error("%s: %s.", error.filename or "input or output failed", error.strerror)
        return 1
    except MemoryError:
        log.error(
            "out of memory.\n  Allow more, run fewer jobs at once, "
            "or check the inputs with `qbkaldi info`."
        )
        return 1
    except KeyboardInterrupt:
        log.error("interrupted.")
        return 130
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else 1
    finally:
        log.removeHandler(handler)
    return 0
