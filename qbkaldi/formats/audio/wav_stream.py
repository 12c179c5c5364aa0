"""WAV that is still being written, as by a recorder into a pipe.

Nothing is sought, and nothing is read ahead.
"""

import io
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from qbkaldi.model.analysis import HIGHEST_RATE, LOWEST_RATE
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError

Read = Callable[[int], bytes]
"""Gives up to so many bytes, as soon as there are any, and none at the end."""

_INTEGERS = 1
_FLOATS = 3
_COMPANDED = {6: "ALAW", 7: "ULAW"}  # as libsndfile names them
_BITS = {_INTEGERS: (8, 16, 24, 32), _FLOATS: (32, 64)} | dict.fromkeys(_COMPANDED, (8,))
_BYTE_ORDERS = {b"RIFF": "<", b"RF64": "<", b"RIFX": ">"}
_EXTENSIBLE = 0xFFFE
_UNKNOWN_SIZE = 0x7FFF0000  # programs that stream WAV write this or more as its size, or else 0
_AT_ONCE = 2**14
_CONVERT = "Convert it on the way, as with `sox INPUT -t wav -b 16 -e signed -`."


@dataclass(frozen=True)
class WavForm:
    rate: int
    n_channels: int
    width: int  # bytes in a sample
    coding: int
    order: str  # of the bytes

    def samples(self, data: bytes) -> Floats:
        """(n_samples, n_channels), from -1 to 1."""
        values: Floats
        if self.order == ">":
            data = np.frombuffer(data, np.uint8).reshape(-1, self.width)[:, ::-1].tobytes()
        if self.coding == _FLOATS:
            values = np.frombuffer(data, f"<f{self.width}")
        elif self.coding in _COMPANDED:
            values = _levels(self.coding)[np.frombuffer(data, np.uint8)]
        elif self.width == 1:
            values = np.frombuffer(data, np.uint8) / 128 - 1
        else:
            widened = np.zeros((len(data) // self.width, 4), np.uint8)
            widened[:, 4 - self.width :] = np.frombuffer(data, np.uint8).reshape(-1, self.width)
            values = widened.view("<i4") / 2**31
        return values.reshape(-1, self.n_channels)


@cache
def _levels(coding: int) -> Floats:
    """What each byte stands for."""
    import soundfile

    codes = io.BytesIO(bytes(range(256)))
    form = {"format": "RAW", "subtype": _COMPANDED[coding], "channels": 1, "samplerate": 8000}
    return soundfile.read(codes, **form)[0]


def wav_recordings(read: Read, where: str) -> Iterator[tuple[WavForm, Iterator[Floats]]]:
    """The form and the chunks of each recording, of which several may follow one another.

    Use up each one's chunks.
    """
    header = _exactly(read, 12)
    if header[:4] not in _BYTE_ORDERS or header[8:] != b"WAVE":
        problem = "does not start with a WAV header." if header else "is empty."
        raise InputError(
            where, problem, "Send WAV, as `arecord -f S16_LE -r 16000` and `sox -d -t wav -` do."
        )
    order = _BYTE_ORDERS[header[:4]]
    form = None
    has_samples = False
    while len(header := _exactly(read, 8)) == 8:
        name, size = struct.unpack(f"{order}4sI", header)
        if name in _BYTE_ORDERS:
            order = _BYTE_ORDERS[name]
            _skip(read, 4)
        elif name == b"fmt " and 16 <= size < _AT_ONCE:
            form = _form(_exactly(read, size + size % 2), order, where)
        elif name == b"data" and form:
            has_samples = True
            yield form, _chunks(read, form, size)
        elif name == b"data" or not all(32 <= letter < 127 for letter in name):
            raise InputError(where, "has samples that no WAV header announces.", _CONVERT)
        else:
            _skip(read, size + size % 2)
    if not has_samples:
        raise InputError(where, "ends inside its WAV header.", "Check the program that writes it.")


def _form(data: bytes, order: str, where: str) -> WavForm:
    if len(data) < 16:
        raise InputError(where, "ends inside its WAV header.", "Check the program that writes it.")
    coding, n_channels, rate, _, _, bits = struct.unpack_from(f"{order}HHIIHH", data)
    if coding == _EXTENSIBLE:
        coding = int.from_bytes(data[24:28], "little" if order == "<" else "big")
    if bits not in _BITS.get(coding, ()):
        raise InputError(
            where,
            f"has the WAV coding {coding} with {bits} bits; expected linear, A-law or mu-law samples.",
            _CONVERT,
        )
    if not n_channels or not LOWEST_RATE <= rate <= HIGHEST_RATE:
        raise InputError(
            where, f"claims {n_channels} channels at {rate} Hz.", "Its header is damaged."
        )
    return WavForm(rate, n_channels, bits // 8, coding, order)


def _chunks(read: Read, form: WavForm, size: int) -> Iterator[Floats]:
    left = size if 0 < size < _UNKNOWN_SIZE else 2**63
    step = form.width * form.n_channels
    waiting = b""
    while left and (data := read(min(left, _AT_ONCE))):
        left -= len(data)
        waiting += data
        whole = len(waiting) - len(waiting) % step
        yield form.samples(waiting[:whole])
        waiting = waiting[whole:]
    _skip(read, size % 2)


def _exactly(read: Read, size: int) -> bytes:
    """Fewer only at the end."""
    data = b""
    while len(data) < size and (more := read(size - len(data))):
        data += more
    return data


def _skip(read: Read, size: int) -> None:
    while size and (data := read(min(size, _AT_ONCE))):
        size -= len(data)
