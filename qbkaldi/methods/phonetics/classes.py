"""Broad classes of sounds, by which boundaries are told apart."""

from collections.abc import Collection

from qbkaldi.methods.phonetics.notations import NOTATIONS, Sound, notation_of

VOWEL, APPROXIMANT, NASAL, FRICATIVE, STOP = CLASSES = ("vowel", "approximant", "nasal", "fricative", "stop")


def _class_of(sound: Sound) -> str:
    features = sound.features
    if features["syl"] > 0 and features["cons"] < 0:
        return VOWEL
    if sound.letter in "hɦ":
        return FRICATIVE
    if features["cont"] < 0:
        return NASAL if features["nas"] > 0 and features["son"] > 0 else STOP
    return APPROXIMANT if features["son"] > 0 else FRICATIVE


def edge_classes(names: Collection[str]) -> dict[str, tuple[str, str]]:
    """The classes with which each phone starts and ends, for those that can be read. [tʃ] starts as a stop."""
    read = NOTATIONS[notation_of(names)]
    classes = {}
    for name in names:
        reading = read(name)
        if reading and reading.sounds:
            classes[name] = _class_of(reading.sounds[0]), _class_of(reading.sounds[-1])
    return classes
