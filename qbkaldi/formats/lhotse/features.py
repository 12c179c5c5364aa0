"""The raw frames of a cut manifest's utterances: stored ones, or MFCCs of their audio."""

import hashlib
import logging
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from qbkaldi.formats.audio.corpus import Listing
from qbkaldi.formats.audio.features import KeptFeatures
from qbkaldi.formats.audio.mfcc import Mfcc
from qbkaldi.formats.audio.waves import FULL_SCALE, Wave
from qbkaldi.formats.disk.files import encode
from qbkaldi.formats.kaldi.keyed import Line, read_keyed
from qbkaldi.formats.kaldi.matrices import read_matrix
from qbkaldi.formats.kaldi.scripts import ScriptReader, target_stamp
from qbkaldi.formats.kaldi.streams import check_pipes_allowed, is_pipe
from qbkaldi.formats.lhotse.manifests import Part, lhotse_errors, read_parts, speakers_of, transcripts_of
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError, UnusableUtterance

_TOLERANCE = 0.011  # seconds by which rounding may take a supervision beyond its cut
_PATHS = "Relative paths in a manifest start from the working directory."
_log = logging.getLogger(__name__)


def open_cuts(path: Path, mfcc: Callable[[], Mfcc], frame_seconds: float, choice: str = "auto") -> Listing:
    """`choice` is "stored", "audio" or "auto". `mfcc` is called only if some audio is needed."""
    parts = read_parts(path)
    source = CutFeatures(parts, mfcc, frame_seconds, choice)
    source.announce(path)
    return Listing(
        speakers_of(parts),
        source,
        lambda: transcripts_of(parts, path),
        lambda: {key: part.place for key, part in parts.items()},
    )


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
            yield from (str(features.storage_path), f"{features.storage_path}/{features.storage_key}")
        elif not stored and (recording := getattr(leaf, "recording", None)):
            yield from (f"{each.source}{' |' * (each.type == 'command')}" for each in recording.sources)


def _check_trust(cut: Any, stored: bool, where: str) -> None:
    """Refuse what would make Lhotse run code that the manifest holds."""
    storages = {leaf.features.storage_type for leaf in _leaves(cut) if stored and getattr(leaf, "features", None)}
    if "memory_raw" in storages:
        cure = "Store the features in files, or compute them from the audio with --kaldi-cut-features audio."
        raise InputError(where, "its features are a pickle (memory_raw), which could run any code.", cure)
    if any(is_pipe(target) or target.startswith("pipe:") for target in _targets(cut, stored)):
        check_pipes_allowed(where, "is read by a command")
    if "kaldiio" in storages and hasattr(cut, "tracks"):  # Lhotse, not we, would follow the lines of a script
        check_pipes_allowed(where, "may be read by a command")


class CutFeatures(KeptFeatures):
    """A cut is loaded once for all its supervisions."""

    def __init__(self, parts: dict[str, Part], mfcc: Callable[[], Mfcc], frame_seconds: float, choice: str) -> None:
        super().__init__()
        self.parts, self._make_mfcc, self._step, self._choice = parts, mfcc, frame_seconds, choice
        self._scripts: dict[str, dict[str, Line]] = {}
        self._cut_stamps: dict[int, str] = {}
        self._sharing: dict[int, list[str]] = {}
        for key, part in parts.items():
            self._sharing.setdefault(id(part.cut), []).append(key)

    @cached_property
    def _mfcc(self) -> Mfcc:
        return self._make_mfcc()

    @cached_property
    def has_text(self) -> bool:
        return any(part.supervision and part.supervision.text is not None for part in self.parts.values())

    def _uses_stored(self, cut: Any) -> bool:
        if self._choice != "auto":
            return self._choice == "stored"
        return cut.has_features and not (cut.has_recording and _made_by_lhotse(cut))

    def announce(self, path: Path) -> None:
        cuts = [self.parts[keys[0]].cut for keys in self._sharing.values()]
        stored = [cut for cut in cuts if self._uses_stored(cut) and cut.has_features]
        _log.info(
            "%s: %d cuts are read as stored features, and %d as audio.", path, len(stored), len(cuts) - len(stored)
        )
        if foreign := next((cut.features_type for cut in stored if _made_by_lhotse(cut)), None):
            _log.warning("%s: Lhotse's %s features suit only a system that was trained on them.", path, foreign)

    def _compute(self, key: str) -> None:
        cut, where = self.parts[key].cut, self.parts[key].where
        stored = self._uses_stored(cut)
        if not (cut.has_features if stored else cut.has_recording):
            raise UnusableUtterance(where, f"the cut has no {'stored features' if stored else 'audio'}.")
        _check_trust(cut, stored, where)
        with lhotse_errors(where, f"load its {'features' if stored else 'audio'}", _PATHS):
            whole = self._stored(cut, where) if stored else cut.load_audio()
        for each in self._sharing[id(cut)]:
            self._keep(each, partial(self._frames, self.parts[each], whole, stored))

    def _stored(self, cut: Any, where: str) -> Floats:
        if abs(cut.frame_shift - self._step) > 1e-6:
            problem = f"its frames last {cut.frame_shift:g} s, and the system's {self._step:g} s."
            raise InputError(where, problem, "Name the system's MFCC options with --kaldi-mfcc-config.")
        features = getattr(cut, "features", None) if not hasattr(cut, "tracks") else None
        if features is None:
            return cut.load_features()
        if features.storage_type != "kaldiio":  # the cut's own method would pad Kaldi's frames to Lhotse's count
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

    def _frames(self, part: Part, whole: Floats, stored: bool) -> Floats:
        cut, end = part.cut, part.start + part.duration
        if not -_TOLERANCE < part.start < end < cut.duration + _TOLERANCE:
            problem = f"goes from {part.start:g} to {end:g} s of a cut of {cut.duration:g} s."
            raise UnusableUtterance(part.where, problem, "Cut at the supervisions' ends: cuts.trim_to_supervisions().")
        if stored:
            if whole.ndim != 2:
                raise InputError(part.where, "has features for several channels.", "Pick one: cut.to_mono().")
            return self._rows(whole, part.start, part.duration)
        rate = cut.sampling_rate
        samples = whole[_row_of_channel(part), max(round(part.start * rate), 0) : round(end * rate)]
        return self._mfcc(Wave(np.asarray(samples * FULL_SCALE, np.float32), rate), part.where)

    def where(self, key: str) -> str:
        return self.parts[key].where

    def stamp(self, key: str) -> str:
        if (part := self.parts.get(key)) is None:
            return ""
        if id(cut := part.cut) not in self._cut_stamps:
            stored = self._uses_stored(cut)
            recipe = self._mfcc.stamp if not stored and cut.has_recording else ""
            facts = repr((cut.to_dict(), recipe, [target_stamp(target) for target in _targets(cut, stored)]))
            self._cut_stamps[id(cut)] = hashlib.sha256(encode(facts)).hexdigest()
        return self._cut_stamps[id(cut)]


def _row_of_channel(part: Part) -> int:
    channels = part.cut.channel if part.is_plain else None
    if not isinstance(channels, list):
        return 0
    if part.channel not in channels:
        raise UnusableUtterance(part.where, f"is on channel {part.channel}, which its cut lacks.")
    return channels.index(part.channel)
