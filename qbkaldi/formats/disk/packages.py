"""The zip of a model.

Its members are held in memory, and none is ever written under its own name.
"""

import zipfile
import zlib
from collections.abc import Container, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from qbkaldi.formats.disk.files import replace_on_success
from qbkaldi.formats.disk.inputs import note_input
from qbkaldi.model.errors import InputError

MAX_MEMBERS = 1000
_EPOCH = (1980, 1, 1, 0, 0, 0)
_UNIX = 3
_PLAIN_FILE = 0o100644
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    ValueError,
    NotImplementedError,
    RuntimeError,
)


@dataclass(frozen=True, eq=False)
class Package:
    path: Path
    folder: str  # in which the zip keeps its files; may be empty
    files: Mapping[str, bytes]  # by name within `folder`


def is_package(path: Path, signs: Container[str], *, if_damaged: bool = False) -> bool:
    """Whether it is a zip with a member that is called one of `signs`."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            if file.read(4) != b"PK\x03\x04":
                return False
    except OSError:
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return any(PurePosixPath(name).name in signs for name in archive.namelist())
    except _DAMAGE:
        return if_damaged


def _members(
    archive: zipfile.ZipFile, path: Path, max_megabytes: int
) -> dict[PurePosixPath, zipfile.ZipInfo]:
    infos = archive.infolist()
    if len(infos) > MAX_MEMBERS:
        raise InputError(path, f"has {len(infos)} members; a model may have {MAX_MEMBERS}.")
    size = sum(info.file_size for info in infos)
    if size > max_megabytes * 10**6:
        problem = f"would unpack to {size / 1e6:.0f} MB; the limit is {max_megabytes}."
        raise InputError(
            path, problem, "If the model is really so large, raise --mfa-max-megabytes."
        )

    members: dict[PurePosixPath, zipfile.ZipInfo] = {}
    for info in infos:
        name = PurePosixPath(info.filename.replace("\\", "/"))
        if name.is_absolute() or ".." in name.parts:
            raise InputError(
                path,
                f"the member {info.filename!r} leads out of its folder.",
                "Do not unpack this zip.",
            )
        # The others cannot be bounded.
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(
                path, f"{info.filename!r} is neither deflated nor stored.", "Zip the model again."
            )
        wanted = name.parts and not info.is_dir() and name.parts[0] != "__MACOSX"
        if wanted and members.setdefault(name, info) is not info:
            raise InputError(path, f"has two members called {name}.", "Zip the model again.")
    return members


def read_package(path: Path, sign: str, max_megabytes: int) -> Package:
    """The folder that holds the file called `sign`."""
    note_input(path)
    try:
        with zipfile.ZipFile(path) as archive:
            members = _members(archive, path, max_megabytes)
            folders = [name.parent for name in members if name.name == sign]
            if len(folders) != 1:
                problem = f"has {len(folders)} files called {sign}; expected one."
                raise InputError(
                    path, problem, "Name an acoustic model, not a G2P or language model."
                )
            files = {}
            for name, info in members.items():
                if not name.is_relative_to(folders[0]):
                    if folders[0].name == "acoustic":  # beside MFA's dictionaries and G2P models
                        continue
                    raise InputError(
                        path, f"has {name} outside the model's folder.", "Zip that folder alone."
                    )
                with archive.open(info) as member:
                    files[str(name.relative_to(folders[0]))] = member.read(info.file_size + 1)
    except _DAMAGE as error:
        raise InputError(
            path, f"cannot be read as a zip: {error}.", "Download or copy it again."
        ) from None
    return Package(path, "/".join(folders[0].parts), files)


def write_package(package: Package, path: Path) -> None:
    """The same files give the same bytes."""
    with replace_on_success(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name in sorted(package.files):
            info = zipfile.ZipInfo(str(PurePosixPath(package.folder, name)), _EPOCH)
            info.create_system = _UNIX
            info.external_attr = _PLAIN_FILE << 16
            archive.writestr(info, package.files[name], zipfile.ZIP_DEFLATED)
