"""Digests that change when an input does, so that a rerun can tell finished work from stale."""

import hashlib
import json
import re
from functools import cache
from pathlib import Path
from typing import Any

from qbkaldi.formats.disk.contents import content_stamp, unknowable
from qbkaldi.formats.kaldi.scripts import script_lines, target_stamp
from qbkaldi.formats.kaldi.specifiers import is_specifier, parse_rspecifier

# Such as fsts.1.gz: large, and no part of a system.
_OF_A_JOB = re.compile(r"[a-z_]+\.[0-9]+(\.gz)?")


def stamp(*parts: Any) -> str:
    """Of JSON values."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


def files_stamp(path: Path | None, *, with_jobs: bool = False) -> str:
    """Of the content of a file, or of the visible files directly in a folder and its `phones`."""
    if path is None or not path.exists():
        return ""
    if not path.is_dir():
        return content_stamp(path)
    files = sorted([*path.glob("[!.]*"), *path.glob("phones/*")])
    wanted = [
        file
        for file in files
        if file.is_file() and (with_jobs or not _OF_A_JOB.fullmatch(file.name))
    ]
    return stamp([(file.name, content_stamp(file)) for file in wanted])


def labels_stamp(source: str | None) -> str:
    """Of `--ali`: a folder, a file or an rspecifier."""
    if source is None:
        return ""
    if Path(source).is_dir():
        return files_stamp(Path(source), with_jobs=True)
    specifier = parse_rspecifier(source if is_specifier(source) else Path(source))
    table = str(specifier.script or specifier.archive)
    if not Path(table).is_file():  # a command, or standard input
        return unknowable()
    targets = [target_stamp(line.rest) for line in script_lines(table)] if specifier.script else []
    return stamp(content_stamp(table), targets)


@cache
def code_stamp() -> str:
    """Of this installation: an upgrade makes earlier work stale."""
    package = Path(__file__).resolve().parent.parent
    files = [
        file
        for pattern in ("*/*.py", "*/*.so", "*/*.pyd", "*/*/*.py")
        for file in sorted(package.glob(pattern))
    ]
    return stamp([_facts(file) for file in files])


def _facts(file: Path) -> tuple[str, int, int]:
    facts = file.stat()
    return file.name, facts.st_size, facts.st_mtime_ns
