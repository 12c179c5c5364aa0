"""For a phone of one language, the phones of another that sound most like it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby

from qbkaldi.methods.phonetics.chart import LETTERS, VOWEL, Sound
from qbkaldi.methods.phonetics.notations import Reading

# Distances are judged by how alike spectra are. Manners that are not listed, and a vowel and a
# consonant, are further.
_NEAR_MANNERS = {
    frozenset(pair.split()): distance
    for distance, pairs in {
        0.3: ("fricative sibilant", "trill tap"),
        0.35: ("stop tap", "trill rhotic"),
        0.4: ("tap rhotic",),
        0.5: ("fricative glide", "rhotic lateral", "tap lateral", "trill lateral"),
        0.6: ("stop fricative", "rhotic glide", "lateral glide"),
        0.8: ("stop sibilant", "nasal lateral"),
    }.items()
    for pair in pairs
}
_OTHER_MANNER = 1.0
_VOWEL_AND_CONSONANT = 2.0
_VOICING = 0.4
_MARKS = {"round": 0.25, "rhotic": 0.4}
_OTHER_MARK = 0.1
_OTHER_LETTER = 0.02
# Sounds that stand in one part of the chart and sound like another.
_SOUNDS_LIKE = {
    "ɲ": "n",
    "ç": "ʃ",
    "ʝ": "j",
    "ʁ": "ɹ",
    "ɣ": "ɡ",
    "ɦ": "h",
    "ʕ": "h",
    "ɥ": "w",
    "j": "i",
    "w": "u",
}
_LIKENESS = 0.15  # the distance to such a sound
_EXTRA_PHONE = 0.1
_GLIDE = 0.5  # the weight of a diphthong's second vowel, where it stands for a plain vowel
_OTHER_PROSODY = 0.01


def _is_vowel(sound: Sound) -> bool:
    return sound.manner == VOWEL


def distance(wanted: Sound, offered: Sound) -> float:
    """0 for the same sound, and about 1 between classes such as stops and nasals."""
    direct = _chart_distance(wanted, offered)
    like = _SOUNDS_LIKE.get(wanted.letter)
    if like is None:
        return direct
    return min(
        direct, _LIKENESS + _chart_distance(replace(LETTERS[like], voiced=wanted.voiced), offered)
    )


def _chart_distance(one: Sound, other: Sound) -> float:
    total = math.dist((one.place, one.openness), (other.place, other.openness))
    if _is_vowel(one) != _is_vowel(other):
        total += _VOWEL_AND_CONSONANT
    elif one.manner != other.manner:
        total += _NEAR_MANNERS.get(frozenset({one.manner, other.manner}), _OTHER_MANNER)
    total += _VOICING * (one.voiced != other.voiced)
    total += sum(_MARKS.get(mark, _OTHER_MARK) for mark in sorted(one.marks ^ other.marks))
    return total + _OTHER_LETTER * (one.letter != other.letter)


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
    """Two closures of one kind, as in [k͡p], are made at once, and the second is the
    one that is heard.
    """
    kept: list[Sound] = []
    for sound in sounds:
        if kept and sound.manner in ("stop", "nasal") and kept[-1].manner == sound.manner:
            kept.pop()
        kept.append(sound)
    return kept


def nearest_phones(wanted: Reading, offered: Mapping[str, Reading]) -> list[str]:
    """The cheapest sequence of `offered` phones that covers the sounds.

    Of equals, the first offered is taken.
    """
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
    """A vowel whose stress is not given is nearest to a stressed one, which is the
    least reduced.
    """
    if wanted == offered:
        return 0.0
    return 0.5 if offered in ("", "ˈ") else 1.0
