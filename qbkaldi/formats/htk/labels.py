"""Label files and master label files (MLFs), at word, model and state level."""

import heapq
import logging
import re
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from qbkaldi.formats.disk.files import fields, read_lines, write_text
from qbkaldi.formats.htk.names import (
    Wildcard,
    has_wildcard,
    quote,
    spell,
    split_context,
    split_names,
)
from qbkaldi.model.errors import InputError

MLF_HEADER = "#!MLF!#"
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
# In a sentence, other numbers are words.
_SCORE = re.compile(r"-\d+\.?\d*(?:[eE][-+]?\d+)?|\d+\.\d{4,}")
_TIME = re.compile(r"\d{1,15}(?:\.\d*)?")
_STATE = re.compile(r"s(\d{1,4})|(.+)\[(\d{1,4})\]")


class Label(NamedTuple):
    """One line. `above` holds the model or word, or both, that starts here."""

    name: str
    start: int | None = None  # in ticks of 100 ns
    end: int | None = None
    score: float | None = None
    above: tuple[str, ...] = ()


class Segment(NamedTuple):
    """One model of a transcription."""

    model: str
    word: str | None  # the word that starts here
    states: list[tuple[int, Label]]  # (HTK's state number, its line); empty at model level


@dataclass(frozen=True, eq=False)
class MasterLabels:
    """Transcriptions by the pattern of their label file's name."""

    entries: dict[str, list[Label]]

    @cached_property
    def _patterns(self) -> dict[str, list[tuple[int, str]]]:
        """(place in the file, pattern) by the file stem spelt out, or else by the empty name."""
        found: dict[str, list[tuple[int, str]]] = {}
        for place, pattern in enumerate(self.entries):
            stem = PurePosixPath(pattern).stem
            key = "" if has_wildcard(stem) else stem
            found.setdefault(key, []).append((place, pattern))
        return found

    def find(self, logical: str) -> list[Label] | None:
        """The labels of a feature file: as in HTK, those of the first pattern that fits.

        Its extension plays no part, and a pattern without a folder fits any folder.
        """
        path = PurePosixPath(logical)
        by_stem = self._patterns.get(path.stem, [])
        by_wildcard = self._patterns.get("", [])
        for _, pattern in heapq.merge(by_stem, by_wildcard):
            if pattern.removeprefix("*/").rpartition(".")[0] == path.stem:
                return self.entries[pattern]
            name = str(path.parent / path.stem) + (PurePosixPath(pattern).suffix or ".lab")
            accepts = Wildcard([pattern]).fullmatch
            if accepts(name) or accepts(f"./{name}"):
                return self.entries[pattern]
        return None

    def names_models(self, words: Container[str], phones: Container[str]) -> bool:
        """Whether labels are states, or nearly all these phones' models, more often than words."""
        if any(map(is_state_level, self.entries.values())):
            return True
        names = [label.name for labels in self.entries.values() for label in labels]
        n_models = sum(name in phones or split_context(name)[1] in phones for name in names)
        n_words = sum(name in words for name in names)
        return n_models > max(n_words, 0.75 * len(names))


def _parse_label(line: str, where: str) -> Label:
    raw = fields(line)
    names = split_names(line)
    n_times = 0
    while n_times < min(2, len(names) - 1) and _TIME.fullmatch(raw[n_times]):
        n_times += 1
    # A sentence that starts with a number.
    if n_times == 1 and len(names) > 2 and not _SCORE.fullmatch(raw[2]):
        n_times = 0
    start = int(float(names[0])) if n_times > 0 else None
    end = int(float(names[1])) if n_times > 1 else None
    if not names or (start is not None and end is not None and end < start):
        raise InputError(
            where,
            f"found {line[:60]!r}; expected [start [end]] name, with the end not before the start.",
        )

    name, *rest = names[n_times:]
    spelt = raw[n_times + 1 :] if len(raw) == len(names) else rest  # a number in quotes is a name
    is_sentence = not n_times or sum(not _NUMBER.fullmatch(text) for text in spelt) > 1
    score_pattern = _SCORE if is_sentence else _NUMBER
    is_score = [bool(score_pattern.fullmatch(text)) for text in spelt]
    above = tuple(text for text, score in zip(rest, is_score, strict=True) if not score)
    score = None
    if rest and is_score[0]:
        score = float(rest[0])
    return Label(name, start, end, score, above)


def _parse_labels(lines: Iterable[tuple[int, str]], path: Path) -> list[Label]:
    labels = []
    for number, line in lines:
        # Further alternatives follow; as in HTK's training tools, the first counts.
        if line == "///":
            break
        labels.append(_parse_label(line, f"{path}, line {number}"))
    return labels


def read_label_file(path: Path) -> list[Label]:
    return _parse_labels(read_lines(path), path)


def read_mlf(path: Path) -> MasterLabels:
    lines = read_lines(path)
    entries: dict[str, list[Label]] = {}
    if next(lines, (0, ""))[1] != MLF_HEADER:
        raise InputError(path, f"does not start with {MLF_HEADER}.", "Give a master label file.")
    for number, line in lines:
        if line == MLF_HEADER:  # files joined with `cat`
            continue
        where = f"{path}, line {number}"
        names = split_names(line)
        if len(names) != 1:
            cure = (
                "Write the labels in the file itself: redirections with -> or => are not followed."
            )
            raise InputError(
                where, f'found {line[:60]!r}; expected a pattern such as "*/name.lab".', cure
            )
        body = _lines_of_entry(lines)
        if body is None:
            cure = "End them with a line that holds a full stop."
            raise InputError(where, f"the labels of {line} have no end.", cure)
        if names[0] in entries:
            logging.getLogger(__name__).warning(
                "%s: %s comes a second time; the first is used.", where, line
            )
        entries.setdefault(names[0], _parse_labels(body, path))
    return MasterLabels(entries)


def _lines_of_entry(lines: Iterable[tuple[int, str]]) -> list[tuple[int, str]] | None:
    """The lines before a full stop, or None if the file ends or another pattern comes first."""
    body: list[tuple[int, str]] = []
    for number, line in lines:
        if line == ".":
            return body
        if re.fullmatch(r'".*\.(?:lab|rec)"', line):
            break
        body.append((number, line))
    return None


def words_of(labels: Sequence[Label]) -> list[str]:
    """Several names on a line are all words, unless they are a model and the word it starts."""
    if is_state_level(labels):
        return [segment.word for segment in segments(labels) if segment.word]
    is_aligned = len(labels) > 1 and all(
        label.start is not None and len(label.above) < 2 for label in labels
    )
    if is_aligned and labels[0].score is not None and any(label.above for label in labels):
        return [word for label in labels for word in label.above]
    return [word for label in labels for word in (label.name, *label.above)]


def is_state_level(labels: Sequence[Label]) -> bool:
    states = [_STATE.fullmatch(label.name) for label in labels]
    return bool(states and all(states) and (labels[0].above or "[" in labels[0].name))


def segments(labels: Sequence[Label]) -> list[Segment]:
    """The models of a transcription at model or state level."""
    if not is_state_level(labels):
        return [
            Segment(label.name, label.above[0] if label.above else None, []) for label in labels
        ]
    result: list[Segment] = []
    for label in labels:
        plain, model, indexed = _STATE.findall(label.name)[0]
        number = int(plain or indexed)
        if label.above:
            word = None
            if len(label.above) > 1:
                word = label.above[1]
            result.append(Segment(label.above[0], word, []))
        elif (
            model
            and not labels[0].above
            and (not result or result[-1].model != model or number == 2)
        ):
            result.append(Segment(model, None, []))
        result[-1].states.append((number, label))
    return result


def _spell_label(name: str) -> str:
    if _NUMBER.match(name) or name in (".", "///"):
        return quote(name)
    return spell(name)


def _format_labels(labels: Iterable[Label]) -> str:
    lines = []
    for label in labels:
        parts = [str(time) for time in (label.start, label.end) if time is not None]
        parts.append(_spell_label(label.name))
        if label.score is not None:
            parts.append(f"{label.score:.6f}")
        parts.extend(map(_spell_label, label.above))
        lines.append(" ".join(parts) + "\n")
    return "".join(lines)


def write_label_file(labels: Iterable[Label], path: Path) -> None:
    write_text(path, _format_labels(labels))


def write_mlf(entries: Iterable[tuple[str, Iterable[Label]]], path: Path) -> None:
    """Write (pattern, labels) pairs."""
    body = "".join(f"{quote(pattern)}\n{_format_labels(labels)}.\n" for pattern, labels in entries)
    write_text(path, f"{MLF_HEADER}\n{body}")
