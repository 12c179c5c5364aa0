"""Checking the chunks that a caller hands to a stream, and that the system can take them."""

import logging

import numpy as np
from numpy.typing import ArrayLike

from qbkaldi.frontends.analyser import Analyser
from qbkaldi.frontends.streaming import StreamAnalyser, check_streams
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError
from qbkaldi.model.stream import AudioBacklog
from qbkaldi.model.system import System

_FULL_SCALE = 32768
_LOUDEST_FLOAT = 16.0  # mixing and filtering overshoot 1, but not by this much
_LARGEST_FEATURE = 1e9
_log = logging.getLogger(__name__)


def stream_analyser(system: System, rate: int) -> StreamAnalyser:
    front_end = system.front_end
    if front_end.audio_obstacle:
        raise front_end.audio_obstacle
    if front_end.analysis is None:
        cure = "Put its conf/mfcc.conf near it, or name that file: --kaldi-mfcc-config FILE."
        raise InputError(system.source, "does not say how audio becomes its frames.", cure)
    check_streams(front_end.analysis, front_end.origin)
    if front_end.assumptions:
        _log.warning(
            "%s leaves this to be assumed: %s.", front_end.origin, "; ".join(front_end.assumptions)
        )
    Analyser(front_end.analysis).check_rate(rate, "the stream")
    return StreamAnalyser(front_end.analysis)


def samples_of(chunk: bytes | ArrayLike, backlog: AudioBacklog) -> Floats:
    """On the scale of 16-bit integers.

    Half a sample at the end of bytes waits in `backlog` for the next chunk.
    """
    if isinstance(chunk, bytes | bytearray | memoryview):
        data = backlog.half_sample.tobytes() + bytes(chunk)
        if data[:4] == b"RIFF" and data[8:12] == b"WAVE":
            raise InputError(
                "samples",
                "start with a WAV header.",
                "Give the samples alone, as `wave` reads them.",
            )
        backlog.half_sample = np.frombuffer(data[len(data) - len(data) % 2 :], np.uint8)
        return np.frombuffer(data, "<i2", len(data) // 2).astype(np.float32)
    values = np.asarray(chunk)
    if values.shape[1:] == (1,):
        values = values[:, 0]
    if values.ndim != 1:
        raise InputError(
            "samples", f"have the shape {values.shape}; expected one channel.", "Choose a channel."
        )
    if values.dtype.kind == "f" and (np.abs(values) <= _LOUDEST_FLOAT).all():
        return values.astype(np.float32) * _FULL_SCALE
    if values.dtype.kind == "i" and (values == values.astype(np.int16)).all():
        return values.astype(np.float32)
    problem = f"these {values.dtype} values are neither 16-bit integers nor floats from -1 to 1."
    raise InputError("samples", problem, "Scale them to one of the two, and remove any NaN.")


def raw_frames_of(chunk: ArrayLike, dim: int) -> Floats:
    frames = np.asarray(chunk, np.float32)
    if frames.ndim != 2 or frames.shape[1] != dim:
        cure = "Give raw frames, such as those of feats.scp: before CMVN, deltas and LDA."
        raise InputError("frames", f"have the shape {frames.shape}; expected (n, {dim}).", cure)
    if not (np.abs(frames) < _LARGEST_FEATURE).all():
        raise InputError("frames", "hold NaN or huge values.", "Compute them again.")
    return frames
