"""The front end that HTK's models and their configuration describe."""

from dataclasses import replace
from pathlib import Path

from qbkaldi.formats.analyses.htk import htk_analysis, htk_config_values
from qbkaldi.formats.disk.files import write_text
from qbkaldi.formats.htk.config import WINDOWS, Config, config_text, read_config
from qbkaldi.formats.htk.modelset import ModelSet
from qbkaldi.model.errors import InputError
from qbkaldi.model.front_end import FrontEnd
from qbkaldi.model.htk_analysis import HtkAnalysis
from qbkaldi.model.parameter_kinds import Kind
from qbkaldi.model.qualifiers import Qualifiers


def front_end_of(models: ModelSet, config: Config, where: str) -> FrontEnd:
    """`where` names the models."""
    if transform := models.input_transform:
        matrix = transform.linear.matrix
        qualifiers = Qualifiers(transform.kind, matrix.shape[1] - 1, projection=matrix)
    else:
        qualifiers = Qualifiers(models.kind, models.mixtures.dim)
    return _front_end(qualifiers, config, where)


def _front_end(qualifiers: Qualifiers, config: Config, where: str) -> FrontEnd:
    """What cannot be done is no error yet: models are converted and described without speech."""
    try:
        qualifiers = replace(qualifiers, derivatives=config.derivatives())
    except InputError as error:
        return FrontEnd(qualifiers=qualifiers, obstacle=error)
    origin = config.source or where
    try:
        analysis, assumptions = htk_analysis(
            config.values, str(qualifiers.kind), qualifiers.n_statics, origin
        )
    except InputError as error:
        return FrontEnd(qualifiers=qualifiers, audio_obstacle=error)
    return FrontEnd(analysis, qualifiers, origin=origin, assumptions=tuple(assumptions))


def read_front_end(path: Path, dim: int) -> FrontEnd:
    """From a configuration alone, whose TARGETKIND gives frames of `dim` columns."""
    config = read_config(path)
    kind = Kind.from_name(config.values.get("TARGETKIND", ""))
    if kind is None:
        raise InputError(
            path,
            "has no TARGETKIND that HTK knows.",
            "Give it the kind that the model was trained on.",
        )
    return _front_end(Qualifiers(kind, dim), config, str(path))


def write_front_end(front_end: FrontEnd, path: Path) -> None:
    """For HCopy too."""
    qualifiers = front_end.qualifiers
    assert qualifiers is not None and isinstance(front_end.analysis, HtkAnalysis)
    values = {"TARGETKIND": str(qualifiers.kind), **htk_config_values(front_end.analysis)}
    values |= dict(zip(WINDOWS, map(str, qualifiers.derivatives.windows), strict=True))
    if qualifiers.derivatives.simple:
        values["SIMPLEDIFFS"] = "T"
    comments = [f"Assumed: {assumption}." for assumption in front_end.assumptions]
    write_text(path, config_text(values, comments))
