"""Broad classes of sounds, by which boundaries are told apart."""

from collections.abc import Collection

from qbkaldi.methods.phonetics.notations import NOTATIONS, notation_of

CLASSES = ("vowel", "approximant", "nasal", "fricative", "stop")
_OF_MANNER = {name: name for name in CLASSES} | {"sibilant": "fricative", "tap": "stop"}


def edge_classes(names: Collection[str]) -> dict[str, tuple[str, str]]:
    """The classes with which each phone starts and ends, for those that can be read. [tʃ] starts as
    a stop.
    """
    read = NOTATIONS[notation_of(names)]
    classes = {}
    for name in names:
        reading = read(name)
        if reading and reading.sounds:
            first = _OF_MANNER.get(reading.sounds[0].manner, "approximant")
            last = _OF_MANNER.get(reading.sounds[-1].manner, "approximant")
            classes[name] = first, last
    return classes
