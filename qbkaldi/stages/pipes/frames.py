"""The `apply` stage: features through their speakers' transforms."""

from collections.abc import Mapping

import numpy as np

from qbkaldi.formats.kaldi.tables import MATRIX, TableWriter, read_table
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError
from qbkaldi.model.transforms import apply
from qbkaldi.stages.pipes.tally import Tally


def apply_transforms(
    transforms: str, features: str, wspecifier: str, speaker_of: Mapping[str, str] | None
) -> Tally:
    """Without `speaker_of`, the transforms' keys are utterances.

    An utterance that has none is skipped.
    """
    matrices = _read_matrices(transforms)
    tally = Tally()
    with TableWriter(wspecifier, MATRIX) as table:
        for name, frames in read_table(features, MATRIX):
            key = name if speaker_of is None else speaker_of.get(name, "")
            if key not in matrices or not len(frames):
                lacking = "transform" if len(frames) else "frames"
                tally.warn(f"skipped {name}: it has no {lacking}.")
                continue
            if matrices[key].shape[1] != frames.shape[1] + 1:
                problem = (
                    f"has {matrices[key].shape[1]} columns; {name} needs {frames.shape[1] + 1}."
                )
                raise InputError(
                    f"{transforms} ({key})",
                    problem,
                    "Give features made as those of the statistics.",
                )
            table.write(name, apply(matrices[key], frames))
            tally.written += 1
        if not tally.written:
            raise InputError(
                features,
                "no utterance has a transform.",
                "For speakers' transforms, give --utt2spk.",
            )
    return tally


def _read_matrices(rspecifier: str) -> dict[str, Floats]:
    matrices: dict[str, Floats] = {}
    for key, matrix in read_table(rspecifier, MATRIX):
        if key in matrices or not np.isfinite(matrix).all():
            problem = "comes a second time." if key in matrices else "is not finite."
            raise InputError(f"{rspecifier} ({key})", problem, "Estimate the transforms again.")
        matrices[key] = matrix
    return matrices
