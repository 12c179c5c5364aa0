"""The utterances of a cut manifest: one for each supervision."""

import importlib
import logging
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qbkaldi.formats.disk.files import fields
from qbkaldi.formats.disk.inputs import note_input
from qbkaldi.formats.speech.listing import Place, as_key
from qbkaldi.model.errors import InputError

_log = logging.getLogger(__name__)


def import_lhotse(where: str | Path) -> Any:
    try:
        return importlib.import_module("lhotse")
    except ImportError as error:
        cure = "Install the CPU build of PyTorch, and then: pip install 'qbkaldi[lhotse]'."
        raise InputError(
            where, f"cut manifests need Lhotse, which cannot be imported ({error}).", cure
        ) from None


@contextmanager
def lhotse_errors(where: str | Path, doing: str, cure: str) -> Iterator[None]:
    """Lhotse reports bad input by assertions, and by whatever its backends raise."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        reason = " ".join(str(error).partition("[extra info]")[0].split())[:300]
        raise InputError(
            where, f"Lhotse cannot {doing} ({type(error).__name__}: {reason}).", cure
        ) from None


@dataclass(frozen=True)
class Part:
    """A supervision in its cut, or a whole cut that has none.

    Times are seconds from the start of the cut.
    """

    cut: Any
    supervision: Any
    start: float
    duration: float
    where: str

    @property
    def is_plain(self) -> bool:
        """Whether the cut is a stretch of one recording, not a mix."""
        return hasattr(self.cut, "recording_id") and not hasattr(self.cut, "tracks")

    @property
    def recording(self) -> str:
        if self.is_plain and self.cut.recording_id:
            return str(self.cut.recording_id)
        return str(self.cut.id)

    @property
    def channel(self) -> int:
        """Of several, the first."""
        channels = self.cut.channel if self.is_plain else 0
        if isinstance(channels, list) and self.supervision:
            channels = self.supervision.channel
        if not isinstance(channels, list):
            return channels
        return channels[0]

    @property
    def named_speaker(self) -> str:
        if self.supervision is None or self.supervision.speaker is None:
            return ""
        return str(self.supervision.speaker)

    @property
    def place(self) -> Place:
        cut = self.cut
        speaker = self.named_speaker or None
        if not self.is_plain:
            return Place(
                (self.recording,), self.start, self.start + self.duration, cut.duration, speaker
            )
        start = cut.start + self.start
        whole = None
        if cut.has_recording:
            whole = cut.recording.duration
        return Place((self.recording,), start, start + self.duration, whole, speaker)


def _parts(cut: Any, path: Path) -> Iterator[tuple[str, Part]]:
    where = f"{path}, cut {cut.id}"
    if not cut.supervisions:
        yield str(cut.id), Part(cut, None, 0.0, float(cut.duration), where)
    for each in cut.supervisions:
        yield (
            str(each.id),
            Part(cut, each, float(each.start), float(each.duration), f"{where} ({each.id})"),
        )


def read_parts(path: Path) -> dict[str, Part]:
    """By the supervision's id, after the cut's where several cuts have that supervision."""
    if not path.is_file():
        raise InputError(path, "there is no such file.", "Check the path.")
    lhotse = import_lhotse(path)
    with lhotse_errors(path, "read it", "Check it with `lhotse validate`."):
        note_input(path)
        cuts = lhotse.load_manifest(os.path.abspath(path))
        if not isinstance(cuts, lhotse.CutSet) or not len(cuts):
            cure = "Make cuts from recordings and supervisions with `lhotse cut simple`."
            raise InputError(path, "holds no cuts.", cure)
        named = [entry for cut in cuts for entry in _parts(cut, path)]

    counts = Counter(name for name, _ in named)
    parts: dict[str, Part] = {}
    for name, part in named:
        key = as_key(name if counts[name] == 1 else f"{part.cut.id}-{name}")
        if parts.setdefault(key, part) is not part:
            raise InputError(
                part.where, "stands twice.", "Give each cut and each supervision an id of its own."
            )
    return parts


def speakers_of(parts: dict[str, Part]) -> dict[str, str]:
    if nameless := [part for part in parts.values() if not part.named_speaker]:
        text = "%s: names no speaker; for %d such utterances, the recording stands for the speaker."
        _log.warning(text, nameless[0].where, len(nameless))
    return {key: as_key(part.named_speaker or part.recording) for key, part in parts.items()}


def transcripts_of(parts: dict[str, Part], path: Path) -> dict[str, list[str]]:
    texts = {key: part.supervision.text for key, part in parts.items() if part.supervision}
    if all(text is None for text in texts.values()):
        cure = "Add it, give alignments with --ali, or recognise the speech with --graph."
        raise InputError(path, "no supervision has a text, so nothing says what was spoken.", cure)
    return {key: fields(str(text)) for key, text in texts.items() if text is not None}
