"""Likelihoods of frames under an adapted model."""

from dataclasses import replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from qbkaldi.engine import _kernels
from qbkaldi.engine.lookup import Lookup
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.arrays import Floats
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.quantized import QuantizedMixtures
from qbkaldi.model.transforms import Transform

Scores = _kernels.Scorer
"""One utterance's log-likelihoods, computed when a search asks for them.

`table()` gives all (n_frames, n_pdfs).
"""

_SMALLEST_SHARE = 1e-5  # of a frame, for a Gaussian; smaller shares only cost time
_COLLAPSED = 1e-6  # of a usual variance
_PACKED: WeakKeyDictionary[Mixtures, _kernels.PackedMixtures] = WeakKeyDictionary()


def _packed_once(mixtures: Mixtures) -> _kernels.PackedMixtures:
    """All transforms of one model share its layout."""
    if mixtures not in _PACKED:
        _PACKED[mixtures] = _laid_out(_scorable(mixtures))
    return _PACKED[mixtures]


def _laid_out(mixtures: Mixtures) -> _kernels.PackedMixtures:
    return _kernels.PackedMixtures(
        mixtures.weights, mixtures.means, mixtures.variances, mixtures.offsets
    )


def _scorable(mixtures: Mixtures) -> Mixtures:
    """Scores are differences of terms like mean**2 / variance, in single precision.

    Training without a floor can collapse a Gaussian onto one frame. Its terms' rounding errors
    would then win every search.
    """
    if not mixtures.has_variance_below(_COLLAPSED):
        return mixtures
    variances = np.maximum(mixtures.variances, _COLLAPSED * mixtures.usual_variances)
    return Mixtures(mixtures.weights, mixtures.means, variances, mixtures.offsets)


class Likelihoods:
    """A model and a transform of its frames, laid out for the kernels.

    Scores include the transform's Jacobian.
    """

    def __init__(self, model: AcousticModel, transform: Transform | None = None) -> None:
        self.model = model
        self.transform = transform

    @cached_property
    def _packed(self) -> _kernels.PackedMixtures:
        return self._transformed(_packed_once(self.model.mixtures), slice(None))

    def _transformed(self, packed: _kernels.PackedMixtures, rows: slice) -> _kernels.PackedMixtures:
        """`packed` has those `rows` of the model's Gaussians."""
        transform = self.transform
        if transform is None:
            return packed
        choices = transform.choices(self.model.mixtures.n_gaussians)
        return packed.transformed(transform.matrices, transform.log_dets, choices[rows])

    @cached_property
    def _lookup(self) -> Lookup | None:
        """For a quantised model, unless each regression class would need tables of its own."""
        mixtures = self.model.mixtures
        transform = self.transform
        shared = transform is None or len(transform.matrices) == 1
        if isinstance(mixtures, QuantizedMixtures) and shared:
            return Lookup(mixtures, transform)
        return None

    def scores(self, frames: Floats) -> _kernels.GaussianScorer:
        if self._lookup:
            return self._lookup.scorer(frames)
        return _kernels.MixtureScorer(self._packed, frames)

    def table(self, frames: Floats) -> Floats:
        """`scores(frames).table()`, without keeping all of a large model laid out for it."""
        if self._lookup or not self.model.mixtures.is_large:
            return self.scores(frames).table()
        tables = []
        first = 0
        for part in _scorable(self.model.mixtures).parts():
            rows = slice(first, first + part.n_gaussians)
            packed = self._transformed(_laid_out(part), rows)
            tables.append(_kernels.MixtureScorer(packed, frames).table())
            first = rows.stop
        return np.hstack(tables)

    def gaussian_posteriors(self, frames: Floats, labels: Posteriors) -> tuple[Posteriors, float]:
        """Share each label's weight among its pdf's Gaussians.

        Also gives the weighted sum of log-likelihoods.
        """
        pdfs = replace(labels, ids=self.model.hmms.label_pdfs[labels.ids])
        entries, total = self.scores(frames).share_out(pdfs, _SMALLEST_SHARE)
        return Posteriors(labels.n_frames, *entries), total

    def total(self, frames: Floats, labels: Posteriors) -> float:
        """The sum of log-likelihoods alone."""
        pdfs = replace(labels, ids=self.model.hmms.label_pdfs[labels.ids])
        return self.scores(frames).share_out(pdfs, np.inf)[1]


class MixtureLikelihoods:
    """A single mixture outside any HMM, such as a background model."""

    def __init__(self, mixture: Mixtures) -> None:
        self._packed = _packed_once(mixture)

    def component_posteriors(self, frames: Floats, floor: float = 1e-3) -> Posteriors:
        everything = Posteriors.from_alignment(np.zeros(len(frames), np.int32))
        return Posteriors(
            len(frames),
            *_kernels.MixtureScorer(self._packed, frames).share_out(everything, floor)[0],
        )
