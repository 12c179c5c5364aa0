"""Pools of sentences: plain text with a sentence to a line, with or without an id before it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from qbkaldi.formats.disk.files import read_lines
from qbkaldi.formats.prompts.prose import WordFinder
from qbkaldi.model.errors import InputError
from qbkaldi.model.settings import Settings, setting

# A spreadsheet puts a comma or a semicolon after the id, and may quote it.
_ID_AND_TEXT = re.compile(r'\s*"?([^\s,;|"]*)"?\s*[,;|]?\s*(.*)', re.S)
_WRAPPED = (
    re.compile(r'\(\s*(?P<id>[^\s"]+)\s+"(?P<text>.*)"\s*\)'),  # Festvox's prompts
    re.compile(
        r"(?:<s>)?(?P<text>.*?)(?:</s>\s?)?\((?P<id>(?=[^\s()]*[\d_])[^\s()]+)\)"
    ),  # NIST's and Sphinx's
    re.compile(
        r"(?P<id>[^\s|]+)\s*\|.*\|(?P<text>[^|]+)\|*"
    ),  # LJ Speech's: as printed, and then as spoken
)
_AS_IN_IDS = re.compile(r"[\d_]")
_NOT_UTF8 = re.compile("[\udc80-\udcff]")


@dataclass(frozen=True, kw_only=True)
class PoolSettings(Settings):
    ids: str = setting(
        "auto", "whether each line of the pool starts with an id", choices=("auto", "true", "false")
    )
    max_words: int = setting(60, "leave out longer sentences", low=1)


class PoolLine(NamedTuple):
    number: int
    id: str  # the line's number, in a pool without ids
    text: str  # as it was written
    words: tuple[str, ...]  # as the lexicon spells them


@dataclass
class Pool:
    has_ids: bool
    lines: list[PoolLine] = field(default_factory=list)  # those that can be used
    # The numbers of the others, by the reason.
    left_out: dict[str, list[int]] = field(default_factory=dict)
    unknown_words: Counter[str] = field(default_factory=Counter)

    def leave_out(self, number: int, reason: str) -> None:
        self.left_out.setdefault(reason, []).append(number)


def read_pool(path: Path, finder: WordFinder, settings: PoolSettings) -> Pool:
    """A sentence with a word outside the lexicon is left out: its reading could not be aligned."""
    lines = [(number, line) for number, line in read_lines(path) if not line.isspace()]
    if not lines:
        raise InputError(path, "is empty.", "Give it a sentence to a line.")
    if settings.ids != "false":
        lines = _unwrapped(lines)
    parts = [_ID_AND_TEXT.match(line).groups() for _, line in lines]  # type: ignore[union-attr]
    if settings.ids == "auto":
        numbered = _are_numbered(parts, finder)
        pool = Pool(has_ids=numbered or _are_named(parts, finder))
    else:
        numbered = False
        pool = Pool(has_ids=settings.ids == "true")

    first_lines: dict[str, int] = {}
    for (number, line), (name, text) in zip(lines, parts, strict=True):
        if not pool.has_ids:
            name = str(number)
            text = line
        elif not name or (numbered and not _AS_IN_IDS.search(name)):
            pool.leave_out(number, "no id like the others")
            continue
        elif (first := first_lines.setdefault(name, number)) != number:
            cure = "Give each sentence its own id. If the lines have no ids, say --ids false."
            raise InputError(
                f"{path}, line {number}", f"the id {name} is also on line {first}.", cure
            )

        found = finder.words_of(text)
        if not finder.known.issuperset(found):
            unknown = [word for word in found if word not in finder.known]
            pool.unknown_words.update(unknown)
            is_utf8 = not _NOT_UTF8.search(text)
            reason = "words outside the lexicon" if is_utf8 else "text that is not UTF-8"
            pool.leave_out(number, reason)
        elif not found:
            pool.leave_out(number, "no words")
        elif len(found) > settings.max_words:
            pool.leave_out(number, f"more than --max-words {settings.max_words}")
        else:
            pool.lines.append(PoolLine(number, name, text.strip(), found))
    return pool


def _unwrapped(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Puts ids first, if most lines are `( id "text" )`, `text (id)` or `id|printed|text`."""
    likely = [(number, line) for number, line in lines if line.endswith(")") or "|" in line]
    for form in _WRAPPED:
        unwrapped = {}
        for number, line in likely:
            if match := form.fullmatch(line):
                unwrapped[number] = f"{match['id']} {match['text']}"
        if 2 * len(unwrapped) > len(lines):
            return [(number, unwrapped.get(number, line)) for number, line in lines]
    return lines


def _are_numbered(parts: Sequence[Sequence[str]], finder: WordFinder) -> bool:
    """Whether most lines start with something that has a digit or an underscore, and is no word."""
    names = [name for name, _ in parts if _AS_IN_IDS.search(name)]
    return 2 * len(names) > len(parts) and _are_no_words(names, finder)


def _are_named(parts: Sequence[Sequence[str]], finder: WordFinder) -> bool:
    """Whether the lines all start differently, hardly ever with a word, and go on after that."""
    names = [name for name, text in parts if text]
    return len(set(names)) == len(parts) > 1 and _are_no_words(names, finder)


def _are_no_words(names: Sequence[str], finder: WordFinder) -> bool:
    sample = names[:: 1 + len(names) // 1000]
    n_words = sum(finder.known.issuperset(finder[name]) for name in sample)
    return 10 * n_words <= len(sample)
