"""The conjugate prior of a GMM-HMM, as in Rtischev, Huo & Singer 1996."""

from dataclasses import dataclass

from qbkaldi.model.arrays import Floats


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """The report's values less their constants: each counts frames, and forgetting is a product."""

    transition_frames: Floats  # (n_labels + 1,): eta - 1
    weight_frames: Floats  # (n_gaussians,): nu - 1
    mean_frames: Floats  # (n_gaussians,): tau
    variance_frames: Floats  # (n_gaussians,): 2 alpha - 1
    means: Floats  # (n_gaussians, dim): mu
    variances: Floats  # (n_gaussians, dim): beta / (alpha - 1/2), the mode (eq. 18)
