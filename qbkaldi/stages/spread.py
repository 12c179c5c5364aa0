"""A check that features are of the model's kind.

Their dimension does not tell PLP or normalised MFCCs from MFCCs.
"""

import logging
from contextlib import suppress
from itertools import chain, islice

import numpy as np

from qbkaldi.model.arrays import Floats
from qbkaldi.model.corpus import Corpus
from qbkaldi.model.errors import InputError
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.system import System

_MOST_UTTERANCES = 10
_MOST_GAUSSIANS = 2000
_LEAST_FRAMES = 100
_ENOUGH_FRAMES = 1000
_LARGEST_RATIO = 4.0
_log = logging.getLogger(__name__)


def spread_ratio(corpus: Corpus, mixtures: Mixtures) -> float | None:
    """The standard deviation of the first frames over the model's, in the median dimension.

    None if they are few.
    """
    sample: list[Floats] = []
    with suppress(InputError):  # whoever adapts that utterance will name the fault
        for name in islice(chain.from_iterable(corpus.speakers.values()), _MOST_UTTERANCES):
            frames = corpus.frames(name)
            if frames.shape[1:] == (mixtures.dim,) and np.isfinite(frames).all():
                sample.append(frames[:: max(len(frames) // _ENOUGH_FRAMES, 1)])
            if sum(map(len, sample)) >= _ENOUGH_FRAMES:
                break
    if sum(map(len, sample)) < _LEAST_FRAMES:
        return None

    some = slice(None, None, 1 + mixtures.n_gaussians // _MOST_GAUSSIANS)
    expected = mixtures.means[some].var(0, dtype=float) + mixtures.variances[some].mean(
        0, dtype=float
    )
    observed = np.concatenate(sample, dtype=float).var(0)
    return float(np.sqrt(np.median(observed / expected)))


def announce_odd_spread(corpus: Corpus, system: System, data: str) -> None:
    ratio = spread_ratio(corpus, system.unadapted.mixtures)
    if ratio is not None and not 1 / _LARGEST_RATIO <= ratio <= _LARGEST_RATIO:
        text = (
            "%s: its first frames spread %.2g times as widely as the model's, "
            "so they may be features of another kind."
            "\n  Use raw features, made as those of the training of %s were."
        )
        _log.warning(text, data, ratio, system.source)
