"""The keyed files of a Kaldi data folder: whole, or only the lines that one job needs."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from qbkaldi.formats.disk.files import fields, read_lines
from qbkaldi.formats.kaldi.keyed import Line, keyed_lines
from qbkaldi.formats.kaldi.long_lists import indexed
from qbkaldi.model.errors import InputError

T = TypeVar("T")
Excerpt = dict[str, list[tuple[int, str, str]]]
"""By the name of a file: the number, the key and the rest of some of its lines."""


class Lists:
    """Each file is read once, when it is first needed, unless the `excerpt` has it."""

    def __init__(self, excerpt: Excerpt | None = None) -> None:
        self._excerpt = excerpt or {}
        self._files: dict[Path, Mapping[str, Line] | InputError] = {}

    def read(self, path: Path, utterances: Container[str] = ()) -> Mapping[str, Line]:
        """`utterances` are given for transcripts, whose keys may end in a no-break or
        wide space.
        """
        if path not in self._files:
            try:
                self._files[path] = self._lines(path, utterances)
            except InputError as error:
                self._files[path] = error
        found = self._files[path]
        if isinstance(found, InputError):
            raise found.with_traceback(None)  # or it would keep the frames of every caller
        return found

    def _lines(self, path: Path, utterances: Container[str]) -> Mapping[str, Line]:
        name = str(path)
        if path.name in self._excerpt:
            return {
                key: Line(name, number, key, rest) for number, key, rest in self._excerpt[path.name]
            }
        return indexed(
            path, (_parted(line, utterances) for line in keyed_lines(name, read_lines(path)))
        )

    def excerpt(
        self, data: Path, speaker_of: Mapping[str, str], utterances: Iterable[str]
    ) -> Excerpt:
        """A file that cannot be read is left out.

        A job that needs it then names the fault, and no other minds.
        """
        own = {utterance: speaker_of[utterance] for utterance in utterances}
        excerpt = {"utt2spk": [(0, utterance, speaker) for utterance, speaker in own.items()]}

        def take(name: str, keys: Iterable[str], known: Container[str] = ()) -> None:
            with suppress(InputError):
                lines = self.read(data / name, known)
                excerpt[name] = [lines[key][1:] for key in keys if key in lines]

        take("text", own, speaker_of)
        for name in ("feats.scp", "segments", "utt2warp"):
            take(name, own)
        for name in ("cmvn.scp", "spk2warp"):
            take(name, dict.fromkeys(own.values()))
        if "segments" in excerpt:
            take(
                "wav.scp",
                dict.fromkeys(
                    name for _, _, rest in excerpt["segments"] for name in fields(rest)[:1]
                ),
            )
        else:
            take("wav.scp", own)
        return excerpt


def _parted(line: Line, utterances: Container[str]) -> Line:
    """Kaldi's keys may hold a no-break or wide space, so one ends the key only where
    that leaves an utterance.
    """
    if line.key.isascii() or line.key in utterances:
        return line
    key, *words = line.key.split() or [""]
    if key not in utterances:
        return line
    return line._replace(key=key, rest=" ".join([*words, line.rest]))


class Column(Mapping[str, T]):
    """What follows each key, parsed when it is asked for."""

    def __init__(self, lines: Mapping[str, Line], parse: Callable[[str], T]) -> None:
        self.lines = lines
        self._parse = parse

    def __getitem__(self, key: str) -> T:
        return self._parse(self.lines[key].rest)

    def __iter__(self) -> Iterator[str]:
        return iter(self.lines)

    def __len__(self) -> int:
        return len(self.lines)


def number_within(text: str, where: str, what: str, low: float, high: float) -> float:
    with suppress(ValueError):
        if low <= float(text) <= high:
            return float(text)
    raise InputError(where, f"found {text[:40]!r}; expected {what}, from {low:g} to {high:g}.")
