"""A recogniser of phones that needs nothing but the model."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from qbkaldi.engine.graphs import SearchGraph, prepared
from qbkaldi.engine.labelling import Labeller, SearchSettings
from qbkaldi.methods.selection.inventory import Inventory
from qbkaldi.model.arrays import Floats, sum_by
from qbkaldi.model.graph import Graph
from qbkaldi.model.hmms import Topology

_Arc = tuple[int, int, int, int, float]  # source, target, label, phone, cost
_HUB = 0


class PhoneLoop(Labeller):
    """Any sound may follow any other. The words of its paths are phones.

    Each state of a sound may use any of its tied states, whatever the neighbours. So the graph grows with the number
    of tied states, where one that kept to the contexts would grow with the cube of the number of phones.
    """

    def __init__(self, inventory: Inventory, settings: SearchSettings) -> None:
        super().__init__(inventory.system, settings)
        self._inventory = inventory

    @cached_property
    def _search_graph(self) -> SearchGraph:
        arcs: list[_Arc] = []
        costs = self._entry_costs()
        first = _HUB + 1
        for (sound, topology), rows in self._hmms().items():
            arcs.append((_HUB, first, 0, int(self.system.model.hmms.state_phones[rows[0]]), costs[sound]))
            arcs += self._arcs(topology, rows, first)
            first += len(topology) + len(rows)
        return prepared(Graph.from_arcs(_HUB, arcs, {_HUB: 0.0}), self.system.model.hmms, "the loop of phones")

    @cached_property
    def _graph_costs(self) -> Floats:
        return np.zeros(self.system.model.hmms.n_labels + 1, np.float32)

    def _entry_costs(self) -> Floats:
        """By sound: by how often it came in training, or all alike if there are no occupancies."""
        inventory = self._inventory
        occupancies = self.system.occupancies
        shares = np.ones(inventory.n_sounds)
        if occupancies is not None:
            visits = sum_by(inventory.pdf_sounds, occupancies / np.maximum(inventory.stays, 1), inventory.n_sounds)
            shares = np.maximum(visits, 1) / np.maximum(inventory.n_states, 1)
        return np.log(shares.sum() / shares)

    def _hmms(self) -> dict[tuple[int, Topology], list[int]]:
        """For each sound and topology, one row of the model's states for each distinct state."""
        hmms = self.system.model.hmms
        found: dict[tuple[int, Topology], dict[tuple[int, ...], int]] = defaultdict(dict)
        for row, (unit, *state) in enumerate(hmms.states.tolist()):
            found[self._inventory.sounds[hmms.state_phones[row]], hmms.topologies[unit]].setdefault(tuple(state), row)
        return {key: list(rows.values()) for key, rows in found.items()}

    def _arcs(self, topology: Topology, rows: list[int], first: int) -> list[_Arc]:
        """From `first` on there is a node for each state of the topology, and then one for each row."""
        hmms = self.system.model.hmms
        last = len(topology) - 1
        nodes = [*range(first, first + last), _HUB]
        arcs = [
            (nodes[index], nodes[to], 0, 0, -self.settings.transition_scale * np.log(probability))
            for index, state in enumerate(topology)
            for to, probability in state.arcs
            if state.forward_class is None and probability > 0 and (index, to) != (0, last)
        ]
        for node, (row, place) in enumerate(zip(rows, hmms.states[rows, 1], strict=True), first + len(topology)):
            arcs.append((nodes[place], node, 0, 0, 0.0))
            for label, (to, _) in enumerate(topology[place].arcs, hmms.first_labels[row]):
                arcs.append((node, node if to == place else nodes[to], label, 0, 0.0))
        return arcs
