"""From a model's zip to a system, and back."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from qbkaldi.formats.disk.files import passing_folder
from qbkaldi.formats.disk.packages import Package
from qbkaldi.formats.kaldi.agreement import check_phones
from qbkaldi.formats.kaldi.experiments import read_experiment
from qbkaldi.formats.kaldi.models import write_model
from qbkaldi.formats.kaldi.tables import MATRIX, read_object, write_object
from qbkaldi.formats.lexicon.transcripts import BRACKETED, LAUGHTER
from qbkaldi.formats.mfa.front_end import front_end_of
from qbkaldi.formats.mfa.meta import Meta
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError
from qbkaldi.model.lexicon import PhoneSet, WordRules, without_position
from qbkaldi.model.system import System
from qbkaldi.model.transforms import Transform

_KALDI_FILES = ("final.mdl", "final.alimdl", "final.occs", "tree", "phones.txt", "lda.mat")
_ACOUSTIC_SCALE = 0.083333  # of `mfa align`; its other scales are those of Kaldi's recipes
_POSITIONS = ("_B", "_E", "_I", "_S")


def read_model_system(package: Package, meta: Meta) -> System:
    """Without a lexicon."""
    with passing_folder(package.path) as folder:
        for name in package.files.keys() & set(_KALDI_FILES):  # so the names are ours
            (folder / name).write_bytes(package.files[name])
        system = read_experiment(folder)
        lda = read_object(folder / "lda.mat", MATRIX) if "lda.mat" in package.files else None
    if "phones.txt" in package.files:
        names = system.phones.names
    else:
        names = _phone_names(meta)
    check_phones(names, system.model.hmms, Path(meta.where), package.path / "final.mdl")
    silence = frozenset(
        phone for phone, name in names.items() if without_position(name) in meta.silence
    )
    phones = PhoneSet(names, silence)
    front_end = front_end_of(meta, lda, system.model.dim)
    assert front_end.analysis
    return replace(
        system,
        phones=phones,
        frame_seconds=front_end.analysis.frame_seconds,
        source=str(package.path),
        front_end=front_end,
        search_defaults={"acoustic_scale": _ACOUSTIC_SCALE},
        word_rules=word_rules(meta, phones),
    )


def word_rules(meta: Meta, phones: PhoneSet) -> WordRules:
    for name in (meta.pause, meta.noise):
        if name not in phones.ids:
            raise InputError(meta.where, f"names the silence phone {name}, which the model lacks.")
    between_words = meta.probability("silence_probability", 0.5)
    return WordRules(
        pause=phones.ids[meta.pause],
        pause_probability=between_words,
        first=phones.ids[meta.pause],
        first_probability=meta.probability("initial_silence_probability", 0.5)
        * bool(between_words),
        final_cost_after_word=meta.cost("final_non_silence_correction"),
        final_cost_after_pause=meta.cost("final_silence_correction"),
        noise=meta.noise,
        noise_words=(BRACKETED, LAUGHTER),
        ignores_case=True,
        least_probability=0.01,
    )


def _phone_names(meta: Meta) -> dict[int, str]:
    """As MFA numbers them: silence first, each part sorted."""
    marked = meta.get("position_dependent_phones", "dictionaries" not in meta.values)
    marked = meta.section("dictionaries").get("position_dependent_phones", marked)
    names = [name + mark for name in meta.silence for mark in ("", *_POSITIONS * marked)]
    for name in meta.phones:
        if name not in meta.silence:
            names += [name + mark for mark in _POSITIONS * marked or [""]]
    return dict(enumerate(names, 1))


def adapted_package(package: Package, adapted: System, transform: Transform | None) -> Package:
    """Every other file is kept as it is."""
    with passing_folder(package.path) as folder:
        write_model(adapted.model, folder / "final.mdl")
        if adapted.first_pass_model:
            write_model(adapted.first_pass_model, folder / "final.alimdl")
        if transform:
            write_object(folder / "lda.mat", MATRIX, _folded(adapted, transform))
        return replace(
            package, files={**package.files, **{f.name: f.read_bytes() for f in folder.iterdir()}}
        )


def _folded(system: System, transform: Transform) -> Floats:
    pipeline = system.front_end.pipeline
    used = np.unique(transform.choices(system.model.mixtures.n_gaussians))
    lda = pipeline.followed_by(transform.matrices[used[0]]).lda
    if pipeline.lda is None or lda is None or len(used) > 1:
        problem = "an MFA model can hold only one feature transform, and only in an lda.mat."
        raise InputError(
            system.source, problem, "Use one global transform, or transform the model with mllr."
        )
    return lda


def change_note(name: str, before: AcousticModel, after: AcousticModel) -> str:
    old = before.mixtures
    new = after.mixtures
    shifts = np.sqrt(np.mean((new.means - old.means) ** 2 / old.variances, axis=1))
    return (
        f"{name}: the means of {np.count_nonzero(shifts > 1e-3)} of {len(shifts)} Gaussians moved; "
        f"the average shift is {shifts.mean():.3f} standard deviations."
    )
