"""What has been learnt from a model's training speakers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from qbkaldi.model.arrays import Floats, Ints
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.regression import RegressionTree
from qbkaldi.model.stats import AffineStats


@dataclass(frozen=True, eq=False)
class PhoneticTree:
    names: Sequence[str]  # by node
    nodes: RegressionTree  # its `leaves` are by phone, not by Gaussian
    origin: str  # where it came from, for messages


@dataclass(frozen=True, eq=False)
class CohortDesign:
    """What all of a cohort's speakers are measured against.

    It is fixed when the cohort is first made.
    """

    model_fingerprint: str
    phonetic: PhoneticTree
    background: Mixtures  # one mixture, for all speech
    regression: RegressionTree
    # A cell is the Gaussians that have one phonetic class and one regression class.
    cells: Ints  # (n_cells, 2): the leaves of `phonetic` and of `regression`
    gaussian_cells: Ints  # (n_gaussians,)


@dataclass(frozen=True, eq=False)
class Member:
    """One speaker of a cohort."""

    transform_stats: AffineStats  # by cell
    # (n_phonetic_nodes, n_components * dim): adapted means less the background's, in its deviations
    voices: Floats


@dataclass(frozen=True, eq=False)
class Sample:
    """Some of a member's speech, from which the prior of `auto` is learnt."""

    frames: Floats
    labels: Ints  # (n_frames,)
    transform: Floats  # (dim, dim + 1): the member's own


@dataclass(frozen=True, eq=False)
class VoiceIndex:
    """Members' `voices` in few dimensions, to find the likely nearest without reading them all."""

    axes: Floats  # (n_phonetic_nodes, rank, n_components * dim)
    places: Floats  # (n_phonetic_nodes, n_members, rank)
    lengths: Floats  # (n_phonetic_nodes, n_members, n_components): each component's squared offset


@dataclass(frozen=True)
class Strengths:
    """How many frames of a speaker it takes to outweigh the prior, at each level (docs/auto.md)."""

    sound_class: float = 700.0
    phone: float = 250.0
    phone_state: float = 130.0
    tied_state: float = 80.0
    gaussian: float = 16.0
    weights: float = 15.0


@dataclass(frozen=True, eq=False)
class SpeakerPrior:
    """How speakers differ, in the units of `methods.auto.space.Space`.

    An empty axis means "nothing known".
    """

    transform_axes: Floats  # (n_axes, dim * (dim + 1))
    transform_variances: Floats  # (dim * (dim + 1),): of what the axes leave
    # (n_gaussians, dim): where the means lie once each speaker's frames are transformed
    shifts: Floats
    eigenvoices: Floats  # (n_gaussians, dim, n_voices)
    # (n_axes, n_voices): what a speaker's transform says of the eigenvoice weights
    voice_of_transform: Floats
    weight_sets: Floats  # (n_gaussians, n_sets): mixture weights of kinds of speaker
    strengths: Strengths


@dataclass(frozen=True, eq=False)
class Cohort:
    design: CohortDesign
    speakers: Sequence[str]
    member: Callable[[int], Member]  # by place in `speakers`; read on demand
    index: VoiceIndex
    prior: SpeakerPrior
    digest: str  # changes when any member does
