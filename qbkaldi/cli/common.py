"""Arguments that several commands share."""

import argparse
import logging
from collections.abc import Iterable
from typing import Any

from qbkaldi.cli.options import Parser, given
from qbkaldi.formats.speech.settings import SpeechSettings
from qbkaldi.model.settings import Settings
from qbkaldi.stages.options import keyword
from qbkaldi.stages.plugins import FORMATS, METHODS, Registry

_log = logging.getLogger(__name__)


def add_system_arguments(
    parser: Parser, source: str = "SRC", doc: str = "the system: Kaldi's, MFA's, HTK's or an HMnet"
) -> None:
    """DATA, LANG and SRC, with the formats' options."""
    parser.add_argument(
        "data", metavar="DATA", help="the speech: a Kaldi data folder, or a folder of recordings"
    )
    parser.add_argument(
        "lang", metavar="LANG", help="a Kaldi lang folder, or a pronunciation dictionary"
    )
    parser.add_argument("source", metavar=source, help=doc)
    add_format_options(parser)


def add_format_options(parser: Parser) -> None:
    parser.add_settings(SpeechSettings, "speech")
    _add_plugin_options(parser, FORMATS)


def add_method_options(parser: Parser) -> None:
    _add_plugin_options(parser, METHODS)


def _add_plugin_options(parser: Parser, registry: Registry[Any]) -> None:
    waiting = list(registry.names)

    def add(words: Iterable[str] | None) -> None:
        names = list(waiting)
        if words is not None:
            names = [name for name in names if _names_an_option(words, name)]
        waiting[:] = [name for name in waiting if name not in names]
        for kind in registry.usable(names):
            try:
                parser.add_settings(kind, f"{registry.kind} {kind.name}")
            except argparse.ArgumentError as error:
                _log.warning(
                    "the %s %s has an option that is taken: %s.",
                    registry.kind,
                    kind.name,
                    error.argument_name,
                )

    parser.on_demand.append(add)


def _names_an_option(words: Iterable[str], plugin: str) -> bool:
    return any(word.startswith(f"--{plugin}-") for word in words)


def options_from(args: argparse.Namespace) -> dict[str, Any]:
    """Every setting that the user gave, by keyword, as the stages take them."""
    kinds: list[type[Settings]] = args.settings_classes
    options = {}
    for kind in kinds:
        for name, value in given(kind, args).items():
            options[keyword(kind.option(name))] = value
    return options
