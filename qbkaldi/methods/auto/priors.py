"""What is assumed of speakers where no cohort has been heard, or where the cohort is
unlike the speaker.
"""

from dataclasses import astuple

import numpy as np

from qbkaldi.methods.auto.space import Space
from qbkaldi.methods.auto.transform import generic_variances
from qbkaldi.model.cohort import SpeakerPrior, Strengths


def generic_prior(space: Space) -> SpeakerPrior:
    n_gaussians, dim = space.mixtures.means.shape
    return SpeakerPrior(
        transform_axes=np.zeros((0, dim * (dim + 1))),
        transform_variances=generic_variances(dim),
        shifts=np.zeros((0, dim)),
        eigenvoices=np.zeros((n_gaussians, dim, 0)),
        voice_of_transform=np.zeros((0, 0)),
        weight_sets=np.zeros((n_gaussians, 0)),
        strengths=Strengths(),
    )


def trusted_strengths(tuned: Strengths, mismatch: float) -> Strengths:
    """Strengths that were tuned on a cohort hold for speakers like its own.

    For others they fade to the general.
    """
    generic = np.array(astuple(Strengths()))
    faded = generic * (np.array(astuple(tuned)) / generic) ** (1 / mismatch)
    return Strengths(*faded.tolist())
