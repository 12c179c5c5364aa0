"""All that is kept of a stream of speech between its chunks."""

from dataclasses import dataclass, field

import numpy as np

from qbkaldi.model.analysis import HIGHEST_RATE, LOWEST_RATE
from qbkaldi.model.arrays import Floats, Ints
from qbkaldi.model.posteriors import Posteriors

MUTED = 0.0  # the level of frames whose samples are mostly zeros


def _none(*shape: int) -> Floats:
    return np.zeros(shape, np.float32)


@dataclass(eq=False)
class Tail:
    """The last samples of a signal."""

    samples: Floats = field(default_factory=lambda: _none(0))
    start: int = 0  # how many came before them

    @property
    def end(self) -> int:
        return self.start + len(self.samples)

    def extend(self, samples: Floats) -> None:
        self.samples = np.concatenate([self.samples, samples], dtype=np.float32)

    def drop_before(self, place: int) -> None:
        count = min(max(place - self.start, 0), len(self.samples))
        self.samples = self.samples[count:]
        self.start += count

    def is_sound(self, blank: "Tail") -> bool:
        return 0 <= self.start < 2**53


@dataclass(eq=False)
class AudioBacklog:
    """The samples that have not yet become frames."""

    rate: int
    given: Tail = field(default_factory=Tail)
    converted: Tail = field(default_factory=Tail)  # to the model's rate
    n_frames: int = 0  # made so far
    # The odd byte of a chunk.
    half_sample: Ints = field(default_factory=lambda: np.zeros(0, np.uint8))

    def is_sound(self, blank: "AudioBacklog") -> bool:
        return (
            LOWEST_RATE <= self.rate <= HIGHEST_RATE
            and self.n_frames >= 0
            and len(self.half_sample) < 2
        )


@dataclass(eq=False)
class FrameBacklog:
    """The raw frames that belong to no finished utterance."""

    raw: Floats = field(default_factory=lambda: _none(0, 0))
    # In dB, for each frame; none if they came without audio.
    levels: Floats = field(default_factory=lambda: _none(0))
    start: int = 0  # how many came before them
    in_utterance: bool = False  # whether an utterance has begun, at the first of them

    def extend(self, raw: Floats, levels: Floats | None = None) -> None:
        self.raw = np.concatenate([self.raw.reshape(-1, raw.shape[1]), raw], dtype=np.float32)
        if levels is not None:
            self.levels = np.concatenate([self.levels, levels], dtype=np.float32)

    def drop(self, count: int) -> None:
        self.raw = self.raw[count:]
        self.levels = self.levels[count:]
        self.start += count

    def is_sound(self, blank: "FrameBacklog") -> bool:
        return len(self.levels) in (0, len(self.raw)) and 0 <= self.start < 2**53


@dataclass(eq=False)
class Stream:
    """What has come since the stream began, or since it was last finished.

    It is either samples or frames alone.
    """

    audio: AudioBacklog
    frames: FrameBacklog = field(default_factory=FrameBacklog)
    origin: float = 0.0  # the seconds that came before

    @property
    def has_frames_alone(self) -> bool:
        return not self.audio.given.end and self.frames.start + len(self.frames.raw) > 0

    def is_sound(self, blank: "Stream") -> bool:
        return self.origin >= 0 and (
            self.has_frames_alone or len(self.frames.levels) == len(self.frames.raw)
        )


@dataclass(frozen=True, eq=False)
class LastUtterance:
    """Kept whole until the next one ends, so that it can be corrected."""

    frames: Floats = field(default_factory=lambda: _none(0, 0))  # as the unadapted model takes them
    labels: Posteriors = field(
        default_factory=lambda: Posteriors.from_alignment(np.zeros(0, np.int32))
    )
    # The speaker's statistics, with this one's.
    cmvn: Floats = field(default_factory=lambda: np.zeros((2, 0)))

    def is_sound(self, blank: "LastUtterance") -> bool:
        labels = self.labels
        if not len(labels.frames) == len(labels.ids) == len(labels.weights):
            return False
        if labels.n_frames != len(self.frames):
            return False
        last_frame = max(labels.n_frames - 1, 0)
        return bool((np.diff(labels.frames, prepend=0, append=last_frame) >= 0).all())
