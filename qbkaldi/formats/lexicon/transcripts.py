"""From a transcript as people write it to the words of a lexicon.

The rules for prose are MFA's defaults.
"""

import re
import unicodedata
from collections.abc import Collection, Container, Iterable, Sequence
from functools import cached_property

from qbkaldi.formats.lexicon.dictionary import without_variant

BRACKETED = "[bracketed]"
LAUGHTER = "[laughter]"

Token = tuple[str, ...]
"""The lexicon's words for one written word: several where it has clitics, as `cat` and `'s`."""

_PUNCTUATION = '!"#$%&*+,.:;=?@\\|~¡¿«»،؟۔।–—―‚“”„‥…′″‹›→♪⟨⟩、。「」『』【】〝〟・'
_SPOKEN_SIGNS = ("&", "%", "+", "=", "@", "$")  # words, where they stand alone
_OPENING = re.escape("<[{(")
_CLOSING = re.escape(">]})")
_BRACKETS = re.compile(rf"[{_OPENING}][^{_OPENING}{_CLOSING}]*+[{_CLOSING}]+")
_CHUNK = re.compile(rf"(?:{_BRACKETS.pattern}|\S)+")
_PIECE = re.compile(
    rf"{_BRACKETS.pattern}|(?:(?!{_BRACKETS.pattern})[^\s{re.escape(_PUNCTUATION)}])+"
)
# The transcriber's best guess, in FAVE's and the LDC's manner.
_UNSURE = re.compile(r"\(\(([^()]*)\)\)")
_LAUGHS = ("laugh", "laughing", "laughs", "laughter", "lachen", "lg")
_JOINER = re.compile(r"(?<=\w)[-‐/](?=\w|$)")
_NO_WORD = "'-‐/<[{(>]})"
_MAX_CLITICS = 4  # on one word


def folded(text: str) -> str:
    """Composed, in small letters, and with plain apostrophes."""
    if text.isascii():
        return text.lower()
    small = unicodedata.normalize("NFKC", text).lower().replace("i\u0307", "i")
    return re.sub("[’‘]", "'", small)


def without_edges(words: Sequence[str], silent: Container[str]) -> list[str]:
    """Without the words for silence at both ends, for a lexicon that has silence there anyway."""
    kept = list(words)
    for end in (0, -1):
        if kept and kept[end] in silent:
            del kept[end]
    return kept


class Speller:
    """A word that the lexicon has as it is written is never changed.

    An unknown one comes back as it is written.
    """

    def __init__(self, words: Collection[str]) -> None:
        self._words = words
        # The first word that was found in another letter case.
        self.recased: tuple[str, str] | None = None
        # The first remark of several words that was taken for one noise.
        self.bracketed: str | None = None

    def of_words(self, words: Iterable[str]) -> list[Token]:
        """For a list of words. Only letter case and the form of accents and spaces are matched."""
        tokens: list[Token] = []
        for word in words:
            if word in self._words:
                tokens.append((word,))
            else:
                tokens += [(self._find(part) or part,) for part in word.split()]
        return tokens

    def of_prose(self, pieces: Sequence[str]) -> list[Token]:
        """Punctuation goes, and compounds and clitics are split where that leads to a
        known word.
        """
        if all(piece in self._words for piece in pieces):
            return [(piece,) for piece in pieces]
        text = _UNSURE.sub(lambda match: f" {match[1].strip() or BRACKETED} ", " ".join(pieces))
        return [token for chunk in _CHUNK.findall(text) for token in self._of_chunk(chunk)]

    @cached_property
    def _by_folded(self) -> dict[str, str]:
        """Of several spellings, the one in small letters counts, or else the first."""
        spellings: dict[str, str] = {}
        for word in self._words:
            key = folded(word)
            if key == word or key not in spellings:
                spellings[key] = word
        return spellings

    def _find(self, word: str) -> str | None:
        for form in (word, unicodedata.normalize("NFC", word), unicodedata.normalize("NFD", word)):
            if form in self._words:
                return form
        found = self._by_folded.get(folded(word))
        if found and not self.recased and found != folded(word):
            self.recased = (word, found)
        return found

    def _of_chunk(self, chunk: str) -> list[Token]:
        """Of a run of text between spaces."""
        for form in (chunk, without_variant(chunk), chunk.strip(_PUNCTUATION)):
            if form and (word := self._find(form)):
                return [(word,)]
        if chunk in _SPOKEN_SIGNS:
            return [(chunk,)]
        plain = re.sub("[’‘]", "'", unicodedata.normalize("NFKC", chunk))
        pieces = [
            piece for piece in _PIECE.findall(plain) if piece.strip(_NO_WORD) and piece != "<eps>"
        ]
        tokens = [token for piece in pieces for token in self._of_piece(piece)]
        if len(pieces) > 1 and not self._has_known(tokens) and not _BRACKETS.search(plain):
            return [(plain.strip(_PUNCTUATION),)]  # such as 3.5, or a colon for length
        return tokens

    def _of_piece(self, piece: str) -> list[Token]:
        if word := self._find(piece):
            return [(word,)]
        if _BRACKETS.fullmatch(piece):
            return [(self._noise(piece),)]
        parts = _JOINER.split(piece.strip("<[{(>]})"))
        tokens = [token for part in parts if part and (token := self._without_clitics(part))]
        return tokens if self._has_known(tokens) else [(piece,)]

    def _noise(self, remark: str) -> str:
        inside = remark[1:].rstrip(">]})")
        if len(inside.split()) > 1 and not self.bracketed:
            self.bracketed = remark
        word = LAUGHTER if inside.lower() in _LAUGHS else BRACKETED
        return self._find(word) or "_".join(remark.split())

    def _has_known(self, tokens: Sequence[Token]) -> bool:
        return any(word in self._words for token in tokens for word in token)

    def _without_clitics(self, word: str, room: int = _MAX_CLITICS) -> Token:
        """A clitic is an entry that ends or starts with an apostrophe, as `l'` and `'s`.

        Quotation marks go.
        """
        for bare in (word, word.removeprefix("'"), word.removesuffix("'"), word.strip("'")):
            if bare and (found := self._find(bare)):
                return (found,)
        word = word.strip("'")
        if "'" in word and room:
            first = word.find("'") + 1
            if clitic := self._find(word[:first]):
                return (clitic, *self._without_clitics(word[first:], room - 1))
            last = word.rfind("'")
            if clitic := self._find(word[last:]):
                return (*self._without_clitics(word[:last], room - 1), clitic)
        return (word,) if word else ()
