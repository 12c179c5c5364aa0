"""The units in which sentences, speech and errors are counted."""

from dataclasses import dataclass

import numpy as np

from qbkaldi.methods.base import Context
from qbkaldi.methods.phones import owners_of_pdfs, sound_numbers
from qbkaldi.model.acoustic import AcousticModel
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
        sounds = sound_numbers(context)
        names = {
            sound: base_phone(system.phones.names.get(phone, str(phone)))
            for phone, sound in enumerate(sounds)
        }

        quiet = list(system.phones.silence)
        if model.context:
            quiet += model.context.transparent
        spoken = np.isin(np.arange(len(sounds)), np.setdiff1d(hmms.state_phones, quiet))

        sound_and_state = np.column_stack([sounds[hmms.state_phones], hmms.states[:, 1]])
        sound_of_each_state = np.unique(sound_and_state, axis=0)[:, 0]
        pdf_phones, _ = owners_of_pdfs(context)
        return cls(
            system,
            names=[names[sound] for sound in sorted(names)],
            sounds=sounds,
            spoken=spoken,
            pdf_sounds=sounds[pdf_phones],
            n_states=np.bincount(sound_of_each_state, minlength=len(names)),
            stays=_stays(model),
        )

    @property
    def n_sounds(self) -> int:
        return len(self.names)

    def speech_sounds(self, phones: Ints) -> Ints:
        """The sounds of `phones`, without silence and noise."""
        return self.sounds[phones[self.spoken[phones]]]


def _stays(model: AcousticModel) -> Floats:
    """For each pdf, the mean over its states of the frames that their self-loops give."""
    hmms = model.hmms
    n_pdfs = model.mixtures.n_pdfs
    loop_probs = np.exp(model.log_probs) * hmms.label_is_loop
    loops = sum_by(hmms.label_rows[1:], loop_probs[1:], len(hmms.states))
    pdfs = hmms.states[:, 2]
    frames = sum_by(pdfs, 1 / np.maximum(1 - loops, 0.01), n_pdfs)
    return frames / np.maximum(np.bincount(pdfs, minlength=n_pdfs), 1)
