"""The `install-steps` stage: copying the package's shell stages into a Kaldi recipe."""

from pathlib import Path

from qbkaldi.formats.disk.files import read_bytes, replace_on_success
from qbkaldi.formats.disk.inputs import allow_replacing
from qbkaldi.model.errors import InputError

STEPS = Path(__file__).resolve().parent.parent / "steps"


def install_steps(recipe: Path, *, force: bool = False) -> Path:
    """Returns their folder.

    It is under `local`, since a recipe's `steps` is a link that all recipes share.
    """
    if not (recipe / "path.sh").is_file():
        raise InputError(
            recipe, "has no path.sh; expected a Kaldi recipe.", "Name the folder that holds run.sh."
        )
    folder = recipe / "local" / "qbkaldi"
    scripts = {folder / path.name: read_bytes(path) for path in sorted(STEPS.glob("*.sh"))}
    for path, text in scripts.items():
        if not force and path.exists() and read_bytes(path) != text:
            cure = "Keep a copy of any edits of yours, and give --force."
            raise InputError(path, "was edited, or comes from another version of qbkaldi.", cure)
    folder.mkdir(parents=True, exist_ok=True)
    for path, text in scripts.items():
        allow_replacing(path)
        with replace_on_success(path) as file:
            file.write(text)
        mode = path.stat().st_mode
        path.chmod(mode | (mode & 0o444) >> 2)  # whoever may read it may run it
    return folder
