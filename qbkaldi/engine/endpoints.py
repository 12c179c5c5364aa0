"""Where utterances begin and end in a stream.

Loudness says where one may begin: before any speech has been heard, CMVN makes silence look like
speech to a model. Loudness and the search together say where it ends.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qbkaldi.model.arrays import Bools, Floats
from qbkaldi.model.settings import Settings, setting
from qbkaldi.model.stream import MUTED

_LOUDER = 6.0  # dB above the quietest frame nearby; steady noise stays within half of this
_MEMORY = 1.0  # seconds that count as nearby
_STEADY = 0.4  # seconds; few soft sounds of speech keep their level for so long
_CLICK = 0.1  # seconds; a sound that lasts no longer is not speech
_MARGIN = 0.2  # seconds of silence that count as part of an utterance, at each end
_MARGIN_SHARE = 0.15  # of a short utterance's length, so that a single word is not half silence
# A cost of ending above which the pause must be twice as long, as in Kaldi's third rule.
_UNLIKELY_END = 8.0


@dataclass(frozen=True, kw_only=True)
class EndpointSettings(Settings):
    pause: float = setting(0.5, "seconds of silence that end an utterance", low=0.05, high=60)
    longest_utterance: float = setting(
        30.0,
        "in seconds; from half of this on, ever shorter pauses end an utterance",
        low=1,
        high=600,
    )


class Endpointer:
    """Counts in frames."""

    def __init__(self, settings: EndpointSettings, frame_seconds: float) -> None:
        self.margin = round(_MARGIN / frame_seconds)
        self._memory = max(round(_MEMORY / frame_seconds), 2)
        self._steady = max(round(_STEADY / frame_seconds), 2)
        self._click = _CLICK / frame_seconds
        self._pause = settings.pause / frame_seconds
        self._longest = settings.longest_utterance / frame_seconds

    @property
    def look_back(self) -> int:
        """How many frames without a beginning must be kept, since one may yet turn out
        to lie among them.
        """
        return self._memory + self.margin

    @property
    def shortest(self) -> float:
        """Fewer frames hold no whole utterance with its pause."""
        return self.margin + self._pause

    def beginning(self, levels: Floats) -> int | None:
        """A margin before the first loud frame, once the level has risen or fallen."""
        padded = np.pad(levels, (self._memory - 1, 0), mode="edge")
        windows = sliding_window_view(padded, self._memory)
        changed = np.flatnonzero(windows.max(axis=1) > _floors(windows) + _LOUDER)
        if not len(changed):
            return None
        first_loud = changed[0] - self._memory + 1 + np.argmax(self.loud(windows[changed[0]]))
        return max(int(first_loud) - self.margin, 0)

    def loud(self, levels: Floats) -> Bools:
        padded = np.pad(levels, self._memory, mode="edge")
        floors = _floors(sliding_window_view(padded, 2 * self._memory + 1))
        return levels > np.maximum(floors, self._steady_floor(levels)) + _LOUDER

    def _steady_floor(self, levels: Floats) -> float:
        """The level of the quietest steady stretch well below the peak.

        A brief dip under it does not make it loud.
        """
        if len(levels) < self._steady:
            return MUTED
        windows = sliding_window_view(levels, self._steady)
        lowest = windows.min(axis=1)
        highest = windows.max(axis=1)
        is_noise = (
            (lowest != MUTED)
            & (highest < lowest + _LOUDER)
            & (highest < levels.max() - 2 * _LOUDER)
        )
        return float(lowest[is_noise].min()) if is_noise.any() else MUTED

    def has_speech(self, spoken: Bools) -> bool:
        return bool(spoken.sum() > self._click)

    def has_ended(self, spoken: Bools, cost_of_ending: float) -> bool:
        """`spoken` tells speech from silence in the utterance so far."""
        if not spoken.any():
            return len(spoken) >= self.look_back
        pause = self._pause
        if cost_of_ending > _UNLIKELY_END:
            pause *= 2
        pause *= min(1, 2 * (1 - len(spoken) / self._longest))
        return bool(np.argmax(spoken[::-1]) >= pause)

    def with_margins(self, spoken: Bools) -> slice:
        """From the first speech to the last, with a margin at each end.

        Without speech, everything.
        """
        start = int(np.argmax(spoken))
        end = len(spoken) - int(np.argmax(spoken[::-1]))
        margin = min(self.margin, int(_MARGIN_SHARE * (end - start)))
        return slice(max(start - margin, 0), min(end + margin, len(spoken)))


def _floors(windows: Floats) -> Floats:
    """The lowest level in each. A muted microphone says nothing of the room's noise."""
    return windows.min(axis=1, where=windows != MUTED, initial=np.inf)
