"""Options in Kaldi's manner: `--name value`, `--name=value` and `--config FILE`."""

import argparse
import dataclasses
import re
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

from qbkaldi.cli import help
from qbkaldi.formats.disk.files import read_lines
from qbkaldi.model.errors import UsageError
from qbkaldi.model.settings import Settings, declared

S = TypeVar("S", bound=Settings)
_METAVARS: dict[type, str] = {int: "N", float: "X"}
_BOOLEANS = {"true": True, "false": False}


def _boolean(text: str) -> bool:
    if text.lower() not in _BOOLEANS:
        raise argparse.ArgumentTypeError(f"got {text!r}; expected true or false")
    return _BOOLEANS[text.lower()]


class Parser(argparse.ArgumentParser):
    """An argument parser that also knows Kaldi's switches and settings files, and has a short help
    and a long one.
    """

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(allow_abbrev=False, add_help=False, **kwargs)
        self._switches: set[str] = set()
        self._featured: list[str] = []
        self._settings_classes: list[type[Settings]] = []
        self.set_defaults(settings_classes=self._settings_classes)
        # Each adds the options that some words may name, or all if given None. Importing all takes
        # time.
        self.on_demand: list[Callable[[Sequence[str] | None], None]] = []

    def feature(self, *options: str) -> None:
        """Show these options in `--help`, in this order. All others are only in `--help-all`."""
        self._featured += options

    def add_switch(self, option: str, doc: str, default: Any = False, group: Any = None) -> None:
        """Add an option that may stand alone, or take `true` or `false`."""
        self._switches.add(option)
        (group or self).add_argument(
            option, type=_boolean, default=default, metavar=help.SWITCH, help=doc
        )

    def add_settings(self, kind: type[Settings], title: str) -> None:
        """Add an option for each field of `kind`. `settings_from` reads them back."""
        group = self.add_argument_group(title)
        self._settings_classes.append(kind)
        for field in declared(kind):
            option = kind.option(field.name)
            doc = _documentation(field)
            if isinstance(field.default, bool):
                self.add_switch(option, doc, argparse.SUPPRESS, group)
                continue
            value_type = type(field.default)
            metavar = "|".join(field.metadata["choices"]) or _METAVARS.get(value_type, "TEXT")
            group.add_argument(
                option, type=value_type, default=argparse.SUPPRESS, metavar=metavar, help=doc
            )

    def parse_command(self, argv: Sequence[str]) -> argparse.Namespace:
        """Parse a command's arguments. Options on the command line win over those in files."""
        finder = argparse.ArgumentParser(prog=self.prog, add_help=False, allow_abbrev=False)
        for parser in (self, finder):
            doc = "read options from FILE, one --name=value to a line"
            parser.add_argument(
                "--config", action="append", default=[], type=Path, metavar="FILE", help=doc
            )
        finder.add_argument("-h", "--help", action="store_true")
        finder.add_argument("--help-all", action="store_true")
        found, _ = finder.parse_known_args(argv)
        if found.help or found.help_all:
            print(self._long_help() if found.help_all else self._short_help(), end="")
            self.exit()

        self._add_options_for(None if found.config else argv)
        words = []
        for path in found.config:
            words += self._read_config(path)
        words += argv
        args, extras = self.parse_known_intermixed_args(self._with_switch_values(words))
        # An unknown option's value is taken for an argument, so the other extras are not at fault.
        for word in extras:
            if word.startswith("--"):
                unknown = word.partition("=")[0]
                cure = self._suggestion(unknown) or f"`{self.prog} --help-all` lists its options."
                raise UsageError(unknown, f"is not an option of `{self.prog}`.", cure)
        if extras:
            self.error(f"unrecognized arguments: {' '.join(extras)}")
        return args

    def _short_help(self) -> str:
        self._add_options_for(self._featured)
        featured = [self._option_string_actions[option] for option in self._featured]
        sections = [("arguments", self._get_positional_actions()), ("options", featured)]
        return self._page(sections, "--help-all lists every option.")

    def _long_help(self) -> str:
        self._add_options_for(None)
        sections = [(group.title or "", group._group_actions) for group in self._action_groups]
        return self._page(
            sections, "An option that is shown without a value also takes true or false."
        )

    def _page(self, sections: Sequence[help.Section], footer: str) -> str:
        return help.page(self.format_usage(), self.description or "", sections, footer)

    def _add_options_for(self, words: Sequence[str] | None) -> None:
        for add in self.on_demand:
            add(words)

    def _suggestion(self, unknown: str) -> str:
        """Users leave out the method's or format's name, as in --transform-dir, as
        often as they mistype.
        """
        self._add_options_for(None)
        known = sorted(self._option_string_actions)
        near = [name for name in known if name.endswith(unknown[1:])]
        near = near or get_close_matches(unknown, known, 1, 0.8)
        if not near:
            return ""
        return f"Did you mean {' or '.join(near)}?"

    def _read_config(self, path: Path) -> list[str]:
        options = []
        for number, line in read_lines(path):
            line = re.sub(r"(^|\s)#.*", "", line).strip()
            if line:
                options.append(self._stored_option(line, f"{path}, line {number}"))
        return options

    def _stored_option(self, line: str, place: str) -> str:
        """A line of a settings file, as `--name=value`."""
        problem = f"{line!r} is not an option of this command."
        cure = f"Write one --name=value to a line; `{self.prog} --help-all` lists the names."
        match = re.fullmatch(r"(--[\w-]+)(?:(?:\s*=\s*|\s+)(.*))?", line)
        if not match or match[1] == "--config":
            raise UsageError(place, problem, cure)
        name = match[1].replace("_", "-")
        if name not in self._option_string_actions:
            raise UsageError(place, problem, self._suggestion(name) or cure)

        value = re.sub(r"""^(["'])(.*)\1$""", r"\2", match[2] or "")
        if name in self._switches:
            value = value or "true"
        convert = self._option_string_actions[name].type
        try:
            if callable(convert):
                convert(value)
        except (ValueError, argparse.ArgumentTypeError):
            cure = f"`{self.prog} --help-all` says what it takes."
            raise UsageError(place, f"{value!r} is not a value for {name}.", cure) from None
        return f"{name}={value}"

    def _with_switch_values(self, argv: list[str]) -> list[str]:
        words = []
        for word, following in zip(argv, [*argv[1:], ""], strict=False):
            if word in self._switches and following.lower() not in _BOOLEANS:
                word += "=true"
            words.append(word)
        return words


def _documentation(field: dataclasses.Field[Any]) -> str:
    doc = field.metadata["doc"].replace("%", "%%")
    if field.default == "":
        return doc
    shown = str(field.default)
    if isinstance(field.default, bool):
        shown = shown.lower()
    return f"{doc} (default: {shown})"


def given(kind: type[Settings], args: argparse.Namespace) -> dict[str, Any]:
    """The fields of `kind` that the user set."""
    values = {}
    for field in declared(kind):
        place = kind.option(field.name)[2:].replace("-", "_")
        if hasattr(args, place):
            values[field.name] = getattr(args, place)
    return values


def settings_from(kind: type[S], args: argparse.Namespace) -> S:
    return kind(**given(kind, args))
