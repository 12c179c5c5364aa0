"""`--corrected DIR`: TextGrids that the user has mended."""

import logging
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from qbkaldi.formats.disk.contents import content_stamp
from qbkaldi.formats.disk.files import file_name
from qbkaldi.formats.lexicon.transcripts import folded
from qbkaldi.formats.marks.textgrid import Interval, find_textgrids, read_textgrid
from qbkaldi.formats.speech.listing import Place
from qbkaldi.model.errors import InputError
from qbkaldi.model.lexicon import PAUSE_NAMES, base_phone, without_position
from qbkaldi.model.system import System
from qbkaldi.model.timing import PAUSE, Timing

Recording = tuple[str, ...]

_OVERHANG = 0.1  # seconds by which a phone may end after its recording
_log = logging.getLogger(__name__)


def path_components(recording: Recording) -> list[str]:
    """Of its TextGrid, without the suffix. A name that could be a file's stays as it is."""
    return [
        name if file_name(name) == name.replace("%", "%25") else file_name(name)
        for name in recording
    ]


class Corrections:
    def __init__(self, folder: Path, places: Mapping[str, Place], system: System) -> None:
        self.folder = folder
        self._places = places
        self._system = system
        self.paths, self._strays = _matched(folder, {place.recording for place in places.values()})
        self._utterances = {name for name, place in places.items() if place.recording in self.paths}
        self._tiers = lru_cache(maxsize=4)(_phone_tiers)
        self._speakers: dict[Recording, set[str | None]] = {}
        for place in places.values():
            self._speakers.setdefault(place.recording, set()).add(place.speaker)
        names = system.phones.names
        self._noises = {without_position(names[phone]) for phone in system.phones.silence}
        self._spellings = _spellings([without_position(name) for name in names.values()])

    def __contains__(self, utterance: object) -> bool:
        return utterance in self._utterances

    def stamps(self) -> list[tuple[Recording, str]]:
        return [(recording, content_stamp(path)) for recording, path in sorted(self.paths.items())]

    def check(self) -> None:
        """Read them all before any work is done, and announce what cannot be learnt from."""
        if not self.paths:
            problem = (
                f"no TextGrid in it is named as a recording; the first is {self._strays[0].name}."
            )
            example = path_components(next(iter(self._speakers), ("",)))[-1]
            raise InputError(
                self.folder, problem, f"Name them as `align` does, such as {example}.TextGrid."
            )
        if self._strays:
            text = (
                "%d corrected TextGrids are named as no recording, and are not used; "
                "the first is %s."
            )
            _log.warning(text, len(self._strays), self._strays[0])
        if len(self.paths) == len(self._speakers):
            _log.warning(
                "%s has a TextGrid for every recording, so all are kept as they are.", self.folder
            )
        labels = {
            each.text for name in self._places if name in self for each in self._intervals(name)
        }
        if unknown := sorted(label for label in labels if self._phone(label) is None):
            text = "%s: the model has no phones %s, so less is learnt from them."
            _log.warning(text, self.folder, " ".join(unknown[:10]))

    def announce_other_words(self, words_of: Callable[[str], Sequence[str] | None]) -> None:
        """A few words may have been mended too. Most differ if the file is another recording's."""
        transcribed: dict[Recording, Counter[str]] = {name: Counter() for name in self.paths}
        for name in self._utterances:
            transcribed[self._places[name].recording].update(map(folded, words_of(name) or ()))
        unlike = []
        for recording, path in self.paths.items():
            marked = _words(path)
            shared = marked & transcribed[recording]
            if 2 * shared.total() < min(marked.total(), transcribed[recording].total()):
                unlike.append(path)
        if unlike:
            text = (
                "%d corrected TextGrids have mostly other words than their transcripts; the first "
                "is %s. Remove any that is another recording's, since all are learnt from."
            )
            _log.warning(text, len(unlike), unlike[0])

    def timing(self, utterance: str, seconds: float) -> Timing | None:
        """None if the utterance is not corrected, or if no phone lies within it."""
        if utterance not in self:
            return None
        offset = self._places[utterance].start
        phones: list[str] = []
        ends = [0.0]
        for interval in self._intervals(utterance):
            phone = self._phone(interval.text)
            start = max(interval.start - offset, ends[-1])
            end = min(interval.end - offset, seconds)
            if phone == PAUSE or end <= start:
                continue
            if start > ends[-1] + 1e-6:
                phones.append(PAUSE)
                ends.append(start)
            phones.append(phone or interval.text)
            ends.append(end)
        if not phones:
            return None
        if ends[-1] < seconds - 1e-6:
            phones.append(PAUSE)
            ends.append(seconds)
        return Timing(
            phones, np.array(ends[1:]), np.array([phone in self._noises for phone in phones])
        )

    def _phone(self, label: str) -> str | None:
        """As the model spells it."""
        label = without_position(label)
        if not label or label.lower() in PAUSE_NAMES:
            return PAUSE
        keys = label, base_phone(label), label.casefold(), base_phone(label).casefold()
        return next((self._spellings[key] for key in keys if key in self._spellings), None)

    def _intervals(self, utterance: str) -> Sequence[Interval]:
        place = self._places[utterance]
        path = self.paths[place.recording]
        tiers = self._tiers(path)
        own = tiers.get(_composed(place.speaker or ""))
        if own is None and len(tiers) == 1 == len(self._speakers[place.recording]):
            own = next(iter(tiers.values()))
        if own is None:
            problem = f"has no tier of phones for the speaker {place.speaker}."
            raise InputError(path, problem, f'Name it "{place.speaker} - phones".')
        last = max((each.end for each in own if each.text), default=0.0)
        if place.duration and last > place.duration + _OVERHANG:
            problem = (
                f"has a phone until {last:.2f} s, but its recording lasts {place.duration:.2f} s."
            )
            raise InputError(path, problem, "Is it another recording's?")
        return own


def _composed(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip())


def _spellings(names: Sequence[str]) -> dict[str, str]:
    """Exact names win over those without stress, and both over those in another letter case."""
    spellings = {_composed(base_phone(name)).casefold(): name for name in names}
    spellings |= {_composed(base_phone(name)): name for name in names}
    return spellings | {_composed(name): name for name in names}


def _words(path: Path) -> Counter[str]:
    tiers = [tier for tier in read_textgrid(path) if tier.name.lower().endswith(("word", "words"))]
    texts = [folded(each.text) for tier in tiers for each in tier.intervals]
    return Counter(word for text in texts for word in text.split() if word not in PAUSE_NAMES)


def _phone_tiers(path: Path) -> dict[str, list[Interval]]:
    """By speaker, who may be blank."""
    tiers = {}
    for tier in read_textgrid(path):
        speaker, _, unit = _composed(tier.name).rpartition(" ")
        if unit.lower() in ("phone", "phones"):
            if speaker.removesuffix(" -") in tiers:
                raise InputError(path, f"has two tiers {tier.name!r}.", "Keep the mended one.")
            tiers[speaker.removesuffix(" -")] = [
                each._replace(text=_composed(each.text)) for each in tier.intervals
            ]
    if not tiers:
        raise InputError(path, "has no tier of phones.", "Its name must be `phones`, or end in it.")
    return tiers


def _matched(folder: Path, recordings: set[Recording]) -> tuple[dict[Recording, Path], list[Path]]:
    """Each recording's TextGrid, and the TextGrids of none.

    Folders decide between recordings of one name.
    """
    by_name: dict[str, list[Recording]] = {}
    for recording in sorted(recordings):
        by_name.setdefault(_composed(path_components(recording)[-1]), []).append(recording)
    paths: dict[Recording, Path] = {}
    strays = []
    for path in find_textgrids(
        folder, "Give --corrected a folder of the TextGrids that you have mended."
    ):
        candidates = by_name.get(_composed(path.stem), [])
        if not candidates:
            strays.append(path)
            continue
        likeness = [_shared_folders(path, recording) for recording in candidates]
        recording = candidates[likeness.index(max(likeness))]
        if likeness.count(max(likeness)) > 1:
            problem = f"{len(candidates)} recordings have this name."
            raise InputError(
                path,
                problem,
                f"Put it in a folder as its recording is, such as {'/'.join(recording)}.",
            )
        if paths.setdefault(recording, path) != path:
            raise InputError(
                path, f"is for the same recording as {paths[recording]}.", "Keep one of them."
            )
    return paths, strays


def _shared_folders(path: Path, recording: Recording) -> int:
    """From the innermost outwards."""
    count = 0
    for ours, theirs in zip(
        reversed(path.parent.parts), reversed(path_components(recording)[:-1]), strict=False
    ):
        if _composed(ours) != _composed(theirs):
            break
        count += 1
    return count
