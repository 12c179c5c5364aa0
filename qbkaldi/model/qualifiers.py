"""What HTK does to stored features as it loads them: derivatives, mean removal, dropped columns."""

from dataclasses import dataclass, field

import numpy as np

from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError
from qbkaldi.model.parameter_kinds import Kind
from qbkaldi.model.transforms import apply


@dataclass(frozen=True)
class Derivatives:
    windows: tuple[int, ...] = (2, 2, 2)  # DELTAWINDOW, ACCWINDOW, THIRDWINDOW
    simple: bool = False  # SIMPLEDIFFS

    def of(self, frames: Floats, order: int) -> Floats:
        """The next derivative of frames that are the derivative of that `order`.

        Edge frames are repeated.
        """
        window = self.windows[order]
        times = np.arange(len(frames))

        def difference(step: int) -> Floats:
            later = frames.take(times + step, 0, mode="clip")
            earlier = frames.take(times - step, 0, mode="clip")
            return later - earlier

        if self.simple:
            return difference(window) / (2 * window)
        steps = range(1, window + 1)
        total = np.sum([step * difference(step) for step in steps], axis=0)
        return total / (2 * sum(step**2 for step in steps))


@dataclass(frozen=True, eq=False)
class Qualifiers:
    """What HTK's models want of their features."""

    kind: Kind
    dim: int  # of that kind
    derivatives: Derivatives = field(default_factory=Derivatives)
    projection: Floats | None = None  # the models' input transform, which comes last

    @property
    def static_kind(self) -> Kind:
        """The kind from which `kind` is made."""
        return Kind(self.kind.base, self.kind.qualifiers & set("0E"))

    @property
    def n_statics(self) -> int:
        return (self.dim + ("N" in self.kind)) // (self.kind.order + 1)

    @property
    def summary(self) -> str:
        if self.projection is None:
            return f"as {self.kind}"
        return f"as {self.kind}, then the models' input transform"

    def apply(self, frames: Floats, kind: Kind, where: str) -> Floats:
        frames = as_kind(frames, kind, self.kind, where, self.derivatives)
        if frames.shape[1] != self.dim:
            problem = f"gives frames of {frames.shape[1]} dimensions; the models expect {self.dim}."
            raise InputError(
                where,
                problem,
                "Make the features with the models' own front end, or give the audio.",
            )
        if self.projection is None:
            return frames
        return apply(self.projection, frames)


def as_kind(
    frames: Floats, source: Kind, target: Kind, where: str, derivatives: Derivatives | None = None
) -> Floats:
    """The frames as a model of kind `target` sees them."""
    if source == target:
        return frames
    lacking = (target.qualifiers & set("0EV")) - source.qualifiers
    spoilt = (source.qualifiers & set("NV")) or ("Z" in source and "Z" not in target)
    if source.base != target.base or lacking or spoilt or frames.shape[1] % (source.order + 1):
        cure = "Make the features with the front end that the models were trained on."
        raise InputError(
            where, f"holds {source}, from which the models' {target} cannot be made.", cure
        )

    extras = [letter for letter in "0E" if letter in source]
    n_plain = frames.shape[1] // (source.order + 1) - len(extras)
    columns = list(range(n_plain))
    columns += [n_plain + place for place, letter in enumerate(extras) if letter in target]
    stored = np.hsplit(frames, source.order + 1)  # the statics, and each derivative
    blocks = [block[:, columns] for block in stored[: target.order + 1]]
    while len(blocks) <= target.order:
        derivatives = derivatives or Derivatives()
        blocks.append(derivatives.of(blocks[-1], len(blocks) - 1))

    if "Z" in target and "Z" not in source and len(frames):
        cepstra = blocks[0][:, : n_plain + ("0" in target)]
        cepstra -= cepstra.mean(0, dtype=np.float64)
    if "N" in target:
        blocks[0] = blocks[0][:, :-1]
    return np.hstack(blocks).astype(np.float32)
