"""Reading files that people type, and writing files that appear whole or not at all."""

import codecs
import errno
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import IO, BinaryIO
from urllib.parse import unquote

from qbkaldi.formats.disk.inputs import allow_replacing, note_input, place_of, refuse_input
from qbkaldi.model.errors import InputError

WINDOWS = sys.platform == "win32"

_UNSAFE_IN_A_NAME = r"[\x00-\x1f\x7f/\\%]|^\."
# Windows forbids more letters, drops a last dot or space, and takes some names for devices whatever
# follows a dot.
_DEVICES = r"con|conin\$|conout\$|prn|aux|nul|com[1-9¹²³]|lpt[1-9¹²³]"
_UNSAFE_ON_WINDOWS = rf'|[<>:"|?*]|[. ]\Z|^(?=(?i:{_DEVICES}) *(?:\.|\Z)).'
_FIELD = re.compile(r"[^ \t\r\n\v\f]+")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_READ_AT_ONCE = 1 << 18  # bytes of text
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# outputs, by their partial files
_waiting: ContextVar[dict[Path, Path] | None] = ContextVar("waiting", default=None)


def encode(text: str) -> bytes:
    """The bytes that `text` was read from. Names that are not UTF-8 survive the round trip."""
    return text.encode("utf-8", "surrogateescape")


def decode(data: bytes) -> str:
    return data.decode("utf-8", "surrogateescape")


def fields(line: str) -> list[str]:
    """Split at ASCII white space only, as Kaldi and HTK do."""
    return _FIELD.findall(line)


def expect_folder(folder: Path, kind: str, *names: str) -> None:
    """Refuse an argument that is not `kind` of folder, which holds all of `names`."""
    if not folder.exists():
        raise InputError(folder, f"does not exist; expected {kind}.", "Check the path.")
    if missing := [name for name in names if not (folder / name).exists()]:
        if folder.is_dir():
            found = f"has no {missing[0]}"
        else:
            found = "is a file"
        raise InputError(
            folder, f"{found}; expected {kind}.", "Check the path, and the order of the arguments."
        )


def read_bytes(path: Path) -> bytes:
    note_input(path)
    try:
        return path.read_bytes()
    except OSError as error:
        raise _unreadable(path, error) from None


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(
        path, f"cannot be read: {error.strerror}.", "Check the path and its permissions."
    )


def read_at(file: IO[bytes], count: int, offset: int) -> bytes:
    """Up to `count` bytes.

    Forked processes share a file's position, so it is not used where processes can fork.
    """
    if hasattr(os, "pread"):
        return os.pread(file.fileno(), count, offset)
    file.seek(offset)
    return file.read(count)


def read_text(path: Path) -> str:
    """The text of a file with any byte-order mark and any line ends, the latter turned into LF."""
    return _as_text(read_bytes(path), path)


def _as_text(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    try:
        if encoding:
            text = data.decode(encoding)
        else:
            text = decode(data.removeprefix(codecs.BOM_UTF8))
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}, byte {error.start}", f"is not valid {encoding}.", "Save it as UTF-8."
        ) from None
    if "\0" in text:
        raise InputError(
            path, "holds zero bytes; expected text.", "If it is text, save it as UTF-8."
        )
    # Files joined with `cat` keep a mark at the start of each part.
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\n\ufeff", "\n")


def read_lines(path: Path) -> Iterator[tuple[int, str]]:
    """(line number, line) for each line that is not blank, without white space at its ends."""
    for number, line in enumerate(_lines_of(path), 1):
        if stripped := line.strip(" \t\v\f"):
            yield number, stripped


def _lines_of(path: Path) -> Iterator[str]:
    """Some at a time, since there may be millions."""
    note_input(path)
    try:
        with path.open("rb") as file:
            data = file.read(_READ_AT_ONCE)
            # There the byte of a line's end can be any letter's.
            if any(data.startswith(mark) for mark, _ in _MARKS):
                data += file.read()
            while data:
                yield from _as_text(data + file.readline(), path).removesuffix("\n").split("\n")
                data = file.read(_READ_AT_ONCE)
    except OSError as error:
        raise _unreadable(path, error) from None


def file_name(name: str) -> str:
    """A name from users' data as one harmless path component, in UTF-8 in any locale.

    Distinct names stay distinct.
    """
    unsafe = _UNSAFE_IN_A_NAME
    if WINDOWS:
        unsafe += _UNSAFE_ON_WINDOWS
    escaped = re.sub(unsafe, lambda match: f"%{ord(match[0]):02X}", name)
    return os.fsdecode(encode(escaped))


def name_in(component: str) -> str:
    """The inverse of `file_name`."""
    return unquote(decode(os.fsencode(component)))


@contextmanager
def replace_on_success(path: Path) -> Iterator[BinaryIO]:
    """Write beside `path`, and take its place if the block has no error and it was no input."""
    if path.exists() and not path.is_file() and not path.is_dir():  # /dev/stdout, a named pipe
        with path.open("wb") as file:
            yield file
        return
    refuse_input(path)
    partial = path.with_name(f".{os.urandom(6).hex()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
    except BaseException as error:
        if os.path.exists(partial):
            partial.unlink()
        if isinstance(error, OSError):
            raise _unwritable(path, error) from None
        raise
    with outputs_together() as waiting:
        waiting[partial] = path


@contextmanager
def outputs_together() -> Iterator[dict[Path, Path]]:
    """The block's files take their places when it ends: all of them, or after an error none."""
    outer = _waiting.get()
    if outer is not None:
        yield outer
        return
    waiting: dict[Path, Path] = {}
    token = _waiting.set(waiting)
    try:
        yield waiting
        _put_in_place(waiting)
    finally:
        _waiting.reset(token)
        for partial in waiting:
            partial.unlink(missing_ok=True)


def _put_in_place(waiting: dict[Path, Path]) -> None:
    places = set()
    for path in waiting.values():
        refuse_input(path)
        if os.path.isdir(path):
            raise InputError(path, "cannot be written: it is a folder.", "Name a file.")
        if len(waiting) > 1:
            if (place := place_of(path)) in places:
                problem = "is named for two outputs, so one would be lost."
                raise InputError(path, problem, "Give each its own file.")
            places.add(place)
    for partial, path in list(waiting.items()):
        try:
            os.replace(partial, path)
        except OSError as error:
            raise _unwritable(path, error) from None
        del waiting[partial]
        allow_replacing(path)


def _unwritable(path: Path, error: OSError) -> InputError:
    cure = "Check that the folder exists, that you may write there, and that the disk has room."
    return InputError(path, f"cannot be written: {error.strerror}.", cure)


def write_text(path: Path, text: str) -> None:
    with replace_on_success(path) as file:
        file.write(encode(text))


def write_rows(path: Path, rows: Iterable[Iterable[object]]) -> None:
    """A line for each row, with spaces between its fields."""
    write_text(path, "".join(" ".join(map(str, row)) + "\n" for row in rows))


@contextmanager
def passing_folder(shown_as: Path | None = None) -> Iterator[Path]:
    """A temporary folder. If it fills, the error says how to name another.

    Other errors name `shown_as` for it.
    """
    from tempfile import TemporaryDirectory

    cure = "Make room there, or name another folder for temporary files in TMPDIR."
    try:
        scratch = TemporaryDirectory(prefix="qbkaldi-", ignore_cleanup_errors=True)
    except OSError as error:
        raise InputError(
            "TMPDIR", f"no temporary folder can be made: {error.strerror}.", cure
        ) from None
    with scratch as folder:
        full = InputError(
            os.path.dirname(folder), "the folder for temporary files has no room.", cure
        )
        try:
            yield Path(folder)
        except OSError as error:
            if error.errno in _NO_ROOM and str(error.filename or folder).startswith(folder):
                raise full from None
            raise
        except InputError as error:
            is_full = any(os.strerror(code) in error.problem for code in _NO_ROOM)
            if is_full and error.where.startswith(folder):
                raise full from None
            if shown_as is None:
                raise
            raise InputError(
                *(text.replace(folder, str(shown_as)) for text in error.args)
            ) from None
