"""Which sound each pdf stands for."""

import numpy as np

from qbkaldi.methods.base import Context
from qbkaldi.methods.clustering import bisect
from qbkaldi.model.arrays import Ints, sum_by
from qbkaldi.model.cohort import PhoneticTree
from qbkaldi.model.lexicon import base_phone
from qbkaldi.model.regression import RegressionTree


def owners_of_pdfs(context: Context) -> tuple[Ints, Ints]:
    """The phone of each pdf, and the place of its state in the phone's HMM.

    A shared pdf goes to its first user.
    """
    hmms = context.system.model.hmms
    n_pdfs = context.system.model.mixtures.n_pdfs
    rows = np.zeros(n_pdfs, np.int64)
    used, first = np.unique(hmms.states[:, 2:].ravel(), return_index=True)
    rows[used] = first // 2
    return hmms.state_phones[rows], hmms.states[rows, 1]


def sound_numbers(context: Context) -> Ints:
    """By phone: a number that its variants of stress and word position share."""
    names = context.system.phones.names
    highest = int(context.system.model.hmms.state_phones.max())
    plain = [base_phone(names.get(phone, str(phone))) for phone in range(highest + 1)]
    return np.unique(plain, return_inverse=True)[1]


def derived_phonetic_tree(context: Context) -> PhoneticTree:
    """Non-speech, and the two groups of phones that the model's means separate best."""
    mixtures = context.system.model.mixtures
    shares = context.gaussian_shares
    sounds = sound_numbers(context)
    hmms = context.system.model.hmms
    n_sounds = int(sounds.max()) + 1

    scale = np.sqrt(shares @ mixtures.variances)
    points = mixtures.pdf_totals(shares[:, None] * mixtures.means) / scale
    sound_and_pdf = np.column_stack([sounds[hmms.state_phones], hmms.states[:, 2]])
    users, pdfs = np.unique(sound_and_pdf, axis=0).T
    weights = sum_by(users, mixtures.pdf_totals(shares)[pdfs], n_sounds)

    silent = np.isin(np.arange(len(sounds)), list(context.system.phones.silence))
    spoken = (weights > 0) & ~np.isin(np.arange(n_sounds), sounds[silent])
    sides = np.zeros(n_sounds, np.int32)
    if spoken.any():
        centres = sum_by(users, points[pdfs], n_sounds)[spoken] / weights[spoken, None]
        sides[spoken] = bisect(centres, weights[spoken])

    names = ("first group", "second group", "non-speech", "all")
    root = names.index("all")
    leaves = np.where(silent, names.index("non-speech"), sides[sounds]).astype(np.int32)
    nodes = RegressionTree(np.full(len(names), root, np.int32), len(names) - 1, leaves)
    return PhoneticTree(names, nodes, "classes derived from the model")
