"""A live stream on disk. The speaker's state lies whole inside it, with a version of its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qbkaldi.formats.stored import states
from qbkaldi.formats.stored.store import Stored, kind_of, read_store, unpacked, write_store
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.alignment import check_labels
from qbkaldi.model.analysis import LOWEST_RATE
from qbkaldi.model.errors import InputError
from qbkaldi.model.speaker import SpeakerState
from qbkaldi.model.stream import AudioBacklog, LastUtterance, Stream

KIND = "live-stream"
VERSION = 1
_NO_PACE = (0.0, 0.0)
_DAMAGED = "It was changed after it was written; restore it from a copy, or start again without it."


@dataclass(frozen=True, eq=False)
class SavedStream:
    stream: Stream
    earlier: SpeakerState  # before the last utterance
    pace: tuple[float, float] = _NO_PACE  # frames of speech and stays in states, likewise
    last: LastUtterance | None = None
    correction: Sequence[str] | None = None  # of the last utterance


def write_stream(path: Path, saved: SavedStream, provenance: states.Provenance) -> None:
    arrays = dict(states.flattened(saved.stream, "stream"))
    arrays.update(states.flattened(saved.last or LastUtterance(), "last"))
    arrays.update(states.flattened(saved.pace, "pace"))
    arrays["speaker"] = np.frombuffer(states.packed_state(saved.earlier, provenance), np.uint8)
    write_store(path, KIND, VERSION, {"correction": saved.correction}, arrays)


def read_stream(
    path: Path, raw_dim: int, model: AcousticModel, state_in: Callable[[Path, Stored], SpeakerState]
) -> SavedStream:
    """`state_in` restores the speaker's state, and refuses one of another system or method."""
    stored = read_store(path, KIND, VERSION)
    earlier = state_in(path, _speaker(stored, path))
    stream = _stream(stored, path)
    pace = states.restored(_NO_PACE, stored.arrays, path, "pace")
    last = _last(stored, path)
    if len(stream.frames.raw) and stream.frames.raw.shape[1] != raw_dim:
        raise InputError(path, f"holds raw frames that do not have {raw_dim} dimensions.", _DAMAGED)
    if not len(last.frames):
        return SavedStream(stream, earlier, pace)
    if (
        last.frames.shape[1] != model.dim
        or last.cmvn.shape[1] != raw_dim + 1
        or last.cmvn[0, -1] < 1
    ):
        raise InputError(path, "its last utterance does not fit the model.", _DAMAGED)
    check_labels(model.hmms, last.labels.ids, str(path))
    correction = stored.meta.get("correction")
    if correction is not None and not (
        isinstance(correction, list) and all(type(word) is str for word in correction)
    ):
        raise InputError(path, "its correction is not a list of words.", _DAMAGED)
    return SavedStream(stream, earlier, pace, last, correction)


def _stream(stored: Stored, path: Path) -> Stream:
    return states.restored(Stream(AudioBacklog(LOWEST_RATE)), stored.arrays, path, "stream")


def _last(stored: Stored, path: Path) -> LastUtterance:
    return states.restored(LastUtterance(), stored.arrays, path, "last")


def _speaker(stored: Stored, path: Path) -> Stored:
    if "speaker" not in stored.arrays:
        raise InputError(path, "holds no speaker's state.", _DAMAGED)
    return unpacked(stored.arrays["speaker"].tobytes(), path, states.KIND, states.VERSION)


def describe(path: Path) -> list[tuple[str, str]] | None:
    if kind_of(path) != KIND:
        return None
    stored = read_store(path, KIND, VERSION)
    return [
        ("kind", f"a live stream, format version {stored.version}"),
        ("sampling rate", f"{_stream(stored, path).audio.rate} Hz"),
        *states.facts_of(_speaker(stored, path), path),
        ("frames of one more, which can still be corrected", str(len(_last(stored, path).frames))),
    ]
