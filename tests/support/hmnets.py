"""Random HMnets, and a slow, plain reading of what they mean."""

import io
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from qbkaldi.model.arrays import offsets_of
from qbkaldi.model.hmnet import Hmnet, NetState
from qbkaldi.model.lexicon import PhoneSet
from qbkaldi.model.mixtures import Mixtures

SAMPLE = Path(__file__).resolve().parent.parent / "samples" / "hmnet-v1.hmnet"
SIDES = ("left", "centre", "right")


def random_network(seed, n_phones=4, dim=3):
    """One state for all phones, split at random.

    Some states share densities, and some never stay.
    """
    rng, everyone = np.random.default_rng(seed), frozenset(range(n_phones + 1))
    nodes = [(NetState(0, everyone, everyone - {0}, everyone, 0, (), False, False), 0.0, 1.0)]
    for _ in range(rng.integers(4, 18)):
        state, begin, end = nodes.pop(rng.integers(len(nodes)))
        members = rng.permutation(sorted(getattr(state, side := SIDES[rng.integers(3)]))).tolist()
        if len(members) > 1 and rng.random() < 0.65:
            cut = rng.integers(1, len(members))
            nodes += [
                (replace(state, **{side: frozenset(h)}), begin, end)
                for h in (members[:cut], members[cut:])
            ]
        else:
            nodes += [(state, begin, (begin + end) / 2), (state, (begin + end) / 2, end)]
    states, n_pdfs = [], 0
    for place, (state, begin, end) in enumerate(nodes):
        pdf = int(rng.integers(n_pdfs)) if n_pdfs and rng.random() < 0.25 else n_pdfs
        n_pdfs = max(n_pdfs, pdf + 1)
        onward = tuple(to for to, node in enumerate(nodes) if node[1] == end)
        states.append(
            replace(
                state,
                number=3 * place,
                pdf=pdf,
                successors=onward,
                starts=begin == 0,
                ends=end == 1,
            )
        )
    sizes = rng.integers(1, 4, n_pdfs)
    weights, shape = (
        np.concatenate([rng.dirichlet(np.ones(size)) for size in sizes]),
        (sizes.sum(), dim),
    )
    mixtures = Mixtures(
        weights, rng.normal(size=shape), rng.uniform(0.5, 2, shape), offsets_of(sizes)
    )
    stay = rng.uniform(0.1, 0.9, len(states)) * (rng.random(len(states)) > 0.1)
    return Hmnet(
        PhoneSet({phone: f"p{phone}" for phone in range(1, n_phones + 1)}), states, stay, mixtures
    )


def walk(net, context):
    """Every way from the start to the end through states that accept the context."""

    def ways(place):
        state = net.states[place]
        if any(
            phone not in getattr(state, side) for phone, side in zip(context, SIDES, strict=True)
        ):
            return []
        return [[place]] * state.ends + [
            [place, *rest] for to in state.successors for rest in ways(to)
        ]

    return [way for place, state in enumerate(net.states) if state.starts for way in ways(place)]


def densities(mixtures, frames):
    """(n_frames, n_pdfs) likelihoods."""
    each = np.exp(-0.5 * (frames[:, None] - mixtures.means) ** 2 / mixtures.variances)
    each = (each / np.sqrt(2 * np.pi * mixtures.variances)).prod(axis=2) * mixtures.weights
    return np.add.reduceat(each, mixtures.offsets[:-1], axis=1)


def chain_likelihood(net, path, likelihoods):
    stay, arriving = net.stay[path], np.eye(len(path) + 1)[0]
    for row in likelihoods[:, [net.states[place].pdf for place in path]]:
        present = arriving[:-1] * row
        arriving = np.append(present * stay, 0) + np.append(0, present * (1 - stay))
    return arriving[-1]


def feed(monkeypatch, text):
    """Make `text` the standard input."""
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
