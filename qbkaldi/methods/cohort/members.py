"""Laying a cohort out, and measuring each of its speakers."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from qbkaldi.engine.accumulate import frame_transform_stats
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.methods.auto.constants import MEMBER_FRAME_WEIGHT
from qbkaldi.methods.auto.space import Space
from qbkaldi.methods.auto.transform import estimate_transform, generic_variances
from qbkaldi.methods.base import Context, Speech
from qbkaldi.methods.cohort.background import VoiceStats
from qbkaldi.methods.phones import owners_of_pdfs
from qbkaldi.model.cohort import CohortDesign, Member, PhoneticTree, Sample
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.regression import RegressionTree
from qbkaldi.model.stats import AffineStats
from qbkaldi.model.transforms import Transform

_LONGEST_SAMPLE = 30_000  # frames
_SAMPLE_PASSES = 2


def design_cohort(
    context: Context, phonetic: PhoneticTree, background: Mixtures, n_classes: int
) -> CohortDesign:
    """With `n_classes` 0, the regression classes are the phonetic ones."""
    classes = phonetic.nodes.leaves[owners_of_pdfs(context)[0]][context.system.model.mixtures.pdfs]
    if n_classes:
        regression = context.tree_with(n_classes)
    else:
        regression = replace(phonetic.nodes, leaves=classes)
    cells, gaussian_cells = np.unique(
        np.column_stack([classes, regression.leaves]), axis=0, return_inverse=True
    )
    return CohortDesign(
        context.system.fingerprint, phonetic, background, regression, cells, gaussian_cells.ravel()
    )


def cell_tree(design: CohortDesign) -> RegressionTree:
    """The cells, as leaves of a flat tree."""
    n_cells = len(design.cells)
    return RegressionTree(np.full(n_cells + 1, n_cells), n_cells, design.gaussian_cells)


def measure_member(stretches: Iterable[Speech], design: CohortDesign, context: Context) -> Member:
    """Silence has full weight here, since it has cells of its own."""
    model = context.system.model
    stats = AffineStats.zeros(model.dim, len(design.cells))
    voice = VoiceStats.zeros(design)
    for speech in stretches:
        stats += frame_transform_stats(
            speech.frames, speech.gaussians(), model.mixtures, cell_tree(design)
        )
        voice += VoiceStats.of(speech.frames, speech.labels, model.hmms, design)
    compact = AffineStats(
        stats.counts, stats.linear.astype(np.float32), stats.quadratic.astype(np.float32)
    )
    return Member(compact, voice.voices(design))


def sample_of(speech: Speech, context: Context, space: Space) -> Sample:
    """Each frame that has labels keeps its likeliest."""
    labels = speech.labels.selected(speech.labels.frames < _LONGEST_SAMPLE)
    order = np.lexsort((-labels.weights, labels.frames))
    places, firsts = np.unique(labels.frames[order], return_index=True)
    frames = speech.frames[places]
    best = labels.ids[order[firsts]]
    dim = speech.frames.shape[1]
    speech = replace(speech, frames=frames, labels=Posteriors.from_alignment(best))
    for _ in range(_SAMPLE_PASSES):
        stats = frame_transform_stats(frames, speech.gaussians(0.0), space.mixtures).scaled(
            MEMBER_FRAME_WEIGHT
        )
        matrix = estimate_transform(
            stats, space, np.zeros((0, dim * (dim + 1))), generic_variances(dim)
        ).matrix
        speech = replace(
            speech, likelihoods=Likelihoods(context.system.model, Transform.single(matrix))
        )
    return Sample(frames, best, matrix)
