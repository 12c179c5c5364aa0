"""HTK's configuration files."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from qbkaldi.formats.disk.files import read_lines
from qbkaldi.model.errors import InputError
from qbkaldi.model.qualifiers import Derivatives

ASSIGNMENT = re.compile(r"""(?:\w+\s*:\s*)?(\w+)\s*=\s*("[^"]*"|'[^']*'|[^\s#]+)\s*(?:#.*)?""")
WINDOWS = ("DELTAWINDOW", "ACCWINDOW", "THIRDWINDOW")
_UNSUPPORTED = ("CMEANDIR", "CMEANMASK", "VARSCALEDIR", "VARSCALEMASK", "VARSCALEFN", "MATTRANFN")


@dataclass(frozen=True, eq=False)
class Config:
    values: dict[str, str] = field(default_factory=dict)  # by name in capitals, without the module
    source: str = ""

    def flag(self, name: str) -> bool | None:
        value = self.values.get(name, "").upper()
        if value not in ("", "T", "TRUE", "F", "FALSE"):
            raise InputError(self.source, f"{name} is {value}; expected T or F.")
        if not value:
            return None
        return value.startswith("T")

    def derivatives(self) -> Derivatives:
        """How to take derivatives.

        Refuses the settings that would make HTK load other features than we do.
        """
        for name in _UNSUPPORTED:
            if name in self.values or self.flag("V1COMPAT"):
                cure = (
                    "Apply it with HCopy, and give those features with a "
                    "configuration that lacks it."
                )
                culprit = name if name in self.values else "V1COMPAT"
                raise InputError(self.source, f"{culprit} is not supported.", cure)
        windows = tuple(self._window(name) for name in WINDOWS)
        return Derivatives(windows, bool(self.flag("SIMPLEDIFFS")))

    def _window(self, name: str) -> int:
        value = self.values.get(name, "2")
        if not re.fullmatch(r"[1-9][0-9]?", value):
            raise InputError(
                self.source, f"{name} is {value}; expected a whole number from 1 to 99."
            )
        return int(value)


def read_config(*paths: Path) -> Config:
    """Later files win, as with several `-C` options."""
    values = {}
    for path in paths:
        for number, line in read_lines(path):
            if match := ASSIGNMENT.fullmatch(line):
                values[match[1].upper()] = match[2].strip("\"'")
            elif not line.startswith("#") or line.startswith("#include"):
                raise InputError(
                    f"{path}, line {number}", f"found {line[:60]!r}; expected NAME = value."
                )
    return Config(values, ", ".join(map(str, paths)))


def config_text(values: Mapping[str, str], comments: Iterable[str] = ()) -> str:
    lines = [f"# {comment}" for comment in comments]
    lines += [f"{name} = {value}" for name, value in values.items()]
    return "".join(f"{line}\n" for line in lines)
