"""Learning what the speakers of a sample share."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.methods.boundaries.placing import learn_sounds
from qbkaldi.methods.boundaries.supervising import Supervisor
from qbkaldi.methods.fit.screen import Screen
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.errors import UnusableUtterance
from qbkaldi.model.fit import UtteranceFit
from qbkaldi.stages.alignment.clips import Clips
from qbkaldi.stages.alignment.placer import Placer, inventory_of
from qbkaldi.stages.alignment.summary import aligned_utterance
from qbkaldi.stages.alignment.timings import frame_centres
from qbkaldi.stages.screening import screened_speaker
from qbkaldi.stages.setup import Setup
from qbkaldi.stages.supervision import Supervision, readable

Sample = Mapping[str, Sequence[Utterance]]
Fits = dict[str, list[UtteranceFit]]

_log = logging.getLogger(__name__)


def trusted_sample(
    drawn: Mapping[str, Sequence[str]], screen: Screen, clips: Clips
) -> tuple[Sample, Fits]:
    """Without what is doubtful or cannot be read.

    The corrected utterances are labelled by their corrections.

    Also gives the fits of the speakers who were screened in full.
    """
    supervision = Supervision(clips.corpus)
    supervisor = Supervisor(clips.system)
    sample = {}
    fits = {}
    for speaker, names in drawn.items():
        corrected = [name for name in names if clips.corrections and name in clips.corrections]
        rest = [name for name in names if name not in corrected]
        utterances = list(_supervised(corrected, clips, supervisor))
        if rest:
            heard = screened_speaker(screen, supervision, rest)
            utterances += readable(heard.usable)  # aligning announces the others
            if len(rest) == len(clips.corpus.speakers[speaker]):
                fits[speaker] = heard.fits
        if utterances:
            sample[speaker] = utterances
    return sample, fits


def _supervised(names: Sequence[str], clips: Clips, supervisor: Supervisor) -> Iterator[Utterance]:
    for name in names:
        with suppress(UnusableUtterance):
            utterance = Utterance(name, clips.corpus.frames(name), clips.corpus.words(name))
            timing = clips.corrections and clips.corrections.timing(name, clips.seconds(utterance))
            if timing and len(utterance.frames):
                times = frame_centres(clips.system, len(utterance.frames))
                yield replace(
                    utterance, posteriors=supervisor.labels(utterance.frames, times, timing)
                )


def learn_placer(
    sample: Sample, adaptations: Mapping[str, Adaptation], setup: Setup, clips: Clips
) -> Placer | None:
    """None if nothing can be aligned."""
    from_audio = any(clips.wave(utterances[0]) for utterances in sample.values())
    versions = []
    speakers = []
    for speaker, adaptation in adaptations.items():
        likelihoods = Likelihoods(adaptation.model, adaptation.transform)
        own = []
        for utterance in sample[speaker]:
            aligned = None
            if utterance.words:
                with suppress(UnusableUtterance):
                    aligned = aligned_utterance(utterance, speaker, setup.labeller, likelihoods)
            own.append(clips.of(utterance, aligned, from_audio))
        versions.append(own)
        if best := [each.best for each in own if each.best]:
            speakers.append(best)
    if not speakers:
        return None
    if not from_audio:
        _log.info(
            "There is no audio, so boundaries are placed by the stored features, and less exactly."
        )
    inventory = inventory_of(setup.system)
    return Placer(inventory, from_audio, learn_sounds(speakers, inventory)).taught(versions)
