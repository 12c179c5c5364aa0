"""Reading and comparing whole Kaldi tables in tests."""

import numpy as np

from qbkaldi.formats.kaldi.lattices import lattice_posteriors, read_lattice
from qbkaldi.formats.kaldi.tables import MATRIX, read_entries, read_table


def table(rspecifier, kind=MATRIX):
    return dict(read_table(rspecifier, kind))


def lattice_table(rspecifier, acoustic_scale):
    return {
        key: lattice_posteriors(value, acoustic_scale)
        for key, value in read_entries(rspecifier, read_lattice)
    }


def assert_same_tables(found, expected, tolerance=0.0):
    assert list(found) == list(expected)
    for key, value in expected.items():
        assert found[key].shape == value.shape, key
        np.testing.assert_allclose(found[key], value, rtol=tolerance, atol=tolerance, err_msg=key)
