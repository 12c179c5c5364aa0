"""Whether a folder's transforms were estimated on the features that they are to be applied to."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from qbkaldi.formats.disk.files import read_text, write_text
from qbkaldi.formats.disk.typed_json import from_json
from qbkaldi.formats.kaldi.pipelines import read_pipeline
from qbkaldi.formats.stored.features import EARLIER, check_features, features_of, pipeline_steps
from qbkaldi.model.errors import InputError
from qbkaldi.model.system import System

_NOTE = ".transforms-for"
_FILES = {"cmvn": "cmvn_opts", "deltas": "delta_opts", "splice": "splice_opts"}


@dataclass(frozen=True)
class _Note:
    model: str  # a fingerprint
    features: dict[str, str]


def note_origin(system: System, out: Path) -> None:
    """Our transforms include any earlier ones, so they are for frames without those."""
    features = {
        step: phrase for step, phrase in features_of(system.front_end).items() if step != EARLIER
    }
    note = _Note(system.model.fingerprint, features)
    write_text(out / _NOTE, json.dumps(asdict(note)) + "\n")


def check_origin(folder: Path, system: System, *, same_model: bool = False) -> None:
    """Transforms serve any model of the same features, as in Kaldi's recipes, unless `same_model`
    is asked for.
    """
    path = folder / _NOTE
    if not path.exists():
        check_features(_steps_beside(folder), features_of(system.front_end), folder)
        return
    try:
        note = from_json(_Note, json.loads(read_text(path)))
    except (ValueError, TypeError, RecursionError):
        raise InputError(
            path, "does not say what the transforms were made for.", "Remove it."
        ) from None
    check_features(note.features, features_of(system.front_end), folder)
    if same_model and note.model != system.model.fingerprint:
        problem = f"its transforms were made for another model than {system.source}."
        raise InputError(folder, problem, "Name as SRC the system that was adapted.")


def _steps_beside(folder: Path) -> dict[str, str]:
    """Kaldi's scripts copy a system's files beside its alignments, though not always all.

    Decodes lie below them.
    """
    if not (folder / "final.mdl").exists() and folder.absolute().name.startswith("decode"):
        folder = folder.absolute().parent
    if not (folder / "final.mdl").exists() or not (folder / "cmvn_opts").exists():
        return {}
    steps = pipeline_steps(read_pipeline(folder))
    unknown = {step for step, name in _FILES.items() if not (folder / name).exists()}
    return {step: phrase for step, phrase in steps.items() if step not in unknown}
