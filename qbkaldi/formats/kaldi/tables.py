"""Kaldi's tables, streamed: archives and scripts of keyed objects."""

import codecs
import logging
import os
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

from qbkaldi.formats.disk.files import decode, encode, outputs_together
from qbkaldi.formats.kaldi.class_matrices import read_class_matrices, write_class_matrices
from qbkaldi.formats.kaldi.gmms import read_gmms, write_gmms
from qbkaldi.formats.kaldi.labels import read_ints, read_posteriors, write_ints, write_posteriors
from qbkaldi.formats.kaldi.matrices import read_matrix, read_vector, write_matrix, write_vector
from qbkaldi.formats.kaldi.reader import Reader, shown
from qbkaldi.formats.kaldi.scripts import ScriptReader, script_lines
from qbkaldi.formats.kaldi.specifiers import parse_rspecifier, parse_wspecifier
from qbkaldi.formats.kaldi.streams import (
    FileName,
    open_input,
    open_output,
    read_whole,
    serialised,
    write_whole,
)
from qbkaldi.formats.kaldi.writer import Writer
from qbkaldi.model.errors import InputError

T = TypeVar("T")
_KEY = re.compile(rb"[^\x00-\x20\x7f]+")
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Kind(Generic[T]):
    """What a table holds. Kaldi's files do not always say."""

    name: str
    read: Callable[[Reader], T]
    write: Callable[[Writer, T], None]


MATRIX = Kind("matrices", read_matrix, write_matrix)
VECTOR = Kind("vectors", read_vector, write_vector)
INTS = Kind("integer vectors", read_ints, write_ints)
POSTERIORS = Kind("posteriors", read_posteriors, write_posteriors)
GMMS = Kind("sets of Gaussian mixtures", read_gmms, write_gmms)
CLASS_MATRICES = Kind("regression-tree transforms", read_class_matrices, write_class_matrices)


def read_object(rxfilename: FileName, kind: Kind[T]) -> T:
    """One object without a key, such as `final.mat`. A name may have an offset and a range."""
    if isinstance(rxfilename, str):
        return ScriptReader().read_target(rxfilename, kind.read)
    return read_whole(rxfilename, kind.read)


def write_object(wxfilename: FileName, kind: Kind[T], value: T, binary: bool = True) -> None:
    write_whole(wxfilename, kind.write, value, binary)


def read_table(rspecifier: FileName, kind: Kind[T]) -> Iterator[tuple[str, T]]:
    """Each (key, value) in order.

    A `Path` is a script if it ends in `.scp`, and otherwise an archive.
    """
    return read_entries(rspecifier, kind.read)


def read_entries(rspecifier: FileName, parse: Callable[[Reader], T]) -> Iterator[tuple[str, T]]:
    """As `read_table`, for any parser.

    With the option `p`, what cannot be read is announced and left out.
    """
    specifier = parse_rspecifier(rspecifier)
    permissive = "p" in specifier.options
    if specifier.script is not None:
        return _script_entries(specifier.script, parse, permissive)
    return _archive_entries(specifier.archive or "", parse, permissive)


def _read_key(reader: Reader) -> str:
    reader.key = None
    # Files joined with `cat` keep their marks.
    key = reader.word("a key").removeprefix(codecs.BOM_UTF8)
    if not _KEY.fullmatch(key):
        raise reader.error(f"found {shown(key)}; expected the key of a table entry.")
    reader.key = decode(key)
    if reader.peek(1) not in (b"\n", b"\r"):
        reader.take(1)
    return reader.key


def _archive_entries(
    name: FileName, parse: Callable[[Reader], T], permissive: bool
) -> Iterator[tuple[str, T]]:
    with open_input(name) as reader:
        reader.skip_text_mark()
        try:
            while not reader.at_end():
                key = _read_key(reader)
                reader.start_object()
                yield key, parse(reader)
        except InputError as error:
            if not permissive:
                raise
            _log.warning(
                "%s: %s The rest is left out, as the option p allows.", error.where, error.problem
            )


def _script_entries(
    name: FileName, parse: Callable[[Reader], T], permissive: bool
) -> Iterator[tuple[str, T]]:
    objects = ScriptReader()
    for line in script_lines(name):
        try:
            yield line.key, objects.read(line, parse)
        except InputError as error:
            if not permissive:
                raise
            _log.warning(
                "%s: %s It is left out, as the option p allows.", error.where, error.problem
            )


class TableWriter(Generic[T]):
    """A context manager. Files appear when the block ends without an error.

    A `Path` is a binary archive.
    """

    def __init__(self, wspecifier: FileName, kind: Kind[T]) -> None:
        self._specifier = parse_wspecifier(wspecifier)
        self._kind = kind
        self._size = 0

    def __enter__(self) -> Self:
        script = self._specifier.script
        archive = self._specifier.archive or ""
        if script is not None and os.path.abspath(script) == os.path.abspath(archive):
            raise InputError(
                script, "is named as both the archive and its index.", "Give each its own file."
            )
        with ExitStack() as stack:
            self._index = None if script is None else stack.enter_context(open_output(script))
            self._archive = stack.enter_context(open_output(archive))
            self._outputs = stack.pop_all()
        return self

    def __exit__(self, *failure: Any) -> None:
        with outputs_together():
            self._outputs.__exit__(*failure)

    def write(self, key: str, value: T) -> None:
        name = str(self._specifier.archive)
        options = self._specifier.options
        head = encode(key)
        if not _KEY.fullmatch(head):
            raise InputError(
                name, f"{key!r} cannot be a key.", "Use names without spaces or control characters."
            )
        data = serialised(self._kind.write, value, binary="t" not in options)
        self._archive.write(head + b" " + data)
        if self._index is not None:
            self._index.write(encode(f"{key} {name}:{self._size + len(head) + 1}\n"))
        self._size += len(head) + 1 + len(data)
        if "f" in options:
            self._archive.flush()
