"""How audio becomes a model's raw frames.

These are descriptions: `qbkaldi.frontends` does the computing.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from qbkaldi.model.arrays import Floats
from qbkaldi.model.settings import Settings, setting

LOWEST_RATE = 1000
HIGHEST_RATE = 384_000


class Wave(NamedTuple):
    samples: Floats  # (n_samples,), on the scale of 16-bit integers
    rate: int


@dataclass(frozen=True, kw_only=True)
class Analysis(Settings, ABC):
    """Equal analyses give equal frames, and the `repr` of one is a stamp of it."""

    channel: int = setting(-1, "of the audio, from 0; negative if none is named", low=-1)

    @property
    @abstractmethod
    def sample_rate(self) -> int:
        """In Hz. Audio of another rate is converted to it."""

    @property
    @abstractmethod
    def window_samples(self) -> int: ...

    @property
    @abstractmethod
    def shift_samples(self) -> int: ...

    @property
    @abstractmethod
    def band(self) -> tuple[float, float]:
        """The lowest and the highest frequency that the frames depend on, in Hz."""

    @property
    @abstractmethod
    def dim(self) -> int: ...

    @property
    @abstractmethod
    def summary(self) -> str:
        """A phrase for messages, such as "13 MFCCs at 16000 Hz"."""

    @property
    def first_sample(self) -> int:
        """Where the window of frame 0 starts. If negative, the audio is mirrored at its ends."""
        return 0

    def n_frames(self, n_samples: int) -> int:
        return max(0, 1 + (n_samples - self.window_samples) // self.shift_samples)

    @property
    def frame_seconds(self) -> float:
        """The true period, a whole number of samples: at 11025 Hz, "10 ms" is 9.977 ms."""
        return self.shift_samples / self.sample_rate

    @property
    def centre_seconds(self) -> float:
        """The time of the middle of frame 0."""
        return (self.first_sample + self.window_samples / 2) / self.sample_rate
