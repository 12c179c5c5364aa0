"""Speakers' transforms: HTK's CMLLR is Kaldi's fMLLR.

HTK's other kinds become adapted Kaldi models.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np

from qbkaldi.formats.disk.files import file_name
from qbkaldi.formats.disk.folders import refuse_clashing_names
from qbkaldi.formats.htk.transforms import class_matrices, read_adaptation, read_chain
from qbkaldi.formats.kaldi.models import write_model
from qbkaldi.formats.kaldi.results import read_matrix_transforms, read_transforms, write_transforms
from qbkaldi.model.errors import InputError, UsageError
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.system import System
from qbkaldi.model.transforms import Transform, compose
from qbkaldi.stages.convert.job import Job
from qbkaldi.stages.convert.kaldi_model import KaldiModel

_NO_MIXTURES = Mixtures(np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(1, np.int64))


def transforms_to_kaldi(job: Job, paths: Sequence[Path], built: KaldiModel | None) -> None:
    """A file's name without its extension is the speaker."""
    if len({path.stem for path in paths}) < len(paths):
        raise UsageError(
            "convert",
            "a speaker has two transform files.",
            "Give one for each; parents are found by name.",
        )
    folders = [path if path.is_dir() else path.parent for path in job.inputs.all("classes")]
    of_frames = {}
    n_models = 0
    for path in paths:
        if built is None or job.origin is None:
            of_frames[path.stem] = _global_cmllr(path, folders)
            continue
        source = job.system().model
        adaptation = read_adaptation(path, source, job.origin.models, folders, job.origin.aliases)
        if transform := adaptation.transform:
            tree = transform.tree
            if tree is not None:
                tree = replace(tree, leaves=tree.leaves[built.gaussian_origins])
            of_frames[path.stem] = Transform(transform.matrices, tree, transform.leaf_matrices)
        mixtures = adaptation.model.mixtures
        if (
            mixtures.means is not source.mixtures.means
            or mixtures.variances is not source.mixtures.variances
        ):
            (job.work / "models").mkdir(exist_ok=True)
            model_path = job.work / "models" / f"{file_name(path.stem)}.mdl"
            write_model(built.with_parameters(mixtures), model_path)
            n_models += 1

    if of_frames:
        mixtures = built.model.mixtures if built else _NO_MIXTURES
        job.report.changes += write_transforms(of_frames, mixtures, job.work)
        job.report.written.append(f"the feature transforms of {len(of_frames)} speakers")
    if n_models:
        job.report.written.append(
            f"models: the transformed means and variances of {n_models} speakers"
        )


def _global_cmllr(path: Path, folders: Sequence[Path]) -> Transform:
    chain = read_chain(path, folders)
    if any(
        step.kind != "CMLLR" or len(set(step.choices)) > 1 or not step.linears for step in chain
    ):
        cure = (
            "Add the HTK models that it belongs to, and the folder of its classes, to the sources."
        )
        raise UsageError(
            path,
            "is not one CMLLR matrix for all Gaussians, so it means nothing without its models.",
            cure,
        )
    dim = len(chain[0].linears[0].matrix)
    matrices = [class_matrices(step, dim)[0] for step in reversed(chain)]
    return Transform.single(reduce(compose, matrices))


def transforms_to_htk(job: Job, paths: Sequence[Path], result: System) -> None:
    found: dict[str, Transform] = {}
    for path in paths:
        if path.is_dir():
            own = read_transforms(path)
        else:
            own = dict(read_matrix_transforms(path))
        if (path / "models").is_dir():
            job.report.changes.append(
                f"{path / 'models'} is not converted; name one of its models to convert that."
            )
        for speaker, transform in own.items():
            if transform.matrices.shape[1:] != (result.model.dim, result.model.dim + 1):
                problem = (
                    f"has {transform.matrices.shape[1]} dimensions; "
                    f"the model has {result.model.dim}."
                )
                raise InputError(
                    f"{path} ({speaker})", problem, "Give the system that it was estimated for."
                )
            if transform.tree and not job.inputs.is_kaldi:
                cure = (
                    "Give the Kaldi system that it was estimated for, "
                    "whose Gaussians its classes name."
                )
                raise InputError(f"{path} ({speaker})", "has several regression classes.", cure)
            if found.setdefault(speaker, transform) is not transform:
                raise InputError(
                    path, f"holds a second transform for {speaker}.", "Give each table once."
                )
    refuse_clashing_names(found, job.work)
    job.htk.write_transforms([found.items()], result, job.work)
    job.report.written.append(f"xforms: the CMLLR transforms of {len(found):,} speakers")
