"""Where a model's files lie: in a zip, in that zip unpacked, or in MFA 3.4's `acoustic` folder."""

from pathlib import Path

from qbkaldi.formats.disk.files import read_bytes

_META = ("meta.json", "meta.yaml")


def model_folder(source: Path) -> Path | None:
    """The folder with the model's files, if `source` is an unpacked model."""
    for folder in (source / "acoustic", source):
        metas = [folder / name for name in _META if (folder / name).is_file()]
        if metas and (folder / "final.mdl").exists() and b"phones" in read_bytes(metas[0]):
            return folder
    return None
