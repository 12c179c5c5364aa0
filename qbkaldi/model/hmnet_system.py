"""An HMnet as the internal model, and back."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.context_table import MISSING, ContextTable, width_of
from qbkaldi.model.hmms import HmmSet, HmmState, Topology
from qbkaldi.model.hmnet import Hmnet, Paths

METADATA_KEY = "hmnet"


def model_of(net: Hmnet, paths: Paths, origins: Mapping[int, int] | None = None) -> AcousticModel:
    """`origins` gives the network's phone for each of the model's, where these are not the same.

    A state has a row of the `HmmSet` for each unit and position in which it is met. `ties` leads
    back to it.
    """
    origins = origins or {phone: phone for phone in net.phones.names}
    neighbours = np.array([origins.get(phone, 0) for phone in range(max(origins) + 1)])
    units: dict[tuple[int, int, int], int] = {}  # by phone, length and variant
    rows: dict[tuple[int, int, int], int] = {}  # the state, by unit, position and pdf
    models: list[tuple[int, tuple[int, ...]]] = []
    grids = {}

    def add(phone: int, chain: tuple[int, ...]) -> int:
        """States that share a pdf and a position need different units, for their transitions."""
        pdfs = tuple(net.states[place].pdf for place in chain)
        variant = 0
        while True:
            unit = units.setdefault((phone, len(chain), variant), len(units) + 1)
            own = {(unit, position, pdf): chain[position] for position, pdf in enumerate(pdfs)}
            if all(rows.get(key, place) == place for key, place in own.items()):
                rows.update(own)
                models.append((unit, pdfs))
                return len(models) - 1
            variant += 1

    for phone, origin in sorted(origins.items()):
        grid = paths.grids[origin]
        places = np.full(len(paths.chains) + 1, MISSING, np.int32)
        for index in np.flatnonzero(np.bincount(grid[grid != MISSING])).tolist():
            places[index] = add(phone, paths.chains[index])
        if grid.size != 1:
            grid = grid[np.ix_(neighbours, neighbours)]
        grids[phone] = places[grid]

    keys = sorted(rows)
    ties = np.array([rows[key] for key in keys], np.int32)
    hmms = HmmSet(
        {unit: _chain(length) for (_, length, _), unit in units.items()},
        np.array(keys, np.int32)[:, [0, 1, 2, 2]],
        {unit: phone for (phone, _, _), unit in units.items()},
        ties,
    )
    with np.errstate(divide="ignore"):
        log_probs = np.log(np.append(1.0, np.column_stack([net.stay, 1 - net.stay])[ties]))
    context = ContextTable(grids, models, width_of(grids))
    metadata = {METADATA_KEY: net, "variance_floor": net.variance_floor}
    return AcousticModel(hmms, log_probs, net.mixtures, context, metadata)


def _chain(length: int) -> Topology:
    states = (HmmState(state, state, ((state, 0.5), (state + 1, 0.5))) for state in range(length))
    return (*states, HmmState(None, None, ()))


def network_of(model: AcousticModel) -> Hmnet:
    """The network that `model` was made from, with `model`'s parameters."""
    net: Hmnet = model.metadata[METADATA_KEY]
    ties = model.hmms.row_ties
    stays = np.exp(model.log_probs[model.hmms.first_labels[:-1]])
    stay = np.bincount(ties, stays) / np.bincount(ties)
    if not np.allclose(stays, stay[ties], atol=1e-6):
        logging.getLogger(__name__).warning(
            "a method gave a state several self-loop probabilities; it gets the mean."
        )
    return replace(net, stay=stay, mixtures=model.mixtures)
