"""Damage that gets past a file's outer checks: whole lines and words, gzip's content, our own
sealed containers.
"""

import gzip
import json
import re
import struct

import numpy as np

from qbkaldi.formats.stored.store import packed, unpacked
from support.fuzz import damage

_ODD_VALUES = [None, True, -1, 0, 1.5, 10**30, float("nan"), "", "x", "../x", [], [1], {}, {"x": 1}]
_ODD_NUMBERS = [-1, 0, 1, 7, 255, 2**31 - 1, -(2**31), 1e-40, 1e30, 1e300, np.nan, np.inf]
_SEALED = re.compile(rb"QBKALDI ([a-z-]+) ([0-9]+) ")


def deep_damage(data, rng):
    if rng.random() < 0.25:
        return damage(data, rng)
    if data.startswith(b"\x1f\x8b"):
        return gzip.compress(deep_damage(gzip.decompress(data), rng), mtime=0)
    if sealed := _SEALED.search(data):
        return _resealed(data, sealed, rng)
    if data.startswith(b"{"):
        return json.dumps(_changed_json(json.loads(data), rng)).encode()
    if rng.random() < 0.3:
        return _with_extreme_real(data, rng)
    if b"\0" in data or rng.random() < 0.3:
        return damage(data, rng)
    return _changed_pieces(
        data.splitlines(keepends=True) if rng.random() < 0.5 else re.findall(rb"\S+\s*", data), rng
    )


def _with_extreme_real(data, rng):
    """One that single precision can just hold."""
    value = rng.choice([3e38, -3e38, 1e25, -1e25, 1e11, 1e-12, 1e-29, 1e-44])
    if b"\0" not in data and (reals := list(re.finditer(rb"-?[0-9]+\.[0-9e+-]+| [0-9]+", data))):
        real = rng.choice(reals)
        return data[: real.start()] + b" %r" % value + data[real.end() :]
    at = rng.randrange(len(data))
    return data[:at] + struct.pack(rng.choice(["<f", "<f", ">f"]), value) + data[at + 4 :]


def _changed_pieces(pieces, rng):
    at, other = rng.randrange(len(pieces)), rng.randrange(len(pieces))
    pieces[at : at + 1] = rng.choice(
        [[], [pieces[other]], [pieces[at], pieces[other]], [pieces[at]] * 2]
    )
    return b"".join(pieces)


def _changed_json(value, rng):
    if not isinstance(value, dict | list) or not value or rng.random() < 0.1:
        return rng.choice(_ODD_VALUES)
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if rng.random() < 0.15:
        del value[key]
    elif isinstance(value[key], str) and "\n" in value[key]:
        value[key] = deep_damage(value[key].encode(), rng).decode(errors="replace")
    else:
        value[key] = _changed_json(value[key], rng)
    return value


def _changed_array(array, rng):
    kind, array = rng.randrange(10), array.copy()
    if kind < 3 or not array.size:
        rows = np.atleast_1d(array)
        return rng.choice(
            [
                rows[1:],
                rows[:0],
                np.concatenate([rows, rows]),
                rows[::-1],
                array[None],
                rows[..., 1:],
            ]
        )
    with np.errstate(all="ignore"):
        if kind == 3:
            return array.astype(rng.choice(["?", "u1", "<i4", "<u8", "<f2", "<f8"]))
        array.flat[rng.randrange(array.size)] = np.array(float(rng.choice(_ODD_NUMBERS))).astype(
            array.dtype
        )
    return array


def _resealed(data, sealed, rng):
    """With good checksums.

    In a Kaldi archive the container's size comes before it, and only its first is kept.
    """
    kind, version, before = sealed[1].decode(), int(sealed[2]), data[: sealed.start()]
    stored = unpacked(data[sealed.start() :], "", kind, version)
    meta, arrays, name = stored.meta, dict(stored.arrays), rng.choice(list(stored.arrays))
    if rng.random() < 0.3:
        meta = _changed_json(meta, rng)
    elif rng.random() < 0.05:
        del arrays[name]
    else:
        arrays[name] = _changed_array(arrays[name], rng)
    container = b"".join(packed(kind, version, meta, arrays))
    return (before and before[:-4] + struct.pack("<i", len(container))) + container
