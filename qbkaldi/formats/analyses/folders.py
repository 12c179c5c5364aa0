"""A front end's analysis as files in a folder, so that it travels with a model into any format."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from qbkaldi.formats.analyses.kaldi import (
    find_kaldi_analysis,
    read_kaldi_analysis,
    rivals_of,
    write_kaldi_analysis,
)
from qbkaldi.model.errors import InputError
from qbkaldi.model.front_end import FrontEnd
from qbkaldi.model.kaldi_analysis import KaldiAnalysis

HTK_CONFIG = "hcopy.conf"


def with_analysis_near(
    folder: Path, front_end: FrontEnd, model_dim: int, named: str = ""
) -> FrontEnd:
    """From the file that the user `named`, or else from a model's folder or its recipe."""
    raw_dim = front_end.pipeline.raw_dim(model_dim)
    if named:
        return replace(front_end, analysis=read_kaldi_analysis(Path(named), raw_dim), origin=named)
    if (path := folder / "conf" / HTK_CONFIG).is_file():
        from qbkaldi.formats.htk.front_end import read_front_end

        return replace(read_front_end(path, raw_dim or model_dim), pipeline=front_end.pipeline)
    # Not resolved: `exp` is often a link to another disk.
    parents = Path(os.path.abspath(folder)).parents[:2]
    folders = [folder, folder / "conf", *(parent / "conf" for parent in parents)]
    return with_analysis_from(folders, front_end, model_dim)


def with_analysis_from(folders: Sequence[Path], front_end: FrontEnd, model_dim: int) -> FrontEnd:
    """From the first of `folders` that describes one of Kaldi's.

    A fault there matters only to audio.
    """
    try:
        found = find_kaldi_analysis(folders, front_end.pipeline.raw_dim(model_dim))
    except InputError as error:
        return replace(front_end, audio_obstacle=error)
    if found is None:
        return front_end
    analysis, path = found
    assumptions = []
    for rival in rivals_of(path, analysis.dim):
        assumptions.append(
            f"it, and not {rival.name}, which fits too, was used in training (--kaldi-mfcc-config)"
        )
    return replace(front_end, analysis=analysis, origin=str(path), assumptions=tuple(assumptions))


def write_analysis(front_end: FrontEnd, folder: Path) -> None:
    """Into `folder/conf`, where `with_analysis_near` finds it.

    Nothing is written if it is unknown.
    """
    if isinstance(front_end.analysis, KaldiAnalysis):
        write_kaldi_analysis(front_end.analysis, folder / "conf")
    elif front_end.analysis and front_end.qualifiers and front_end.qualifiers.projection is None:
        from qbkaldi.formats.htk.front_end import write_front_end

        (folder / "conf").mkdir(exist_ok=True)
        write_front_end(front_end, folder / "conf" / HTK_CONFIG)
