"""HTK's strings: quoting, wildcards, speaker masks and the parts of a triphone's name."""

import re
from collections.abc import Iterable

from qbkaldi.formats.disk.files import decode, encode, fields

_QUOTED = rb""""(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'"""
_BARE = rb"(?:[^\s\\]|\\.)+"
STRING = _QUOTED + b"|" + _BARE
"""A name in either kind of quotes, or bare."""

_IN_LINE = re.compile(rb"(?:%b)(?!\S)|%b" % (_QUOTED, _BARE))  # `'EM ['EM]` is two names, and quotes nothing
_ESCAPE = re.compile(rb"\\([0-3][0-7][0-7]|.)", re.DOTALL)
_PLAIN = re.compile(r"[!#-&(-\[\]-~]+")
_SPECIAL = re.compile(r"""["'\\]""")


def unquote(raw: bytes) -> str:
    if len(raw) > 1 and raw[0] == raw[-1] and raw[0] in b"\"'":
        raw = raw[1:-1]
    return decode(_ESCAPE.sub(lambda match: bytes([int(match[1], 8)]) if len(match[1]) == 3 else match[1], raw))


def quote(name: str) -> str:
    """The name in double quotes, with octal escapes for the bytes that do not print."""
    escaped = re.sub(rb'["\\]', rb"\\\g<0>", encode(name))
    return '"' + re.sub(rb"[^ -~]", lambda match: b"\\%03o" % match[0][0], escaped).decode("ascii") + '"'


def spell(name: str) -> str:
    """The name bare where HTK would read it back so, else quoted."""
    return name if _PLAIN.fullmatch(name) else quote(name)


def split_names(line: str) -> list[str]:
    """The strings of a line, without their quotes and escapes."""
    if not _SPECIAL.search(line):
        return fields(line)
    return [unquote(raw) for raw in _IN_LINE.findall(encode(line))]


def _translate(pattern: str, wildcards: dict[str, str]) -> str:
    # Each stretch between stars takes its first match for good, so that many stars cannot make matching slow.
    first, *rest = ("".join(wildcards.get(char, re.escape(char)) for char in part) for part in pattern.split("*"))
    return first + "".join(f"(?>.*?{part})" for part in rest[:-1]) + "".join(f".*{part}" for part in rest[-1:])


def wildcard(patterns: Iterable[str]) -> re.Pattern[str]:
    """An expression whose `fullmatch` accepts what any of the patterns does, with `*` and `?` as in HTK."""
    return re.compile("|".join(_translate(pattern, {"?": "."}) for pattern in patterns), re.DOTALL)


def masked(mask: str, path: str) -> str | None:
    """The characters of `path` under the mask's `%` signs. A mask without `/` is tried on the file's name first."""
    pattern = re.compile(_translate(mask, {"?": ".", "%": "(.)"}))
    match = ("/" not in mask and pattern.fullmatch(path.rpartition("/")[2])) or pattern.fullmatch(path)
    return "".join(match.groups()) if match else None


def split_context(name: str) -> tuple[str, str, str]:
    """`a-b+c` gives (a, b, c). A side that is absent is empty."""
    left, _, rest = name.partition("-")
    if not left or not rest:
        left, rest = "", name
    centre, _, right = rest.rpartition("+")
    return (left, centre, right) if centre and right else (left, rest, "")


def join_context(left: str, centre: str, right: str) -> str:
    return (f"{left}-" if left else "") + centre + (f"+{right}" if right else "")
