"""Transcripts' words that look like the lexicon's, but were saved otherwise."""

import unicodedata
from collections.abc import Container, Sequence


def as_in_lexicon(words: Sequence[str], known: Container[str]) -> list[str]:
    """An unknown word may have its accents composed or not, or be several that a no-break or wide space parts."""
    parts = (part for word in words for part in ([word] if word.isascii() or word in known else word.split()))
    return [part if part.isascii() else _known_form(part, known) for part in parts]


def _known_form(word: str, known: Container[str]) -> str:
    forms = word, unicodedata.normalize("NFC", word), unicodedata.normalize("NFD", word)
    return next((form for form in forms if form in known), word)
