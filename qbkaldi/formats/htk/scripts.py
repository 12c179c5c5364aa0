"""Script files: lists of feature files, or of segments of them."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from qbkaldi.formats.disk.files import read_lines, write_text
from qbkaldi.formats.htk.features import Features
from qbkaldi.model.errors import InputError

# Unlike HTK's other files, a script has no escapes.
_WORD = re.compile(r""""([^"]*)"|'([^']*)'|(\S+)""", re.ASCII)
_ENTRY = re.compile(r"(?:([^=]+)=)?(.+?)(?:\[(\d{1,12}),(\d{1,12})\])?")


@dataclass(frozen=True)
class ScriptEntry:
    """`logical=physical[first,last]`. Labels and speaker masks go by the logical name."""

    logical: str
    physical: Path
    span: tuple[int, int] | None = None  # both frames are included
    where: str = ""

    @property
    def stem(self) -> str:
        return PurePosixPath(self.logical).stem

    def cut(self, whole: Features) -> Features:
        if self.span is None:
            return whole
        first, last = self.span
        if not first <= last < len(whole.frames):
            problem = (
                f"asks for frames {first} to {last}, but {self.physical} has {len(whole.frames)}."
            )
            raise InputError(
                self.where, problem, "Frames count from 0, and the last one is included."
            )
        return replace(whole, frames=whole.frames[first : last + 1])


def parse_entry(text: str, where: str) -> ScriptEntry:
    match = _ENTRY.fullmatch(text)
    if not match or "\0" in text:
        raise InputError(where, f"found {text!r}; expected a file's name.")
    if "\\" in text and not os.path.exists(match[2]):  # written on Windows
        return parse_entry(text.replace("\\", "/"), where)
    if match[1] and not match[3] and os.path.isfile(text):  # a name that holds an equals sign
        return ScriptEntry(text, Path(text), None, where)
    span = None
    if match[3]:
        span = (int(match[3]), int(match[4]))
    return ScriptEntry(match[1] or match[2], Path(match[2]), span, where)


def script_words(line: str) -> list[str]:
    """The entries of a line.

    One that is a file's name as it stands needs no quotes around its spaces.
    """
    words = ["".join(parts) for parts in _WORD.findall(line)]
    if len(words) > 1 and os.path.isfile(line):
        return [line]
    return words


def read_script(path: Path) -> list[ScriptEntry]:
    """Relative paths start from the working folder, as in HTK."""
    entries = []
    for number, line in read_lines(path):
        entries += [parse_entry(name, f"{path}, line {number}") for name in script_words(line)]
    if not entries:
        raise InputError(path, "lists no file.", "Write the name of one feature file on each line.")
    return entries


def write_script(files: Iterable[Path], path: Path) -> None:
    write_text(path, "".join(_quoted(str(file)) + "\n" for file in files))


def _quoted(name: str) -> str:
    if not re.search(r"""\s|^["']""", name):
        return name
    mark = "'" if '"' in name else '"'
    return mark + name + mark
