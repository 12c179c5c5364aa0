"""Reading a phone's name, in the IPA, ARPAbet or X-SAMPA, as a sequence of sounds."""

import re
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from qbkaldi.methods.phonetics.chart import DIACRITICS, LETTERS, VOICING, Sound


@dataclass(frozen=True)
class Reading:
    """A diphthong or an affricate has several sounds.

    A mark of tone or stress that stands alone has none.
    """

    sounds: tuple[Sound, ...]
    prosody: str = ""  # the marks of stress and tone


def _pairs(text: str) -> dict[str, str]:
    return {name: value for name, _, value in (pair.rpartition("=") for pair in text.split())}


_ARPABET = _pairs(
    """AA=ɑ AE=æ AH=ʌ AO=ɔ AW=aʊ AX=ə AXR=ɚ AX-H=ə̥ AY=aɪ EH=ɛ ER=ɝ EY=eɪ IH=ɪ IX=ɨ IY=i OH=ɒ OW=oʊ OY=ɔɪ UH=ʊ UW=u
    UX=ʉ EA=ɛə IA=ɪə UA=ʊə B=b CH=tʃ D=d DH=ð DX=ɾ EL=l̩ EM=m̩ EN=n̩ ENG=ŋ̩ F=f G=ɡ HH=h HV=ɦ JH=dʒ K=k L=l M=m N=n
    NG=ŋ NX=ɾ̃ P=p Q=ʔ R=ɹ S=s SH=ʃ T=t TH=θ V=v W=w WH=ʍ Y=j Z=z ZH=ʒ BCL=b̚ DCL=d̚ GCL=ɡ̚ KCL=k̚ PCL=p̚ TCL=t̚"""
)
_ARPABET_STRESS = {"": "", "0": ".", "1": "ˈ", "2": "ˌ"}
_XSAMPA = {letter: letter for letter in "abcdefhijklmnopqrstuvwxyz."} | _pairs(
    r"""g=ɡ A=ɑ B=β C=ç D=ð E=ɛ F=ɱ G=ɣ H=ɥ I=ɪ J=ɲ K=ɬ L=ʎ M=ɯ N=ŋ O=ɔ P=ʋ Q=ɒ R=ʁ S=ʃ T=θ U=ʊ V=ʌ W=ʍ X=χ Y=ʏ Z=ʒ
    @=ə {=æ }=ʉ 1=ɨ 2=ø 3=ɜ 4=ɾ 5=ɫ 6=ɐ 7=ɤ 8=ɵ 9=œ &=ɶ ?=ʔ t`=ʈ d`=ɖ n`=ɳ l`=ɭ r`=ɽ s`=ʂ z`=ʐ r\`=ɻ h\=ɦ j\=ʝ l\=ɺ
    p\=ɸ r\=ɹ s\=ɕ v\=ʋ x\=ɧ z\=ʑ B\=ʙ G\=ɢ H\=ʜ I\=ɨ J\=ɟ K\=ɮ L\=ʟ M\=ɰ N\=ɴ O\=ʘ R\=ʀ U\=ʉ X\=ħ @\=ɘ 3\=ɞ ?\=ʕ
    <\=ʢ >\=ʡ !\=ǃ |\=ǀ |\|\=ǁ =\=ǂ :=ː :\=ˑ "=ˈ %=ˌ '=ʲ `=˞ ~=̃ ==̩ _=͡ -= _h=ʰ _w=ʷ _j=ʲ _G=ˠ _?\=ˤ _>=ʼ _<=ˀ _0=̥
    _v=̬ _t=̤ _k=̰ _d=̪ _~=̃ _==̩ _}=̚ _e=̴ _T=˥ _H=˦ _M=˧ _L=˨ _B=˩ _R=˩˥ _F=˥˩ _a= _m= _N= _O= _c= _+= _-= _"= _x=
    _^= _r= _o= _n= _l= _A= _q= _X="""
)
# Ligatures, look-alikes from keyboards, and letters of other traditions.
_RESPELT = _pairs(
    """g=ɡ '=ʼ ’=ʼ :=ː ʦ=ts ʣ=dz ʧ=tʃ ʤ=dʒ ʨ=tɕ ʥ=dʑ ɚ=ə˞ ɝ=ɜ˞ ʍ=w̥ ᵻ=ɨ ᵿ=ʉ ɩ=ɪ ɷ=ʊ ǝ=ə ε=ɛ γ=ɣ φ=ɸ ı=ɪ ł=ɬ ƛ=tɬ
    ɿ=ɨ ʅ=ɨ š=ʃ ž=ʒ č=tʃ ǰ=dʒ ñ=ɲ"""
)
_PRENASALS = {"ᵐ": "m", "ⁿ": "n", "ᵑ": "ŋ", "ᶮ": "ɲ", "ᶬ": "ɱ", "ᶯ": "ɳ"}
_PROSODY = set("ˈˌ.˥˦˧˨˩0123456789⁰¹²³⁴⁵⁶⁷⁸⁹↗↘ꜛꜜ̋́̄̀̏̂̌᷄᷅᷈")
_JOINERS = set("͜͡‿_")
_MARK_CATEGORIES = ("Mn", "Lm", "Sk")


def _letters_and_marks(name: str) -> str:
    """Accents come apart from their letters, except in letters such as ç."""
    text = ""
    for character in unicodedata.normalize("NFC", name):
        if character in LETTERS or character in _RESPELT:
            text += character
        else:
            text += unicodedata.normalize("NFD", character)
    if len(text) > 1 and text[0] in _PRENASALS:
        text = _PRENASALS[text[0]] + text[1:]
    return "".join(_RESPELT.get(character, character) for character in text)


def _with_diacritic(sound: Sound, diacritic: str) -> Sound:
    if diacritic in DIACRITICS:
        return replace(sound, marks=sound.marks | {DIACRITICS[diacritic]})
    return replace(sound, voiced=VOICING.get(diacritic, sound.voiced))


def read_ipa(name: str) -> Reading | None:
    """A diacritic that comes before its letter, is passed over."""
    sounds: list[Sound] = []
    prosody = ""
    for character in _letters_and_marks(name):
        if sounds and character == sounds[-1].letter:
            sounds[-1] = _with_diacritic(sounds[-1], "ː")
        elif character in LETTERS:
            sounds.append(LETTERS[character])
        elif character in _PROSODY:
            prosody += character
        elif character not in _JOINERS and unicodedata.category(character) not in _MARK_CATEGORIES:
            return None
        elif sounds:
            sounds[-1] = _with_diacritic(sounds[-1], character)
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
    rest = re.sub(r"_[0-9]*[1-9]$", "", name)  # a numbered tone
    tone = name[len(rest) :]
    ipa = ""
    while rest:
        symbol = max(
            (symbol for symbol in _XSAMPA if rest.startswith(symbol)), key=len, default=None
        )
        if symbol is None:
            return None
        ipa += _XSAMPA[symbol]
        rest = rest.removeprefix(symbol)
    return read_ipa(ipa + tone)


NOTATIONS: dict[str, Callable[[str], Reading | None]] = {
    "the IPA": read_ipa,
    "X-SAMPA": read_xsampa,
    "ARPAbet": read_arpabet,
}


def notation_of(names: Collection[str]) -> str:
    """The notation that best explains a set of phones.

    Nearly any letters can be read as the IPA or X-SAMPA, so ARPAbet wins if it explains most phones
    and has a vowel.
    """
    counts = {}
    for notation, read in NOTATIONS.items():
        readings = [read(name) for name in names]
        counts[notation] = sum(bool(reading and reading.sounds) for reading in readings)
    has_vowel = any(name[0].upper() in "AEIOU" and read_arpabet(name) for name in names)
    if has_vowel and counts["ARPAbet"] >= 0.8 * len(names):
        return "ARPAbet"
    return max(counts, key=counts.__getitem__)
