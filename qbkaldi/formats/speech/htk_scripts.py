"""Speech as HTK lists it: a script of feature files or audio files, labels, and a speaker mask."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

from qbkaldi.formats.audio.waves import Clip, sound_facts
from qbkaldi.formats.disk.files import fields, read_lines
from qbkaldi.formats.htk.contexts import WORD_EDGE
from qbkaldi.formats.htk.features import TICKS_PER_SECOND, Features, read_features
from qbkaldi.formats.htk.labels import (
    Label,
    MasterLabels,
    Segment,
    read_label_file,
    segments,
    words_of,
)
from qbkaldi.formats.htk.names import masked, split_context
from qbkaldi.formats.htk.scripts import ScriptEntry, read_script
from qbkaldi.formats.htk.sniff import sniff
from qbkaldi.formats.kaldi.scripts import target_stamp
from qbkaldi.formats.lexicon.phones import centre_of
from qbkaldi.formats.speech.audio_folders import AUDIO_SUFFIXES
from qbkaldi.formats.speech.clips import ClipAudio
from qbkaldi.formats.speech.listing import Listing, Place, Transcripts
from qbkaldi.formats.speech.settings import SpeechSettings
from qbkaldi.formats.speech.transcript_files import has_times
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError, UnusableUtterance
from qbkaldi.model.lexicon import PhoneSet
from qbkaldi.model.parameter_kinds import Kind

ONE_SPEAKER = "speaker"
"""Whom all the speech is taken to be from, without a mask."""

_MISTAKEN = {"models": "a model file", "labels": "an MLF", "features": "a feature file"}
_log = logging.getLogger(__name__)


class FeatureFiles:
    """The `MatrixSource` of a script's entries."""

    def __init__(self, entries: Mapping[str, ScriptEntry]) -> None:
        self._entries = entries
        # Segments share their file.
        self._read: Callable[[Path], Features] = lru_cache(1)(read_features)
        self.period: int | None = None  # in ticks; that of the first file that was read

    def _features(self, key: str) -> Features:
        entry = self._entries[key]
        if not entry.physical.exists():
            cure = "Relative paths start from the working folder, as in HTK."
            raise InputError(entry.where, f"{entry.physical} does not exist.", cure)
        features = self._read(entry.physical)
        self.period = self.period or features.period
        if abs(features.period - self.period) > self.period / 100:
            problem = (
                f"has a frame period of {features.period / 1e4:g} ms, "
                f"and others have {self.period / 1e4:g} ms."
            )
            raise InputError(
                entry.physical, problem, "Make all the features with one configuration."
            )
        return features

    def matrix(self, key: str) -> Floats:
        return self._entries[key].cut(self._features(key)).frames

    def kind(self, key: str) -> Kind:
        return self._features(key).kind

    def where(self, key: str) -> str:
        return str(self._entries[key].physical)

    def stamp(self, key: str) -> str:
        entry = self._entries[key]
        return f"{target_stamp(str(entry.physical))} {entry.span}"


def list_script(script: Path, settings: SpeechSettings, models: PhoneSet | None = None) -> Listing:
    _refuse_other_files(script)
    if not settings.htk_mask:
        _log.warning("no --htk-mask is given, so all of %s counts as one speaker.", script)
    return list_entries(read_script(script), settings, models)


def list_entries(
    listed: Sequence[ScriptEntry], settings: SpeechSettings, models: PhoneSet | None = None
) -> Listing:
    """Utterances take the names of their logical files, without folder and extension
    where that is unique.
    """
    entries = by_name(listed)
    clips = {name: _clip(entry) for name, entry in entries.items() if _is_audio(entry.physical)}
    audio = ClipAudio(clips)
    stored = FeatureFiles(entries)
    for name in entries:
        if name not in clips:
            with suppress(InputError):  # whoever reads that utterance will name the fault
                stored.kind(name)
            break
    return Listing(
        "HTK script",
        {name: _speaker(entry, settings.htk_mask) for name, entry in entries.items()},
        lambda: _transcripts(entries, settings.master_labels, models),
        lambda: dict(_places(clips)),
        stored=stored if len(clips) < len(entries) else None,
        audio=(lambda: audio) if len(clips) else None,
        only_audio=clips,
        frame_seconds=stored.period / TICKS_PER_SECOND if stored.period else None,
    )


def by_name(entries: Sequence[ScriptEntry]) -> dict[str, ScriptEntry]:
    unique = len({entry.stem for entry in entries}) == len({entry.logical for entry in entries})
    named: dict[str, ScriptEntry] = {}
    for entry in entries:
        name = entry.stem if unique else entry.logical
        if name in named:
            raise InputError(
                entry.where, f"{entry.logical} is listed twice.", "List each file or segment once."
            )
        named[name] = entry
    return named


def _refuse_other_files(path: Path) -> None:
    """Almost any text parses as a script, so a wrong argument would fail far from its cause."""
    found = _MISTAKEN.get(sniff(path) or "")
    cure = "Give the speech, the pronunciations and the model in that order."
    if path.name in ("feats.scp", "wav.scp") and (path.parent / "utt2spk").exists():
        found = "a part of a Kaldi data folder"
        cure = f"Name the folder {path.parent}."
    elif not found and _is_audio(path):
        found = "one recording"
        cure = f"Name its folder, {path.parent}."
    if found:
        raise InputError(
            path, f"is {found}; DATA is a folder, an HTK script or a Lhotse manifest.", cure
        )


def _is_audio(path: Path) -> bool:
    return path.suffix.lower() in AUDIO_SUFFIXES and sniff(path) != "features"


def _clip(entry: ScriptEntry) -> Clip:
    if entry.span:
        cure = "Cut the audio first, or give the times in a TextGrid or in Kaldi's segments."
        raise InputError(
            entry.where, "gives a range of an audio file; only feature files can have one.", cure
        )
    return Clip(entry.physical, entry.where)


def _places(clips: Mapping[str, Clip]) -> Iterator[tuple[str, Place]]:
    for name, clip in clips.items():
        with suppress(InputError):
            yield name, Place((name,), duration=sound_facts(Path(clip.audio))[0])


def _speaker(entry: ScriptEntry, mask: str) -> str:
    speaker = masked(mask, entry.logical) if mask else ONE_SPEAKER
    if not speaker:
        cure = (
            "In a mask, % takes one character of the speaker's name, "
            "? skips one and * skips any number."
        )
        raise InputError(entry.where, f"the mask {mask} finds no speaker in {entry.logical}.", cure)
    return speaker


def _transcripts(
    entries: Mapping[str, ScriptEntry], mlf: MasterLabels | None, models: PhoneSet | None
) -> Transcripts:
    transcripts: dict[str, list[str] | UnusableUtterance] = {}
    for name, entry in entries.items():
        try:
            labels = mlf.find(entry.logical) if mlf else _labels_beside(entry)
        except InputError as error:
            transcripts[name] = UnusableUtterance(*error.args)
            continue
        if labels is not None:
            transcripts[name] = phones_of(labels, models) if models else words_of(labels)
    if transcripts:
        return transcripts

    entry = next(iter(entries.values()))
    cure = f'Give --htk-mlf FILE, with an entry such as "*/{entry.stem}.lab" for each file.'
    if mlf and mlf.entries:
        cure = (
            f'The MLF has entries such as "{next(iter(mlf.entries))}"; '
            f'this file needs "*/{entry.stem}.lab".'
        )
    raise InputError(entry.where, "no file of this script has labels.", cure)


def _labels_beside(entry: ScriptEntry) -> list[Label] | None:
    path = Path(entry.logical).with_suffix(".lab")
    if not path.is_file():
        return None
    lines = [line for _, line in read_lines(path)]
    # A sentence, perhaps of numbers.
    if len(lines) == 1 and not has_times(lines) and len(fields(lines[0])) > 1:
        return [Label(word) for word in fields(lines[0])]
    return read_label_file(path)


def word_starts(models: Sequence[Segment], phones: PhoneSet) -> list[bool]:
    """Whether each model is known to start a word: by the labels' words, or else by the gaps in
    their contexts.
    """
    if any(model.word for model in models):
        return [model.word is not None for model in models]
    if all(model.model in phones.ids for model in models):
        return [False] * len(models)
    sides = [split_context(model.model) for model in models]
    return [False, *(not before[2] and not after[0] for before, after in pairwise(sides))]


def phones_of(labels: Sequence[Label], phones: PhoneSet) -> list[str]:
    """The phones of labels at model or state level.

    Contexts come from the neighbours, as HVite prints tied names.
    """
    models = segments(labels)
    names: list[str] = []
    for model, starts_word in zip(models, word_starts(models, phones), strict=True):
        if starts_word and names and WORD_EDGE in phones.ids:
            names.append(WORD_EDGE)
        names.append(centre_of(model.model, phones.ids))
    return names
