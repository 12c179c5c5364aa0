"""How far an adaptation has moved each phone."""

import numpy as np

from qbkaldi.methods.base import Context
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.arrays import Floats, Ints
from qbkaldi.model.lexicon import without_position
from qbkaldi.model.transforms import Transform, invert


def phone_movement(adaptation: Adaptation, context: Context) -> dict[str, float]:
    """The root-mean-square shift of each phone's means in standard deviations, as seen from
    untransformed frames.
    """
    before = context.system.unadapted.mixtures
    means = adaptation.model.mixtures.means
    transform = adaptation.transform
    if transform is not None:
        inverses = np.stack([invert(matrix) for matrix in transform.matrices])
        means = Transform(inverses, transform.tree, transform.leaf_matrices).applied_to_means(means)

    shift = means - before.means
    shares = context.gaussian_shares
    squares: Floats = np.einsum("gd,gd,gd->g", shift, shift, before.precisions) / before.dim
    moved = before.pdf_totals(shares * squares)
    total = before.pdf_totals(shares)

    names, phones, pdfs = context.cached("pdfs of each phone", lambda: _phones_and_pdfs(context))
    averages = np.bincount(phones, moved[pdfs]) / np.maximum(
        np.bincount(phones, total[pdfs]), 1e-300
    )
    return dict(zip(names, np.sqrt(averages).tolist(), strict=True))


def _phones_and_pdfs(context: Context) -> tuple[list[str], Ints, Ints]:
    hmms = context.system.model.hmms
    names = context.system.phones.names
    phone_of_state = hmms.state_phones.tolist()
    plain = {phone: without_position(names.get(phone, str(phone))) for phone in set(phone_of_state)}
    name_of_state = [plain[phone] for phone in phone_of_state]
    pairs = sorted(set(zip(name_of_state, hmms.states[:, 2].tolist(), strict=True)))
    distinct, phones = np.unique([name for name, _ in pairs], return_inverse=True)
    return distinct.tolist(), phones, np.array([pdf for _, pdf in pairs])
