"""The layout of a command's help, both the one screen of `--help` and all of `--help-all`."""

import argparse
import shutil
import textwrap
from collections.abc import Iterable, Sequence

_WIDEST = 100
_OPTION_COLUMNS = 22
SWITCH = "true|false"  # the metavar of an option that may stand alone

Section = tuple[str, Sequence[argparse.Action]]


def page(usage: str, description: str, sections: Iterable[Section], footer: str) -> str:
    """`description` is a command's docstring: prose, and paragraphs of examples that
    start with `qbkaldi`.
    """
    width = min(max(shutil.get_terminal_size().columns, 60), _WIDEST)
    blocks = [usage.strip()]
    for paragraph in description.strip().split("\n\n"):
        if paragraph.startswith("qbkaldi "):
            blocks.append("example:\n" + textwrap.indent(paragraph, "  "))
        else:
            blocks.append(_fill(paragraph, width))
    for title, actions in sections:
        if actions:
            entries = [_entry(action, width) for action in actions]
            blocks.append("\n".join([f"{title}:", *entries]))
    blocks.append(_fill(footer, width))
    return "\n\n".join(blocks) + "\n"


def _fill(text: str, width: int, first: str = "", later: str = "") -> str:
    return textwrap.fill(
        text,
        width,
        initial_indent=first,
        subsequent_indent=later,
        break_on_hyphens=False,
        break_long_words=False,
    )


def _entry(action: argparse.Action, width: int) -> str:
    name = f"  {_invocation(action)}"
    doc = (action.help or "").replace("%%", "%")
    margin = " " * _OPTION_COLUMNS
    if len(name) + 2 > _OPTION_COLUMNS:
        return name + "\n" + _fill(doc, width, margin, margin)
    return _fill(doc, width, name.ljust(_OPTION_COLUMNS), margin) or name


def _invocation(action: argparse.Action) -> str:
    value = action.metavar
    if value == SWITCH:
        value = ""
    elif value is None and action.choices:
        value = "|".join(map(str, action.choices))
    elif value is None:
        value = action.dest.upper()
    return f"{', '.join(action.option_strings)} {value or ''}".strip()
