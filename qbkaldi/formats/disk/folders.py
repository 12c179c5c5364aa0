"""Output folders that appear whole or not at all."""

import errno
import fcntl
import logging
import os
import shutil
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from qbkaldi.model.errors import InputError

MARKER = ".qbkaldi"
"""Lists what a command put in its output folder. Only those entries are ever replaced."""

_OWNER = "/"  # starts the marker's line that names the command, as no entry's name can
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
_log = logging.getLogger(__name__)


@contextmanager
def output_folder(
    out: Path, *, inputs: Iterable[Path] = (), resumable: bool = False, owner: str = ""
) -> Iterator[Path]:
    """Yield a work folder beside `out`, which becomes `out` if the block ends without an error.

    An earlier result stays until then, and what users added to it (a graph, a decode) is carried over.
    `out` may not be or hold any of `inputs`. If `resumable`, the work folder outlives a kill or an error, unless
    it holds no file, and the next run finds it as it was left; otherwise each run starts with an empty one.
    A command whose results cannot simply be made again names itself as `owner`, and no other will replace them.
    """
    out = Path(os.path.realpath(out))
    _refuse_overlap(out, inputs)
    _refuse_immovable(out)
    work, old = (out.with_name(f".{out.name}.{suffix}") for suffix in ("partial", "old"))
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with _locked(out):
            _finish_swap(out, old)
            _refuse_foreign(out, owner)
            if not resumable:
                shutil.rmtree(work, ignore_errors=True)
            work.mkdir(exist_ok=True)
            try:
                yield work
                _refuse_foreign(out, owner)
                _swap(work, out, old, owner)
            finally:
                if not resumable or not any(path.is_file() for path in work.rglob("*")):
                    shutil.rmtree(work, ignore_errors=True)
    except OSError as error:
        cure = "Check that you may write there, and that the disk has room."
        raise InputError(error.filename or out, f"{error.strerror}.", cure) from None


def refuse_clashing_names(names: Iterable[str], work: Path) -> None:
    """Where the file system takes capitals for small letters, as macOS does, two names could share one file."""
    if not work.with_name(work.name.swapcase()).exists():
        return
    first: dict[str, str] = {}
    for name in names:
        if (other := first.setdefault(unicodedata.normalize("NFD", name).casefold(), name)) != name:
            problem = f"this file system takes {name!r} and {other!r} for one name."
            raise InputError(work.parent, problem, "Rename one of them, or write elsewhere.")


def _refuse_overlap(out: Path, inputs: Iterable[Path]) -> None:
    """An input folder may also reach into `out` by a link, as its final.mdl often does."""
    for given in inputs:
        links = [path for path in given.iterdir() if path.is_symlink() and path.is_file()] if given.is_dir() else []
        for path in (given, *links):
            if Path(os.path.realpath(path)).is_relative_to(out):
                raise InputError(out, f"the output would overwrite the input {path}.", "Name another output folder.")


def _refuse_immovable(out: Path) -> None:
    if os.path.ismount(out) or Path.cwd().is_relative_to(out):
        problem = "cannot be replaced as a whole, since it is a mount point or holds the working directory."
        raise InputError(out, problem, "Name a new folder inside it.")


def _marked(folder: Path) -> list[str]:
    return list(map(os.fsdecode, (folder / MARKER).read_bytes().splitlines()))


def _refuse_foreign(out: Path, owner: str) -> None:
    cure = "Name a new or empty folder, or remove this one yourself."
    if (out / MARKER).exists():
        if other := next((line[1:] for line in _marked(out) if line.startswith(_OWNER) and line[1:] != owner), ""):
            raise InputError(out, f"holds the results of `qbkaldi {other}`, which this command would delete.", cure)
    elif out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(out, "exists, and is not an earlier output of qbkaldi.", cure)


@contextmanager
def _locked(out: Path) -> Iterator[None]:
    """The lock dies with the last process that holds it, so a killed run never blocks the next."""
    path = out.with_name(f".{out.name}.lock")
    with path.open("a") as file:
        os.set_inheritable(file.fileno(), True)  # for a launcher, whose jobs may outlive us
        if not _lock(file.fileno(), path):
            problem = "another run, or a job that it left behind, is writing this folder."
            raise InputError(out, problem, "Wait for it, or name another folder.")
        try:
            yield
        finally:
            path.unlink(missing_ok=True)


def _lock(descriptor: int, path: Path) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except (BlockingIOError, FileNotFoundError):
        return False
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        _log.warning("%s: this file system has no locks, so nothing keeps a second run out.", path)
        return True


def _swap(work: Path, out: Path, old: Path, owner: str) -> None:
    names = sorted(entry.name for entry in work.iterdir() if entry.name != MARKER)
    (work / MARKER).write_bytes(os.fsencode("".join(f"{line}\n" for line in [_OWNER + owner, *names])))
    if out.exists():
        out.rename(old)
    work.rename(out)
    _finish_swap(out, old)


def _finish_swap(out: Path, old: Path) -> None:
    """Carry users' additions from the earlier result to the new one, also after a kill in mid-swap."""
    if not old.exists():
        return
    if not (out / MARKER).exists():  # the new result never arrived
        old.rename(out)
        return
    if (old / MARKER).exists():
        for name in {entry.name for entry in old.iterdir()} - {MARKER, *_marked(old)}:
            _keep(old / name, out / name)
    shutil.rmtree(old)


def _keep(addition: Path, place: Path) -> None:
    free = place
    while os.path.lexists(free):
        free = free.with_name(f"{free.name}.kept")
    if free != place:
        _log.warning("%s is now an output, so what you had put there is kept as %s.", place, free.name)
    addition.rename(free)
