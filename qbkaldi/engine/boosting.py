"""Making the optional silence more or less likely, as Kaldi's recipes do with
`gmm-boost-silence`.
"""

from dataclasses import replace

import numpy as np

from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import UsageError
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.system import System


def silence_factors(system: System, boost: float) -> Floats:
    """For each pdf, `boost` if the optional silence uses it, even if other phones do too, and
    otherwise 1.
    """
    hmms = system.model.hmms
    factors = np.ones(system.model.mixtures.n_pdfs)
    if boost == 1:
        return factors
    if system.lexicon is None or system.lexicon.optional_silence is None:
        raise UsageError(
            "--boost-silence", "the lexicon names no optional silence.", "Give a LANG that does."
        )
    factors[hmms.label_pdfs[hmms.label_phones == system.lexicon.optional_silence]] = boost
    return factors


def with_boosted_silence(mixtures: Mixtures, system: System, boost: float) -> Mixtures:
    """`mixtures` are those of `system`, under any adaptation."""
    if boost == 1:
        return mixtures
    return replace(
        mixtures, weights=mixtures.weights * silence_factors(system, boost)[mixtures.pdfs]
    )
