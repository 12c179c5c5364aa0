"""What a speaker's first utterances show: which sounds go wrong, which states have been heard, and
the pace.
"""

from dataclasses import dataclass, fields

import numpy as np
from rapidfuzz.distance import Levenshtein

from qbkaldi.engine.labelling import Labeller
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.methods.selection.inventory import Inventory
from qbkaldi.methods.selection.phone_loop import PhoneLoop
from qbkaldi.model.alignment import split_into_phones
from qbkaldi.model.arrays import Floats, Ints
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.errors import UnusableUtterance

_USUAL_PAUSE = 0.5  # seconds around a sentence, until the speaker has been heard


@dataclass(frozen=True, eq=False)
class Hearing:
    """Counts over some utterances. They add."""

    said: Ints  # (n_sounds,)
    wrong: Ints  # (n_sounds,): of those said, the ones that the recogniser replaced or dropped
    visits: Ints  # (n_pdfs,), in speech
    utterances: int = 0
    speaking_frames: int = 0  # from each utterance's first sound to its last
    pause_frames: int = 0  # before and after that

    @classmethod
    def empty(cls, inventory: Inventory) -> "Hearing":
        none = np.zeros(inventory.n_sounds, np.int64)
        return cls(none, none, np.zeros(len(inventory.stays), np.int64))

    def __add__(self, other: "Hearing") -> "Hearing":
        return Hearing(
            *(getattr(self, field.name) + getattr(other, field.name) for field in fields(self))
        )

    def error_rates(self, strength: float) -> Floats:
        """By sound, as if each had been said `strength` more times at the speaker's overall rate.

        Never zero.
        """
        overall = (self.wrong.sum() + 0.5) / (self.said.sum() + 1)
        return (self.wrong + strength * overall) / (self.said + strength)

    def seconds_for(self, frames: Floats, inventory: Inventory) -> Floats:
        """How long this speaker would take over sentences that take the training
        speakers `frames`.
        """
        step = inventory.system.frame_seconds
        if not self.utterances:
            return frames * step + _USUAL_PAUSE
        pace = self.speaking_frames / (self.visits @ inventory.stays)
        return (frames * pace + self.pause_frames / self.utterances) * step


def listen(
    utterance: Utterance, likelihoods: Likelihoods, recogniser: Labeller, inventory: Inventory
) -> Hearing:
    """Compare the phones that the transcript aligns to with those that are recognised."""
    hmms = likelihoods.model.hmms
    labels = recogniser.label(utterance, likelihoods).ids
    spoken = inventory.spoken[hmms.label_phones[labels]]
    if not spoken.any():
        raise UnusableUtterance(
            utterance.id, "its transcript has no word of speech.", "Check the transcript."
        )

    path = recogniser.recognise(
        utterance.id, likelihoods.scores(utterance.frames), inventory.system.model
    )
    if isinstance(recogniser, PhoneLoop):
        recognised = path.words
    else:
        recognised = _phones(path.labels, inventory)

    said = inventory.speech_sounds(_phones(labels, inventory))
    wrong = said[missed(said, inventory.speech_sounds(recognised))]
    visited = hmms.label_pdfs[labels[spoken & ~hmms.label_is_loop[labels]]]
    speaking = int(np.ptp(np.flatnonzero(spoken))) + 1
    return Hearing(
        said=np.bincount(said, minlength=inventory.n_sounds),
        wrong=np.bincount(wrong, minlength=inventory.n_sounds),
        visits=np.bincount(visited, minlength=len(inventory.stays)),
        utterances=1,
        speaking_frames=speaking,
        pause_frames=len(labels) - speaking,
    )


def missed(said: Ints, recognised: Ints) -> list[int]:
    """The places in `said` of the substitutions and deletions.

    An insertion belongs to no sound that was said.
    """
    edits = Levenshtein.editops(said.tolist(), recognised.tolist())
    return [edit.src_pos for edit in edits if edit.tag != "insert"]


def _phones(labels: Ints, inventory: Inventory) -> Ints:
    spans = split_into_phones(inventory.system.model.hmms, labels)
    return np.array([span.phone for span in spans], np.int64)
