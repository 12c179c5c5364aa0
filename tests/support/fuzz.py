"""Seeded damage to files, for showing that a reader gives a result or an InputError and
nothing else.
"""

import random
import re
import warnings

from qbkaldi.model.errors import InputError

_WORDS = [
    b"-1",
    b"0",
    b"1",
    b"2147483647",
    b"99999999999999999999",
    b"nan",
    b"inf",
    b"1e39",
    b"x",
    b"",
]
_CELLS = [
    b"\xff\xff\xff\xff",
    b"\xff\xff\xff\x7f",
    b"\0\0\0\0",
    b"\0\0\0\x80",
    b"\0\0\xc0\x7f",
    b"\1\0\0\0",
]


def damage(data, rng):
    at = rng.randrange(len(data))
    end = at + rng.randint(1, 24)
    kind = rng.randrange(7)
    if kind == 0:
        return data[:at]
    if kind == 1:
        return data[:at] + bytes([data[at] ^ 1 << rng.randrange(8)]) + data[at + 1 :]
    if kind == 2:
        return data[:at] + bytes([rng.randrange(256)]) + data[at + 1 :]
    if kind == 3:
        return data[:at] + data[end:]
    if kind == 4:
        return data[:end] + data[at:]
    if kind == 5 and (numbers := list(re.finditer(rb"-?[0-9][0-9.e+-]*", data))):
        number = rng.choice(numbers)
        return data[: number.start()] + rng.choice(_WORDS) + data[number.end() :]
    return data[:at] + rng.choice(_CELLS) + data[at + 4 :]


def assert_survives_damage(read, data, tmp_path, n=200, seed=0, name="damaged"):
    """`read(path)` must take `data`, and take or refuse with InputError each of `n` damaged copies
    of it.

    It must consume what it reads, if that is lazy. NumPy's warnings count as failures, since users
    would see them. The file is `tmp_path / name`. Returns how many copies were refused.
    """
    path, rng, refused = tmp_path / name, random.Random(seed), 0
    path.write_bytes(data)
    read(path)
    for attempt in range(n):
        path.write_bytes(damage(data, rng))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", RuntimeWarning)
                read(path)
        except InputError:
            refused += 1
        except Exception as error:
            raise AssertionError(
                f"damaged copy {attempt} (seed {seed}, kept at {path}) raised {error!r}"
            ) from error
    assert refused, "no damaged copy was refused"
    return refused
