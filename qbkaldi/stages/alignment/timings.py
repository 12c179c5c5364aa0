"""From frames to seconds, and each speaker's timings as a piece of the output."""

import json
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qbkaldi.formats.disk.files import replace_on_success
from qbkaldi.formats.speech.listing import Place
from qbkaldi.model.arrays import Floats
from qbkaldi.model.corpus import Corpus
from qbkaldi.model.lexicon import without_position
from qbkaldi.model.segmentation import AlignedUtterance
from qbkaldi.model.system import System
from qbkaldi.model.timing import PAUSE, Timing
from qbkaldi.stages.inputs.corpus import FrontEndCorpus

_USUAL_WINDOW = 0.025  # seconds, where the model does not say


class Timed(NamedTuple):
    utterance: str
    timing: Timing
    uncertainty: float | None = None  # the mean error to be expected of its boundaries, in seconds


def places_of(corpus: Corpus) -> Mapping[str, Place]:
    """Each with its speaker.

    An utterance that its corpus does not place is a recording of its own.
    """
    known = corpus.listing.places() if isinstance(corpus, FrontEndCorpus) else {}
    places = {}
    for speaker, names in corpus.speakers.items():
        for name in names:
            place = known.get(name) or Place((name,))
            places[name] = place._replace(speaker=place.speaker or speaker)
    return places


def frame_centres(system: System, n_frames: int) -> Floats:
    analysis = system.front_end.analysis
    first = analysis.centre_seconds if analysis else max(_USUAL_WINDOW, system.frame_seconds) / 2
    return first + np.arange(n_frames) * system.frame_seconds


def seconds_of(place: Place, system: System, n_frames: int) -> float:
    """How long an utterance is, as far as can be told without its audio."""
    if end := place.end or place.duration:
        return end - place.start
    centres = frame_centres(system, max(n_frames, 1))
    return float(centres[-1] + max(centres[0], system.frame_seconds / 2))


def timing_on_frames(aligned: AlignedUtterance) -> Timing:
    """Frame `n` starts `n` shifts into the utterance, as in Kaldi's CTM files and in MFA."""
    system = aligned.system
    segments = aligned.phones()
    pauses = {system.phones.names[phone] for phone in system.pauses}
    noises = {system.phones.names[phone] for phone in system.phones.silence} - pauses
    phones = [PAUSE if each.text in pauses else without_position(each.text) for each in segments]
    starts = [each.start for each in segments]
    words = [
        (text, bisect_left(starts, start), bisect_left(starts, end))
        for text, start, end in aligned.words()
    ]

    vague = np.array([each.text in noises for each in segments])
    for gap in aligned.gaps:
        vague[bisect_left(starts, gap.start) : bisect_left(starts, gap.end)] = True
    for _, first, end in words:
        if all(phone == PAUSE for phone in phones[first:end]):  # a word that stands for silence
            vague[first:end] = True

    is_blank = np.array([phone == PAUSE for phone in phones]) & ~vague
    kept = ~(is_blank & np.append(is_blank[1:], False))
    ends = np.array([each.end for each in segments]) * system.frame_seconds
    return Timing(phones, ends, vague, words).selected(kept)


def timing_between_frames(aligned: AlignedUtterance, seconds: float) -> Timing:
    """A boundary lies halfway between the centres of two frames' windows."""
    timing = timing_on_frames(aligned)
    delay = frame_centres(aligned.system, 1)[0] - aligned.system.frame_seconds / 2
    ends = np.append(np.clip(timing.ends[:-1] + delay, 0, seconds), seconds)
    return Timing(timing.phones, ends, timing.vague, timing.words)


def write_timed(path: Path, timings: Iterable[Timed]) -> None:
    with replace_on_success(path) as file:
        for name, timing, uncertainty in timings:
            fields = (
                name,
                timing.phones,
                timing.ends.tolist(),
                timing.vague.tolist(),
                timing.words,
                uncertainty,
            )
            file.write(json.dumps(fields).encode() + b"\n")


def read_timed(path: Path) -> Iterator[Timed]:
    with path.open("rb") as file:
        for line in file:
            name, phones, ends, vague, words, uncertainty = json.loads(line)
            yield Timed(name, Timing(phones, np.array(ends), np.array(vague), words), uncertainty)
