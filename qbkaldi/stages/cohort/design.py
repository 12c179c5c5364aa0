"""Settling what a cohort's speakers are measured against: anew, or as an earlier run did."""

import logging
import math
import shutil
from pathlib import Path

import numpy as np

from qbkaldi.engine.labelling import check_frames
from qbkaldi.formats.stored.cohorts import CohortFolder
from qbkaldi.formats.stored.features import features_of, other_features
from qbkaldi.formats.stored.phonetic_trees import read_phonetic_tree, shipped_phonetic_tree
from qbkaldi.methods.cohort.background import train_background
from qbkaldi.methods.cohort.members import design_cohort
from qbkaldi.methods.phones import derived_phonetic_tree
from qbkaldi.model.arrays import Floats
from qbkaldi.model.cohort import PhoneticTree
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.errors import InputError, UnusableUtterance
from qbkaldi.stages.cohort.members import shuffled
from qbkaldi.stages.cohort.run import CohortRun
from qbkaldi.stages.stamps import stamp

_BACKGROUND_FRAMES = 100_000
_BACKGROUND_SPEAKERS = 200
_log = logging.getLogger(__name__)


def settle_design(run: CohortRun, earlier: CohortFolder, work: CohortFolder) -> list[str]:
    """Put a design in `work`.

    Returns the speakers of `earlier` who are not in the data, and stay in the cohort.
    """
    settings = run.settings
    context = run.setup.context
    phonetic = _phonetic_tree(run)
    shape = phonetic.names, phonetic.nodes.parents.tolist(), phonetic.nodes.leaves.tolist()
    choices = stamp(context.system.fingerprint, shape, settings.classes, settings.components)
    others = [] if settings.afresh else _other_speakers(run, earlier)
    features = features_of(context.system.front_end)

    same_choices = not settings.afresh and _choices_of(earlier) == choices
    if same_choices and not other_features(earlier.features(), features):
        shutil.copyfile(earlier.design_path, work.design_path)
        return others
    if others:
        problem = (
            "was made with another model or other settings, "
            f"and {len(others)} of its speakers are not in DATA."
        )
        raise InputError(
            earlier.path, problem, "Name another folder, or give --afresh to drop them."
        )
    if not settings.afresh and earlier.design_path.exists():
        _log.info(
            "%s was made with another model or other settings, so it is made afresh.", earlier.path
        )

    frames = _background_frames(run)
    # An unfinished run's background is of use only if it came from the same frames.
    unfinished = f"{choices}/{stamp(frames.sum(axis=0, dtype=np.float64).tolist())}"
    if _stamp_of(work) != unfinished:
        background = train_background(frames, settings.components)
        design = design_cohort(context, phonetic, background, settings.classes)
        work.write_design(design, unfinished, features)
    return []


def _phonetic_tree(run: CohortRun) -> PhoneticTree:
    phones = run.setup.system.phones
    if run.settings.tree:
        return read_phonetic_tree(Path(run.settings.tree), phones)
    if shipped := shipped_phonetic_tree(phones):
        return shipped
    _log.info(
        "None of our phonetic trees knows these phones, "
        "so the classes are derived from the model (see --tree)."
    )
    return derived_phonetic_tree(run.setup.context)


def _other_speakers(run: CohortRun, earlier: CohortFolder) -> list[str]:
    try:
        known = list(earlier.stamps())
    except InputError:  # the summary is lost, and is about to be made again
        known = earlier.speakers_with_files()
    return [speaker for speaker in known if speaker not in run.corpus.speakers]


def _stamp_of(folder: CohortFolder) -> str:
    try:
        return folder.design()[1]
    except InputError:
        return ""


def _choices_of(folder: CohortFolder) -> str:
    return _stamp_of(folder).partition("/")[0]


def _background_frames(run: CohortRun) -> Floats:
    """An equal share from each of many speakers."""
    corpus = run.corpus
    parts: list[Floats] = []
    first_reason = None
    speakers = shuffled(corpus.speakers)[:_BACKGROUND_SPEAKERS]
    for speaker in speakers:
        room = _BACKGROUND_FRAMES // len(speakers)
        for name in shuffled(corpus.speakers[speaker]):
            try:
                frames = corpus.frames(name)
                check_frames(Utterance(name, frames), run.setup.system.model.dim)
            except UnusableUtterance as reason:
                first_reason = first_reason or reason
                continue
            step = math.ceil(len(frames) / room)
            parts.append(frames[::step].copy())
            room -= len(frames)
            if room <= 0:
                break
    if not parts:
        raise InputError(
            run.request.data, f"none of its utterances could be used. {first_reason or ''}".strip()
        )
    return np.concatenate(parts)
