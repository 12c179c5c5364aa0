"""Reading a phone's name, in the IPA, ARPAbet or X-SAMPA, as a sequence of sounds."""

import re
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from qbkaldi.methods.phonetics.tables import Features, diacritic_features, letter_features, xsampa_symbols


@dataclass(frozen=True)
class Sound:
    letter: str
    features: Features  # the letter's, as its diacritics change them


@dataclass(frozen=True)
class Reading:
    """A diphthong or an affricate has several sounds. A mark of tone or stress that stands alone has none."""

    sounds: tuple[Sound, ...]
    prosody: str = ""  # the marks of stress and tone


def _pairs(text: str) -> dict[str, str]:
    return dict(pair.split("=") for pair in text.split())


_ARPABET = _pairs(
    """AA=ɑ AE=æ AH=ʌ AO=ɔ AW=aʊ AX=ə AXR=ɚ AX-H=ə̥ AY=aɪ EH=ɛ ER=ɝ EY=eɪ IH=ɪ IX=ɨ IY=i OH=ɒ OW=oʊ OY=ɔɪ UH=ʊ UW=u
    UX=ʉ EA=ɛə IA=ɪə UA=ʊə B=b CH=tʃ D=d DH=ð DX=ɾ EL=l̩ EM=m̩ EN=n̩ ENG=ŋ̩ F=f G=ɡ HH=h HV=ɦ JH=dʒ K=k L=l M=m N=n
    NG=ŋ NX=ɾ̃ P=p Q=ʔ R=ɹ S=s SH=ʃ T=t TH=θ V=v W=w WH=ʍ Y=j Z=z ZH=ʒ BCL=b̚ DCL=d̚ GCL=ɡ̚ KCL=k̚ PCL=p̚ TCL=t̚"""
)
_ARPABET_STRESS = {"": "", "0": ".", "1": "ˈ", "2": "ˌ"}
# Ligatures, look-alikes from keyboards, and letters that PanPhon lacks, in terms of what it has.
_RESPELT = _pairs(
    """g=ɡ '=ʼ ’=ʼ :=ː ʦ=ts ʣ=dz ʧ=tʃ ʤ=dʒ ʨ=tɕ ʥ=dʑ ɚ=ə˞ ɝ=ɜ˞ ᵻ=ɨ ᵿ=ʉ ɩ=ɪ ɷ=ʊ ǝ=ə ε=ɛ γ=ɣ φ=ɸ ı=ɪ ł=ɬ ƛ=tɬ ʜ=ħ
    ʢ=ʕ ʡ=ʔ ⱱ=ʋ ɿ=ɨ ʅ=ɨ ȵ=ɲ ƙ=kˀ ƥ=pˀ ƭ=tˀ ʱ=ʰ ̊=̥ ̍=̩ ̨=̃ ̱=̠ š=ʃ ž=ʒ č=tʃ ǰ=dʒ ñ=ɲ"""
)
_PRENASALS = {"ᵐ": "m", "ⁿ": "n", "ᵑ": "ŋ", "ᶮ": "ɲ", "ᶬ": "ɱ", "ᶯ": "ɳ"}
_PROSODY = set("ˈˌ.˥˦˧˨˩0123456789⁰¹²³⁴⁵⁶⁷⁸⁹↗↘ꜛꜜ̋́̄̀̏̂̌᷄᷅᷈")
_JOINERS = set("͜͡‿_")
_MARK_CATEGORIES = ("Mn", "Lm", "Sk")


def _letters_and_marks(name: str) -> str:
    """Accents come apart from their letters, except in letters such as ç."""
    text = ""
    for character in unicodedata.normalize("NFC", name):
        if character in letter_features() or character in _RESPELT:
            text += character
        else:
            text += unicodedata.normalize("NFD", character)
    if len(text) > 1 and text[0] in _PRENASALS:
        text = _PRENASALS[text[0]] + text[1:]
    return "".join(_RESPELT.get(character, character) for character in text)


def _with_features(sound: Sound, features: Features) -> Sound:
    return replace(sound, features={**sound.features, **features})


def read_ipa(name: str) -> Reading | None:
    """A diacritic that has no features, or that comes before its letter, is passed over."""
    sounds: list[Sound] = []
    prosody = ""
    for character in _letters_and_marks(name):
        if sounds and character == sounds[-1].letter:
            sounds[-1] = _with_features(sounds[-1], {"long": 1})
        elif character in letter_features():
            sounds.append(Sound(character, letter_features()[character]))
        elif character in _PROSODY:
            prosody += character
        elif character == "˞" and sounds:
            sounds[-1] = _with_features(sounds[-1], {"cor": 1})
        elif character not in _JOINERS and unicodedata.category(character) not in _MARK_CATEGORIES:
            return None
        elif sounds:
            sounds[-1] = _with_features(sounds[-1], diacritic_features().get(character, {}))
    if not sounds and name.isascii() and not prosody:
        return None
    return Reading(tuple(sounds), prosody)


def read_arpabet(name: str) -> Reading | None:
    match = re.fullmatch(r"([A-Z-]+)([012]?)", name.upper())
    if match is None or match[1] not in _ARPABET:
        return None
    ipa = "ə" if match[0] == "AH0" else _ARPABET[match[1]]
    return read_ipa(ipa + _ARPABET_STRESS[match[2]])


def read_xsampa(name: str) -> Reading | None:
    symbols = xsampa_symbols()
    rest = re.sub(r"_[0-9]*[1-9]$", "", name)  # a numbered tone
    tone = name[len(rest) :]
    ipa = ""
    while rest:
        symbol = max((symbol for symbol in symbols if rest.startswith(symbol)), key=len, default=None)
        if symbol is None:
            return None
        ipa += symbols[symbol]
        rest = rest.removeprefix(symbol)
    return read_ipa(ipa + tone)


NOTATIONS: dict[str, Callable[[str], Reading | None]] = {
    "the IPA": read_ipa,
    "X-SAMPA": read_xsampa,
    "ARPAbet": read_arpabet,
}


def notation_of(names: Collection[str]) -> str:
    """The notation that best explains a set of phones.

    Nearly any letters can be read as the IPA or X-SAMPA, so ARPAbet wins if it explains most phones and has a vowel.
    """
    counts = {}
    for notation, read in NOTATIONS.items():
        readings = [read(name) for name in names]
        counts[notation] = sum(bool(reading and reading.sounds) for reading in readings)
    has_vowel = any(name[0].upper() in "AEIOU" and read_arpabet(name) for name in names)
    if has_vowel and counts["ARPAbet"] >= 0.8 * len(names):
        return "ARPAbet"
    return max(counts, key=counts.__getitem__)
