"""Between HTK's model set and the internal model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from qbkaldi.formats.htk.config import Config
from qbkaldi.formats.htk.contexts import WORD_EDGE, Contexts
from qbkaldi.formats.htk.modelset import ModelSet, Physical
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.allophones import allophone
from qbkaldi.model.arrays import Floats
from qbkaldi.model.context_table import MISSING, ContextTable, width_of
from qbkaldi.model.hmms import HmmSet, HmmState, Topology

_EXIT = HmmState(None, None, ())


@dataclass(frozen=True, eq=False)
class Origin:
    """What a model was read from.

    It rides along as `metadata["htk"]`, so that the model can be written back.
    """

    models: ModelSet
    aliases: Mapping[str, str]  # the physical model of each logical name
    units: Mapping[Physical, int]
    config: Config
    n_from_trees: int
    # The list, trees, stats and config, by the name that a copy should take.
    side_texts: Mapping[str, str]


def topology_of(transitions: Floats) -> Topology:
    """HTK's entry state is left out where it leads to the first emitting state alone."""
    skipped = int(np.flatnonzero(transitions[0]).tolist() == [1])
    states = []
    for index in range(skipped, len(transitions) - 1):
        targets = np.flatnonzero(transitions[index]).tolist()
        arcs = tuple((to - skipped, float(transitions[index, to])) for to in targets)
        pdf_class = index - 1 if index else None
        states.append(HmmState(pdf_class, pdf_class, arcs))
    return (*states, _EXIT)


def build_model(
    models: ModelSet,
    aliases: Mapping[str, str],
    contexts: Contexts,
    config: Config,
    side_texts: Mapping[str, str],
) -> AcousticModel:
    """A unit is a phone with one transition matrix."""
    shapes: dict[bytes, Topology] = {}
    units: dict[tuple[int, bytes], int] = {}
    unit_of: dict[Physical, int] = {}
    entries: list[tuple[int, tuple[int, ...]]] = []
    grids = {}
    rows: set[tuple[int, ...]] = set()
    for phone, grid in contexts.grids.items():
        places = np.full(len(contexts.models) + 1, MISSING, np.int32)
        for index in np.unique(grid[grid != MISSING]).tolist():
            physical = contexts.models[index]
            shape = models.matrices[physical.matrix].tobytes()
            if shape not in shapes:
                shapes[shape] = topology_of(models.matrices[physical.matrix])
            unit = units.setdefault((phone, shape), len(units) + 1)
            unit_of.setdefault(physical, unit)
            first = len(shapes[shape]) - 1 - len(physical.pdfs)
            rows.update((unit, state, pdf, pdf) for state, pdf in enumerate(physical.pdfs, first))
            places[index] = len(entries)
            entries.append((unit, physical.pdfs))
        grids[phone] = places[grid]

    if edge := contexts.phones.ids.get(WORD_EDGE):
        shapes[b""] = (_EXIT,)
        grids[edge] = np.full((1, 1), len(entries))
        entries.append((units.setdefault((edge, b""), len(units) + 1), ()))

    hmms = HmmSet(
        {unit: shapes[shape] for (_, shape), unit in units.items()},
        np.array(sorted(rows), np.int32),
        {unit: phone for (phone, _), unit in units.items()},
    )
    context = ContextTable(grids, entries, width_of(grids))
    if contexts.word_internal:
        context = replace(context, word_internal=True, breaks=contexts.context_free)
    else:
        context = replace(context, transparent=contexts.context_free)

    origin = Origin(models, aliases, unit_of, config, contexts.n_from_trees, side_texts)
    metadata = {"htk": origin, "variance_floor": models.variance_floor}
    return AcousticModel(hmms, np.log(hmms.topology_probs()), models.mixtures, context, metadata)


def model_set_of(model: AcousticModel, origin: Origin) -> ModelSet:
    """The files' content with the parameters of `model`.

    A model whose transitions moved gets a matrix of its own.
    """
    models = replace(origin.models, mixtures=model.mixtures)
    if np.allclose(model.log_probs, np.log(model.hmms.topology_probs()), rtol=0, atol=1e-7):
        return models

    matrices = list(models.matrices)
    physicals = dict(models.models)
    for name, physical in models.models.items():
        if physical not in origin.units:
            continue
        found = allophone(model, origin.units[physical], physical.pdfs)
        transitions = matrices[physical.matrix]
        if found and not np.allclose(found.transitions, transitions, rtol=1e-6, atol=0):
            physicals[name] = physical._replace(matrix=len(matrices))
            matrices.append(found.transitions)
    return replace(models, matrices=matrices, models=physicals)
