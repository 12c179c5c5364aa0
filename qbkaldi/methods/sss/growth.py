"""From one state for each phone to a whole network: always the split that gains most,
and then the mixtures.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qbkaldi.methods.sss.branch import Branch, Split, Tokens
from qbkaldi.methods.sss.densities import VARIANCE_FLOOR
from qbkaldi.model.arrays import Floats, offsets_of
from qbkaldi.model.hmnet import EDGE, Hmnet, NetState
from qbkaldi.model.lexicon import PhoneSet
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.settings import Settings, setting

_FRAMES_FOR_A_GAUSSIAN = 20
_POWER = 0.2  # a state's Gaussians grow with this power of its frames, as in Kaldi's recipes
_EM_ROUNDS = 4


@dataclass(frozen=True, kw_only=True)
class GrowthSettings(Settings):
    states: int = setting(400, "states in the network", low=1)
    gaussians: int = setting(8, "Gaussians for a state, on average", low=1, high=1024)
    longest_path: int = setting(4, "most states in a path", low=1, high=30)
    fewest_frames: int = setting(100, "least frames for each half of a split", low=1)


class Growth(NamedTuple):
    net: Hmnet
    n_contextual: int
    n_temporal: int
    n_too_short: int  # tokens with fewer frames than their path has states


def grow(
    tokens: Mapping[int, Tokens],
    phones: PhoneSet,
    settings: GrowthSettings,
    advance: Callable[[int], object] = int,
) -> Growth:
    """`tokens` has every phone, though it may be empty for some. Silence is split only in time.

    Growth ends early if no state has the frames for a split. `advance(1)` is called after each one.
    """
    centre, scale = _mean_and_deviation([own.frames for own in tokens.values()])
    sounds = np.zeros((len(phones.names) + 1, len(centre)))
    for phone, own in tokens.items():
        if len(own.frames):
            sounds[phone] = (own.frames.mean(axis=0) - centre) / scale
    sounds[EDGE] = sounds[min(phones.silence, default=EDGE)]

    branches = {}
    for phone, own in sorted(tokens.items()):
        frames = ((own.frames - centre) / scale).astype(np.float32)
        branches[phone] = Branch(own._replace(frames=frames), sounds)

    temporal = _split_states(branches, phones, settings, advance)
    _add_gaussians(list(branches.values()), settings.gaussians)
    return Growth(
        _network(branches, phones, centre, scale),
        n_contextual=temporal.count(False),
        n_temporal=temporal.count(True),
        n_too_short=sum(branch.n_too_short for branch in branches.values()),
    )


def _mean_and_deviation(parts: Sequence[Floats]) -> tuple[Floats, Floats]:
    count = sum(map(len, parts))
    mean = np.sum([part.sum(axis=0, dtype=np.float64) for part in parts], axis=0) / count
    variance = np.sum([np.square(part - mean).sum(axis=0) for part in parts], axis=0) / count
    return mean, np.sqrt(np.where(variance > 1e-20, variance, 1))


def _split_states(
    branches: Mapping[int, Branch],
    phones: PhoneSet,
    settings: GrowthSettings,
    advance: Callable[[int], object],
) -> list[bool]:
    """Says of each split whether it was temporal."""

    def best_of(phone: int) -> Split | None:
        contextual = phone not in phones.silence
        splits = branches[phone].splits(
            settings.longest_path, settings.fewest_frames, contextual=contextual
        )
        return max(splits, key=lambda split: split.gain, default=None)

    best = {phone: split for phone in branches if (split := best_of(phone))}
    kinds: list[bool] = []
    while best and len(branches) + len(kinds) < settings.states:
        phone = max(best, key=lambda phone: best[phone].gain)
        kinds.append(best[phone].is_temporal)
        branches[phone].apply(best.pop(phone))
        if split := best_of(phone):
            best[phone] = split
        advance(1)
    return kinds


def _add_gaussians(branches: Sequence[Branch], average: int) -> None:
    unit = average / np.mean(
        [node.n_frames**_POWER for branch in branches for node in branch.nodes]
    )
    for branch in branches:
        frames = np.array([node.n_frames for node in branch.nodes])
        wanted = np.rint(unit * frames**_POWER)
        limits = np.minimum(wanted, frames // _FRAMES_FOR_A_GAUSSIAN).astype(int).tolist()
        n_doublings = max(limits).bit_length() + 1 if average > 1 else 0
        for _ in range(n_doublings):
            pairs = zip(branch.nodes, limits, strict=True)
            branch.nodes = [
                replace(node, density=node.density.doubled(limit)) for node, limit in pairs
            ]
            branch.estimate(_EM_ROUNDS)
            branch.realign()
        branch.estimate(_EM_ROUNDS)


def _network(
    branches: Mapping[int, Branch], phones: PhoneSet, centre: Floats, scale: Floats
) -> Hmnet:
    states: list[NetState] = []
    nodes = []
    for phone, branch in branches.items():
        own = sorted(branch.nodes, key=lambda node: node.begin)
        first = len(states)
        for place, node in enumerate(own, first):
            state = NetState(
                place,
                left=frozenset(np.flatnonzero(node.left).tolist()),
                centre=frozenset([phone]),
                right=frozenset(np.flatnonzero(node.right).tolist()),
                pdf=place,
                successors=tuple(to for to, other in enumerate(own, first) if node.leads_to(other)),
                starts=node.begin == 0,
                ends=node.end == 1,
            )
            states.append(state)
        nodes += own

    weights = np.concatenate([node.density.weights for node in nodes])
    means = np.concatenate([node.density.means for node in nodes])
    variances = np.concatenate([node.density.variances for node in nodes])
    offsets = offsets_of([len(node.density.weights) for node in nodes])
    mixtures = Mixtures(weights, means * scale + centre, variances * scale**2, offsets)
    stay, frames = np.array([(node.stay, node.n_frames) for node in nodes]).T
    return Hmnet(phones, states, stay, mixtures, frames, VARIANCE_FLOOR * scale**2)
