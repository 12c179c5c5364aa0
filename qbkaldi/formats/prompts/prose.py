"""From text as people write it, in any letter case and with punctuation, to a lexicon's words."""

import re
import unicodedata
from collections.abc import Collection
from itertools import chain

_APOSTROPHES = str.maketrans(dict.fromkeys("’‘ʼ`´", "'"))
_SPOKEN = "&%‰#@§"  # Unicode calls these punctuation, but a reader says them


def folded(text: str) -> str:
    """Ignores case, Unicode form, the kind of apostrophe and invisible characters."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_APOSTROPHES))
        text = "".join(letter for letter in text if unicodedata.category(letter) != "Cf")
    return text.casefold().replace("i\u0307", "i").replace("`", "'")


def _is_mark(letter: str) -> bool:
    return letter == "|" or (unicodedata.category(letter)[0] == "P" and letter not in _SPOKEN)


def _bare(text: str, keep: str = "") -> str:
    return text.strip("".join(letter for letter in text if _is_mark(letter) and letter not in keep))


class WordFinder(dict[str, tuple[str, ...]]):
    """Maps each run of text between spaces to its words.

    One that the lexicon lacks comes back in small letters.

    The spelling as it stands is preferred, and punctuation splits a run only if the lexicon lacks
    the whole.
    """

    def __init__(self, words: Collection[str]) -> None:
        self.known = frozenset(words)
        self._by_folded = {folded(word): word for word in sorted(words)}

    def words_of(self, text: str) -> tuple[str, ...]:
        return tuple(chain.from_iterable(map(self.__getitem__, text.split())))

    def __missing__(self, run: str) -> tuple[str, ...]:
        found = self._whole(run)
        if not found:
            spaced = "".join(
                " " if _is_mark(each) and each != "'" else each for each in folded(run)
            )
            for piece in spaced.split():
                found += self._whole(piece) or self._with_clitic(piece)
        self[run] = found
        return found

    def _whole(self, run: str) -> tuple[str, ...]:
        plain = run.translate(_APOSTROPHES)
        bare = _bare(plain)
        if not bare:
            return ()
        for form in (run, _bare(plain, ".'"), _bare(plain, "'"), bare):
            if form in self.known:
                return (form,)
            if word := self._by_folded.get(folded(form)):
                return (word,)
        return ()

    def _with_clitic(self, piece: str) -> tuple[str, ...]:
        """As `l'` and `homme`, or `cat` and `'s`, if the lexicon has both."""
        piece = piece.strip("'")
        for apostrophe in re.finditer("'", piece):
            for cut in apostrophe.span():  # before it, and after it
                if piece[:cut] in self._by_folded and piece[cut:] in self._by_folded:
                    return self._by_folded[piece[:cut]], self._by_folded[piece[cut:]]
        return (piece,) if piece else ()
