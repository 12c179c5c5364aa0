"""Speakers' adaptations, read back from a folder that `adapt` or Kaldi wrote."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from qbkaldi.formats.disk.files import file_name
from qbkaldi.formats.disk.folders import MARKER
from qbkaldi.formats.kaldi.agreement import same_labels
from qbkaldi.formats.kaldi.packed_system import PackedFormat, read_speaker_model
from qbkaldi.formats.kaldi.results import read_transforms
from qbkaldi.formats.kaldi.system import KaldiFormat
from qbkaldi.formats.mfa.system import ADAPTED, MfaFormat
from qbkaldi.formats.stored.states import read_provenance, speakers_with_states, state_path
from qbkaldi.formats.stored.statistics import Origin
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.errors import InputError
from qbkaldi.model.system import System
from qbkaldi.stages.adaptation.pool import POOL
from qbkaldi.stages.adaptation.report import Report, read_report
from qbkaldi.stages.options import Options, values_of
from qbkaldi.stages.origins import origin_of_states, rebuilt, set_up
from qbkaldi.stages.plugins import METHODS
from qbkaldi.stages.setup import Setup

_OTHER_SYSTEM = "Name as SRC the system that was adapted."


@dataclass(frozen=True, eq=False)
class Adapted:
    system: System  # whose features the adaptations take: a pooled system has a pipeline of its own
    of: Callable[[str], Adaptation | None]  # None for a speaker of whom the folder holds nothing


def read_adapted(folder: Path, setup: Setup, source: Path, lang: Path, cohort: Path | None = None) -> Adapted:
    """Kaldi's files are read where they hold the whole adaptation. Otherwise it is rebuilt from the states."""
    if isinstance(setup.format, MfaFormat) and (package := folder / ADAPTED if folder.is_dir() else folder).is_file():
        pooled_system = setup.format.read_system(package, lang)
        pooled_model = Adaptation(_checked(pooled_system.unadapted, setup.system, package))
        return Adapted(pooled_system, lambda speaker: pooled_model)
    if not folder.is_dir():
        raise InputError(folder, "is not a folder.", "Name the output folder of `qbkaldi adapt`.")
    report = read_report(folder) if (folder / "report.json").exists() else None
    made_with, has_states = report.settings if report else {}, any(folder.glob("state/*.state"))
    earlier = made_with.get("kaldi_transform_dir") or made_with.get("packed_transform_dir")
    if earlier and not setup.settings.get(f"{setup.format.name}_transform_dir"):
        cure = f"Give --{setup.format.name}-transform-dir here too, with the test speakers' transforms."
        raise InputError(folder, f"was adapted after the transforms in {earlier}.", cure)
    if has_states:
        first = state_path(folder, speakers_with_states(folder)[0])
        if read_provenance(first).model != setup.system.fingerprint:
            raise InputError(first, f"was made from another model than {source}.", _OTHER_SYSTEM)
    if isinstance(setup.format, KaldiFormat):
        kind = PackedFormat if PackedFormat.recognises(folder) else KaldiFormat
        transforms, pooled = any(folder.glob("*trans.*")), kind.recognises(folder)
        by_speaker = transforms or any(folder.glob("models/*mdl"))
        if not (by_speaker or has_states) and (folder.samefile(source) or _is_alignment(folder)):
            raise InputError(folder, "holds only the unadapted system.", "Name the output folder of `qbkaldi adapt`.")
        whole = not (report and _left_out_models(report)) and not (earlier and transforms)
        if pooled or (whole and by_speaker):
            kaldi = kind(transform_dir=setup.format.transform_dir)
            return _from_files(folder, setup.system, kaldi.read_system(folder, lang) if pooled else setup.system)
    if not has_states:
        cure = "Name an output of `qbkaldi adapt` that has its state/, or Kaldi's trans.1 or models/SPEAKER.mdl."
        raise InputError(folder, "holds no whole adaptation of this system.", cure)
    now = Origin(".", str(source), str(lang), str(cohort) if cohort else None, "", values_of(setup.format))
    pooled_state = report is not None and report.adapt_settings.pool
    return _from_states(folder, set_up(origin_of_states(folder, report, now)), pooled_state)


def caveats(folder: Path, data: Path) -> Iterator[str]:
    """Why the errors on `data` may not be those that the adaptation in `folder` would make in use."""
    if _is_alignment(folder):
        yield f"{folder} is an output of `qbkaldi align`, which keeps no adapted model; only its transforms are scored."
    elif (folder / "report.json").exists():
        report = read_report(folder)
        heard = Path(report.folder, report.request.get("data", ""))
        if not (report.request.get("graph") or report.request.get("ali")) and heard.resolve() == data.resolve():
            yield f"{folder} was adapted on the transcripts of {data}, so its errors there are too few."


def _is_alignment(folder: Path) -> bool:
    """Of ours. Kaldi's experiment folders hold alignments too, beside a model that may be adapted."""
    return (folder / MARKER).exists() and (folder / "ali.1.gz").exists()


def _left_out_models(report: Report) -> bool:
    """Whether the run changed models, and did not write them."""
    if report.adapt_settings.write_models:
        return False
    methods = (
        Options(report.settings).build(METHODS.get(name.strip())) for name in report.request["method"].split("+")
    )
    return any(method.model_part() for method in methods)


def _from_files(folder: Path, original: System, system: System) -> Adapted:
    transforms = read_transforms(folder)
    _checked(system.model, original, folder / "final.mdl")
    for speaker, transform in transforms.items():
        foreign_tree = transform.tree is not None and len(transform.tree.leaves) != system.model.mixtures.n_gaussians
        if foreign_tree or transform.matrices.shape[1] != system.model.dim:
            raise InputError(folder, f"the transform of {speaker} does not fit {system.source}.", _OTHER_SYSTEM)

    def of(speaker: str) -> Adaptation | None:
        path, transform = folder / "models" / f"{file_name(speaker)}.mdl", transforms.get(speaker)
        if model := read_speaker_model(path):
            return Adaptation(_checked(model, system, path), transform)
        if transform is not None:
            return Adaptation(system.model, transform)
        return None if system is original else Adaptation(system.unadapted)

    return Adapted(system, of)


def _checked(model: AcousticModel, system: System, path: Path) -> AcousticModel:
    ours = system.model
    if model.dim != ours.dim or model.mixtures.n_pdfs != ours.mixtures.n_pdfs or not same_labels(model.hmms, ours.hmms):
        raise InputError(path, f"has other states or another dimension than {system.source}.", _OTHER_SYSTEM)
    return model


def _from_states(folder: Path, setup: Setup, pooled: bool) -> Adapted:
    def of(speaker: str) -> Adaptation | None:
        path = state_path(folder, POOL if pooled else speaker)
        return rebuilt(setup, path) if path.exists() else None

    return Adapted(setup.system, of)
