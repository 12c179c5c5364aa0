"""Feature files: plain, compressed or checksummed, in either byte order."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qbkaldi.formats.disk.files import read_bytes, replace_on_success
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError, UnusableUtterance
from qbkaldi.model.parameter_kinds import Kind

HEADER_BYTES = 12
TICKS_PER_SECOND = 10_000_000
_MODULUS = 36897
_CHECKSUM_BYTES = 2
_SCALE_ROWS = 4  # the scale and offset of a compressed file take the room of four frames
_WHOLE_NUMBERS = ("WAVEFORM", "IREFC", "DISCRETE")


@dataclass(frozen=True, eq=False)
class Features:
    frames: Floats  # (n_frames, dim), float32
    kind: Kind
    period: int = 100_000  # in ticks of 100 ns


class Header(NamedTuple):
    order: str  # `>` or `<`
    n_rows: int
    period: int
    row_bytes: int
    kind: Kind


def parse_header(head: bytes, file_size: int) -> Header | None:
    """The header in the byte order that agrees with the file's size, or None if neither does."""
    if len(head) < HEADER_BYTES:
        return None
    for order in "><":
        n_rows, period, row_bytes, code = struct.unpack_from(order + "iihH", head)
        kind = Kind.from_code(code)
        if kind is None or period <= 0 or row_bytes <= 0:
            continue
        fewest_rows = _SCALE_ROWS if "C" in kind else 0
        width = 2 if "C" in kind or kind.base in _WHOLE_NUMBERS else 4
        size = HEADER_BYTES + n_rows * row_bytes
        if "K" in kind:
            size += _CHECKSUM_BYTES
        if n_rows >= fewest_rows and row_bytes % width == 0 and size == file_size:
            return Header(order, n_rows, period, row_bytes, kind)
    return None


def checksum(body: bytes, order: str) -> int:
    """The 16-bit words of `body` as the digits of one number, modulo HTK's constant."""
    words = np.frombuffer(body, order + "u2").astype(">u2")
    return int.from_bytes(words.tobytes(), "big") % _MODULUS


def read_features(path: Path) -> Features:
    data = read_bytes(path)
    header = parse_header(data, len(data))
    if header is None:
        problem = (
            "is not an HTK feature file: in neither byte order does its header fit "
            f"its {len(data)} bytes."
        )
        raise InputError(
            path,
            problem,
            "It may be cut short, or be audio that HCopy has yet to turn into features.",
        )

    order = header.order
    kind = header.kind
    body = data[HEADER_BYTES : HEADER_BYTES + header.n_rows * header.row_bytes]
    if "K" in kind and checksum(body, order) != struct.unpack(order + "H", data[-2:])[0]:
        raise InputError(path, "its checksum is wrong.", "The file is damaged. Make it again.")

    with np.errstate(all="ignore"):
        frames = _decode(body, header).astype(np.float32)
    if not np.isfinite(frames).all():
        where = f"{path}, frame {np.argmin(np.isfinite(frames).all(1))}"
        raise UnusableUtterance(
            where, "holds a number that is not finite.", "Compute the features again."
        )
    return Features(frames, kind.content, header.period)


def _decode(body: bytes, header: Header) -> np.ndarray:
    order = header.order
    dim = header.row_bytes // 2
    if "C" in header.kind:
        scale, offset = np.frombuffer(body, order + "f4", 2 * dim).reshape(2, dim)
        return (np.frombuffer(body, order + "i2").reshape(-1, dim)[_SCALE_ROWS:] + offset) / scale
    if header.kind.base in _WHOLE_NUMBERS:
        unit = 32767 if header.kind.base == "IREFC" else 1
        return np.frombuffer(body, order + "i2").reshape(-1, dim) / unit
    return np.frombuffer(body, order + "f4").reshape(-1, dim // 2)


def write_features(
    features: Features,
    path: Path,
    *,
    compressed: bool = False,
    checksummed: bool = False,
    order: str = ">",
) -> None:
    frames = features.frames
    kind = features.kind
    if kind.base in _WHOLE_NUMBERS or not 0 < frames.shape[1] < 8192:
        raise InputError(path, f"cannot hold {frames.shape[1]} columns of {kind} as real numbers.")

    qualifiers = set()
    if checksummed:
        qualifiers.add("K")
    if compressed and len(frames) > 0:
        qualifiers.add("C")
        body = _compress(frames, order)
        row_bytes = 2 * frames.shape[1]
    else:
        body = frames.astype(order + "f4").tobytes()
        row_bytes = 4 * frames.shape[1]

    code = Kind(kind.base, kind.qualifiers | qualifiers).code
    header = struct.pack(order + "iihH", len(body) // row_bytes, features.period, row_bytes, code)
    with replace_on_success(path) as file:
        file.write(header + body)
        if checksummed:
            file.write(struct.pack(order + "H", checksum(body, order)))


def _compress(frames: Floats, order: str) -> bytes:
    low = frames.min(0).astype(np.float64)
    high = frames.max(0).astype(np.float64)
    varies = high > low
    spread = np.where(varies, high - low, 1)
    scale = np.where(varies, 65534 / spread, 1).astype(np.float32)
    offset = np.where(varies, 32767 * (high + low) / spread, low).astype(np.float32)
    stored = frames * scale - offset
    rounded = np.clip(np.trunc(stored + np.copysign(0.5, stored)), -32767, 32767)
    return (
        np.array([scale, offset], order + "f4").tobytes() + rounded.astype(order + "i2").tobytes()
    )
