"""Utterances that are stretches of audio files or of commands' output."""

import logging
from collections.abc import Iterator, Mapping
from typing import TypeVar

from qbkaldi.formats.audio.sounds import Sound, is_streamed, open_sound
from qbkaldi.formats.audio.waves import Clip, live_channel, read_clip
from qbkaldi.formats.kaldi.scripts import target_stamp
from qbkaldi.formats.kaldi.streams import FileName
from qbkaldi.model.analysis import Wave
from qbkaldi.model.errors import InputError, UnusableUtterance

E = TypeVar("E", bound=InputError)
_MOST_NAMED = 10  # files with a flaw
_log = logging.getLogger(__name__)


class ClipAudio:
    """An `AudioSource`. A command runs once for all the clips of its recording."""

    def __init__(self, clips: Mapping[str, Clip]) -> None:
        self._clips = clips
        self._announced: set[str] = set()
        self._flawed: set[FileName] = set()
        self._sharing: dict[FileName, list[str]] = {}
        for key, clip in clips.items():
            self._sharing.setdefault(clip.audio, []).append(key)

    def waves(self, key: str, channel: int = -1) -> Iterator[tuple[str, Wave | UnusableUtterance]]:
        if key not in self._clips:
            raise UnusableUtterance(
                key, "it has no audio.", "Add it to wav.scp, and to segments if there is one."
            )
        clip = self._clips[key]
        keys = self._sharing[clip.audio] if is_streamed(clip.audio) else [key]
        try:
            with open_sound(clip.audio) as sound:
                if sound.is_sequential:
                    keys = self._sharing[clip.audio]
                for each in keys:
                    yield each, self._wave(sound, self._clips[each], channel)
        except UnusableUtterance as reason:
            for each in keys:
                yield each, _located(reason, self._clips[each])
        except InputError as error:
            raise _located(error, clip) from None

    def _wave(self, sound: Sound, clip: Clip, channel: int) -> Wave | UnusableUtterance:
        if clip.channel is not None:
            channel = clip.channel
        try:
            return read_clip(
                sound, clip, channel if channel >= 0 else self._chosen_channel(sound, clip)
            )
        except UnusableUtterance as reason:
            return reason
        finally:
            self._announce_flaw(sound, clip)

    def _chosen_channel(self, sound: Sound, clip: Clip) -> int:
        if sound.n_channels == 1:
            return 0
        channel = live_channel(sound, clip)
        text = "%s: has %d channels; the first is used, here and in such files."
        if channel:
            text = (
                "%s: has %d channels, and the first channel is silent; "
                "the loudest is used, here and in such files."
            )
        if text not in self._announced:
            self._announced.add(text)
            _log.warning(text, clip.where, sound.n_channels)
        return channel

    def _announce_flaw(self, sound: Sound, clip: Clip) -> None:
        if not sound.flaw or clip.audio in self._flawed:
            return
        self._flawed.add(clip.audio)
        if len(self._flawed) <= _MOST_NAMED:
            _log.warning("%s: %s.", clip.audio, sound.flaw)
        elif len(self._flawed) == _MOST_NAMED + 1:
            _log.warning(
                "%s: %s. Further such files are not named; `qbkaldi info` tells.",
                clip.audio,
                sound.flaw,
            )

    def where(self, key: str) -> str:
        return self._clips[key].where if key in self._clips else key

    def stamp(self, key: str) -> str:
        if (clip := self._clips.get(key)) is None:
            return ""
        return repr((target_stamp(str(clip.audio)), clip.start, clip.end, clip.channel))


def _located(error: E, clip: Clip) -> E:
    problem = error.problem if error.where == clip.where else f"{error.where}: {error.problem}"
    return type(error)(clip.where, problem, error.cure)
