"""Time marks in NIST's CTM form: utterance, channel, start, duration, text."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from qbkaldi.formats.disk.files import encode, replace_on_success
from qbkaldi.model.segmentation import AlignedUtterance


class CtmWriter:
    """A context manager that writes `words.ctm` and `phones.ctm`.

    Times are from the start of each utterance.
    """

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
        for file, segments in zip(
            self._files, (utterance.words(), utterance.phones()), strict=True
        ):
            lines = (
                f"{name} 1 {start * step:.3f} {(end - start) * step:.3f} {text}\n"
                for text, start, end in segments
            )
            file.write(encode("".join(lines)))
