"""Judging many alignments at once by whether their states can follow one another."""

import numpy as np
import pytest

from qbkaldi.model.errors import InputError
from qbkaldi.model.hmms import HmmSet, HmmState
from qbkaldi.model.succession import Succession

TOPOLOGY = (*(HmmState(s, s, ((s + 1, 1.0),)) for s in range(3)), HmmState(None, None, ()))
HMMS = HmmSet({1: TOPOLOGY}, np.array([[1, s, s, s] for s in range(3)]))
RIGHT = np.tile([1, 2, 3], 4)


def test_no_step_leads_from_one_alignment_into_the_next():
    succession = Succession(HMMS)
    succession.add({f"cut {n}": RIGHT[: n % 3] for n in range(60)})
    succession.add({"whole": RIGHT, "backwards, but short": RIGHT[::-1][:2]})
    succession.finish("table")
    succession.add({"whole": RIGHT, "backwards, but short": RIGHT[::-1][:3]})
    with pytest.raises(InputError, match="2 of 13 steps"):
        succession.finish("table")


def test_the_impossible_alignment_among_many_is_named():
    entries = {"first": RIGHT, "empty": RIGHT[:0], "wrong": RIGHT[::-1], "last": RIGHT}
    with pytest.raises(InputError, match="11 of 11 steps") as caught:
        Succession(HMMS).add(entries)
    assert caught.value.where == "wrong"
