"""The units in which sentences, speech and errors are counted."""

from dataclasses import dataclass

import numpy as np

from qbkaldi.methods.base import Context
from qbkaldi.methods.phones import owners_of_pdfs, sound_numbers
from qbkaldi.model.arrays import Bools, Floats, Ints, sum_by
from qbkaldi.model.lexicon import base_phone
from qbkaldi.model.system import System


@dataclass(frozen=True, eq=False)
class Inventory:
    """A *sound* is a phone, whatever its stress and its position in the word."""

    system: System
    names: list[str]  # by sound
    sounds: Ints  # by phone
    spoken: Bools  # by phone: it takes frames, and is neither silence nor noise
    pdf_sounds: Ints  # (n_pdfs,)
    n_states: Ints  # (n_sounds,): emitting states in the sound's HMM
    stays: Floats  # (n_pdfs,): the frames that a visit to the pdf is expected to last

    @classmethod
    def of(cls, system: System) -> "Inventory":
        context = Context(system)
        model = system.model
        hmms = model.hmms
        n_pdfs = model.mixtures.n_pdfs
        sounds = sound_numbers(context)
        names = {sound: base_phone(system.phones.names.get(phone, str(phone))) for phone, sound in enumerate(sounds)}
        quiet = [*system.phones.silence, *(model.context.transparent if model.context else ())]
        spoken = np.isin(np.arange(len(sounds)), np.setdiff1d(hmms.state_phones, quiet))
        places = np.unique(np.column_stack([sounds[hmms.state_phones], hmms.states[:, 1]]), axis=0)
        loops = sum_by(hmms.label_rows[1:], (np.exp(model.log_probs) * hmms.label_is_loop)[1:], len(hmms.states))
        pdfs = hmms.states[:, 2]
        stays = sum_by(pdfs, 1 / np.maximum(1 - loops, 0.01), n_pdfs) / np.maximum(np.bincount(pdfs, None, n_pdfs), 1)
        pdf_sounds = sounds[owners_of_pdfs(context)[0]]
        n_states = np.bincount(places[:, 0], None, len(names))
        return cls(system, [names[sound] for sound in sorted(names)], sounds, spoken, pdf_sounds, n_states, stays)

    @property
    def n_sounds(self) -> int:
        return len(self.names)

    def speech_sounds(self, phones: Ints) -> Ints:
        """The sounds of `phones`, without silence and noise."""
        return self.sounds[phones[self.spoken[phones]]]
