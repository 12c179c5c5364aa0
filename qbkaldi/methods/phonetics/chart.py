"""The chart of the International Phonetic Alphabet, with each letter's features."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

VOWEL = "vowel"


@dataclass(frozen=True)
class Sound:
    letter: str
    manner: str
    # Of a consonant, from 0 at the lips to 1 at the uvula; of a vowel, from 0 in front to 1 at the
    # back.
    place: float
    voiced: bool = True
    openness: float = 0.0  # of a vowel, from 0 to 1
    marks: frozenset[str] = frozenset()  # such as "round" and "long"


# fmt: off
#           lips  teeth dental ridge post-  alveolo- retro- palate velum uvula pharynx glottis
_PLACES =  (0.0,  0.08, 0.3,   0.38, 0.52,  0.55,    0.57,  0.68,  0.85, 1.0,  1.15,   1.25)
_CONSONANTS = {  # voiceless, then voiced
    "stop":      "pb  --  --  td  --  --  ʈɖ  cɟ  kɡ  qɢ  ʡ-  ʔ-",
    "nasal":     "-m  -ɱ  --  -n  --  -ȵ  -ɳ  -ɲ  -ŋ  -ɴ  --  --",
    "trill":     "-ʙ  --  --  -r  --  --  --  --  --  -ʀ  --  --",
    "tap":       "--  -ⱱ  --  -ɾ  --  --  -ɽ  --  --  --  --  --",
    "fricative": "ɸβ  fv  θð  --  --  --  --  çʝ  xɣ  χʁ  ħʕ  hɦ",
    "sibilant":  "--  --  --  sz  ʃʒ  ɕʑ  ʂʐ  ɧ-  --  --  --  --",
    "rhotic":    "--  --  --  -ɹ  --  --  -ɻ  --  --  --  --  --",
    "glide":     "--  -ʋ  --  --  --  --  --  -j  -ɰ  --  --  --",
    "lateral":   "--  --  --  -l  --  --  -ɭ  -ʎ  -ʟ  --  --  --",
}
_VOWELS = {  # unrounded, then rounded: (openness, backness)
    "iy": (0.0, 0.0),                          "ɨʉ": (0.0, 0.5),                           "ɯu": (0.0, 1.0),
                       "ɪʏ": (0.2, 0.2),                            "-ʊ": (0.2, 0.8),
    "eø": (0.35, 0.1),                         "ɘɵ": (0.35, 0.55),                         "ɤo": (0.35, 1.0),
                                               "ə-": (0.5, 0.6),
    "ɛœ": (0.6, 0.2),                          "ɜɞ": (0.6, 0.6),    "ʌ-": (0.65, 0.75),    "-ɔ": (0.65, 1.0),
    "æ-": (0.85, 0.25),                        "ɐ-": (0.8, 0.65),
                                               "aɶ": (1.0, 0.65),                          "ɑɒ": (1.0, 1.0),
}
# fmt: on
_OTHERS = {  # by the letter whose cell they share, and what sets them apart
    "round": "w=ɰ ɥ=j",
    "glottal": "ɓ=b ɗ=d ʄ=ɟ ɠ=ɡ ʛ=ɢ ƥ=p ƭ=t ƙ=k ʜ=ħ ʢ=ʕ",
    "click": "ʘ=p ǀ=t ǃ=t ǁ=t ǂ=c",
    "lateral": "ɬ=ʃ ɮ=ʒ ɺ=ɾ",
    "velar": "ɫ=l",
}

DIACRITICS = {
    "ː": "long",
    "ʰ": "aspirated",
    "ʱ": "aspirated",
    "̤": "aspirated",
    "ʼ": "glottal",
    "ˀ": "glottal",
    "̰": "glottal",
    "ʷ": "round",
    "ʲ": "palatal",
    "ˠ": "velar",
    "ˤ": "velar",
    "̴": "velar",
    "̃": "nasal",
    "̨": "nasal",
    "˞": "rhotic",
    "̩": "syllabic",
    "̍": "syllabic",
    "̪": "dental",
    "̚": "unreleased",
}
"""The marks that they give. Other diacritics are too fine to choose a phone by."""

VOICING = {"̥": False, "̊": False, "̬": True}


def _sounds() -> Iterator[Sound]:
    for manner, row in _CONSONANTS.items():
        for place, (voiceless, voiced) in zip(_PLACES, map(tuple, row.split()), strict=True):
            yield Sound(voiceless, manner, place, voiced=False)
            yield Sound(voiced, manner, place)
    for letters, (openness, backness) in _VOWELS.items():
        yield Sound(letters[0], VOWEL, backness, openness=openness)
        yield Sound(letters[1], VOWEL, backness, openness=openness, marks=frozenset({"round"}))


def _letters() -> dict[str, Sound]:
    letters = {sound.letter: sound for sound in _sounds() if sound.letter != "-"}
    for mark, pairs in _OTHERS.items():
        for letter, _, base in map(tuple, pairs.split()):
            letters[letter] = replace(letters[base], letter=letter, marks=frozenset({mark}))
    return letters


LETTERS = _letters()
