"""HTK's strings: quoting, wildcards, speaker masks and the parts of a triphone's name."""

import logging
import re
from collections.abc import Iterable
from functools import cache

from qbkaldi.formats.disk.files import decode, encode, fields

_QUOTED = rb""""(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'"""
_BARE = rb"(?:[^\s\\]|\\.)+"
STRING = _QUOTED + b"|" + _BARE
"""A name in either kind of quotes, or bare."""

# `'EM ['EM]` is two names, and quotes nothing
_IN_LINE = re.compile(rb"(?:%b)(?!\S)|%b" % (_QUOTED, _BARE))
_ESCAPE = re.compile(rb"\\([0-3][0-7][0-7]|.)", re.DOTALL)
_PLAIN = re.compile(r"[!#-&(-\[\]-~]+")
_SPECIAL = re.compile(r"""["'\\]""")
_log = logging.getLogger(__name__)


def unquote(raw: bytes) -> str:
    if len(raw) > 1 and raw[0] == raw[-1] and raw[0] in b"\"'":
        raw = raw[1:-1]
    return decode(_ESCAPE.sub(_unescaped, raw))


def _unescaped(escape: re.Match[bytes]) -> bytes:
    if len(escape[1]) == 3:
        return bytes([int(escape[1], 8)])
    return escape[1]


def quote(name: str) -> str:
    """The name in double quotes, with octal escapes for the bytes that do not print."""
    escaped = re.sub(rb'["\\]', rb"\\\g<0>", encode(name))
    printable = re.sub(rb"[^ -~]", lambda match: b"\\%03o" % match[0][0], escaped)
    return f'"{printable.decode("ascii")}"'


def spell(name: str) -> str:
    """The name bare where HTK would read it back so, else quoted."""
    if _PLAIN.fullmatch(name):
        return name
    return quote(name)


def split_names(line: str) -> list[str]:
    """The strings of a line, without their quotes and escapes."""
    if not _SPECIAL.search(line):
        return fields(line)
    return [unquote(raw) for raw in _IN_LINE.findall(encode(line))]


def _as_bytes(text: str) -> str:
    """A character for each byte, since HTK's `?` and `%` take one byte."""
    if text.isascii():
        return text
    return encode(text).decode("latin-1")


def _translate(pattern: str, wildcards: dict[str, str]) -> str:
    stretches = []
    for part in pattern.split("*"):
        stretches.append("".join(wildcards.get(char, re.escape(char)) for char in part))
    if len(stretches) == 1:
        return stretches[0]
    first, *middle, last = stretches
    # Each stretch between stars takes its first match for good, so that many stars cannot make
    # matching slow.
    return first + "".join(f"(?>.*?{part})" for part in middle) + f".*{last}"


class Wildcard:
    """Accepts what any of the patterns does, with `*` and `?` as in HTK: neither can be escaped."""

    def __init__(self, patterns: Iterable[str]) -> None:
        expressions = [_translate(_as_bytes(pattern), {"?": "."}) for pattern in patterns]
        self._expression = re.compile("|".join(expressions), re.DOTALL)

    def fullmatch(self, name: str) -> bool:
        return self._expression.fullmatch(_as_bytes(name)) is not None


def has_wildcard(name: str) -> bool:
    return "*" in name or "?" in name


def masked(mask: str, path: str) -> str | None:
    """The bytes of `path` under the mask's `%` signs, as HTK finds them.

    Where HTK finds none, a mask without `/` is tried on the file's name, and `%` may take a whole
    character.
    """
    found = _under_mask(mask, path)
    if "/" in mask or "/" not in path:
        return found
    in_name = _under_mask(mask, path.rpartition("/")[2])
    if found is None:
        return in_name
    if in_name not in (None, found):
        _warn_of_folders(mask)
    return found


@cache
def _warn_of_folders(mask: str) -> None:
    _log.warning(
        "as in HTK, the mask %s takes speakers from folders' names. For files' names, write */%s.",
        mask,
        mask,
    )


def _under_mask(mask: str, text: str) -> str | None:
    found = _greedy_match(_as_bytes(mask), _as_bytes(text))
    if found is None:
        return _greedy_match(mask, text)
    return decode(found.encode("latin-1"))


def _greedy_match(mask: str, text: str) -> str | None:
    """Each `*` takes as much as it can, the first one first.

    Read from the end, that is as little as it can.
    """
    match = re.fullmatch(_translate(mask[::-1], {"?": ".", "%": "(.)"}), text[::-1], re.DOTALL)
    if not match:
        return None
    return "".join(match.groups())[::-1]


def split_context(name: str) -> tuple[str, str, str]:
    """`a-b+c` gives (a, b, c). A side that is absent is empty."""
    left, _, rest = name.partition("-")
    if not left or not rest:
        left = ""
        rest = name
    centre, _, right = rest.rpartition("+")
    if centre and right:
        return left, centre, right
    return left, rest, ""


def join_context(left: str, centre: str, right: str) -> str:
    name = centre
    if left:
        name = f"{left}-{name}"
    if right:
        name = f"{name}+{right}"
    return name
