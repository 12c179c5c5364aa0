"""Files that are mapped into memory, so that they are read on demand and processes share them."""

import mmap
import sys
from pathlib import Path

from qbkaldi.formats.disk.files import WINDOWS, read_bytes
from qbkaldi.formats.disk.inputs import note_input

_SMALLEST_RELEASED = 1 << 25  # bytes; less is not worth the time that mapping it again takes


def map_bytes(path: Path, smallest: int = 1) -> mmap.mmap | bytes:
    """A file of fewer bytes than `smallest` is read.

    A mapped one may be replaced or removed, but not written into.
    """
    # Where nobody could replace the file, or its folder, for as long as one of its arrays lived.
    if WINDOWS:
        return read_bytes(path)
    note_input(path)
    try:
        if path.stat().st_size >= smallest:
            with path.open("rb") as file:
                return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    except (OSError, ValueError):  # the plain way names the cause
        pass
    return read_bytes(path)


def release_pages(content: mmap.mmap | bytes) -> None:
    """What has been read no longer counts as this process's memory.

    It stays in the system's cache.
    """
    is_large = len(content) >= _SMALLEST_RELEASED
    if sys.platform != "win32" and isinstance(content, mmap.mmap) and is_large:
        content.madvise(mmap.MADV_DONTNEED)
