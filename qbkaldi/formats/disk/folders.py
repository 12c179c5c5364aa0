"""Output folders that appear whole or not at all."""

import logging
import os
import re
import shutil
import stat
import unicodedata
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from qbkaldi.formats.disk.inputs import all_inputs, guarding_inputs
from qbkaldi.formats.disk.locks import locked
from qbkaldi.model.errors import InputError

MARKER = ".qbkaldi"
"""Lists what a command put in its output folder. Only those entries are ever replaced."""

_OWNER = "/"  # starts the marker's line that names the command, as no entry's name can
# Outputs that users mend in place. In the marker, a NUL and a checksum follow their names.
_MENDABLE = (".TextGrid", ".dict", ".map")
_SET_ASIDE = re.compile(r"earlier\.([0-9]+)")
_log = logging.getLogger(__name__)


@contextmanager
def output_folder(
    out: Path, *, inputs: Iterable[Path] = (), resumable: bool = False, owner: str = ""
) -> Iterator[Path]:
    """Yield a work folder beside `out`, which becomes `out` if the block ends without an error.

    An earlier result stays until then, and what users added to it or mended in it is carried
    over. `out` may not be or hold any of `inputs`, nor an earlier output that the command reads, as
    through a script. If `resumable`, the work folder outlives a kill or an error, unless it holds
    no file, and the next run finds it as it was left; otherwise each run starts with an empty one.
    A command whose results cannot simply be made again names itself as `owner`, and no other will
    replace them.
    """
    out = Path(os.path.realpath(out))
    _refuse_immovable_or_input(out, list(inputs))
    work = out.with_name(f".{out.name}.partial")
    old = out.with_name(f".{out.name}.old")
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with locked(out), guarding_inputs():
            _finish_swap(out, old)
            _refuse_irreplaceable(out, owner)
            if not resumable:
                shutil.rmtree(work, ignore_errors=True)
            work.mkdir(exist_ok=True)
            for stale in _set_aside_in(work):
                _remove(stale)
            try:
                yield work
                _refuse_irreplaceable(out, owner)
                _swap(work, out, old, owner)
            finally:
                if not resumable or not any(path.is_file() for path in work.rglob("*")):
                    shutil.rmtree(work, ignore_errors=True)
    except OSError as error:
        cure = "Check that you may write there, and that the disk has room."
        raise InputError(error.filename or out, f"{error.strerror}.", cure) from None


def set_aside(files: Iterable[Path], out: Path, work: Path) -> Path:
    """Keep `files` of the earlier result in a new subfolder, which no later run replaces.

    Returns its future path.
    """
    taken = [int(folder.suffix[1:]) for folder in _set_aside_in(out)]
    name = f"earlier.{max(taken, default=0) + 1}"
    for file in files:
        copy = work / name / file.relative_to(out)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(file, copy)
    return out / name


def refuse_clashing_names(names: Iterable[str], work: Path) -> None:
    """Where the file system ignores letter case, as on macOS, two names could share one file."""
    if not work.with_name(work.name.swapcase()).exists():
        return
    first: dict[str, str] = {}
    for name in names:
        other = first.setdefault(unicodedata.normalize("NFD", name).casefold(), name)
        if other != name:
            problem = f"this file system takes {name!r} and {other!r} for one name."
            raise InputError(work.parent, problem, "Rename one of them, or write elsewhere.")


def _set_aside_in(folder: Path) -> list[Path]:
    return [path for path in folder.glob("earlier.*") if _SET_ASIDE.fullmatch(path.name)]


def _overwrites(out: Path, name: Path | str) -> InputError:
    return InputError(
        out, f"the output would overwrite the input {name}.", "Name another output folder."
    )


def _refuse_immovable_or_input(out: Path, inputs: list[Path]) -> None:
    """An input folder may also reach into `out` by a link, as its final.mdl often does."""
    for given in inputs:
        links = []
        if given.is_dir():
            links = [path for path in given.iterdir() if path.is_symlink() and path.is_file()]
        for path in (given, *links):
            if Path(os.path.realpath(path)).is_relative_to(out):
                raise _overwrites(out, path)
    if os.path.ismount(out) or Path.cwd().is_relative_to(out):
        problem = (
            "cannot be replaced as a whole, "
            "since it is a mount point or holds the working directory."
        )
        raise InputError(out, problem, "Name a new folder inside it.")


def _marked(folder: Path) -> dict[str, str]:
    """By name, the checksum that a mendable file had when it was written."""
    lines = map(os.fsdecode, (folder / MARKER).read_bytes().splitlines())
    return {name: checksum for name, _, checksum in (line.partition("\0") for line in lines)}


def _checksum(path: Path) -> str:
    """Empty unless it is a mendable file."""
    if path.suffix not in _MENDABLE or not path.is_file():
        return ""
    return f"{zlib.crc32(path.read_bytes()):08x}"


def _refuse_irreplaceable(out: Path, owner: str) -> None:
    cure = "Name a new or empty folder, or remove this one yourself."
    if not (out / MARKER).exists():
        if out.exists() and (not out.is_dir() or any(out.iterdir())):
            raise InputError(out, "exists, and is not an earlier output of qbkaldi.", cure)
        return
    marked = _marked(out)
    earlier_owner = next((line[1:] for line in marked if line.startswith(_OWNER)), "")
    if earlier_owner and earlier_owner != owner:
        raise InputError(
            out,
            f"holds the results of `qbkaldi {earlier_owner}`, which this command would delete.",
            cure,
        )
    own_entries = marked.keys() & {entry.name for entry in out.iterdir()}
    _refuse_protected([out, *(out / name for name in own_entries)])
    if not earlier_owner:  # an owner goes on from its own results
        _refuse_read(out, own_entries)


def _refuse_protected(paths: list[Path]) -> None:
    for path in paths:
        if path.is_dir() and not path.is_symlink() and not os.access(path, os.W_OK | os.X_OK):
            cure = "Allow writing with `chmod -R u+w`, or name another output folder."
            raise InputError(path, "is write-protected, so it is left as it is.", cure)


def _refuse_read(out: Path, own_entries: set[str]) -> None:
    """Hidden entries are a command's notes to its next run."""
    for place, name in all_inputs():
        if place.startswith(f"{out}{os.sep}"):
            entry = Path(place).relative_to(out).parts[0]
            if entry in own_entries and not entry.startswith("."):
                raise _overwrites(out, name)


def _swap(work: Path, out: Path, old: Path, owner: str) -> None:
    """Once `out` is new, nothing fails the command."""
    names = []
    for path in work.rglob("*"):
        relative = path.relative_to(work)
        if path.name != MARKER and not _SET_ASIDE.fullmatch(relative.parts[0]):
            names.append(f"{relative.as_posix()}\0{_checksum(path)}".rstrip("\0"))
    lines = [_OWNER + owner, *sorted(names)]
    (work / MARKER).write_bytes(os.fsencode("".join(f"{line}\n" for line in lines)))
    if out.exists():
        out.rename(old)
    try:
        work.rename(out)
    except OSError:
        _finish_swap(out, old)
        raise
    try:
        _finish_swap(out, old)
    except OSError as error:
        _log.warning(
            "%s is written, but %s could not be cleared away: %s.", out, old, error.strerror
        )


def _finish_swap(out: Path, old: Path) -> None:
    """Carry users' additions from the earlier result to the new, also after a kill in mid-swap."""
    if not old.exists():
        return
    if not (out / MARKER).exists():  # the new result never arrived
        with suppress(FileNotFoundError):
            out.rmdir()
        old.rename(out)
        return
    if (old / MARKER).exists():
        marked = _marked(old)
        for name in [*_additions(old, {*marked, MARKER}), *_mended(old, marked, out)]:
            _keep(old / name, out / name)
    _remove(old)


def _additions(top: Path, marked: set[str]) -> Iterator[str]:
    """A marker that lists nothing within a subfolder, like release 0.1's, claims all of it."""
    listed_folders = {name.rpartition("/")[0] for name in marked}
    for folder in sorted(listed_folders):
        if (top / folder).is_dir() and not (top / folder).is_symlink():
            for entry in (top / folder).iterdir():
                name = entry.relative_to(top).as_posix()
                if name not in marked:
                    yield name


def _mended(old: Path, marked: dict[str, str], out: Path) -> Iterator[str]:
    """The files that a user has changed, unless the new result has them so too."""
    for name, written in marked.items():
        now = _checksum(old / name) if written else ""
        if now and now != written and now != _checksum(out / name):
            yield name


def _keep(addition: Path, place: Path) -> None:
    free = place
    while os.path.lexists(free):
        free = free.with_name(f"{free.name}.kept")
    if free != place:
        _log.warning(
            "%s is now an output, so what you had put there is kept as %s.", place, free.name
        )
    free.parent.mkdir(parents=True, exist_ok=True)
    mode = addition.lstat().st_mode
    is_protected = stat.S_ISDIR(mode) and not mode & stat.S_IWUSR  # moving a folder writes to it
    if is_protected:
        addition.chmod(mode | stat.S_IWUSR)
    addition.rename(free)
    if is_protected:
        free.chmod(mode)


def _remove(folder: Path) -> None:
    for parent, _, _ in os.walk(folder):
        if not os.access(parent, os.W_OK):
            os.chmod(parent, stat.S_IRWXU)
    shutil.rmtree(folder)
