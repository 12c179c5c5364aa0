"""An acoustic model with all that belongs to it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.arrays import Floats, Ints
from qbkaldi.model.front_end import FrontEnd
from qbkaldi.model.lexicon import PAUSE_NAMES, Lexicon, PhoneSet, WordRules, without_position


@dataclass(frozen=True, eq=False)
class Lender:
    """The system whose states another has borrowed for other phones.

    Only it can be written to files.
    """

    system: "System"
    labels: Ints  # its label for each of the borrower's
    phone_map: Mapping[str, Sequence[str]]


@dataclass(frozen=True, eq=False)
class System:
    model: AcousticModel
    phones: PhoneSet
    lexicon: Lexicon | None = None
    # Only in a speaker-adaptively trained system: the same Gaussians, re-estimated for
    # untransformed frames.
    first_pass_model: AcousticModel | None = None
    occupancies: Floats | None = None  # (n_pdfs,): training frames
    frame_seconds: float = 0.01
    source: str = ""  # where it was read from, for messages
    # What a format needs to write it back, by format name.
    metadata: Mapping[str, Any] = field(default_factory=dict)
    front_end: FrontEnd = field(default_factory=FrontEnd)
    # For a plain dictionary; without any, those of Kaldi's recipes.
    word_rules: WordRules | None = None
    # Its own toolkit's, by the settings' fields.
    search_defaults: Mapping[str, float] = field(default_factory=dict)
    side_files: tuple[Path, ...] = ()  # read, though they may lie outside `source`
    lender: Lender | None = None  # if the phones are those of a phone map

    @cached_property
    def pauses(self) -> frozenset[int]:
        """The phones that stand between words, and belong to none. Noises do not."""
        names = self.phones.names
        pauses = {
            phone
            for phone in self.phones.silence
            if without_position(names[phone]).lower() in PAUSE_NAMES
        }
        if self.lexicon and self.lexicon.optional_silence:
            pauses.add(self.lexicon.optional_silence)
        if self.word_rules:
            pauses |= {self.word_rules.pause, self.word_rules.first, self.word_rules.last} - {0}
        return frozenset(pauses)

    @property
    def unadapted(self) -> AcousticModel:
        """The model for a speaker of whom nothing is known."""
        return self.first_pass_model or self.model

    @property
    def fingerprint(self) -> str:
        """Changes with any parameter of either model."""
        if self.first_pass_model is None:
            return self.model.fingerprint
        return f"{self.model.fingerprint}+{self.first_pass_model.fingerprint}"
