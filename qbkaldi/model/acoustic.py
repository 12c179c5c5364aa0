"""The acoustic model that every format is read into."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from qbkaldi.model.arrays import Floats
from qbkaldi.model.context import ContextMap
from qbkaldi.model.hmms import HmmSet
from qbkaldi.model.mixtures import Mixtures


@dataclass(frozen=True, eq=False)
class AcousticModel:
    """A GMM-HMM. Adaptation replaces `mixtures` and `log_probs`, and shares the rest."""

    hmms: HmmSet
    # (n_labels + 1,), float64: the log-probability of each label's transition; slot 0 holds 0
    log_probs: Floats
    mixtures: Mixtures
    context: ContextMap | None = None  # needed only to build graphs
    # What a format needs to write it back, by format name.
    metadata: Mapping[str, Any] = field(default_factory=dict)

    @property
    def dim(self) -> int:
        return self.mixtures.dim

    def with_mixtures(self, **arrays: Floats) -> "AcousticModel":
        """A copy with other `weights`, `means` or `variances`."""
        return replace(self, mixtures=replace(self.mixtures, **arrays))  # type: ignore[arg-type]

    def floored(self, variances: Floats) -> Floats:
        """New `variances`, raised to the model's floor, or to its own where those are lower."""
        floor = self.metadata.get("variance_floor")
        if floor is None:
            return variances
        return np.maximum(variances, np.minimum(floor, self.mixtures.variances))

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the parameters at the precision of their files.

        Stored results name their model by it.
        """
        digest = hashlib.sha256()
        mixtures = self.mixtures
        for whole in (self.hmms.states, mixtures.offsets):
            digest.update(np.ascontiguousarray(whole, "<i4").data)
        for real in (self.log_probs, mixtures.weights, mixtures.means, mixtures.variances):
            digest.update(np.ascontiguousarray(real, "<f4").data)
        return digest.hexdigest()[:32]
