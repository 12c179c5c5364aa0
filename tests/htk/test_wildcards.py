"""Masks and wildcards mean what they mean in HTK."""

import random
from dataclasses import replace

import numpy as np
import pytest
from support.tiny import build_tiny

from qbkaldi.formats.htk.classes import read_regression_tree, write_base_classes
from qbkaldi.formats.htk.labels import Label, MasterLabels
from qbkaldi.formats.htk.names import Wildcard, masked
from qbkaldi.formats.htk.system import HtkFormat
from qbkaldi.model.errors import InputError


def by_search(mask, text):
    """The first match when every star tries its longest stretch first, as HTK's do."""
    if not mask:
        return None if text else ""
    if mask[0] == "*":
        matches = (by_search(mask[1:], text[size:]) for size in range(len(text), -1, -1))
        return next((match for match in matches if match is not None), None)
    if not text or mask[0] not in ("%", "?", text[0]):
        return None
    rest = by_search(mask[1:], text[1:])
    return None if rest is None else text[0] * (mask[0] == "%") + rest


def test_a_star_takes_as_much_as_it_can():
    assert masked("*/%%%_*.mfc", "corpus/an4_feats/fca_1.mfc") == "fca"
    rng = random.Random(0)
    n_matches = 0
    for _ in range(2000):
        mask = "".join(rng.choices("**%%?ab", k=rng.randint(1, 6)))
        text = "".join(rng.choices("abc", k=rng.randint(0, 8)))
        assert masked(mask, text) == by_search(mask, text), (mask, text)
        n_matches += by_search(mask, text) is not None
    assert n_matches > 300


def test_a_question_mark_takes_a_byte():
    assert not Wildcard(["?-*"]).fullmatch("ʃ-a")
    assert Wildcard(["??-*"]).fullmatch("ʃ-a") and Wildcard(["ʃ-?"]).fullmatch("ʃ-a")


def test_a_model_whose_name_is_a_pattern(tmp_path):
    build_tiny(tmp_path)
    models = HtkFormat().read_system(tmp_path / "htk", None).model.metadata["htk"].models
    leaves = np.arange(models.mixtures.n_gaussians)

    def with_silence_as(name):
        return replace(
            models,
            models={name if key == "sil" else key: model for key, model in models.models.items()},
        )

    write_base_classes(leaves, with_silence_as("s?l"), tmp_path / "base")
    assert (
        read_regression_tree(tmp_path / "base", with_silence_as("s?l")).leaves.tolist()
        == leaves.tolist()
    )
    with pytest.raises(InputError, match="for a pattern"):
        write_base_classes(leaves, with_silence_as("*"), tmp_path / "base")
    (tmp_path / "base").write_text((tmp_path / "base").read_text().replace("s?l", "*"))
    with pytest.raises(InputError, match="share a Gaussian"):
        read_regression_tree(tmp_path / "base", with_silence_as("*"))


def test_the_first_pattern_of_a_master_label_file_that_fits_is_taken():
    labels = MasterLabels(
        {"*/a1.lab": [Label("one")], "*/a?.lab": [Label("any")], "*/a2.lab": [Label("two")]}
    )
    assert [labels.find(f"x/{name}.mfc")[0].name for name in ("a1", "a2", "a3")] == [
        "one",
        "any",
        "any",
    ]
