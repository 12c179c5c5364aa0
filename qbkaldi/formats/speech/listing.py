"""What a data set holds, whatever its kind and whatever the model."""

import re
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from qbkaldi.formats.disk.files import encode
from qbkaldi.model.analysis import Wave
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import UnusableUtterance
from qbkaldi.model.parameter_kinds import Kind

Transcripts = Mapping[str, Sequence[str] | UnusableUtterance]
"""By utterance: its words or its lines of prose, or why its transcript cannot be read."""


class Place(NamedTuple):
    """Where an utterance lies. Times are in seconds."""

    recording: tuple[str, ...]  # its folders, if any, and its name
    start: float = 0.0
    end: float | None = None
    duration: float | None = None  # of the whole recording
    speaker: str | None = None  # as people spell it, if the corpus's key for the speaker differs
    tier: int = 0  # the speaker's place among those of the recording


class Source(Protocol):
    def where(self, key: str) -> str:
        """The place that a message about this key should name."""

    def stamp(self, key: str) -> str:
        """A cheap text that changes when the content would. Never raises for an unknown key."""


class MatrixSource(Source, Protocol):
    """A matrix for each key: the stored frames of utterances, or the CMVN statistics of
    speakers.
    """

    def matrix(self, key: str) -> Floats:
        """Raises `UnusableUtterance` if there is none, and `InputError` if a file is damaged."""

    def kind(self, key: str) -> Kind | None:
        """What the columns hold, if the file says so."""


class AudioSource(Source, Protocol):
    def waves(self, key: str, channel: int = -1) -> Iterator[tuple[str, Wave | UnusableUtterance]]:
        """The samples of `key`, and of any other utterances that can only be read together with it.

        `channel` counts where the data names none, unless it is negative.
        """


@dataclass(frozen=True)
class Share(Container[str]):
    """A job's speakers, after another process has checked all of the data."""

    speakers: Container[str]
    excerpt: Any = None  # what that process's `Listing.excerpt` gave

    def __contains__(self, speaker: object) -> bool:
        return speaker in self.speakers


@dataclass(frozen=True)
class Listing:
    """The functions are called only if needed. There are `stored` features or `audio`, or both."""

    kind: str  # in words
    speaker_of: Mapping[str, str]
    transcripts: Callable[[], Transcripts]  # raises `InputError` if there are none at all
    places: Callable[[], Mapping[str, Place]] = dict
    stored: MatrixSource | None = None
    audio: Callable[[], AudioSource] | None = None
    only_audio: Container[str] = ()  # the utterances that `stored` does not serve
    stats: Callable[[], MatrixSource | None] = lambda: None  # for CMVN of the stored features
    warps: Callable[[], Mapping[str, float]] = dict  # VTLN's, by utterance
    frame_seconds: float | None = None  # of the stored features, if the data says
    is_prose: bool = True  # false if the transcripts were made for a Kaldi lang folder
    is_ordered: bool = True  # false where lists count as sorted, however they were saved
    prefers_textgrids: bool = False
    # `grouped_by_speaker`, if the reader has it already
    speakers: Mapping[str, Sequence[str]] | None = None
    # Lists of JSON rows, by name, from which a job can list these utterances alone. Those of
    # several calls can be joined. With None, a job lists all of the data.
    excerpt: Callable[[Sequence[str]], Any] = lambda utterances: None
    is_excerpt: bool = False


def as_key(name: str) -> str:
    """A name that can be a key of Kaldi's tables. Distinct names stay distinct."""
    return re.sub(r"[\x00-\x20\x7f%]", lambda match: f"%{ord(match[0]):02X}", name)


def grouped_by_speaker(speaker_of: Mapping[str, str]) -> dict[str, list[str]]:
    """Each speaker's utterances, both sorted by their bytes."""
    speakers: dict[str, list[str]] = {
        speaker: [] for speaker in sorted(set(speaker_of.values()), key=encode)
    }
    for utterance in sorted(speaker_of, key=encode):
        speakers[speaker_of[utterance]].append(utterance)
    return speakers
