"""Where a recording and its transcript part ways."""

from typing import NamedTuple


class Gap(NamedTuple):
    """Talk that the transcript lacks (`start:end`), and words not said (`first_word:end_word`).

    Either may be empty. Where both are not, something else was said in the place of those words.
    Where both are, it is only a place at which the recording is to be cut.
    """

    start: int
    end: int
    first_word: int
    end_word: int

    @property
    def has_talk(self) -> bool:
        return self.end > self.start

    @property
    def is_cut(self) -> bool:
        return not self.has_talk and not self.unsaid

    @property
    def unsaid(self) -> range:
        return range(self.first_word, self.end_word)
