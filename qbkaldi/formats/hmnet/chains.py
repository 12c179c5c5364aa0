"""HMMs as the plain left-to-right chains that an HMnet's paths are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qbkaldi.model.allophones import Allophone
from qbkaldi.model.arrays import offsets_of
from qbkaldi.model.mixtures import Mixtures

Blend = tuple[tuple[int, float], ...]
"""A density: some pdfs, each with its share."""

_NEGLIGIBLE = 1e-30  # an arc that Kaldi cannot leave out is shut with a probability below this


class Link(NamedTuple):
    density: Blend
    stay: float


def exact_chain(model: Allophone) -> list[Link] | None:
    """None if the HMM can skip a state, go back, or take no frame.

    States that are never reached do not count.
    """
    rows = model.transitions.tolist()
    links = []
    state = 0
    seen = {0}
    while state != len(rows) - 1:
        onward = [to for to, p in enumerate(rows[state]) if p > _NEGLIGIBLE and to != state]
        if len(onward) != 1 or onward[0] in seen:
            return None
        if state:
            links.append(Link(((model.pdfs[state - 1], 1.0),), rows[state][state]))
        state = onward[0]
        seen.add(state)
    return links or None


def nearest_chain(model: Allophone) -> list[Link]:
    """Merge the states that lie equally far from the entry.

    Each layer keeps its mean share of the frames.

    Empty if the HMM never takes a frame, or never ends.
    """
    inner = model.transitions[1:-1, 1:-1]
    entry = model.transitions[0, 1:-1]
    layers = []
    layer = entry > _NEGLIGIBLE
    seen = np.zeros(len(entry), bool)
    while layer.any():
        layers.append(np.flatnonzero(layer))
        seen |= layer
        layer = (inner[layer] > _NEGLIGIBLE).any(axis=0) & ~seen
    if not layers or abs(np.linalg.eigvals(inner[seen][:, seen])).max() > 1 - 1e-9:
        return []

    frames = np.zeros(len(entry))
    staying_inside = np.eye(seen.sum()) - inner[seen][:, seen].T
    frames[seen] = np.linalg.solve(staying_inside, entry[seen] / entry.sum())

    links = []
    for states in layers:
        total = float(frames[states].sum())
        density = tuple((model.pdfs[state], float(frames[state]) / total) for state in states)
        links.append(Link(density, 1 - 1 / max(total, 1)))
    return links


def blended(mixtures: Mixtures, densities: Sequence[Blend]) -> Mixtures:
    """A pdf for each density, with weights that add up to one."""
    rows = []
    weights = []
    for blend in densities:
        parts = []
        for pdf, share in blend:
            gaussians = np.arange(mixtures.offsets[pdf], mixtures.offsets[pdf + 1])
            rows.append(gaussians)
            parts.append(mixtures.weights[gaussians] * share)
        own = np.concatenate(parts)
        adds_up = abs(own.sum() - 1) < 1e-3
        if not adds_up:
            own = own / own.sum()
        weights.append(own)

    chosen = np.concatenate(rows)
    return Mixtures(
        np.concatenate(weights),
        mixtures.means[chosen],
        mixtures.variances[chosen],
        offsets_of([len(own) for own in weights]),
    )
