"""Kaldi's extended file names: files, gzip, offsets, `-` and command pipes.

A `Path` is always a plain file.
"""

import gzip
import os
import re
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, TypeVar

from qbkaldi.formats.disk.files import read_at, replace_on_success
from qbkaldi.formats.disk.inputs import note_input
from qbkaldi.formats.kaldi.reader import BINARY_MARK, Reader
from qbkaldi.formats.kaldi.writer import Writer
from qbkaldi.model.errors import InputError

if TYPE_CHECKING:
    from subprocess import Popen

T = TypeVar("T")
FileName = str | Path
NO_PIPES = "QBKALDI_NO_PIPES"
GZIP_MARK = b"\x1f\x8b"
_WITH_OFFSET = re.compile(r"(.+):([0-9]{1,18})")
_GZIP_LEVEL = 1  # for alignments, several times as fast as the usual 6
_PIPE_FAILED = (
    "Its own messages, if any, are above. Check that it runs in a shell from this folder."
)


def is_pipe(name: FileName) -> bool:
    return isinstance(name, str) and (name.rstrip().endswith("|") or name.lstrip().startswith("|"))


def split_offset(name: FileName) -> tuple[FileName, int | None]:
    """`feats.ark:12` gives the file and 12."""
    if isinstance(name, str) and (match := _WITH_OFFSET.fullmatch(name)):
        return match[1], int(match[2])
    return name, None


def files_in_command(command: str) -> list[str]:
    """The existing files among a command's words, as far as can be told without a shell."""
    try:
        words = shlex.split(command.replace("|", " "))
    except ValueError:
        words = []
    words += re.split(r"""[\s|<'"]+""", command)  # also those of a command within quotes
    paths = []
    for word in words:
        name = re.sub(r"^([a-z]+,)*(ark|scp)[a-z,]*:", "", word)
        if "\0" not in name:
            file, _ = split_offset(name)
            paths.append(os.path.expanduser(os.path.expandvars(file)))
    return [path for path in dict.fromkeys(paths) if os.path.isfile(path)]


def open_file(path: FileName) -> Any:
    try:
        note_input(path)
        return open(path, "rb")
    except (OSError, ValueError) as error:
        cure = "Relative paths start from the working directory."
        if os.path.isabs(path):
            cure = "Check the path."
        raise InputError(
            path, f"cannot be read: {getattr(error, 'strerror', error)}.", cure
        ) from None


def reader_at(file: IO[bytes], name: FileName, offset: int) -> Reader:
    """Reads from `offset`, whatever else reads the file meanwhile."""
    size = os.fstat(file.fileno()).st_size
    place = offset
    if offset >= size:
        cure = "The archive was cut short or rewritten after its index was made; make both again."
        raise InputError(name, f"the offset {offset} is beyond the file's {size} bytes.", cure)

    def read(count: int) -> bytes:
        nonlocal place
        data = read_at(file, count, place)
        place += len(data)
        return data

    return Reader(read, str(name), offset, size)


def check_pipes_allowed(where: str, what: str = "is a command") -> None:
    if os.environ.get(NO_PIPES, "") not in ("", "0"):
        cure = (
            f"Store its data in a file, or, if you trust it, run without --no-pipes and {NO_PIPES}."
        )
        raise InputError(where, f"{what}, and command pipes are switched off.", cure)


def _start(command: str, stream: str) -> "Popen[bytes]":
    import subprocess

    check_pipes_allowed(command)
    if stream == "stdout":
        is_right_way = command.rstrip().endswith("|")
    else:
        is_right_way = command.lstrip().startswith("|")
    if not is_right_way:
        cure = "A command to read from ends in |, and one to write to starts with |."
        raise InputError(command, "has its | at the wrong end.", cure)
    ends: dict[str, Any] = {"stdin": subprocess.DEVNULL, stream: subprocess.PIPE}
    try:
        # The whole name is a shell command by Kaldi's definition. With pipefail, a failure anywhere
        # in it counts.
        return subprocess.Popen(
            ["bash", "-o", "pipefail", "-c", command.strip().strip("|")], **ends
        )
    except (OSError, ValueError) as error:
        raise InputError(
            command, f"cannot be started: {error}.", "Command pipes need bash."
        ) from None


def _check_status(process: "Popen[bytes]", command: str) -> None:
    if status := process.wait():
        raise InputError(
            command, f"the command failed with exit status {status}.", _PIPE_FAILED
        ) from None


@contextmanager
def _piped_input(command: str) -> Iterator[Reader]:
    process = _start(command, "stdout")
    for path in files_in_command(command):
        note_input(path)
    output: Any = process.stdout
    reader = Reader(output.read1, command)
    try:
        yield reader
        reader.drain()
        _check_status(process, command)
    except InputError:
        if not output.read1(1):  # the data ended early: the command's failure is the better message
            _check_status(process, command)
        raise
    finally:
        output.close()
        process.kill()
        process.wait()


@contextmanager
def open_input(rxfilename: FileName) -> Iterator[Reader]:
    """Gzip is recognised by content.

    A failed command or a bad gzip checksum is an error as the block ends.
    """
    if is_pipe(rxfilename):
        with _piped_input(str(rxfilename)) as reader:
            yield reader
        return
    if rxfilename == "-":
        note_input("/dev/stdin")
        yield Reader(sys.stdin.buffer.read1, "standard input")  # type: ignore[union-attr]
        return
    path, offset = split_offset(rxfilename)
    with open_file(path) as file:
        if offset is not None:
            yield reader_at(file, path, offset)
        elif file.peek(2)[:2] == GZIP_MARK:
            reader = Reader(gzip.GzipFile(fileobj=file).read1, str(path))
            yield reader
            reader.drain()
        else:
            size = os.fstat(file.fileno()).st_size or None  # a pipe's is 0
            yield Reader(file.read1, str(path), size=size)


@contextmanager
def _piped_output(command: str) -> Iterator[IO[bytes]]:
    process = _start(command, "stdin")
    pipe: Any = process.stdin
    try:
        yield pipe
        pipe.close()
        _check_status(process, command)
    except BrokenPipeError:
        _check_status(process, command)
        raise InputError(
            command, "the command ended before it had read everything.", _PIPE_FAILED
        ) from None
    finally:
        process.kill()
        with suppress(BrokenPipeError):
            pipe.close()
        process.wait()


@contextmanager
def open_output(wxfilename: FileName) -> Iterator[Any]:
    """A file appears whole or not at all, and is compressed if its name ends in `.gz`."""
    if is_pipe(wxfilename):
        with _piped_output(str(wxfilename)) as pipe:
            yield pipe
    elif wxfilename == "-":
        sys.stdout.flush()
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    else:
        with replace_on_success(Path(wxfilename)) as file:
            if str(wxfilename).endswith(".gz"):
                with gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0) as zipped:
                    yield zipped
            else:
                yield file


def read_whole(rxfilename: FileName, parse: Callable[[Reader], T]) -> T:
    """The one object that a file holds."""
    with open_input(rxfilename) as reader:
        reader.skip_text_mark()
        reader.start_object()
        return parse(reader)


def _written(write: Callable[[Writer, T], None], value: T, binary: bool) -> Writer:
    writer = Writer(binary)
    if binary:
        writer.raw(BINARY_MARK)
    write(writer, value)
    return writer


def serialised(write: Callable[[Writer, T], None], value: T, binary: bool) -> bytes:
    return _written(write, value, binary).getvalue()


def write_whole(
    wxfilename: FileName, write: Callable[[Writer, T], None], value: T, binary: bool
) -> None:
    writer = _written(write, value, binary)
    with open_output(wxfilename) as file:
        file.writelines(writer.pieces)
