"""How far an adaptation has moved each phone."""

import numpy as np

from qbkaldi.methods.base import Context
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.arrays import Floats, Ints
from qbkaldi.model.lexicon import without_position
from qbkaldi.model.transforms import apply, invert

_GAUSSIANS_AT_ONCE = 2048  # so that a large model is not copied


def phone_movement(adaptation: Adaptation, context: Context) -> dict[str, float]:
    """The root-mean-square shift of each phone's means in standard deviations, as seen from
    untransformed frames.
    """
    before = context.system.unadapted.mixtures
    means = adaptation.model.mixtures.means
    transform = adaptation.transform
    inverses = None
    if transform is not None:
        inverses = np.stack([invert(matrix) for matrix in transform.matrices])
        choices = transform.choices(len(means))

    squares = np.empty(len(means))
    for start in range(0, len(means), _GAUSSIANS_AT_ONCE):
        some = slice(start, start + _GAUSSIANS_AT_ONCE)
        own = means[some]
        if inverses is not None:
            own = _mapped(inverses, choices[some], own)
        squares[some] = ((own - before.means[some]) ** 2 / before.variances[some]).mean(axis=1)
    shares = context.gaussian_shares
    moved = before.pdf_totals(shares * squares)
    total = before.pdf_totals(shares)

    names, phones, pdfs = context.cached("pdfs of each phone", lambda: _phones_and_pdfs(context))
    averages = np.bincount(phones, moved[pdfs]) / np.maximum(
        np.bincount(phones, total[pdfs]), 1e-300
    )
    return dict(zip(names, np.sqrt(averages).tolist(), strict=True))


def _mapped(matrices: Floats, choices: Ints, rows: Floats) -> Floats:
    result = np.empty_like(rows)
    for index in np.unique(choices):
        result[choices == index] = apply(matrices[index], rows[choices == index])
    return result


def _phones_and_pdfs(context: Context) -> tuple[list[str], Ints, Ints]:
    hmms = context.system.model.hmms
    names = context.system.phones.names
    phone_of_state = hmms.state_phones.tolist()
    plain = {phone: without_position(names.get(phone, str(phone))) for phone in set(phone_of_state)}
    name_of_state = [plain[phone] for phone in phone_of_state]
    pairs = sorted(set(zip(name_of_state, hmms.states[:, 2].tolist(), strict=True)))
    distinct, phones = np.unique([name for name, _ in pairs], return_inverse=True)
    return distinct.tolist(), phones, np.array([pdf for _, pdf in pairs])
