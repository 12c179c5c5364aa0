"""The container of our own stored files: a versioned JSON header and raw arrays, each with a
checksum.

    QBKALDI <kind> <version> <header bytes> <header CRC-32>\\n<header><arrays, each aligned to 64 bytes>

Nothing in it is code, and its arrays can be memory-mapped.
"""

import json
import math
import re
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qbkaldi.formats.disk.files import read_bytes, replace_on_success
from qbkaldi.formats.disk.mapping import map_bytes
from qbkaldi.model.errors import InputError

_FIRST_LINE = re.compile(rb"QBKALDI ([a-z-]{1,40}) ([0-9]{1,6}) ([0-9]{1,12}) ([0-9a-f]{8})\n")
_TYPE = re.compile(r"\|[biu]1|<[iuf][248]")
_ALIGNMENT = 64
_DAMAGED = "It was cut short or changed; restore it from a copy, or make it again."


@dataclass(frozen=True, eq=False)
class Stored:
    meta: dict[str, Any]
    arrays: dict[str, np.ndarray]  # read-only
    version: int


def write_store(
    path: Path, kind: str, version: int, meta: Mapping[str, Any], arrays: Mapping[str, Any]
) -> None:
    with replace_on_success(path) as file:
        file.writelines(packed(kind, version, meta, arrays))


def packed(
    kind: str, version: int, meta: Mapping[str, Any], arrays: Mapping[str, Any]
) -> Iterator[bytes | memoryview]:
    """The container's bytes, piece by piece."""
    blocks = []
    index = {}
    offset = 0
    for name, value in arrays.items():
        array = np.asarray(value)
        if array.dtype.kind not in "biuf":
            raise TypeError(f"{name} is of type {array.dtype}; only numbers can be stored")
        array = np.asarray(array, array.dtype.newbyteorder("<"), order="C")
        blocks.append(array.reshape(-1).view(np.uint8))
        index[name] = [array.dtype.str, array.shape, offset, zlib.crc32(blocks[-1].data)]
        offset += array.nbytes + _padding(array.nbytes)

    header = json.dumps({"meta": meta, "arrays": index}).encode()
    start = f"QBKALDI {kind} {version} {len(header)} {zlib.crc32(header):08x}\n".encode() + header
    for block in (memoryview(start), *(block.data for block in blocks)):
        yield block
        yield bytes(_padding(len(block)))


def _padding(size: int) -> int:
    return -size % _ALIGNMENT


def kind_of(path: Path) -> str | None:
    """The kind of a file in this container, or None for anything else."""
    try:
        with path.open("rb") as file:
            match = _FIRST_LINE.match(file.read(100))
    except OSError:
        return None
    return match[1].decode() if match else None


def read_store(path: Path, kind: str, version: int, *, mapped: bool = False) -> Stored:
    """`version` is the newest that the caller knows.

    A `mapped` file is read on demand, so its arrays go unchecked.
    """
    data = map_bytes(path) if mapped else read_bytes(path)
    return unpacked(data, path, kind, version, mapped=mapped)


def map_store(path: Path, kind: str, version: int) -> Stored:
    """Memory-mapped, so that jobs share it, and checked all the same."""
    return unpacked(map_bytes(path), path, kind, version)


def unpacked(
    data: Any, path: Path | str, kind: str, version: int, *, mapped: bool = False
) -> Stored:
    """The inverse of `packed`. `path` is for messages."""
    first = _FIRST_LINE.match(data[:100])
    if not first or first[1].decode() != kind:
        raise InputError(
            path, f"is not a {kind} file of qbkaldi.", "`qbkaldi info FILE` says what it is."
        )
    found_version = int(first[2])
    if not 1 <= found_version <= version:
        problem = f"has format version {found_version}; the newest known is {version}."
        raise InputError(path, problem, "Upgrade qbkaldi.")

    end = first.end() + int(first[3])
    header_bytes = data[first.end() : end]
    if zlib.crc32(header_bytes) != int(first[4], 16):
        raise InputError(path, "its header fails its checksum.", _DAMAGED)

    body = memoryview(data)[end + _padding(end) :]
    arrays = {}
    try:
        header = json.loads(header_bytes)
        for name, (dtype, shape, offset, checksum) in header["arrays"].items():
            if not _TYPE.fullmatch(dtype) or min(shape, default=0) < 0:
                raise ValueError
            arrays[name] = np.frombuffer(body, dtype, math.prod(shape), offset).reshape(shape)
            if not mapped and zlib.crc32(body[offset : offset + arrays[name].nbytes]) != checksum:
                raise InputError(path, f"its array {name} fails its checksum.", _DAMAGED)
        return Stored({**header["meta"]}, arrays, found_version)
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        raise InputError(path, "does not hold what its header promises.", _DAMAGED) from None
