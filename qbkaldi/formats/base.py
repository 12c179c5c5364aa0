"""The contract between the stages and a family of files: Kaldi, HTK, or a plugin's."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.corpus import Corpus
from qbkaldi.model.settings import Settings
from qbkaldi.model.system import System
from qbkaldi.model.transforms import Transform

SpeakerReader = Callable[[str], Adaptation | None]
"""Gives a speaker's adaptation, or None if there is no file for that speaker.

Where only a transform was found, the model is the system's own `model`.
"""


@dataclass(frozen=True, kw_only=True)
class SystemFormat(Settings, ABC):
    """Reads a system, writes adaptations of it in the same family of files, and reads those back.

    A format is a frozen dataclass. Its `setting` fields become the options `--NAME-FIELD`.
    """

    name: ClassVar[str]
    prefers_textgrids: ClassVar[bool] = False  # whether `align` writes them unasked
    # Whether a decoding graph is made from `convert --to kaldi`.
    graphs_are_of_conversion: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def recognises(cls, source: Path) -> bool:
        """Whether `source`, a command's SRC, is of this format.

        Cheap, by content, and never raises.
        """

    @abstractmethod
    def read_system(self, source: Path, lang: Path | None) -> System:
        """Read SRC and LANG, and check that they belong together.

        Without `lang` there may be no lexicon.
        """

    def open_corpus(self, data: Path, system: System) -> Corpus:
        """Open DATA of the format's own kind, with features as `system` expects them.

        Without this method, DATA is any kind of speech that qbkaldi reads, and goes through
        `system.front_end`.
        """
        raise NotImplementedError

    @property
    def has_own_speech(self) -> bool:
        return type(self).open_corpus is not SystemFormat.open_corpus

    def open_share(self, data: Path, system: System, speakers: Container[str]) -> Corpus:
        """Open DATA for a job that needs only `speakers`, after `open_corpus` has checked it in
        another process.
        """
        return self.open_corpus(data, system)

    @abstractmethod
    def write_model(self, adaptation: Adaptation, system: System, stem: Path) -> None:
        """Write one speaker's adapted model to `stem` plus the format's suffix."""

    @abstractmethod
    def write_transforms(
        self, jobs: Iterable[Iterable[tuple[str, Transform]]], system: System, out: Path
    ) -> list[str]:
        """Write each job's (speaker, feature transform) pairs into the folder `out`.

        Returns notes for the report.
        """

    def can_hold_transform(self, system: System) -> bool:
        """Whether `write_system` can take a transform. If not, pooling leaves the frames alone."""
        return True

    @abstractmethod
    def write_system(self, adapted: System, transform: Transform | None, out: Path) -> list[str]:
        """Write a whole system into `out`, with `transform` applied to all frames.

        Returns notes for the report.
        """

    def read_pooled(self, out: Path, lang: Path | None) -> System | None:
        """What `write_system` left in `out`. With None, it is made again from the state."""
        return None

    def read_speakers(self, out: Path, system: System) -> SpeakerReader | None:
        """For what `write_model` left in `out/models` and `write_transforms` in `out`.

        With None, states serve.
        """
        return None
