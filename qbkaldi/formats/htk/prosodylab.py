"""Prosodylab-Aligner's models: HTK's files with a `config.yaml`, often in a zip."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qbkaldi.formats.disk.files import passing_folder, read_text
from qbkaldi.formats.disk.packages import is_package, read_package
from qbkaldi.formats.htk.config import Config
from qbkaldi.formats.htk.features import TICKS_PER_SECOND
from qbkaldi.model.errors import InputError

SETTINGS = "config.yaml"
_SIGN = "hmmdefs"
_NAMES = (
    "hmmdefs",
    "macros",
    "tiedlist",
    "hmmlist",
    "trees",
    "stats",
    "config",
    "wav_config",
    SETTINGS,
)
_MAX_MEGABYTES = 1000


def is_zipped_system(source: Path) -> bool:
    return is_package(source, [_SIGN])


@contextmanager
def unpacked(source: Path) -> Iterator[Path]:
    """`source` itself, or a passing folder with the files of its zip."""
    if not is_zipped_system(source):
        yield source
        return
    package = read_package(source, _SIGN, _MAX_MEGABYTES)
    with passing_folder(source) as folder:
        for name in package.files.keys() & set(_NAMES):  # so the names are ours
            (folder / name).write_bytes(package.files[name])
        yield folder


def read_settings(path: Path) -> Config:
    """What the aligner gives HCopy and HERest, at the rate to which it converts all audio."""
    import yaml

    try:
        settings = yaml.safe_load(read_text(path))
        values = {**settings.get("HERest", {}), **settings["HCopy"]}
        if "samplerate" in settings:
            values["SOURCERATE"] = TICKS_PER_SECOND / settings["samplerate"]
    except (yaml.YAMLError, AttributeError, KeyError, TypeError, ZeroDivisionError, RecursionError):
        cure = "Restore the file with which the models came, or name HTK's own with --htk-config."
        raise InputError(
            path, "does not hold Prosodylab-Aligner's settings for HCopy.", cure
        ) from None
    return Config({str(name).upper(): str(value) for name, value in values.items()}, str(path))
