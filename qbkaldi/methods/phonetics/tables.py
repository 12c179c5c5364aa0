"""PanPhon's tables of phonetic features (Mortensen et al. 2016).

They are read from its files, since importing the package takes seconds, and would do so in every job.
"""

import csv
import unicodedata
from collections.abc import Mapping
from functools import cache
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path

from qbkaldi.model.errors import InputError

Features = Mapping[str, int]
"""By name: +1, -1, or 0 where the feature does not apply."""

_VALUES = {"+": 1, "-": -1, "0": 0}


def _text(name: str) -> str:
    try:
        path = Path(str(distribution("panphon").locate_file(f"panphon/data/{name}")))
        return path.read_text(encoding="utf-8")
    except (PackageNotFoundError, OSError):
        cure = "Install it with `pip install --no-deps panphon`, or give a file as the map."
        raise InputError("--phone-map auto", "needs the package panphon.", cure) from None


def _rows(name: str) -> list[dict[str, str]]:
    return list(csv.DictReader(_text(name).splitlines()))


def _numbers(signs: Mapping[str, str]) -> Features:
    return {feature: _VALUES[sign] for feature, sign in signs.items()}


@cache
def letter_features() -> dict[str, Features]:
    """For each single letter of the IPA."""
    letters = {}
    for row in _rows("ipa_bases.csv"):
        letter = unicodedata.normalize("NFC", row.pop("ipa"))
        if len(letter) == 1 and unicodedata.category(letter) != "Sk":  # tone letters are no sounds
            letters[letter] = _numbers(row)
    return letters


@cache
def diacritic_features() -> dict[str, Features]:
    """The features that each diacritic sets."""
    import yaml

    definitions = yaml.safe_load(_text("diacritic_definitions.yml"))["diacritics"]
    return {each["marker"]: _numbers(each["content"]) for each in definitions}


@cache
def feature_weights() -> dict[str, float]:
    return {feature: float(weight) for feature, weight in _rows("feature_weights.csv")[0].items()}


@cache
def xsampa_symbols() -> dict[str, str]:
    """The IPA for each symbol of X-SAMPA."""
    symbols = {row["X-SAMPA"]: row["IPA"] for row in _rows("ipa-xsampa.csv")}
    lacking = {"=\\": "ǂ", "v\\": "ʋ", "x\\": "ɧ", "I\\": "ɨ", "U\\": "ʉ", "_j": "ʲ", "_~": "̃", "_=": "̩"}
    lacking |= {"`": "˞", "_": "͡", "_<": "ˀ", "_R": "˩˥", "_F": "˥˩", '"': "ˈ", "-": ""}
    return symbols | lacking
