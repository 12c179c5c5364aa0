"""Finding the members of a cohort whose GMMs explain a speaker best."""

import math
from collections.abc import Callable

import numpy as np

from qbkaldi.model.arrays import Floats
from qbkaldi.model.cohort import Cohort, CohortDesign, Member, VoiceIndex

_RANK = 64
_MEMBERS_FOR_AXES = 256


def build_index(
    member: Callable[[int], Member], n_members: int, design: CohortDesign
) -> VoiceIndex:
    """The axes come from evenly spaced members, so that memory does not grow with the
    cohort's `voices`.
    """
    step = math.ceil(n_members / _MEMBERS_FOR_AXES)
    some = np.array([member(place).voices for place in range(0, n_members, step)])
    axes = np.array([_principal_axes(some[:, node]) for node in range(some.shape[1])])

    n_nodes = len(axes)
    n_components, dim = design.background.means.shape
    places = np.zeros((n_nodes, n_members, axes.shape[1]), np.float32)
    lengths = np.zeros((n_nodes, n_members, n_components), np.float32)
    for place in range(n_members):
        voices = member(place).voices
        places[:, place] = (axes @ voices[:, :, None])[:, :, 0]
        lengths[:, place] = (voices.reshape(n_nodes, n_components, dim) ** 2).sum(axis=2)
    return VoiceIndex(axes, places, lengths)


def _principal_axes(rows: Floats) -> Floats:
    values, vectors = np.linalg.eigh((rows @ rows.T).astype(np.float64))
    values = values[::-1][:_RANK]
    vectors = vectors[:, ::-1][:, :_RANK]
    scales = np.where(values > 1e-6 * values[0], 1 / np.sqrt(np.maximum(values, 1e-30)), 0)
    return (vectors * scales).T.astype(np.float32) @ rows


def nearest_members(
    cohort: Cohort, node: int, counts: Floats, sums: Floats, count: int, shortlist: int
) -> list[int]:
    """Best first, by the log-likelihood of the frames with their components as the background model
    gave them.

    The index picks `shortlist` candidates, and only those are read and scored in full.
    """
    index = cohort.index
    pull = sums.ravel().astype(np.float32)
    costs = index.lengths[node] @ counts.astype(np.float32) / 2
    rough = index.places[node] @ (index.axes[node] @ pull) - costs
    candidates = np.argsort(-rough, kind="stable")[: max(shortlist, count)].tolist()
    scores = {
        place: cohort.member(place).voices[node] @ pull - costs[place] for place in candidates
    }
    return sorted(candidates, key=lambda place: (-scores[place], place))[:count]
