"""Speakers' statistics as the entries of a Kaldi archive: after each key, a token, a size and our
own container.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qbkaldi.formats.disk.typed_json import from_json
from qbkaldi.formats.kaldi.reader import Reader
from qbkaldi.formats.kaldi.tables import Kind, read_table
from qbkaldi.formats.kaldi.writer import Writer
from qbkaldi.formats.stored.states import upgraded_arrays
from qbkaldi.formats.stored.store import packed, unpacked
from qbkaldi.model.errors import UsageError

_KIND = "statistics"
_VERSION = 2
_TOKEN = "<QbkaldiStats>"


@dataclass(frozen=True)
class Origin:
    """How a system and its methods were set up, so that a later command can do the same."""

    folder: str  # the working directory, which relative paths start from
    source: str
    lang: str | None
    cohort: str | None
    method: str
    settings: Mapping[str, Any]  # by keyword


@dataclass(frozen=True, eq=False)
class StoredStatistics:
    origin: Origin
    model: str  # a fingerprint
    arrays: Mapping[str, np.ndarray]  # a flattened `SpeakerState`
    version: int = _VERSION


def _write(writer: Writer, stats: StoredStatistics) -> None:
    if not writer.binary:
        raise UsageError("ark,t", "statistics have no text form.", "Leave out the option t.")
    meta = {"origin": asdict(stats.origin), "model": stats.model}
    pieces = list(packed(_KIND, _VERSION, meta, stats.arrays))
    writer.token(_TOKEN)
    writer.integer(sum(map(len, pieces)))
    writer.raw(*pieces)


def _read(reader: Reader) -> StoredStatistics:
    cure = "Name a table from `qbkaldi acc-stats`."
    if not reader.binary or not reader.skip(f"{_TOKEN} ".encode()):
        raise reader.error("found something else than qbkaldi's statistics.", cure)
    where = reader.where
    stored = unpacked(reader.take(reader.count()), where, _KIND, _VERSION)
    try:
        origin = from_json(Origin, stored.meta["origin"])
        return StoredStatistics(
            origin, str(stored.meta["model"]), upgraded_arrays(stored), stored.version
        )
    except (KeyError, TypeError):
        raise reader.error("the statistics do not say what they were made from.", cure) from None


STATISTICS = Kind("statistics", _read, _write)


def describe(path: Path) -> list[tuple[str, str]] | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        _, _, after_key = file.read(1000).partition(b" ")
    if not after_key.startswith(f"\0B{_TOKEN}".encode()):
        return None
    entries = [
        (stats.origin.method, stats.model, stats.version)
        for _, stats in read_table(path, STATISTICS)
    ]
    method, model, version = entries[0]
    return [
        ("kind", f"archive of speakers' statistics, format version {version}"),
        ("entries", str(len(entries))),
        ("method", method),
        ("model fingerprint", model),
    ]
