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
