"""Headers that libsndfile would misread: of pipes, interrupted recorders and careless programs."""

import io
import re
from typing import IO, Any, Literal, NamedTuple

Order = Literal["little", "big"]
_UNKNOWN_SIZE = 0x7FFF0000  # programs that stream WAV write this or more as its size
_MOST_BYTES = 0xFFFFFFFF  # that a size of four bytes can say
_MAX_CHUNKS = 1000
_MAX_FORMAT_BYTES = 2**16
_MAX_TRAILER = 4096  # bytes of padding or of tags that may follow the samples unremarked
_TAG = re.compile(rb"[\x20-\x7e]{4}")


class Header(NamedTuple):
    """Of a WAV, RF64 or AU file. Sizes are in bytes."""

    start: int  # of the samples
    declared: int | None  # None if the header gives no length
    present: int  # from `start` to the end of the file
    # A well-formed header with nothing needless, which can stand for all before `start`.
    plain: bytes
    has_stray_samples: bool = False  # after the declared ones


def read_header(file: IO[bytes]) -> Header | None:
    """None for other formats, and for what is beyond mending."""
    size = file.seek(0, io.SEEK_END)
    head = _read(file, 0, 36)
    if head.startswith(b".snd") and len(head) >= 24:
        return _au_header(file, head, size)
    if head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE":
        return _wav_header(file, head, size)
    return None


def _au_header(file: IO[bytes], head: bytes, size: int) -> Header | None:
    start = int.from_bytes(head[4:8], "big")
    declared = int.from_bytes(head[8:12], "big")
    if not 24 <= start <= size:
        return None
    plain = b".snd" + (24).to_bytes(4, "big") + b"\xff\xff\xff\xff" + head[12:24]
    if declared in (0, _MOST_BYTES):
        return Header(start, None, size - start, plain)
    return Header(
        start,
        declared,
        size - start,
        plain,
        _has_samples_after(file, start + declared, size, "big"),
    )


def _wav_header(file: IO[bytes], head: bytes, size: int) -> Header | None:
    order: Order = "big" if head.startswith(b"RIFX") else "little"
    chunks = _chunks(file, order)
    if b"fmt " not in chunks or b"data" not in chunks:
        return None
    start, declared = chunks[b"data"]
    present = size - start
    if head.startswith(b"RF64"):
        declared = int.from_bytes(head[28:36], order)
    elif head[4:8] in (b"\0\0\0\0", b"\xff\xff\xff\xff"):  # Kaldi then reads to the end
        declared = 0
    is_open_ended = declared in (0, 0x7FFFF000, _MOST_BYTES) or declared > max(
        _UNKNOWN_SIZE, present
    )

    def field(value: int) -> bytes:
        return min(value, _MOST_BYTES).to_bytes(4, order)

    format_start, format_size = chunks[b"fmt "]
    sample_format = _read(file, format_start, min(format_size, _MAX_FORMAT_BYTES))
    sample_format += b"\0" * (len(sample_format) % 2)
    if is_open_ended:
        length = present
    else:
        length = min(declared, present)
    body = b"WAVEfmt " + field(len(sample_format)) + sample_format + b"data" + field(length)
    magic = b"RIFX" if order == "big" else b"RIFF"
    plain = magic + field(len(body) + length) + body
    if is_open_ended:
        return Header(start, None, present, plain)
    return Header(
        start, declared, present, plain, _has_samples_after(file, start + declared, size, order)
    )


def _chunks(file: IO[bytes], order: Order) -> dict[bytes, tuple[int, int]]:
    """The start and size of each, up to the samples.

    One of odd size should be padded, but Kaldi expects no pad.
    """
    chunks: dict[bytes, tuple[int, int]] = {}
    place = 12
    for _ in range(_MAX_CHUNKS):
        chunk = _read(file, place, 8)
        if len(chunk) < 8 or b"data" in chunks:
            break
        size = int.from_bytes(chunk[4:], order)
        chunks.setdefault(chunk[:4], (place + 8, size))
        place += 8 + size
        if size % 2 and not _read(file, place, 1).isalpha():
            place += 1
    return chunks


def _has_samples_after(file: IO[bytes], end: int, size: int, order: Order) -> bool:
    """Whether much follows the declared samples that is neither a chunk nor an ID3 tag."""
    if size - end <= _MAX_TRAILER:
        return False
    following = _read(file, end, 9).removeprefix(b"\0")
    is_chunk = _TAG.match(following) and int.from_bytes(following[4:8], order) <= size - end
    return not (is_chunk or following.startswith(b"ID3"))


def _read(file: IO[bytes], offset: int, count: int) -> bytes:
    file.seek(offset)
    return file.read(count)


class MendedFile(io.RawIOBase):
    """A file as it would be with its plain header."""

    def __init__(self, file: IO[bytes], header: Header) -> None:
        self._file = file
        self._head = header.plain
        self._shift = header.start - len(header.plain)
        self._size = len(header.plain) + header.present
        self._place = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._place = max(0, offset + (0, self._place, self._size)[whence])
        return self._place

    def readinto(self, buffer: Any) -> int:
        data = self._head[self._place : self._place + len(buffer)]
        if len(data) < len(buffer) and self._place < self._size:
            data += _read(
                self._file, self._place + len(data) + self._shift, len(buffer) - len(data)
            )
        buffer[: len(data)] = data
        self._place += len(data)
        return len(data)
