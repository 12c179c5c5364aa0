"""Options in Kaldi's manner: `--name value`, `--name=value` and `--config FILE`."""

import argparse
import re
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

from qbkaldi.formats.disk.files import read_lines
from qbkaldi.model.errors import UsageError
from qbkaldi.model.settings import Settings, declared

S = TypeVar("S", bound=Settings)
_BOOLEANS = {"true": True, "false": False}


def _boolean(text: str) -> bool:
    if text.lower() not in _BOOLEANS:
        raise argparse.ArgumentTypeError(f"got {text!r}; expected true or false")
    return _BOOLEANS[text.lower()]


class Parser(argparse.ArgumentParser):
    """An argument parser that also knows Kaldi's switches and settings files."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **kwargs)
        self._switches: set[str] = set()
        self._settings_classes: list[type[Settings]] = []
        self.set_defaults(settings_classes=self._settings_classes)
        # Each adds the options that some words may name, or all if given None. Importing all takes time.
        self.on_demand: list[Callable[[Sequence[str] | None], None]] = []

    def add_switch(self, option: str, doc: str, default: Any = False, group: Any = None) -> None:
        """Add an option that may stand alone, or take `true` or `false`."""
        self._switches.add(option)
        (group or self).add_argument(option, type=_boolean, default=default, metavar="[true|false]", help=doc)

    def add_settings(self, kind: type[Settings], title: str) -> None:
        """Add an option for each field of `kind`. `settings_from` reads them back."""
        group = self.add_argument_group(title)
        self._settings_classes.append(kind)
        for field in declared(kind):
            option, default, choices = kind.option(field.name), field.default, field.metadata["choices"]
            shown = str(default).lower() if isinstance(default, bool) else default
            doc = field.metadata["doc"].replace("%", "%%") + ("" if default == "" else f" (default: {shown})")
            if isinstance(default, bool):
                self.add_switch(option, doc, argparse.SUPPRESS, group)
            else:
                metavar = "|".join(choices) or {int: "N", float: "X"}.get(type(default), "TEXT")
                group.add_argument(option, type=type(default), default=argparse.SUPPRESS, metavar=metavar, help=doc)

    def parse_command(self, argv: Sequence[str]) -> argparse.Namespace:
        """Parse a command's arguments. Options on the command line win over those in files."""
        config = {"action": "append", "default": [], "type": Path, "metavar": "FILE"}
        finder = argparse.ArgumentParser(prog=self.prog, add_help=False, allow_abbrev=False)
        for parser in (self, finder):
            parser.add_argument("--config", help="read options from FILE, one --name=value to a line", **config)  # type: ignore[arg-type]
        paths = finder.parse_known_args(argv)[0].config
        for add in self.on_demand:
            add(None if paths or {"-h", "--help"} & set(argv) else argv)
        stored = [option for path in paths for option in self._read_config(path)]
        args, extras = self.parse_known_intermixed_args(self._with_switch_values([*stored, *argv]))
        # An unknown option's value is taken for an argument, so the other extras are not at fault.
        if unknown := next((word.partition("=")[0] for word in extras if word.startswith("--")), ""):
            cure = self._suggestion(unknown) or f"`{self.prog} --help` lists its options."
            raise UsageError(unknown, f"is not an option of `{self.prog}`.", cure)
        if extras:
            self.error(f"unrecognized arguments: {' '.join(extras)}")
        return args

    def _suggestion(self, unknown: str) -> str:
        """Users leave out the method's or format's name, as in --transform-dir, as often as they mistype."""
        for add in self.on_demand:
            add(None)
        known = sorted(self._option_string_actions)
        near = [name for name in known if name.endswith(unknown[1:])] or get_close_matches(unknown, known, 1, 0.8)
        return f"Did you mean {' or '.join(near)}?" if near else ""

    def _read_config(self, path: Path) -> list[str]:
        options = []
        for number, line in read_lines(path):
            line = re.sub(r"(^|\s)#.*", "", line).strip()
            if not line:
                continue
            match = re.fullmatch(r"(--[\w-]+)(?:(?:\s*=\s*|\s+)(.*))?", line)
            name = match[1].replace("_", "-") if match else ""
            if not match or name == "--config" or name not in self._option_string_actions:
                cure = self._suggestion(name) if name and name != "--config" else ""
                cure = cure or f"Write one --name=value to a line; `{self.prog} --help` lists the names."
                raise UsageError(f"{path}, line {number}", f"{line!r} is not an option of this command.", cure)
            value = re.sub(r"""^(["'])(.*)\1$""", r"\2", match[2] or "")
            try:
                convert = self._option_string_actions[name].type
                if callable(convert) and (value or name not in self._switches):
                    convert(value)
            except (ValueError, argparse.ArgumentTypeError):
                cure = f"`{self.prog} --help` says what it takes."
                raise UsageError(f"{path}, line {number}", f"{value!r} is not a value for {name}.", cure) from None
            options.append(f"{name}={value or 'true'}" if name in self._switches else f"{name}={value}")
        return options

    def _with_switch_values(self, argv: list[str]) -> list[str]:
        following = [*argv[1:], ""]
        return [
            f"{word}=true" if word in self._switches and after.lower() not in _BOOLEANS else word
            for word, after in zip(argv, following, strict=False)
        ]


def given(kind: type[Settings], args: argparse.Namespace) -> dict[str, Any]:
    """The fields of `kind` that the user set."""
    places = {field.name: kind.option(field.name)[2:].replace("-", "_") for field in declared(kind)}
    return {name: getattr(args, place) for name, place in places.items() if hasattr(args, place)}


def settings_from(kind: type[S], args: argparse.Namespace) -> S:
    return kind(**given(kind, args))
