"""Digests of what files hold.

Sizes and times of modification can stay the same when that changes.
"""

import os
from functools import lru_cache
from pathlib import Path

import xxhash

from qbkaldi.formats.disk.inputs import note_input

_CHUNK = 1 << 17  # stays in the processor's cache


def content_stamp(path: str | Path) -> str:
    """A file that cannot be read, or read twice as a pipe cannot, is unknowable."""
    try:
        if not os.path.isfile(path):
            if os.path.exists(path) and not os.path.isdir(path):
                return unknowable()
            return "no file"
        note_input(path)
        facts = os.stat(path)
        version = facts.st_ino, facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns
        return _digest(os.path.abspath(path), version)
    except OSError:
        return unknowable()


def unknowable() -> str:
    """A stamp that equals no other, so that the work is done again."""
    return os.urandom(8).hex()


@lru_cache(maxsize=4096)
def _digest(path: str, version: tuple[int, ...]) -> str:
    """A recording is read once for all of its segments.

    `version` holds the time of change, which no one can set.
    """
    digest = xxhash.xxh3_64()
    with open(path, "rb", buffering=0) as file:
        while chunk := file.read(_CHUNK):
            digest.update(chunk)
    return digest.hexdigest()
