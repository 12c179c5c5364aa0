"""A speaker's models and transforms, read back as an adaptation of the system that they
were made from.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from qbkaldi.formats.htk.acoustic import Origin
from qbkaldi.formats.htk.definitions import read_model_set
from qbkaldi.formats.htk.modelset import ModelSet
from qbkaldi.formats.htk.transforms import read_adaptation
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.transforms import Transform


def read_frame_transform(path: Path, model: AcousticModel) -> Transform | None:
    origin: Origin = model.metadata["htk"]
    return read_adaptation(path, model, origin.models, aliases=origin.aliases).transform


def with_parameters_of(path: Path, model: AcousticModel) -> AcousticModel:
    """`model` with the Gaussians and the transitions of the models of the same names in `path`."""
    origin: Origin = model.metadata["htk"]
    other = read_model_set([path])
    mixtures = _mixtures(other, origin.models)
    if mixtures is None:
        raise InputError(
            path,
            "has other models or states than the system.",
            "Name as SRC the one that was adapted.",
        )
    return replace(model, mixtures=mixtures, log_probs=_log_probs(other, model, origin))


def _mixtures(other: ModelSet, own: ModelSet) -> Mixtures | None:
    """The Gaussians of `other` in the order of `own`, or None if they do not correspond."""
    if (
        other.models.keys() != own.models.keys()
        or other.mixtures.means.shape != own.mixtures.means.shape
    ):
        return None

    places = {name: pdf for pdf, name in other.state_names.items()}
    pdfs = np.array(
        [places.get(own.state_names.get(pdf, ""), -1) for pdf in range(own.mixtures.n_pdfs)]
    )
    for name, physical in own.models.items():
        if len(physical.pdfs) != len(other.models[name].pdfs):
            return None
        pdfs[list(physical.pdfs)] = other.models[name].pdfs

    theirs = other.mixtures
    offsets = own.mixtures.offsets
    if (pdfs < 0).any() or not np.array_equal(np.diff(theirs.offsets)[pdfs], np.diff(offsets)):
        return None
    rows = np.arange(theirs.n_gaussians) + (theirs.offsets[pdfs] - offsets[:-1])[own.mixtures.pdfs]
    return replace(
        own.mixtures,
        weights=theirs.weights[rows],
        means=theirs.means[rows],
        variances=theirs.variances[rows],
    )


def _log_probs(other: ModelSet, model: AcousticModel, origin: Origin) -> Floats:
    hmms = model.hmms
    log_probs = model.log_probs.copy()
    for name, physical in origin.models.models.items():
        unit = origin.units.get(physical)
        if unit is None:
            continue
        topology = hmms.topologies[unit]
        transitions = other.matrices[other.models[name].matrix]
        # HTK's entry state, where the topology leaves it out
        skipped = len(transitions) - len(topology)
        for state, pdf in enumerate(physical.pdfs, 1 - skipped):
            first = hmms.first_labels[hmms.rows[unit, state, pdf, pdf]]
            targets = [target + skipped for target, _ in topology[state].arcs]
            probabilities = np.maximum(transitions[state + skipped, targets], 1e-30)
            log_probs[first : first + len(targets)] = np.log(probabilities)
    return log_probs
