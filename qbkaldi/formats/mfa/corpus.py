"""A folder of audio files, each beside its transcript: a .lab, a .txt or a TextGrid."""

import logging
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from qbkaldi.formats.audio.corpus import Listing, Place, as_key
from qbkaldi.formats.audio.features import ClipFeatures
from qbkaldi.formats.audio.mfcc import Mfcc
from qbkaldi.formats.audio.waves import Clip, sound_facts
from qbkaldi.formats.disk.files import read_text
from qbkaldi.formats.marks.textgrid import read_textgrid
from qbkaldi.model.errors import InputError, UnusableUtterance

# Of several files with one name, the first in these orders counts.
_AUDIO = (".wav", ".flac", ".aiff", ".aif", ".ogg", ".opus", ".mp3")
_TRANSCRIPTS = (".lab", ".txt", ".textgrid")
_log = logging.getLogger(__name__)


class _Recording(NamedTuple):
    name: tuple[str, ...]
    audio: Path
    transcript: Path | None


class _Spoken(NamedTuple):
    key: str
    clip: Clip
    place: Place
    text: str


def _unreadable(error: OSError) -> None:
    raise InputError(error.filename, f"cannot be read: {error.strerror}.", "Check the path and its permissions.")


def _recordings(corpus: Path) -> Iterator[_Recording]:
    """Links are followed, and each folder is entered once."""
    entered, lonely = set[str](), list[Path]()
    for folder, inside, files in os.walk(corpus, onerror=_unreadable, followlinks=True):
        if os.path.realpath(folder) in entered:
            inside.clear()
            continue
        entered.add(os.path.realpath(folder))
        inside[:] = sorted(name for name in inside if not name.startswith("."))
        stems: dict[str, dict[str, Path]] = {}
        for path in (Path(folder, name) for name in sorted(files) if not name.startswith(".")):
            stems.setdefault(path.stem, {})[path.suffix.lower()] = path
        for stem, paths in stems.items():
            audio, text = (next((paths[s] for s in kinds if s in paths), None) for kinds in (_AUDIO, _TRANSCRIPTS))
            if audio:
                yield _Recording((*Path(folder).relative_to(corpus).parts, stem), audio, text)
            elif text:
                lonely.append(text)
    if lonely:
        _log.warning("%s: has no audio (%s); %d such files are left out.", lonely[0], " ".join(_AUDIO), len(lonely))


def _checked(text: str, path: Path) -> str:
    if re.search("[\udc80-\udcff]", text):
        raise InputError(path, "is neither UTF-8 nor UTF-16.", "Save it as UTF-8.")
    return text


def _utterances(recording: _Recording, speaker_characters: int) -> Iterator[_Spoken]:
    name, audio, transcript = recording
    key = as_key("/".join(name))
    speaker = name[-1][:speaker_characters] or Path(os.path.abspath(audio)).parent.name or "speaker"
    try:
        duration, n_channels = sound_facts(audio)
    except UnusableUtterance:  # announced and counted when its frames are asked for
        duration, n_channels = None, 1
    if transcript is None or transcript.suffix.lower() != ".textgrid":
        text = _checked(read_text(transcript), transcript) if transcript else ""
        yield _Spoken(key, Clip(audio, str(audio), channel=0), Place(name, 0.0, duration, duration, speaker), text)
        return
    tiers, count = read_textgrid(transcript), 0
    for index, tier in enumerate(tiers):
        if tier.name.lower() == "notes" or tier.name.endswith(("words", "phones")):
            continue
        own = speaker if speaker_characters else _checked(tier.name, transcript).strip() or speaker
        channel = int(n_channels == 2 and index >= len(tiers) / 2)
        for number, (start, end, text) in enumerate(tier.intervals, 1):
            if text.strip():
                where, start = f"{transcript}, tier {index + 1}, interval {number}", max(round(start, 4), 0.0)
                end = round(min(end, duration) if duration and start < duration else end, 4)
                clip, place = Clip(audio, where, start, end, channel), Place(name, start, end, duration, own)
                count += 1
                yield _Spoken(f"{key}/{index + 1}-{number:05d}", clip, place, _checked(text, transcript))
    if not count:
        text = "%s: has no utterance, and is left out. Tiers called notes, or ending in words or phones, are not read."
        _log.warning(text, transcript)


def open_folder(corpus: Path, mfcc: Mfcc, speaker_characters: int = 0) -> Listing:
    """Each transcript is one text, not yet split into words."""
    if not corpus.is_dir():
        raise InputError(corpus, "is not a folder of audio and transcripts.", "Check the order of the arguments.")
    spoken = [each for recording in _recordings(corpus) for each in _utterances(recording, speaker_characters)]
    if not spoken:
        raise InputError(corpus, "has no utterances.", "Put each audio file beside a .lab, .txt or .TextGrid file.")
    return Listing(
        {each.key: as_key(each.place.speaker or "") for each in spoken},
        ClipFeatures({each.key: each.clip for each in spoken}, mfcc),
        lambda: {each.key: [each.text] for each in spoken if each.text.strip()},
        lambda: {each.key: each.place for each in spoken},
    )
