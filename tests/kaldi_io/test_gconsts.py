"""The constants that a written model holds for its Gaussians."""

import re

import numpy as np
import pytest

from qbkaldi.formats.kaldi.gmms import write_gmms
from qbkaldi.formats.kaldi.streams import serialised
from qbkaldi.model.errors import InputError
from qbkaldi.model.mixtures import Mixtures


def written_gconsts(means, variances):
    n = len(means)
    mixtures = Mixtures(np.full(n, 1 / n), means, variances, np.array([0, n]))
    text = serialised(write_gmms, mixtures, False)
    return np.array(re.search(rb"<GCONSTS>\s*\[(.*?)\]", text)[1].split(), float)


@pytest.mark.parametrize("dim", [1, 4, 39, 130])
@pytest.mark.parametrize("scale", [1e-30, 1.0, 1e30])
def test_a_gconst_is_the_weighted_log_density_at_zero(dim, scale):
    rng = np.random.default_rng(dim)
    variances = scale * rng.uniform(0.5, 2, (37, dim))
    means = rng.normal(size=(37, dim)) * np.sqrt(variances)
    at_zero = -0.5 * (np.log(2 * np.pi * variances) + means**2 / variances).sum(axis=1)
    assert written_gconsts(means, variances) == pytest.approx(
        at_zero - np.log(37), rel=1e-5, abs=1e-4
    )


def test_two_negative_variances_do_not_make_a_density():
    variances = np.ones((37, 6))
    variances[20, 1:3] = -1
    with pytest.raises(InputError, match="Gaussian 20 of pdf 0 has a variance"):
        written_gconsts(np.zeros((37, 6)), variances)
