"""Speech as HTK lists it: a script file, a master label file and a speaker mask."""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

from qbkaldi.formats.disk.files import encode
from qbkaldi.formats.htk.contexts import WORD_EDGE
from qbkaldi.formats.htk.features import Features, read_features
from qbkaldi.formats.htk.labels import Label, MasterLabels, Segment, read_label_file, segments
from qbkaldi.formats.htk.lexicons import centre_of, without_edges
from qbkaldi.formats.htk.modelset import ModelSet
from qbkaldi.formats.htk.names import masked, split_context
from qbkaldi.formats.htk.qualifiers import Derivatives, as_kind
from qbkaldi.formats.htk.scripts import ScriptEntry
from qbkaldi.formats.lexicon.spellings import as_in_lexicon
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError, UnusableUtterance
from qbkaldi.model.lexicon import PhoneSet
from qbkaldi.model.transforms import apply

ONE_SPEAKER = "speaker"
"""Whom all the speech is taken to be from, without a mask."""


@dataclass(frozen=True, eq=False)
class Transcripts:
    """Turns labels into the words of the system's lexicon."""

    mlf: MasterLabels | None  # without one, a `.lab` file lies beside each feature file
    phones: PhoneSet | None = None  # given where the labels name models
    silent_words: frozenset[str] = frozenset()  # dropped at the ends, where the lexicon has silence anyway
    known: Container[str] = ()  # the lexicon's words

    def of(self, entry: ScriptEntry) -> list[str] | None:
        beside = Path(entry.logical).with_suffix(".lab")
        labels = self.mlf.find(entry.logical) if self.mlf else read_label_file(beside) if beside.is_file() else None
        if labels is None:
            return None
        if self.phones is not None:
            return phones_of(labels, self.phones)
        return without_edges(as_in_lexicon([label.name for label in labels], self.known), self.silent_words)


def word_starts(models: Sequence[Segment], phones: PhoneSet) -> list[bool]:
    """Whether each model is known to start a word: by the labels' words, or else by the gaps in their contexts."""
    if any(model.word for model in models):
        return [model.word is not None for model in models]
    if all(model.model in phones.ids for model in models):
        return [False] * len(models)
    sides = [split_context(model.model) for model in models]
    return [False, *(not before[2] and not after[0] for before, after in pairwise(sides))]


def phones_of(labels: Sequence[Label], phones: PhoneSet) -> list[str]:
    """The phones of labels at model or state level. Contexts come from the neighbours, as HVite prints tied names."""
    models, names = segments(labels), list[str]()
    for model, starts_word in zip(models, word_starts(models, phones), strict=True):
        if starts_word and names and WORD_EDGE in phones.ids:
            names.append(WORD_EDGE)
        names.append(centre_of(model.model, phones.ids))
    return names


class HtkCorpus:
    """Utterances take the names of their logical files, without folder and extension where that is unique."""

    def __init__(
        self,
        entries: Sequence[ScriptEntry],
        mask: str = "",
        models: ModelSet | None = None,
        derivatives: Derivatives | None = None,
        transcripts: Transcripts | None = None,
        side_files: Iterable[Path] = (),  # found beside the models, and so unknown to whoever watches for changes
    ) -> None:
        self._side_stamp = " ".join(map(_file_stamp, side_files))
        self._models, self._derivatives, self._transcripts = models, derivatives, transcripts
        self._read: Callable[[Path], Features] = lru_cache(1)(read_features)  # segments share their file
        self.entries = _by_name(entries)
        speakers: dict[str, list[str]] = {}
        for name in sorted(self.entries, key=encode):
            speakers.setdefault(_speaker(self.entries[name], mask), []).append(name)
        self._speakers = {speaker: speakers[speaker] for speaker in sorted(speakers, key=encode)}

    @property
    def speakers(self) -> Mapping[str, Sequence[str]]:
        return self._speakers

    def frames(self, utterance: str) -> Floats:
        entry, models = self.entries[utterance], self._models
        if not entry.physical.exists():
            cure = "Relative paths start from the working folder, as in HTK."
            raise InputError(entry.where, f"{entry.physical} does not exist.", cure)
        features = entry.cut(self._read(entry.physical))
        if not len(features.frames):
            raise UnusableUtterance(entry.where, f"{entry.physical} has no frames.")
        if models is None:
            return features.frames
        transform = models.input_transform
        frames = as_kind(features, transform.kind if transform else models.kind, str(entry.physical), self._derivatives)
        expected = transform.linear.matrix.shape[1] - 1 if transform else models.mixtures.dim
        if frames.shape[1] != expected:
            problem = f"gives frames of {frames.shape[1]} dimensions; the models expect {expected}."
            raise InputError(entry.physical, problem, "Make the features with the models' own front end.")
        return apply(transform.linear.matrix, frames) if transform else frames

    def words(self, utterance: str) -> Sequence[str] | None:
        transcripts = self._transcripts
        words = transcripts.of(self.entries[utterance]) if transcripts else None
        if words is None and not (transcripts and any(map(transcripts.of, self.entries.values()))):
            entry, mlf = self.entries[utterance], transcripts.mlf if transcripts else None
            cure = f'Give --htk-mlf FILE, with an entry such as "*/{entry.stem}.lab" for each feature file.'
            if mlf and mlf.entries:
                cure = f'The MLF has entries such as "{next(iter(mlf.entries))}"; this file needs "*/{entry.stem}.lab".'
            raise InputError(entry.where, "no file of this script has labels.", cure)
        return words

    def stamp(self, utterance: str) -> str:
        entry = self.entries[utterance]
        return f"{_file_stamp(entry.physical)} {entry.span} {self._side_stamp}"


def _file_stamp(path: Path) -> str:
    status = path.stat() if path.exists() else None
    return f"{path} {status and (status.st_size, status.st_mtime_ns)}"


def _by_name(entries: Sequence[ScriptEntry]) -> dict[str, ScriptEntry]:
    unique = len({entry.stem for entry in entries}) == len({entry.logical for entry in entries})
    named: dict[str, ScriptEntry] = {}
    for entry in entries:
        name = entry.stem if unique else entry.logical
        if name in named:
            raise InputError(entry.where, f"{entry.logical} is listed twice.", "List each file or segment once.")
        named[name] = entry
    return named


def _speaker(entry: ScriptEntry, mask: str) -> str:
    speaker = masked(mask, entry.logical) if mask else ONE_SPEAKER
    if not speaker:
        cure = "In a mask, % takes one character of the speaker's name, ? skips one and * skips any number."
        raise InputError(entry.where, f"the mask {mask} finds no speaker in {entry.logical}.", cure)
    return speaker
