"""For a phone of one language, the phones of another that sound most like it."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby

from qbkaldi.methods.phonetics.notations import Reading, Sound
from qbkaldi.methods.phonetics.tables import feature_weights, letter_features

# The IPA's chart of vowels, as (openness, backness) from 0 to 1. Binary features cannot tell [a] from [æ].
_CHART = {
    "iy": (0.0, 0.0),
    "ɨʉ": (0.0, 0.5),
    "ɯu": (0.0, 1.0),
    "ɪʏ": (0.2, 0.2),
    "ʊ": (0.2, 0.8),
    "eø": (0.35, 0.1),
    "ɘɵ": (0.35, 0.55),
    "ɤo": (0.35, 1.0),
    "ə": (0.5, 0.6),
    "ɛœ": (0.6, 0.2),
    "ɜɞ": (0.6, 0.6),
    "ʌ": (0.65, 0.75),
    "ɔ": (0.65, 1.0),
    "æ": (0.85, 0.25),
    "ɐ": (0.8, 0.65),
    "aɶ": (1.0, 0.65),
    "ɑɒ": (1.0, 1.0),
}
_PLACES = {letter: place for letters, place in _CHART.items() for letter in letters}
_CHARTED = ("hi", "lo", "back", "tense", "lab", "ant", "distr", "delrel")
# PanPhon's weights follow phonology. These features matter more, or less, for what a sound's spectrum is like.
_HEARD = {"voi": 0.5, "nas": 1.0, "lat": 0.5, "strid": 0.375, "cor": 0.375, "cons": 0.25, "long": 0.0625}
_NASAL_VOWEL = 0.125
# Sounds that pattern with one class and sound like another.
_SOUNDS_LIKE = {"ɾ": "d", "ɽ": "d", "r": "ɹ", "ʀ": "ɹ", "ʁ": "ɹ", "ʕ": "ɦ", "ħ": "h", "x": "h", "χ": "h", "ç": "ʃ"}
_SOUNDS_LIKE |= {"ɕ": "ʃ", "ʑ": "ʒ", "ʂ": "ʃ", "ʐ": "ʒ", "ɬ": "ʃ", "ɮ": "ʒ", "ʝ": "j", "ɣ": "ɡ", "ʔ": "k", "ɦ": "h"}
_SOUNDS_LIKE |= {"ɲ": "n", "ɻ": "ɹ", "ɹ": "r"}
_LIKENESS = 0.3  # the distance to such a sound
_OTHER_LETTER = 0.02
_EXTRA_PHONE = 0.2
_GLIDE = 0.5  # the weight of a diphthong's second vowel, where it stands for a plain vowel
_OTHER_PROSODY = 0.01


def _is_vowel(sound: Sound) -> bool:
    return sound.letter in _PLACES


def distance(wanted: Sound, offered: Sound) -> float:
    """0 for the same sound, and about 1 between classes such as stops and nasals."""
    direct = _feature_distance(wanted, offered)
    like = _SOUNDS_LIKE.get(wanted.letter)
    if like is None:
        return direct
    return min(direct, _LIKENESS + _feature_distance(Sound(like, letter_features()[like]), offered))


def _feature_distance(wanted: Sound, offered: Sound) -> float:
    weights = feature_weights() | _HEARD
    total = _OTHER_LETTER * (wanted.letter != offered.letter)
    if _is_vowel(wanted) and _is_vowel(offered):
        total += math.dist(_PLACES[wanted.letter], _PLACES[offered.letter])
        weights |= dict.fromkeys(_CHARTED, 0.0) | {"nas": _NASAL_VOWEL, "syl": _NASAL_VOWEL}
    elif not _is_vowel(wanted) and not _is_vowel(offered):
        weights["syl"] = _NASAL_VOWEL
    else:
        total += 1.0
    for feature, weight in weights.items():
        total += weight * abs(wanted.features[feature] - offered.features[feature]) / 2
    return total


def _cost(wanted: Sequence[Sound], offered: Sequence[Sound]) -> float:
    """Of letting one phone stand for some sounds."""
    if len(wanted) == len(offered):
        return sum(map(distance, wanted, offered))
    if len(wanted) == 1 and all(map(_is_vowel, (*wanted, *offered))):
        first = distance(wanted[0], offered[0])
        last = distance(wanted[0], offered[-1])
        return first + _GLIDE * last + _OTHER_LETTER
    return math.inf


def _in_sequence(sounds: Sequence[Sound]) -> list[Sound]:
    """Two closures of one kind, as in [k͡p], are made at once, and the second is the one that is heard."""
    kept: list[Sound] = []
    for sound in sounds:
        if kept and _closure(sound) and _closure(sound) == _closure(kept[-1]):
            kept.pop()
        kept.append(sound)
    return kept


def _closure(sound: Sound) -> tuple[int, int] | None:
    features = letter_features()[sound.letter]
    return (features["nas"], features["voi"]) if features["cont"] < 0 else None


def nearest_phones(wanted: Reading, offered: Mapping[str, Reading]) -> list[str]:
    """The cheapest sequence of `offered` phones that covers the sounds. Of equals, the first offered is taken."""
    sounds = _in_sequence(wanted.sounds)
    best: list[tuple[float, list[str]]] = [(0.0, [])]  # for each number of sounds covered
    for end in range(1, len(sounds) + 1):
        choices = []
        for start, (cost_before, names_before) in enumerate(best):
            for name, reading in offered.items():
                cost = _cost(sounds[start:end], _in_sequence(reading.sounds)) + _EXTRA_PHONE
                cost += _OTHER_PROSODY * _prosody_distance(wanted.prosody, reading.prosody)
                choices.append((cost_before + cost, [*names_before, name]))
        best.append(min(choices, key=lambda choice: choice[0]))
    return [name for name, _ in groupby(best[-1][1])]


def _prosody_distance(wanted: str, offered: str) -> float:
    """A vowel whose stress is not given is nearest to a stressed one, which is the least reduced."""
    if wanted == offered:
        return 0.0
    return 0.5 if offered in ("", "ˈ") else 1.0
