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

    Each state of a sound may use any of its tied states, whatever the neighbours. So the graph
    grows with the number of tied states, where one that kept to the contexts would grow with the
    cube of the number of phones.
    """

    def __init__(self, inventory: Inventory, settings: SearchSettings) -> None:
        super().__init__(inventory.system, settings)
        self._inventory = inventory

    @cached_property
    def _search_graph(self) -> SearchGraph:
        hmms = self.system.model.hmms
        arcs: list[_Arc] = []
        costs = self._entry_costs()
        first = _HUB + 1
        for (sound, topology), rows in self._hmms().items():
            phone = int(hmms.state_phones[rows[0]])
            arcs.append((_HUB, first, 0, phone, costs[sound]))
            arcs += self._arcs(topology, rows, first)
            first += len(topology) + len(rows)
        return prepared(Graph.from_arcs(_HUB, arcs, {_HUB: 0.0}), hmms, "the loop of phones")

    @cached_property
    def _graph_costs(self) -> Floats:
        return np.zeros(self.system.model.hmms.n_labels + 1, np.float32)

    def _entry_costs(self) -> Floats:
        """By sound: by how often it came in training, or all alike if there are no occupancies."""
        inventory = self._inventory
        occupancies = self.system.occupancies
        shares = np.ones(inventory.n_sounds)
        if occupancies is not None:
            visits = sum_by(
                inventory.pdf_sounds,
                occupancies / np.maximum(inventory.stays, 1),
                inventory.n_sounds,
            )
            shares = np.maximum(visits, 1) / np.maximum(inventory.n_states, 1)
        return np.log(shares.sum() / shares)

    def _hmms(self) -> dict[tuple[int, Topology], list[int]]:
        """For each sound and topology, one row of the model's states for each distinct state."""
        hmms = self.system.model.hmms
        found: dict[tuple[int, Topology], dict[tuple[int, ...], int]] = defaultdict(dict)
        for row, (unit, *state) in enumerate(hmms.states.tolist()):
            sound = self._inventory.sounds[hmms.state_phones[row]]
            found[sound, hmms.topologies[unit]].setdefault(tuple(state), row)
        return {key: list(rows.values()) for key, rows in found.items()}

    def _arcs(self, topology: Topology, rows: list[int], first: int) -> list[_Arc]:
        """From `first` on there is a node for each state of the topology, and then one
        for each row.
        """
        hmms = self.system.model.hmms
        last = len(topology) - 1
        nodes = [*range(first, first + last), _HUB]
        arcs: list[_Arc] = []
        for index, state in enumerate(topology):
            if state.forward_class is not None:
                continue
            for to, probability in state.arcs:
                skips_all = index == 0 and to == last
                if probability > 0 and not skips_all:
                    cost = -self.settings.transition_scale * np.log(probability)
                    arcs.append((nodes[index], nodes[to], 0, 0, cost))

        for node, row in enumerate(rows, first + len(topology)):
            place = hmms.states[row, 1]
            arcs.append((nodes[place], node, 0, 0, 0.0))
            for label, (to, _) in enumerate(topology[place].arcs, hmms.first_labels[row]):
                target = node if to == place else nodes[to]
                arcs.append((node, target, label, 0, 0.0))
        return arcs
