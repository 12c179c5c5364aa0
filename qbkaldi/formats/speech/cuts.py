"""A Lhotse manifest's utterances: their stored features, or their audio."""

import hashlib
import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qbkaldi.formats.audio.waves import FULL_SCALE
from qbkaldi.formats.disk.files import encode
from qbkaldi.formats.kaldi.keyed import Line, read_keyed
from qbkaldi.formats.kaldi.matrices import read_matrix
from qbkaldi.formats.kaldi.scripts import ScriptReader, target_stamp
from qbkaldi.formats.kaldi.streams import check_pipes_allowed, is_pipe
from qbkaldi.formats.lhotse.manifests import (
    Part,
    lhotse_errors,
    read_parts,
    speakers_of,
    transcripts_of,
)
from qbkaldi.formats.speech.listing import Listing
from qbkaldi.model.analysis import Wave
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError, UnusableUtterance

_EARLIEST = 0.011  # seconds by which rounding may take a supervision before its cut
# And after it: a cut that was imported from Kaldi ends with the last whole window's shift.
_LATEST = 0.05
_PATHS = "Relative paths in a manifest start from the working directory."
_log = logging.getLogger(__name__)


def list_cuts(path: Path, choice: str = "auto") -> Listing:
    """`choice` is "stored", "audio" or "auto"."""
    parts = read_parts(path)
    stored = [part.cut for part in parts.values() if _uses_stored(part.cut, choice)]
    with_features = [cut for cut in stored if cut.has_features]
    _log.info(
        "%s: %d utterances are read as stored features, and %d as audio.",
        path,
        len(stored),
        len(parts) - len(stored),
    )
    if foreign := next((cut.features_type for cut in with_features if _made_by_lhotse(cut)), None):
        _log.warning(
            "%s: Lhotse's %s features suit only a system that was trained on them.", path, foreign
        )

    frame_seconds = float(with_features[0].frame_shift) if with_features else None
    audio = CutAudio(parts)
    has_audio = len(stored) < len(parts) or (
        choice == "auto" and all(cut.has_recording for cut in stored)
    )
    return CutListing(
        "Lhotse cut manifest",
        speakers_of(parts),
        lambda: transcripts_of(parts, path),
        lambda: {key: part.place for key, part in parts.items()},
        stored=CutFeatures(parts, frame_seconds or 0.01) if stored else None,
        audio=(lambda: audio) if has_audio else None,
        only_audio={key for key, part in parts.items() if not _uses_stored(part.cut, choice)},
        frame_seconds=frame_seconds,
        parts=parts,
    )


@dataclass(frozen=True, kw_only=True)
class CutListing(Listing):
    parts: dict[str, Part]

    @property
    def has_text(self) -> bool:
        return any(
            part.supervision and part.supervision.text is not None for part in self.parts.values()
        )


def _uses_stored(cut: Any, choice: str) -> bool:
    if choice != "auto":
        return choice == "stored"
    return cut.has_features and not (cut.has_recording and _made_by_lhotse(cut))


def _made_by_lhotse(cut: Any) -> bool:
    """Its extractors differ from Kaldi's programs in scale and in their defaults."""
    from lhotse.features.base import FEATURE_EXTRACTORS

    return cut.features_type in FEATURE_EXTRACTORS


def _leaves(cut: Any) -> Iterator[Any]:
    if hasattr(cut, "tracks"):
        for track in cut.tracks:
            yield from _leaves(track.cut)
    else:
        yield cut


def _targets(cut: Any, stored: bool) -> Iterator[str]:
    """The files and commands that a cut is read from. Commands end in |, as in Kaldi."""
    for leaf in _leaves(cut):
        if stored and (features := getattr(leaf, "features", None)):
            yield from (
                str(features.storage_path),
                f"{features.storage_path}/{features.storage_key}",
            )
        elif not stored and (recording := getattr(leaf, "recording", None)):
            yield from (
                f"{each.source}{' |' * (each.type == 'command')}" for each in recording.sources
            )


def _check_trust(cut: Any, stored: bool, where: str) -> None:
    """Refuse what would make Lhotse run code that the manifest holds."""
    storages = {
        leaf.features.storage_type
        for leaf in _leaves(cut)
        if stored and getattr(leaf, "features", None)
    }
    if "memory_raw" in storages:
        cure = (
            "Store the features in files, or compute them from the audio with "
            "--kaldi-cut-features audio."
        )
        raise InputError(
            where, "its features are a pickle (memory_raw), which could run any code.", cure
        )
    if any(is_pipe(target) or target.startswith("pipe:") for target in _targets(cut, stored)):
        check_pipes_allowed(where, "is read by a command")
    # Lhotse, not we, would follow the lines of a script
    if "kaldiio" in storages and hasattr(cut, "tracks"):
        check_pipes_allowed(where, "may be read by a command")


class _CutSource:
    """What the sources of features and of audio have in common."""

    is_stored: bool

    def __init__(self, parts: Mapping[str, Part]) -> None:
        self._parts = parts
        self._cut_stamps: dict[int, str] = {}

    def where(self, key: str) -> str:
        return self._parts[key].where

    def stamp(self, key: str) -> str:
        if key not in self._parts:
            return ""
        cut = self._parts[key].cut
        if id(cut) not in self._cut_stamps:
            facts = repr(
                (cut.to_dict(), [target_stamp(target) for target in _targets(cut, self.is_stored)])
            )
            self._cut_stamps[id(cut)] = hashlib.sha256(encode(facts)).hexdigest()
        return self._cut_stamps[id(cut)]


class CutAudio(_CutSource):
    """An `AudioSource`. A cut is loaded once for all its supervisions."""

    is_stored = False

    def __init__(self, parts: Mapping[str, Part]) -> None:
        super().__init__(parts)
        self._sharing: dict[int, list[str]] = {}
        for key, part in parts.items():
            self._sharing.setdefault(id(part.cut), []).append(key)

    def waves(self, key: str, channel: int = -1) -> Iterator[tuple[str, Wave | UnusableUtterance]]:
        """A cut always names its channel."""
        cut = self._parts[key].cut
        where = self.where(key)
        if not cut.has_recording:
            raise UnusableUtterance(where, "the cut has no audio.")
        _check_trust(cut, False, where)
        with lhotse_errors(where, "load its audio", _PATHS):
            whole = cut.load_audio()
        for each in self._sharing[id(cut)]:
            try:
                yield each, _wave(self._parts[each], whole)
            except UnusableUtterance as reason:
                yield each, reason


class CutFeatures(_CutSource):
    """A `MatrixSource`. The last cut is kept, for its other supervisions."""

    is_stored = True

    def __init__(self, parts: Mapping[str, Part], frame_seconds: float) -> None:
        super().__init__(parts)
        self._step = frame_seconds
        self._scripts: dict[str, dict[str, Line]] = {}
        self._last: tuple[Any, Floats] | None = None

    def matrix(self, key: str) -> Floats:
        part = self._parts[key]
        if not part.cut.has_features:
            raise UnusableUtterance(part.where, "the cut has no stored features.")
        if self._last is None or self._last[0] is not part.cut:
            _check_trust(part.cut, True, part.where)
            with lhotse_errors(part.where, "load its features", _PATHS):
                self._last = part.cut, self._whole(part.cut, part.where)
        whole = self._last[1]
        _check_span(part)
        if whole.ndim != 2:
            raise InputError(
                part.where, "has features for several channels.", "Pick one: cut.to_mono()."
            )
        return np.asarray(self._rows(whole, part.start, part.duration), np.float32)

    def kind(self, key: str) -> None:
        return None

    def _whole(self, cut: Any, where: str) -> Floats:
        if abs(cut.frame_shift - self._step) > 1e-6:
            problem = (
                f"its frames last {cut.frame_shift:g} s, and those of other cuts {self._step:g} s."
            )
            raise InputError(where, problem, "Make all the features with one configuration.")
        features = None if hasattr(cut, "tracks") else getattr(cut, "features", None)
        if features is None:
            return cut.load_features()
        # The cut's own method would pad Kaldi's frames to Lhotse's count.
        if features.storage_type != "kaldiio":
            return features.load(start=cut.start, duration=cut.duration)
        whole = self._from_kaldi(str(features.storage_path), features.storage_key)
        return self._rows(whole, cut.start - features.start, cut.duration)

    def _from_kaldi(self, target: str, key: str) -> Floats:
        """What `lhotse kaldi import` points at. Lhotse would need another package to read it."""
        if target.endswith(".scp"):
            if target not in self._scripts:
                self._scripts[target] = read_keyed(Path(target))
            target = self._scripts[target][key].rest
        return ScriptReader().read_target(target, read_matrix)

    def _rows(self, frames: Floats, start: float, duration: float) -> Floats:
        first = max(round(start / self._step), 0)
        return frames[first : first + int(duration / self._step + 0.5 + 1e-6)]


def _check_span(part: Part) -> None:
    end = part.start + part.duration
    if not -_EARLIEST < part.start < end < part.cut.duration + _LATEST:
        problem = f"goes from {part.start:g} to {end:g} s of a cut of {part.cut.duration:g} s."
        raise UnusableUtterance(
            part.where, problem, "Cut at the supervisions' ends: cuts.trim_to_supervisions()."
        )


def _wave(part: Part, whole: Floats) -> Wave:
    _check_span(part)
    rate = part.cut.sampling_rate
    first = max(round(part.start * rate), 0)
    samples = whole[_row_of_channel(part), first : round((part.start + part.duration) * rate)]
    return Wave(np.asarray(samples * FULL_SCALE, np.float32), rate)


def _row_of_channel(part: Part) -> int:
    channels = part.cut.channel if part.is_plain else None
    if not isinstance(channels, list):
        return 0
    if part.channel not in channels:
        raise UnusableUtterance(part.where, f"is on channel {part.channel}, which its cut lacks.")
    return channels.index(part.channel)
