"""Recordings that hold no speech at all."""

import numpy as np

from qbkaldi.engine.chains import PAUSE
from qbkaldi.methods.fit.sketch import Sketch
from qbkaldi.model.arrays import Floats
from qbkaldi.model.features import cmvn_stats

CONSTANT = "its features are constant, as those of a dead channel are."

_SYLLABLE = 15  # frames
_NO_CHANGE = 1e-6
_STEADY = 0.055  # steady noises mostly stay under it, and single words at 5 dB over it
_FORGETFUL = 0.35  # speech keeps more of its variance when averaged over a syllable
_LIKE_SILENCE = -3.0
_FULL_SCALE = 32768
_LOUD = 0.1 * _FULL_SCALE
_QUIET = 0.003 * _FULL_SCALE


def lack_of_speech(frames: Floats, sketch: Sketch) -> str:
    """What the frames hold instead of speech, or nothing if they may be speech."""
    if len(frames) < _SYLLABLE:
        return ""
    change = _change(frames, sketch, 5)
    if change >= _STEADY:
        return ""
    if _change(frames, sketch, 1) < _NO_CHANGE:
        return CONSTANT
    if len(frames) < 2 * _SYLLABLE or _change(frames, sketch, _SYLLABLE) > _FORGETFUL * _change(
        frames, sketch, 1
    ):
        return ""
    table = sketch.table(frames[:: 1 + len(frames) // 1000])
    if table.along(np.full(table.n_frames, PAUSE)).mean() > _LIKE_SILENCE:
        return "it holds no speech, only silence or a steady noise."
    return "it holds no speech, only a steady noise or the silence of another channel."


def _change(frames: Floats, sketch: Sketch, width: int) -> float:
    """The variance of averages of `width` frames, over that of the states, in the dimensions that
    tell states apart.
    """
    n_blocks = len(frames) // width
    blocks = frames[: n_blocks * width].reshape(n_blocks, width, -1)
    averages = np.full(width, 1 / width, np.float32) @ blocks
    means, squares = cmvn_stats(averages - averages[0])[:, :-1] / n_blocks
    return float((squares - means * means) @ sketch.telling)


def named_by_level(samples: Floats) -> str:
    """What a recording without speech holds.

    Its features cannot say, since they are often freed of the level.
    """
    level = float(samples.std(dtype=np.float64))
    if level == 0:
        return "it is a dead channel: all of its samples are the same."
    decibels = f"{20 * np.log10(level / _FULL_SCALE):.0f} dB of full scale"
    if level < _QUIET:
        return f"it holds no speech, only silence ({decibels})."
    if level > _LOUD:
        return f"it holds no speech, only full-scale noise ({decibels})."
    return f"it holds no speech, only a steady noise ({decibels})."
