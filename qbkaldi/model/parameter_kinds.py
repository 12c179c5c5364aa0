"""Parameter kinds, such as MFCC_0_D_A: what the columns of a frame hold."""

from dataclasses import dataclass

_BASES = "WAVEFORM LPC LPREFC LPCEPSTRA LPDELCEP IREFC MFCC FBANK MELSPEC USER DISCRETE PLP"
BASES = tuple(_BASES.split())
_BASE_BITS = 0x3F
_FLAGS = {letter: 0x40 << place for place, letter in enumerate("ENDACZK0VT")}


@dataclass(frozen=True)
class Kind:
    base: str
    qualifiers: frozenset[str] = frozenset()

    @classmethod
    def from_name(cls, name: str) -> "Kind | None":
        base, *qualifiers = name.upper().split("_")
        if base in BASES and _FLAGS.keys() >= set(qualifiers):
            return cls(base, frozenset(qualifiers))
        return None

    @classmethod
    def from_code(cls, code: int) -> "Kind | None":
        base = code & _BASE_BITS
        if base >= len(BASES):
            return None
        qualifiers = frozenset(letter for letter, flag in _FLAGS.items() if code & flag)
        return cls(BASES[base], qualifiers)

    @property
    def code(self) -> int:
        return BASES.index(self.base) + sum(_FLAGS[letter] for letter in self.qualifiers)

    @property
    def order(self) -> int:
        """How many derivatives follow the statics."""
        return len(self.qualifiers & set("DAT"))

    @property
    def content(self) -> "Kind":
        """Without the qualifiers that only say how a file is stored."""
        return Kind(self.base, self.qualifiers - set("CK"))

    def __contains__(self, qualifier: str) -> bool:
        return qualifier in self.qualifiers

    def __str__(self) -> str:
        return "_".join([self.base, *(letter for letter in "EDNATCKZ0V" if letter in self)])


USER = Kind("USER")
