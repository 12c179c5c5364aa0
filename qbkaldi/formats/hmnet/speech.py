"""What `qbadapt-hmnet` reads: Kaldi's text matrices, with labels between the name and the `[`.

hmnet-speech 1
first sil a sil [
  0.1 0.2
  0.3 0.4 ]
"""

from collections.abc import Iterable, Iterator

import numpy as np

from qbkaldi.formats.disk.files import decode, fields
from qbkaldi.formats.hmnet.lines import Line, check_version
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.errors import InputError

KIND = "hmnet-speech"
VERSION = 1
_FORM = "docs/hmnet.md gives the form. ATR's .sssdata is not public, and cannot be read."


def _lines(stream: Iterable[bytes], name: str) -> Iterator[Line]:
    rows = (row for piece in stream for row in piece.splitlines())
    for number, row in enumerate(rows, 1):
        if b"\0" in row:
            raise InputError(name, "holds zero bytes; expected text in UTF-8.", _FORM)
        if words := fields(decode(row).removeprefix("\ufeff")):
            yield Line(f"{name}, line {number}", words[0], words[1:])


def read_speech(stream: Iterable[bytes], name: str, dim: int) -> Iterator[Utterance]:
    """The labels become the utterances' `words`. Files may be joined end to end."""
    lines = _lines(stream, name)
    first = next(lines, None)
    if first is None:
        raise InputError(name, "is empty; expected speech.", _FORM)
    check_version(first, KIND, VERSION, _FORM)
    for head in lines:
        if head.keyword == KIND:
            check_version(head, KIND, VERSION, _FORM)
        elif len(head.values) < 2 or head.values[-1] != "[":
            raise head.error("expected an utterance's name, its labels, and then `[`.", _FORM)
        else:
            frames = np.array(list(_frames(head, lines, dim)), np.float32).reshape(-1, dim)
            yield Utterance(head.keyword, frames, head.values[:-1])


def _frames(head: Line, lines: Iterator[Line], dim: int) -> Iterator[np.ndarray]:
    for line in lines:
        words = [line.keyword, *line.values]
        where = f"{line.where} ({head.keyword})"
        is_last = words[-1].endswith("]")
        values = words
        if is_last:
            values = fields(" ".join(words).removesuffix("]"))
        if values:
            if len(values) != dim:
                cure = (
                    "Give frames as the network sees them, after any deltas or projection, "
                    "and end them with `]`."
                )
                raise InputError(
                    where, f"the frame has {len(values)} values; the network has {dim}.", cure
                )
            yield Line(where, "frame", values).reals()
        if is_last:
            return
    raise head.error(
        f"the frames of {head.keyword} do not end with `]`.", "The input may be cut short."
    )
