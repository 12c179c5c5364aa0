"""Says what a file or folder is, from its content."""

import importlib
from pathlib import Path

from qbkaldi.model.errors import InputError

Facts = list[tuple[str, str]]
"""(name, value) rows. The first is the `kind`."""

# Each module has `describe(path) -> Facts | None`. It gives None for what is not its own, and
# raises InputError for what is its own but damaged. The first answer counts. Tables and text have
# no signature, so they stay last.
DESCRIBERS = (
    "qbkaldi.formats.stored.states",
    "qbkaldi.formats.stored.streams",
    "qbkaldi.formats.stored.statistics",
    "qbkaldi.formats.stored.cohorts",
    "qbkaldi.formats.stored.packed",
    "qbkaldi.formats.hmnet.describe",
    "qbkaldi.formats.stored.hyperparameters",
    "qbkaldi.formats.mfa.describe",
    "qbkaldi.formats.kaldi.describe_folders",
    "qbkaldi.formats.kaldi.describe_objects",
    "qbkaldi.formats.htk.describe",
    "qbkaldi.formats.kaldi.describe_tables",
    "qbkaldi.formats.speech.describe",
)


def describe(path: Path) -> Facts:
    """Read all of `path`, so that damage is an error. No command that it names is run."""
    if not path.exists():
        raise InputError(path, "there is no such file or folder.", "Check the path.")
    if not path.is_file() and not path.is_dir():
        raise InputError(
            path,
            "is neither a file nor a folder.",
            "For a table in a pipe, write ark:- or 'ark:COMMAND |'.",
        )
    for name in DESCRIBERS:
        if (facts := importlib.import_module(name).describe(path)) is not None:
            return facts
    what = "folder" if path.is_dir() else "file"
    raise InputError(
        path,
        f"is not a kind of {what} that qbkaldi reads.",
        "If it should be one, its start is damaged.",
    )
