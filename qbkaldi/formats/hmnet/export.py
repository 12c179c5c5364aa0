"""Any system as an HMnet."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qbkaldi.formats.analyses.folders import write_analysis
from qbkaldi.formats.disk.files import fields
from qbkaldi.formats.hmnet.chains import Blend, Link, blended, exact_chain, nearest_chain
from qbkaldi.formats.hmnet.writer import write_network
from qbkaldi.model.allophones import Allophones, check_phone_count, tabulate
from qbkaldi.model.arrays import Bools
from qbkaldi.model.errors import InputError
from qbkaldi.model.hmnet import Hmnet, NetState
from qbkaldi.model.hmnet_system import METADATA_KEY, network_of
from qbkaldi.model.lexicon import PhoneSet
from qbkaldi.model.system import System

NETWORK = "final.hmnet"
FIRST_PASS = "first_pass.hmnet"


class _Key(NamedTuple):
    """What tells one state of the network from another."""

    position: int
    ends: bool
    link: Link
    left: frozenset[int]
    right: frozenset[int]

    def shares_context_with(self, other: "_Key") -> bool:
        return not self.left.isdisjoint(other.left) and not self.right.isdisjoint(other.right)


def write_hmnet(
    system: System, out_folder: Path, *, approximate: bool = False, table: Allophones | None = None
) -> list[str]:
    """Write `final.hmnet`, and return what changed.

    What `approximations` lists is refused unless `approximate`.

    `table` is the system's, if the caller has it at hand, or has filled its gaps.
    """
    first_pass = None
    if METADATA_KEY in system.model.metadata and table is None:
        net = network_of(system.model)
        changes = []
        if system.first_pass_model:
            first_pass = system.first_pass_model.mixtures
    else:
        table = table or tabulate(system)
        if not approximate and (needed := approximations(table)):
            problem = "an HMnet cannot hold this model exactly. " + " ".join(needed)
            raise InputError(system.source, problem, "Give --approximate to accept that.")
        net, densities = _network(table, system)
        if system.first_pass_model:
            first_pass = blended(system.first_pass_model.mixtures, densities)
        changes = _changes(net, table, densities)

    write_network(replace(net, pipeline=system.front_end.own_pipeline), out_folder / NETWORK)
    write_analysis(system.front_end, out_folder)
    if first_pass:
        write_network(replace(net, mixtures=first_pass), out_folder / FIRST_PASS)
        changes.append(f"{FIRST_PASS} has the Gaussians for frames without a speaker's transform.")
    return changes


def approximations(table: Allophones) -> list[str]:
    """What an HMnet cannot hold of this model, and what it holds instead."""
    names = table.phones.names
    found = []
    bent = [
        names[phone]
        for phone in table.grids
        if any(exact_chain(table.models[place]) is None for place in table.of_phone(phone))
    ]
    if bent:
        found.append(
            f"{', '.join(bent)} can skip states, go back or take no frame. "
            "Each becomes a plain chain, "
            "in which the states that lie equally far from its entry are one."
        )
    if table.word_internal:
        found.append("Contexts no longer stop at a word's edge, unless a pause stands there.")
    if table.transparent:
        transparent = ", ".join(sorted(names[phone] for phone in table.transparent))
        found.append(f"Contexts no longer look through {transparent}.")
    totals = table.mixtures.pdf_totals(table.mixtures.weights)
    if n_boosted := int((abs(totals - 1) >= 1e-3).sum()):
        found.append(f"The weights of {n_boosted} states are scaled to add up to one.")
    return found


def _products(cells: Bools) -> Iterator[tuple[frozenset[int], frozenset[int]]]:
    """Cover the cells with disjoint sets of the form rows x columns."""
    rows_of: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(cells.any(axis=1)).tolist():
        rows_of.setdefault(cells[row].tobytes(), []).append(row)
    for rows in rows_of.values():
        yield frozenset(rows), frozenset(np.flatnonzero(cells[rows[0]]).tolist())


def _centres(table: Allophones, where: str) -> dict[_Key, set[int]]:
    """The states, each with its centre phones.

    At each position a context is accepted by one state at most.
    """
    neighbours = [0, *sorted(table.phones.names)]
    centres: dict[_Key, set[int]] = {}
    for centre, phone in enumerate(neighbours[1:], 1):
        if phone not in table.grids:
            continue
        users: dict[tuple[int, bool, Link], list[int]] = {}
        for place in table.of_phone(phone):
            model = table.models[place]
            chain = exact_chain(model) or nearest_chain(model)
            if not chain:
                name = table.phones.names[phone]
                raise InputError(where, f"a model of {name} never takes a frame, or never ends.")
            for position, link in enumerate(chain):
                users.setdefault((position, position + 1 == len(chain), link), []).append(place)

        grid = np.broadcast_to(table.grids[phone], (table.size, table.size))
        grid = grid[np.ix_(neighbours, neighbours)]
        for (position, ends, link), places in sorted(users.items()):
            for left, right in _products(np.isin(grid, places)):
                centres.setdefault(_Key(position, ends, link, left, right), set()).add(centre)
    return centres


def _renumbered(phones: PhoneSet, where: str) -> PhoneSet:
    """The same phones, numbered from 1 without gaps."""
    origins = dict(enumerate(sorted(phones.names), 1))
    names = {phone: phones.names[origin] for phone, origin in origins.items()}
    check_phone_count(len(names), where)
    if bad := [name for name in names.values() if fields(name) != [name]]:
        problem = f"{bad[0]!r} cannot be the name of an HMnet's phone."
        raise InputError(where, problem, "Rename the model.")
    silence = frozenset(phone for phone, origin in origins.items() if origin in phones.silence)
    return PhoneSet(names, silence)


def _states(centres: dict[_Key, set[int]]) -> tuple[list[NetState], list[Blend]]:
    """The states, linked to their successors, and what each of their pdfs is made of."""
    keys = list(centres)
    layers: dict[tuple[int, int], list[int]] = {}  # by centre phone and position
    for place, key in enumerate(keys):
        for centre in centres[key]:
            layers.setdefault((centre, key.position), []).append(place)

    pdfs: dict[Blend, int] = {}
    states = []
    for place, key in enumerate(keys):
        own = frozenset(centres[key])
        later: set[int] = set()
        if not key.ends:
            for centre in own:
                later.update(layers.get((centre, key.position + 1), ()))
        onward = tuple(sorted(to for to in later if key.shares_context_with(keys[to])))
        pdf = pdfs.setdefault(key.link.density, len(pdfs))
        starts = key.position == 0
        states.append(NetState(place, key.left, own, key.right, pdf, onward, starts, key.ends))
    return states, list(pdfs)


def _network(table: Allophones, system: System) -> tuple[Hmnet, list[Blend]]:
    """Also gives what each of the network's pdfs is made of."""
    phones = _renumbered(table.phones, system.source)
    centres = _centres(table, system.source)
    states, densities = _states(centres)
    stay = np.array([key.link.stay for key in centres])
    net = Hmnet(phones, states, stay, blended(table.mixtures, densities))

    if system.occupancies is not None:
        frames = [sum(system.occupancies[pdf] for pdf, _ in blend) for blend in densities]
        net = replace(net, occupancies=np.array(frames))
    floor = system.model.metadata.get("variance_floor")
    if floor is not None and np.min(floor) > 0:
        net = replace(net, variance_floor=np.broadcast_to(floor, table.mixtures.dim))
    net = replace(net, pipeline=system.front_end.own_pipeline, frame_seconds=system.frame_seconds)
    return net, densities


def _changes(net: Hmnet, table: Allophones, densities: list[Blend]) -> list[str]:
    changes = []
    if len(net.states) > len(densities):
        changes.append(
            f"{len(net.states):,} states share {len(densities):,} densities, "
            "as each state has one self-loop "
            "probability, one place in its paths and one class of contexts."
        )
    if n_unused := table.mixtures.n_pdfs - len({pdf for blend in densities for pdf, _ in blend}):
        changes.append(f"{n_unused} pdfs that no context uses are left out.")
    return changes
