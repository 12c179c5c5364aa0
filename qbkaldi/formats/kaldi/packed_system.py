"""A Kaldi experiment folder whose models are packed, as a format of systems."""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from qbkaldi.formats.disk.files import passing_folder
from qbkaldi.formats.kaldi.experiments import EXPERIMENT_FILES, read_experiment
from qbkaldi.formats.kaldi.models import read_model, write_model
from qbkaldi.formats.kaldi.system import KaldiFormat
from qbkaldi.formats.stored.packed import KIND, read_packed, write_packed
from qbkaldi.formats.stored.store import kind_of
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.errors import InputError
from qbkaldi.model.quantized import QuantizedMixtures
from qbkaldi.model.system import System
from qbkaldi.model.transforms import Transform

FINAL = "final.qmdl"
FIRST_PASS = "final.aliqmdl"
_COPIES = {FINAL: "final.mdl", FIRST_PASS: "final.alimdl"}  # Kaldi's copy of each


@dataclass(frozen=True, kw_only=True)
class PackedFormat(KaldiFormat):
    """The output of `qbkaldi quantize`: the folder, or a packed file in it.

    Kaldi's models need not be there.
    """

    name: ClassVar[str] = "packed"

    @classmethod
    def recognises(cls, source: Path) -> bool:
        return os.path.lexists(source / FINAL) or (
            os.path.isfile(source) and kind_of(source) == KIND
        )

    def read_folder(self, source: Path, lang: Path | None) -> System:
        path = source / FINAL if source.is_dir() else source
        folder = path.parent
        models = {FINAL: read_packed(path)}
        if not os.path.lexists(folder / "tree"):
            cure = (
                "Put it in the folder that `qbkaldi quantize` wrote, "
                "which also says how features are made."
            )
            raise InputError(path, "has no tree beside it.", cure)
        if os.path.lexists(folder / FIRST_PASS) or os.path.lexists(folder / _COPIES[FIRST_PASS]):
            models[FIRST_PASS] = read_packed(folder / FIRST_PASS)

        has_copies = path.name == FINAL and all(
            (folder / _COPIES[name]).exists() for name in models
        )
        view = nullcontext(folder) if has_copies else _with_copies(folder, models)
        with view as experiment:
            system = read_experiment(experiment, lang, self.mfcc_config, folder)

        first = None
        if system.first_pass_model and FIRST_PASS in models:
            first = _packed_in(system.first_pass_model, models[FIRST_PASS], folder / FIRST_PASS)
        final = _packed_in(system.model, models[FINAL], path)
        return replace(system, model=final, first_pass_model=first, source=str(source))

    def write_model(self, adaptation: Adaptation, system: System, stem: Path) -> None:
        super().write_model(adaptation, system, stem)
        if isinstance(adaptation.model.mixtures, QuantizedMixtures):
            write_packed(adaptation.model, stem.with_name(f"{stem.name}.qmdl"))

    def write_system(self, adapted: System, transform: Transform | None, out: Path) -> list[str]:
        notes = super().write_system(adapted, transform, out)
        models = {FINAL: adapted.model}
        if adapted.first_pass_model:
            models[FIRST_PASS] = adapted.first_pass_model
        if not all(isinstance(model.mixtures, QuantizedMixtures) for model in models.values()):
            return [
                *notes,
                "The model is no longer quantised: run `qbkaldi quantize` on it, "
                "or use --method qmap.",
            ]
        for name, model in models.items():
            write_packed(model, out / name)
        return notes


def read_speaker_model(path: Path) -> AcousticModel | None:
    """What `write_model` left at `path`, a `.mdl`: packed if there is a `.qmdl`, and None if there
    is neither.
    """
    packed = path.with_suffix(".qmdl")
    copy = read_model(path) if path.exists() else None
    if not packed.exists():
        return copy
    model = read_packed(packed)
    if copy and not _same_values(copy, model):
        raise InputError(
            packed,
            f"holds another model than {path.name} beside it.",
            "Remove the one that is stale.",
        )
    return model


@contextmanager
def _with_copies(folder: Path, models: Mapping[str, AcousticModel]) -> Iterator[Path]:
    """A passing view of `folder` that has Kaldi's copies, so that it is read and
    checked like any experiment.
    """
    with passing_folder(folder) as view:
        for entry in folder.iterdir():
            if entry.name in EXPERIMENT_FILES and entry.name not in _COPIES.values():
                shutil.copyfile(entry, view / entry.name)
        for name, model in models.items():
            write_model(model, view / _COPIES[name])
        yield view


def _packed_in(copy: AcousticModel, packed: AcousticModel, path: Path) -> AcousticModel:
    """Kaldi's programs read the copy, so it may not have been changed since it was packed."""
    if not _same_values(copy, packed):
        cure = "Remove the one that is stale. `qbkaldi quantize` makes the packed one anew."
        raise InputError(
            path, f"holds another model than {_COPIES.get(path.name, 'the one')} beside it.", cure
        )
    return replace(copy, mixtures=packed.mixtures)


def _same_values(first: AcousticModel, second: AcousticModel) -> bool:
    def values(model: AcousticModel) -> tuple[np.ndarray, ...]:
        mixtures = model.mixtures
        return model.log_probs, mixtures.weights, mixtures.means, mixtures.variances

    pairs = zip(values(first), values(second), strict=True)
    return all(a.shape == b.shape and np.allclose(a, b, rtol=1e-4, atol=1e-6) for a, b in pairs)
