"""Who is on which channel of a stereo recording with several speakers."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from qbkaldi.formats.audio.sounds import open_sound
from qbkaldi.formats.speech.transcript_files import Transcript, Turn
from qbkaldi.model.arrays import Floats

_STEPS_A_SECOND = 10
_CLEARLY = 2.0  # times as large a share of one channel's energy as of the other's


def channels_of_tiers(transcript: Transcript, audio: Path) -> dict[int, int]:
    """As in MFA, the first of two speakers is on the left. Tiers that hold no speech do not count.

    Of more speakers, each is on the channel that is loud when that speaker talks.
    """
    spoken = sorted({turn.tier for turn in transcript.turns})
    # The other speaker says nothing in this file.
    if len(spoken) == 1 and len(transcript.tiers) == 2:
        spoken = list(transcript.tiers)
    if len(spoken) < 2:
        return {}
    first_right = 1 if len(spoken) % 2 else len(spoken) // 2
    channels = {tier: int(place >= first_right) for place, tier in enumerate(spoken)}
    if len(spoken) == 2:
        return channels

    shares = _energy_shares(audio)
    for tier in spoken:
        left, right = _during([turn for turn in transcript.turns if turn.tier == tier], shares)
        if max(left, right) > _CLEARLY * min(left, right):
            channels[tier] = int(right > left)
    return channels


def _energy_shares(audio: Path) -> Floats:
    """(n_steps, 2): each channel's energy over time, as shares of its whole."""
    energies = [np.zeros(2)]
    with open_sound(audio) as sound:
        for block in sound.blocks(size=sound.rate // _STEPS_A_SECOND):
            energies.append(np.square(block).sum(axis=0))
    return np.array(energies[1:] or energies) / np.maximum(np.sum(energies, axis=0), 1e-20)


def _during(turns: Sequence[Turn], shares: Floats) -> Floats:
    total = np.zeros(2)
    for turn in turns:
        last = len(shares) if turn.end is None else round(turn.end * _STEPS_A_SECOND)
        total += shares[max(round(turn.start * _STEPS_A_SECOND), 0) : last].sum(axis=0)
    return total
