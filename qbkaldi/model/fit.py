"""Whether an utterance's transcript is what was spoken."""

from dataclasses import dataclass, field

OK = "ok"
DOUBTFUL = "doubtful"
SKIPPED = "skipped"


@dataclass(frozen=True)
class UtteranceFit:
    """A fit of 0 is that of other words than were spoken.

    At 1, no sounds at all would fit the frames better.
    """

    utterance: str
    seconds: float = 0.0
    fit: float | None = None  # None where nothing was measured, as without a transcript
    verdict: str = OK
    reason: str = ""
    holds_speech: bool = True
    # Where another utterance's transcript fits instead: how many places later that one comes among
    # the speaker's.
    offset: int | None = None
    words: list[str] = field(default_factory=list)
    # None for a word that is unknown or took no frames.
    word_fits: list[float | None] = field(default_factory=list)
    unknown_words: list[str] = field(default_factory=list)
    # Where a long recording and its transcript part ways.
    untranscribed_seconds: float = 0.0
    n_unsaid: int = 0

    @property
    def gaps_left_out(self) -> str:
        """What adapting passes over in an utterance that it uses, or nothing."""
        if self.verdict != OK or not (self.untranscribed_seconds or self.n_unsaid):
            return ""
        return (
            f"{self.utterance} is adapted on without {self.untranscribed_seconds:.1f} s of talk "
            f"that its transcript lacks, and {self.n_unsaid} of its {len(self.words)} words that "
            "were not said; `qbkaldi align` shows where."
        )
