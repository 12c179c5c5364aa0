"""Files by which an experiment folder asks for steps that qbkaldi's feature pipeline lacks."""

import logging
import os
from pathlib import Path

from qbkaldi.formats.disk.files import read_text
from qbkaldi.model.errors import InputError

_NEEDED = {
    "final.fmpe": "an fMPE or fMMI transform of its features",
    "final.oalimdl": "online CMVN",
    "online_cmvn": "online CMVN",
    "final.ie": "i-vectors",
    "final.ie.id": "i-vectors",
}
# Each speaker's transform of the final features can stand for these.
_REPLACED = {
    "final.lvtln": "linear VTLN",
    "raw_trans.1": "fMLLR before splicing",
}
_CURE = "Use the system from which this one was made, such as the last of the recipe's tri folders."
_log = logging.getLogger(__name__)


def obstacle_in(folder: Path) -> InputError | None:
    """Why the model cannot be given the frames that it was trained on, if it cannot."""
    for name, what in _NEEDED.items():
        if os.path.lexists(folder / name):
            return InputError(
                folder / name, f"the model needs {what}, which qbkaldi cannot reproduce.", _CURE
            )
    path = folder / "frame_subsampling_factor"
    if path.is_file() and read_text(path).split() not in ([], ["1"]):
        return InputError(
            path, "the model needs subsampled frames, which qbkaldi cannot reproduce.", _CURE
        )
    return None


def announce_replaced_steps(folder: Path) -> None:
    for name, what in _REPLACED.items():
        if os.path.lexists(folder / name):
            text = (
                "%s: %s is not applied. Where a method estimates a feature transform, "
                "that takes its place."
            )
            _log.warning(text, folder / name, what)
