"""Transforms from an earlier pass, which frames go through before anything is adapted."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError, UnusableUtterance
from qbkaldi.model.transforms import Transform, compose


class EarlierTransforms:
    """A matrix for each speaker or for each utterance, or a `common` one for all."""

    def __init__(
        self, source: Path, matrices: Mapping[str, Floats], common: Floats | None = None
    ) -> None:
        self.source = source
        self.common = common
        self._matrices = matrices
        self._corpora: list[Mapping[str, Sequence[str]]] = []

    def attach(self, speakers: Mapping[str, Sequence[str]], is_whole: bool = True) -> None:
        """Learn whose each utterance is, which a transform of utterances does not say."""
        self._corpora.insert(0, speakers)
        keys = (key for speaker, names in speakers.items() for key in (speaker, *names))
        if is_whole and self.common is None and self._matrices.keys().isdisjoint(keys):
            cure = "Name the folder of transforms that were estimated on these speakers."
            raise InputError(
                self.source, "has no transform for any speaker or utterance of the data.", cure
            )

    def matrix(self, speaker: str, utterance: str) -> Floats:
        matrix = self._matrices.get(speaker, self._matrices.get(utterance, self.common))
        if matrix is None:
            raise UnusableUtterance(
                self.source, f"has no transform for {utterance} or its speaker {speaker}."
            )
        return matrix

    def followed_by(self, speaker: str, later: Transform) -> Iterator[tuple[str, Transform]]:
        """Transforms that do both steps, under the keys of the earlier ones."""
        if speaker in self._matrices or self.common is not None:
            keys = [speaker]
        else:
            names = next(
                (speakers[speaker] for speakers in self._corpora if speaker in speakers), ()
            )
            keys = [name for name in names if name in self._matrices]
        for key in keys:
            first = self.matrix(key, key)
            yield (
                key,
                replace(
                    later, matrices=np.array([compose(matrix, first) for matrix in later.matrices])
                ),
            )
