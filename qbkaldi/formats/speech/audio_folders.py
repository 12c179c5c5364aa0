"""A folder of audio files, each beside its transcript."""

import logging
import os
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from qbkaldi.formats.audio.waves import Clip, sound_facts
from qbkaldi.formats.speech.channels import channels_of_tiers
from qbkaldi.formats.speech.clips import ClipAudio
from qbkaldi.formats.speech.listing import Listing, Place, Transcripts, as_key
from qbkaldi.formats.speech.transcript_files import Transcript, Turn, read_transcript
from qbkaldi.model.errors import InputError, UnusableUtterance

# Of several files with one name, the first in these orders counts.
AUDIO_SUFFIXES = (
    ".wav",
    ".flac",
    ".aiff",
    ".aif",
    ".sph",
    ".au",
    ".w64",
    ".caf",
    ".ogg",
    ".opus",
    ".mp3",
)
_TRANSCRIPT_SUFFIXES = (".lab", ".txt", ".textgrid", ".tsv")
_LONELY = f"has no audio that can be read ({' '.join(AUDIO_SUFFIXES)}); %d such files are left out."
_TWIN = "is not read, since another file of the same name is; %d such files are left out."
_UNREAD_TIER = "is not read as speech, by its name or kind; %d such tiers are left out."
_UNREAD_CELL = (
    "is not read, since it comes after the column of the text; %d rows have such cells. "
    "If it was spoken, remove the tab before it."
)
_ONE_SPEAKER = (
    "has several tiers that count as one speaker's, as %d files do. "
    "If they are several people's, give each tier its speaker's name."
)
_OVERHANG = (
    "ends well after its recording, and is cut short there, as %d utterances are. "
    "Check that the recording is whole, and that the times are its own."
)
_LONGEST_OVERHANG = 0.5  # seconds
_NO_UTTERANCE = "has no interval with text; %d such files are left out."
_log = logging.getLogger(__name__)

_Omissions = dict[str, list[str]]
"""The places that each kind of warning is about."""


class _Recording(NamedTuple):
    name: tuple[str, ...]
    audio: Path
    transcript: Path | None


class _Spoken(NamedTuple):
    key: str
    clip: Clip
    place: Place
    text: str | UnusableUtterance


def list_audio_folder(corpus: Path, speaker_characters: int = 0, excerpt: Any = None) -> Listing:
    """With an `excerpt` of an earlier listing, only its recordings are opened."""
    omissions: _Omissions = {}
    if excerpt is None:
        recordings = list(_recordings(corpus, omissions))
    else:
        named = (
            _Recording(tuple(name), Path(audio), text and Path(text))
            for name, audio, text in excerpt["recordings"]
        )
        recordings = list(dict.fromkeys(named))
    spoken: list[_Spoken] = []
    recording_of: dict[str, _Recording] = {}
    for recording in recordings:
        for each in _utterances(recording, speaker_characters, omissions):
            spoken.append(each)
            recording_of[each.key] = recording
    for text, places in omissions.items():
        _log.warning(f"%s: {text}", places[0], len(places))
    if not spoken and excerpt is None:
        cure = (
            "Put each audio file beside a .lab, .txt or .TextGrid file. "
            "A Kaldi data folder needs utt2spk or wav.scp."
        )
        raise InputError(corpus, "has no utterances.", cure)

    def excerpt_of(utterances: Sequence[str]) -> Any:
        own = dict.fromkeys(recording_of[key] for key in utterances)
        return {"recordings": [(name, str(audio), text and str(text)) for name, audio, text in own]}

    audio = ClipAudio({each.key: each.clip for each in spoken})
    return Listing(
        "folder of audio and transcripts",
        {each.key: as_key(each.place.speaker or "") for each in spoken},
        lambda: _transcripts(spoken, corpus, required=excerpt is None),
        lambda: {each.key: each.place for each in spoken},
        audio=lambda: audio,
        prefers_textgrids=True,
        excerpt=excerpt_of,
        is_excerpt=excerpt is not None,
    )


def has_audio(folder: Path) -> bool:
    return next(_recordings(folder, {}), None) is not None


def _transcripts(spoken: list[_Spoken], corpus: Path, required: bool) -> Transcripts:
    transcripts: dict[str, list[str] | UnusableUtterance] = {}
    for each in spoken:
        if isinstance(each.text, UnusableUtterance):
            transcripts[each.key] = each.text
        elif each.text.strip():
            transcripts[each.key] = [each.text]
    if required and not transcripts:
        cure = (
            "Put a .lab, .txt or .TextGrid file of the same name beside each, "
            "or recognise the speech with --graph."
        )
        raise InputError(corpus, "none of its recordings has a transcript.", cure)
    return transcripts


def _recordings(corpus: Path, omissions: _Omissions) -> Iterator[_Recording]:
    for folder, files in _folders(corpus):
        stems: dict[str, list[Path]] = {}
        for path in files:
            stems.setdefault(unicodedata.normalize("NFC", path.stem), []).append(path)
        for paths in stems.values():
            sounds = _with_suffixes(paths, AUDIO_SUFFIXES)
            texts = _with_suffixes(paths, _TRANSCRIPT_SUFFIXES)
            if not sounds:
                if texts:
                    omissions.setdefault(_LONELY, []).append(str(texts[0]))
                continue
            for twin in (*sounds[1:], *texts[1:]):
                omissions.setdefault(_TWIN, []).append(str(twin))
            name = (*folder.relative_to(corpus).parts, sounds[0].stem)
            yield _Recording(name, sounds[0], next(iter(texts), None))


def _with_suffixes(paths: Sequence[Path], suffixes: Sequence[str]) -> list[Path]:
    """In the order of `suffixes`, and small letters before capitals."""
    found = [path for path in reversed(paths) if path.suffix.lower() in suffixes]
    return sorted(found, key=lambda path: suffixes.index(path.suffix.lower()))


def _folders(corpus: Path) -> Iterator[tuple[Path, list[Path]]]:
    """Each folder with its visible files. Links are followed, and no folder is entered twice."""
    entered: set[str] = set()
    for folder, inside, files in os.walk(corpus, onerror=_unreadable, followlinks=True):
        if os.path.realpath(folder) in entered:
            inside.clear()
            continue
        entered.add(os.path.realpath(folder))
        inside[:] = sorted(name for name in inside if not name.startswith("."))
        yield (
            Path(folder),
            [Path(folder, name) for name in sorted(files) if not name.startswith(".")],
        )


def _unreadable(error: OSError) -> None:
    raise InputError(
        error.filename, f"cannot be read: {error.strerror}.", "Check the path and its permissions."
    )


def _utterances(
    recording: _Recording, speaker_characters: int, omissions: _Omissions
) -> Iterator[_Spoken]:
    name, audio, path = recording
    key = as_key("/".join(name))
    owner = name[-1][:speaker_characters] or Path(os.path.abspath(audio)).parent.name or "speaker"
    duration, n_channels = _facts(audio)
    try:
        transcript = read_transcript(path, duration) if path else Transcript([Turn("", str(audio))])
    except InputError as error:
        place = Place(name, 0.0, duration, duration, owner)
        yield _Spoken(key, Clip(audio, str(audio)), place, UnusableUtterance(*error.args))
        return

    for text, where in _losses(transcript, str(path), duration, bool(speaker_characters)):
        omissions.setdefault(text, []).append(where)
    channels = channels_of_tiers(transcript, audio) if n_channels == 2 else {}
    for turn in transcript.turns:
        speaker = owner if speaker_characters else turn.speaker or owner
        start, end = _span(turn, duration)
        place = Place(name, start, end or duration, duration, speaker, turn.tier)
        if turn.tier:
            clip = Clip(audio, turn.where, start, end, channels.get(turn.tier))
            yield _Spoken(f"{key}/{turn.tier}-{turn.number:05d}", clip, place, turn.text)
        else:
            yield _Spoken(key, Clip(audio, str(audio)), place, turn.text)


def _losses(
    transcript: Transcript, path: str, duration: float | None, speaker_is_given: bool
) -> Iterator[tuple[str, str]]:
    """A warning and a place for all that is dropped, merged or cut."""
    for tier in transcript.unread:
        yield _UNREAD_TIER, f"{path}, tier {tier!r}"
    for where in transcript.unread_cells:
        yield _UNREAD_CELL, where
    if not transcript.turns:
        yield _NO_UTTERANCE, path
    speakers = {turn.tier: turn.speaker for turn in transcript.turns}
    if len(set(speakers.values())) < len(speakers) and not speaker_is_given:
        yield _ONE_SPEAKER, path
    for turn in transcript.turns:
        if duration and turn.start < duration < (turn.end or 0) - _LONGEST_OVERHANG:
            yield _OVERHANG, turn.where


def _facts(audio: Path) -> tuple[float | None, int]:
    try:
        return sound_facts(audio)
    except UnusableUtterance:  # announced and counted when its frames are asked for
        return None, 1


def _span(turn: Turn, duration: float | None) -> tuple[float, float | None]:
    start = max(round(turn.start, 4), 0.0)
    if turn.end is None:
        return start, None
    if duration and start < duration:
        return start, round(min(turn.end, duration), 4)
    return start, round(turn.end, 4)
