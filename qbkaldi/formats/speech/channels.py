"""Who is on which channel of a stereo recording with several speakers."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from qbkaldi.formats.audio.sounds import open_sound
from qbkaldi.formats.speech.transcript_files import Transcript, Turn
from qbkaldi.model.arrays import Floats

_STEPS_A_SECOND = 10
_CLEARLY = 2.0  # times as large a share of one channel's energy as of the other's
_FAR_LOUDER = 100.0  # in energy: more than two microphones' gains differ


def channels_of_tiers(transcript: Transcript, audio: Path) -> dict[int, int]:
    """Each speaker is on the channel that is loud when that speaker talks.

    Where neither is, the first tiers are on the left, as in MFA. Those without speech do not count.
    """
    spoken = sorted({turn.tier for turn in transcript.turns})
    # The other speaker says nothing in this file.
    if len(spoken) == 1 and len(transcript.tiers) == 2:
        spoken = list(transcript.tiers)
    if len(spoken) < 2:
        return {}
    first_right = 1 if len(spoken) % 2 else len(spoken) // 2
    channels = {tier: int(place >= first_right) for place, tier in enumerate(spoken)}

    energies = _energies(audio)
    wholes = np.maximum(energies.sum(axis=0), 1e-20)
    for tier in spoken:
        own = _during([turn for turn in transcript.turns if turn.tier == tier], energies)
        shares = own / wholes
        if own.max() > _FAR_LOUDER * own.min():
            channels[tier] = int(own.argmax())
        elif shares.max() > _CLEARLY * shares.min():
            channels[tier] = int(shares.argmax())
    return channels


def _energies(audio: Path) -> Floats:
    """(n_steps, 2): each channel's energy over time."""
    energies = [np.zeros(2)]
    with open_sound(audio) as sound:
        for block in sound.blocks(size=sound.rate // _STEPS_A_SECOND):
            energies.append(np.square(block).sum(axis=0))
    return np.array(energies[1:] or energies)


def _during(turns: Sequence[Turn], energies: Floats) -> Floats:
    total = np.zeros(2)
    for turn in turns:
        last = len(energies) if turn.end is None else round(turn.end * _STEPS_A_SECOND)
        total += energies[max(round(turn.start * _STEPS_A_SECOND), 0) : last].sum(axis=0)
    return total
