"""List the methods and formats, built in or installed, and say why any of them cannot be used.

qbkaldi plugins
"""

import argparse

from qbkaldi.cli.options import Parser
from qbkaldi.stages.plugins import FORMATS, METHODS


def add_arguments(parser: Parser) -> None:
    parser.usage = "qbkaldi plugins"


def run(args: argparse.Namespace) -> None:
    for registry in (METHODS, FORMATS):
        for plugin in registry.survey():
            line = f"{registry.kind:8}{plugin.name:15} {plugin.package}"
            if plugin.problem:
                line += f"  UNUSABLE: {plugin.problem}"
            print(line)
