"""Whether a cohort's arrays fit one another.

Checksums show only that each file is as it was written.

Each `check_` raises ValueError if they do not.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qbkaldi.model.cohort import CohortDesign, Member, SpeakerPrior, VoiceIndex
from qbkaldi.model.regression import RegressionTree
from qbkaldi.model.system import System

_LARGEST = 1e18  # its square fits single precision


def check_design(design: CohortDesign) -> None:
    background = design.background
    phonetic = design.phonetic.nodes
    regression = design.regression
    size, dim = background.means.shape
    n_cells = len(design.cells)
    _reals(background, {"weights": (size,), "means": (size, dim), "variances": (size, dim)})
    _indices(background.offsets, size + 1)
    _require(size and background.offsets.tolist() == [0, size] and background.weights.min() >= 0)
    _require(background.variances.min() > 1 / _LARGEST)
    _require(design.cells.shape == (n_cells, 2))
    _require(len(design.phonetic.names) == len(phonetic.parents))
    _require(
        all(isinstance(text, str) for text in (*design.phonetic.names, design.phonetic.origin))
    )
    for tree, leaves in zip((phonetic, regression), design.cells.T, strict=True):
        _check_tree(tree)
        _indices(leaves, tree.n_leaves)
    _indices(design.gaussian_cells, n_cells)
    _require(len(design.gaussian_cells) == len(regression.leaves))


def check_summary(
    index: VoiceIndex, prior: SpeakerPrior, n_members: int, design: CohortDesign
) -> None:
    n_nodes = len(design.phonetic.names)
    n_gaussians = len(design.gaussian_cells)
    size, dim = design.background.means.shape
    _, rank, _ = index.axes.shape
    index_shapes = {
        "axes": (n_nodes, rank, size * dim),
        "places": (n_nodes, n_members, rank),
        "lengths": (n_nodes, n_members, size),
    }
    _reals(index, index_shapes)

    n_axes = len(prior.transform_axes)
    n_voices = prior.eigenvoices.shape[-1]
    shapes = {
        "transform_axes": (n_axes, dim * (dim + 1)),
        "transform_variances": (dim * (dim + 1),),
        "shifts": (n_gaussians if len(prior.shifts) else 0, dim),
        "eigenvoices": (n_gaussians, dim, n_voices),
        "voice_of_transform": (n_axes, n_voices),
        "weight_sets": (n_gaussians, prior.weight_sets.shape[-1]),
    }
    _reals(prior, shapes)
    _require(
        n_members and prior.transform_variances.min() > 0 and prior.weight_sets.min(initial=0) >= 0
    )
    _require(
        all(1 / _LARGEST < float(value) < _LARGEST for value in vars(prior.strengths).values())
    )


def design_fits(design: CohortDesign, system: System) -> bool:
    shape = len(design.gaussian_cells), design.background.dim
    return (
        shape == system.model.mixtures.means.shape
        and len(design.phonetic.nodes.leaves) > max(system.phones.names)
        and design.model_fingerprint == system.fingerprint
    )


def member_fits(member: Member, design: CohortDesign) -> bool:
    size, dim = design.background.means.shape
    n = len(design.cells)
    shapes = {
        "counts": (n,),
        "linear": (n, dim, dim + 1),
        "quadratic": (n, dim, (dim + 1) * (dim + 2) // 2),
    }
    try:
        _reals(member.transform_stats, shapes)
        _reals(member, {"voices": (len(design.phonetic.names), size * dim)})
    except ValueError:
        return False
    return bool(member.transform_stats.counts.min() >= 0)


def _check_tree(tree: RegressionTree) -> None:
    parents = tree.parents
    n_nodes = len(parents)
    _indices(parents, n_nodes)
    _require(isinstance(tree.n_leaves, int) and 0 < tree.n_leaves <= n_nodes)
    _require(parents[-1] == n_nodes - 1)
    _require((parents[:-1] > np.maximum(np.arange(n_nodes - 1), tree.n_leaves - 1)).all())
    _indices(tree.leaves, tree.n_leaves)


def _reals(owner: Any, shapes: Mapping[str, tuple[int, ...]]) -> None:
    for name, shape in shapes.items():
        array = np.asarray(getattr(owner, name))
        _require(array.shape == shape and array.dtype.kind == "f" and array.itemsize > 2)
        _require(-_LARGEST < array.min(initial=0) <= array.max(initial=0) < _LARGEST)


def _indices(array: np.ndarray, end: int) -> None:
    _require(array.ndim == 1 and array.dtype.kind == "i" and 0 <= array.min() <= array.max() < end)


def _require(good: object) -> None:
    if not good:
        raise ValueError
