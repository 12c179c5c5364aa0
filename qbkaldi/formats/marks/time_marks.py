"""Time marks in NIST's CTM form: utterance, channel, start, duration, text."""

from collections.abc import Iterator
from contextlib import ExitStack
from itertools import groupby
from pathlib import Path
from typing import Any, Self

from qbkaldi.formats.disk.files import decode, encode, replace_on_success
from qbkaldi.model.segmentation import AlignedUtterance, Segment


class CtmWriter:
    """A context manager that writes `words.ctm` and `phones.ctm`. Times are from the start of each utterance."""

    def __init__(self, folder: Path, frame_seconds: float) -> None:
        self._folder = folder
        self._step = frame_seconds

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            paths = self._folder / "words.ctm", self._folder / "phones.ctm"
            self._files = [stack.enter_context(replace_on_success(path)) for path in paths]
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *failure: Any) -> None:
        self._stack.__exit__(*failure)

    def write(self, utterance: AlignedUtterance) -> None:
        name = utterance.id
        step = self._step
        for file, segments in zip(self._files, (utterance.words(), utterance.phones()), strict=True):
            lines = (
                f"{name} 1 {start * step:.3f} {(end - start) * step:.3f} {text}\n" for text, start, end in segments
            )
            file.write(encode("".join(lines)))


def read_time_marks(folder: Path, frame_seconds: float) -> Iterator[tuple[str, list[Segment], list[Segment]]]:
    """Each utterance that a `CtmWriter` wrote, with its words and its phones."""
    words = _segments(folder / "words.ctm", frame_seconds)
    ahead = next(words, None)
    for name, phones in _segments(folder / "phones.ctm", frame_seconds):
        if ahead and ahead[0] == name:
            yield name, ahead[1], phones
            ahead = next(words, None)
        else:
            yield name, [], phones


def _segments(path: Path, step: float) -> Iterator[tuple[str, list[Segment]]]:
    with path.open("rb") as file:
        for name, rows in groupby((decode(line[:-1]).split(" ", 4) for line in file), key=lambda row: row[0]):
            spans = ((row[4], round(float(row[2]) / step), round(float(row[3]) / step)) for row in rows)
            yield name, [Segment(text, start, start + length) for text, start, length in spans]
