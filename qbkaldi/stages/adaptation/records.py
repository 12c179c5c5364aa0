"""A note that one speaker's outputs are whole, written after them.

It lets a rerun do only what is missing or stale.
"""

import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from qbkaldi.formats.disk.contents import content_stamp
from qbkaldi.formats.disk.files import file_name
from qbkaldi.formats.stored.store import read_store, write_store
from qbkaldi.model.errors import InputError
from qbkaldi.model.regression import RegressionTree
from qbkaldi.model.transforms import Transform
from qbkaldi.stages.adaptation.report import SpeakerReport

FOLDER = ".done"
_KIND = "speaker-record"
_VERSION = 1


@dataclass(frozen=True, eq=False)
class Record:
    stamp: str
    files: dict[str, int]  # sizes, by path within the output folder
    report: SpeakerReport
    transform: Transform | None


def record_path(folder: Path, speaker: str) -> Path:
    return folder / FOLDER / file_name(speaker)


def write_record(folder: Path, record: Record) -> None:
    transform = record.transform
    arrays: dict[str, Any] = {}
    if transform is not None:
        arrays["matrices"] = transform.matrices
    if transform is not None and transform.tree is not None:
        arrays |= {
            "parents": transform.tree.parents,
            "leaves": transform.tree.leaves,
            "uses": transform.leaf_matrices,
        }
    contents = {name: content_stamp(folder / name) for name in record.files}
    meta = {
        "stamp": record.stamp,
        "files": record.files,
        "contents": contents,
        "report": asdict(record.report),
    }
    write_store(record_path(folder, record.report.speaker), _KIND, _VERSION, meta, arrays)


def read_record(folder: Path, speaker: str, stamp: str) -> Record | None:
    """None unless it has this stamp and its files are as they were written."""
    try:
        stored = read_store(record_path(folder, speaker), _KIND, _VERSION)
        meta = stored.meta
        arrays = stored.arrays
        if meta["stamp"] != stamp or any(
            content_stamp(folder / name) != was for name, was in meta["contents"].items()
        ):
            return None
    except (InputError, OSError):
        return None
    tree = None
    if "uses" in arrays:
        tree = RegressionTree(arrays["parents"], len(arrays["uses"]), arrays["leaves"])
    transform = Transform(arrays["matrices"], tree, arrays.get("uses")) if arrays else None
    return Record(stamp, meta["files"], SpeakerReport(**meta["report"]), transform)


def take_over(earlier: Path, work: Path, speaker: str, stamp: str) -> bool:
    """Link a speaker's finished outputs from an earlier result into `work`, if they are
    still good.
    """
    record = read_record(earlier, speaker, stamp)
    if record is None:
        return False
    try:
        record_path(work, speaker).unlink(missing_ok=True)
        for name in record.files:
            (work / name).parent.mkdir(parents=True, exist_ok=True)
            (work / name).unlink(missing_ok=True)
            os.link(earlier / name, work / name)
    except OSError:  # a file system without hard links: doing the work again is as good
        return False
    write_record(work, record)
    return True
