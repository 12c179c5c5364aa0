"""Speakers' feature transforms in an experiment folder or in the output of `adapt`."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from qbkaldi.formats.base import SpeakerReader
from qbkaldi.formats.disk.files import encode, file_name, write_text
from qbkaldi.formats.kaldi.agreement import check_adapted_model
from qbkaldi.formats.kaldi.keyed import read_number
from qbkaldi.formats.kaldi.regtrees import (
    read_regtree,
    read_regtree_transforms,
    write_regtree,
    write_regtree_transforms,
)
from qbkaldi.formats.kaldi.tables import MATRIX, TableWriter, read_table
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.earlier import EarlierTransforms
from qbkaldi.model.errors import InputError
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.regression import RegressionTree
from qbkaldi.model.system import System
from qbkaldi.model.transforms import Transform

_log = logging.getLogger(__name__)


def job_files(folder: Path, stem: str, suffix: str = "") -> list[Path]:
    """The files `STEM.JOB` + `suffix` in order.

    If there are any, they must be all that `num_jobs` promises.
    """
    pattern = re.compile(rf"{stem}\.([1-9][0-9]*){re.escape(suffix)}")
    found = {}
    for path in folder.glob(f"{stem}.*"):
        if match := pattern.fullmatch(path.name):
            found[int(match[1])] = path
    if not found:
        return []

    if (folder / "num_jobs").exists():
        n_jobs = read_number(folder / "num_jobs")
    else:
        n_jobs = max(found)
    for job in range(1, n_jobs + 1):
        if job not in found:
            problem = f"is missing; the folder has {n_jobs} jobs."
            cure = "A job probably failed, or the folder was copied in part."
            raise InputError(folder / f"{stem}.{job}{suffix}", problem, cure)
    if len(found) > n_jobs:
        _log.warning(
            "%s: num_jobs is %d, so later %s files are taken as stale and left out.",
            folder,
            n_jobs,
            stem,
        )
    return [found[job] for job in range(1, n_jobs + 1)]


def read_matrix_transforms(path: Path) -> Iterator[tuple[str, Transform]]:
    for key, matrix in read_table(path, MATRIX):
        n_rows, n_columns = matrix.shape
        if not n_rows or n_columns - n_rows not in (0, 1) or not np.isfinite(matrix).all():
            problem = (
                f"the matrix is {n_rows} x {n_columns}, or not finite; "
                "expected a transform of D x (D + 1)."
            )
            raise InputError(f"{path} ({key})", problem, "Estimate the transforms again.")
        with_offset = np.pad(matrix.astype(np.float64), [(0, 0), (0, n_rows + 1 - n_columns)])
        transform = Transform.single(with_offset)
        if not np.isfinite(transform.log_dets[0]):
            raise InputError(
                f"{path} ({key})", "the matrix is singular.", "Estimate the transforms again."
            )
        yield key, transform


def read_transforms(folder: Path) -> dict[str, Transform]:
    """By speaker, from `regtree_trans.ark`, `trans.JOB` or `trans.ark`.

    Empty if the folder has none of them.
    """
    if not folder.is_dir():
        raise InputError(
            folder, "is not a folder.", "Name the folder that holds trans.1 or trans.ark."
        )
    archive = folder / "regtree_trans.ark"
    if archive.exists():
        tables = {archive: read_regtree_transforms(archive, read_regtree(folder / "regtree"))}
    else:
        paths = job_files(folder, "trans") or folder.glob("trans.ark")
        tables = {path: read_matrix_transforms(path) for path in paths}

    transforms: dict[str, Transform] = {}
    for path, entries in tables.items():
        for key, transform in entries:
            if transforms.setdefault(key, transform) is not transform:
                raise InputError(
                    path,
                    f"holds a second transform for {key}.",
                    "Remove the files of an earlier run.",
                )
    return transforms


def read_earlier_transforms(folder: Path, dim: int) -> EarlierTransforms:
    transforms = read_transforms(folder)
    if not transforms or any(transform.tree is not None for transform in transforms.values()):
        raise InputError(
            folder,
            "has no transforms in trans.1 or trans.ark.",
            "Name a folder of fMLLR transforms.",
        )
    for key, transform in transforms.items():
        if len(transform.matrix) != dim:
            problem = (
                f"the transform of {key} has {len(transform.matrix)} dimensions; "
                f"the model has {dim}."
            )
            raise InputError(
                folder, problem, "Name transforms that were estimated for this system."
            )
    return EarlierTransforms(
        folder, {key: transform.matrix for key, transform in transforms.items()}
    )


def speaker_reader(
    out: Path, system: System, read_model: Callable[[Path], AcousticModel | None]
) -> SpeakerReader | None:
    """For Kaldi's transforms in `out`, and the models that `read_model` finds at a path without its
    suffix.

    None if the transforms include earlier ones, through which the frames will have gone already.
    """
    transforms = read_transforms(out)
    if transforms and system.front_end.earlier:
        return None
    mixtures = system.model.mixtures
    for speaker, transform in transforms.items():
        foreign_tree = (
            transform.tree is not None and len(transform.tree.leaves) != mixtures.n_gaussians
        )
        if foreign_tree or transform.matrices.shape[1] != mixtures.dim:
            problem = f"the transform of {speaker} does not fit {system.source}."
            raise InputError(out, problem, "Name as SRC the system that was adapted.")

    def read(speaker: str) -> Adaptation | None:
        stem = out / "models" / file_name(speaker)
        transform = transforms.get(speaker)
        if model := read_model(stem):
            check_adapted_model(model, system, stem)
            return Adaptation(model, transform)
        if not transform:
            return None
        return Adaptation(system.model, transform)

    return read


def _common_tree(transforms: Iterable[Transform], out: Path) -> RegressionTree | None:
    trees = [transform.tree for transform in transforms if transform.tree is not None]
    if not trees:
        return None
    first = trees[0]
    for tree in trees:
        if tree.n_leaves != first.n_leaves or not np.array_equal(tree.leaves, first.leaves):
            raise InputError(
                out, "the speakers have different regression trees; Kaldi's decoder takes only one."
            )
    return first


def write_transforms(transforms: dict[str, Transform], mixtures: Mixtures, out: Path) -> list[str]:
    """Returns notes for the report."""
    entries = sorted(transforms.items(), key=lambda entry: encode(entry[0]))
    tree = _common_tree(transforms.values(), out)
    if tree is not None:
        write_regtree(tree, mixtures, out / "regtree")
        write_regtree_transforms(entries, tree, out / "regtree_trans.ark")
        return [
            "The transforms differ by regression class, "
            "so they are in regtree and regtree_trans.ark: "
            "decode with gmm-decode-faster-regtree-fmllr, not with --transform-dir. "
            "It needs HCLG.fst converted with fstconvert --fst_type=vector."
        ]

    # Given as many jobs as `num_jobs`, Kaldi's scripts look for job N's speakers in trans.N alone,
    # and drop the others. How they split other data cannot be known here, so only one job is right
    # for every --nj.
    for name in ("trans.ark", "trans.1"):
        with TableWriter(out / name, MATRIX) as table:
            for key, transform in entries:
                table.write(key, transform.matrix.astype(np.float32))
    write_text(out / "num_jobs", "1\n")
    return []
