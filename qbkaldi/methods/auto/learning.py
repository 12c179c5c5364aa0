"""Learning how speakers differ from samples of a cohort."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qbkaldi.engine.accumulate import gaussian_stats
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.methods.auto import constants
from qbkaldi.methods.auto.offsets import Residuals, nested_offsets
from qbkaldi.methods.auto.priors import generic_prior
from qbkaldi.methods.auto.space import Space
from qbkaldi.methods.auto.transform import change_of
from qbkaldi.model.arrays import Floats
from qbkaldi.model.cohort import Sample, SpeakerPrior
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.system import System
from qbkaldi.model.transforms import Transform


def residuals_of(sample: Sample, system: System, space: Space) -> Residuals:
    """After the speaker's own transform."""
    transform = Transform.single(sample.transform)
    labels = Posteriors.from_alignment(sample.labels)
    gaussians, _ = Likelihoods(system.model, transform).gaussian_posteriors(sample.frames, labels)
    stats = gaussian_stats(sample.frames, gaussians, space.mixtures.n_gaussians, transform)
    return Residuals.of(
        stats.selected(stats.counts > constants.FEWEST_FRAMES), space.mixtures.means, space
    )


def learn_prior(
    transforms: Sequence[Floats], speakers: Sequence[Residuals], system: System, space: Space
) -> SpeakerPrior:
    """From each speaker's transform, and what it leaves. The strengths stay the generic ones."""
    generic = generic_prior(space)
    n = len(speakers)
    changes = np.array([change_of(matrix, space) for matrix in transforms])
    share = n / (n + constants.GENERIC_PRIOR_SPEAKERS)
    off_axes = constants.OFF_AXIS_SHARE * (changes**2).mean(axis=0)
    variances = share * off_axes + (1 - share) * generic.transform_variances
    along, kept = _principal_speakers(changes / np.sqrt(variances), constants.MOST_AXES)
    shifts = _common_shifts(speakers, system, space)
    most_voices = min(constants.MOST_VOICES, constants.MOST_VOICE_VALUES // shifts.size)
    n_voices = min(n // constants.SPEAKERS_FOR_A_VOICE, most_voices)
    voices, eigenvoices = _eigenvoices(speakers, shifts, space, n_voices)
    return replace(
        generic,
        transform_axes=((along * kept**0.5).T @ changes / n).astype(np.float32),
        transform_variances=variances,
        shifts=shifts,
        eigenvoices=eigenvoices,
        voice_of_transform=(along * kept).T @ voices / n,
        weight_sets=_weight_sets(speakers, voices, space),
    )


def _principal_speakers(rows: Floats, count: int) -> tuple[Floats, Floats]:
    """Each speaker's place along the principal axes, with mean square 1 on each.

    Also the share of each axis that is more than the accident of these speakers, as in
    probabilistic PCA.
    """
    values, vectors = np.linalg.eigh((rows @ rows.T).astype(np.float64))
    noise = np.median(values) * len(rows) / (len(rows) + constants.GENERIC_PRIOR_SPEAKERS)
    kept = np.clip(1 - noise / np.maximum(values[::-1][:count], 1e-30), 0, 1)
    return vectors[:, ::-1][:, :count] * np.sqrt(len(rows)), kept


def _common_shifts(speakers: Sequence[Residuals], system: System, space: Space) -> Floats:
    """Training frames that the cohort lacks hold each Gaussian's shift to its tied state's."""
    mixtures = space.mixtures
    counts = np.zeros(mixtures.n_gaussians, np.float32)
    sums = np.zeros(mixtures.means.shape, np.float32)
    for speaker in speakers:
        counts[speaker.ids] += speaker.counts
        sums[speaker.ids] += speaker.sums
    heard = 0.5  # of the training frames, where their number is unknown
    if system.occupancies is not None:
        heard = min(counts.sum() / max(system.occupancies.sum(), 1), 1)
    strength = constants.SHIFT_STRENGTH + constants.UNHEARD_SHIFT_STRENGTH * (1 - heard) ** 2
    return nested_offsets(Residuals(np.arange(len(counts)), counts, sums), space, [strength] * 5)


def _eigenvoices(
    speakers: Sequence[Residuals], shifts: Floats, space: Space, count: int
) -> tuple[Floats, Floats]:
    """Principal axes of the tied states' offsets place the speakers.

    Each Gaussian is then regressed on the places.
    """
    mixtures = space.mixtures
    firsts = mixtures.offsets[:-1]
    strengths = [constants.UNSHARED, *constants.FIRST_LOOK_STRENGTHS]
    smoothed = np.array(
        [nested_offsets(each.after(shifts), space, strengths)[firsts] for each in speakers]
    )
    roots = np.sqrt(mixtures.pdf_totals(space.shares[:, None] * space.precisions)).astype(
        np.float32
    )
    voices, kept = _principal_speakers((smoothed * roots).reshape(len(speakers), -1), count)
    voices = voices.astype(np.float32)
    # (n_pdfs, count, dim)
    of_states = np.tensordot(voices / len(speakers), smoothed, (0, 0)).transpose(1, 0, 2)
    products = (voices[:, :, None] * voices[:, None]).reshape(len(voices), -1)
    eigenvoices = np.zeros((mixtures.n_gaussians, mixtures.dim, count), np.float32)
    for block, counts, sums in _dense_blocks(speakers, mixtures.n_gaussians if count else 0):
        information = (counts.T @ products).reshape(-1, count, count)
        information += constants.VOICE_STRENGTH * np.eye(count, dtype=np.float32)
        pull = np.tensordot(voices, sums - counts[:, :, None] * shifts[block], (0, 0)).transpose(
            1, 0, 2
        )
        pull += constants.VOICE_STRENGTH * of_states[mixtures.pdfs[block]]
        eigenvoices[block] = np.linalg.solve(information, pull).transpose(0, 2, 1)
    eigenvoices *= kept
    return voices, eigenvoices


def _dense_blocks(
    speakers: Sequence[Residuals], n_gaussians: int
) -> Iterator[tuple[slice, Floats, Floats]]:
    """Some Gaussians at a time, with every speaker's counts and sums for them."""
    for start in range(0, n_gaussians, constants.GAUSSIANS_AT_ONCE):
        end = min(start + constants.GAUSSIANS_AT_ONCE, n_gaussians)
        counts = np.zeros((len(speakers), end - start), np.float32)
        sums = np.zeros((*counts.shape, speakers[0].sums.shape[1]), np.float32)
        for row, speaker in enumerate(speakers):
            own = slice(*np.searchsorted(speaker.ids, [start, end]))
            places = speaker.ids[own] - start
            counts[row, places] = speaker.counts[own]
            sums[row, places] = speaker.sums[own]
        yield slice(start, end), counts, sums


def _weight_sets(speakers: Sequence[Residuals], voices: Floats, space: Space) -> Floats:
    """Sets of mixture weights such that each speaker's are a blend of them, by EM from
    the first eigenvoices.
    """
    mixtures = space.mixtures
    leading = voices[:, : constants.MOST_WEIGHT_SETS // 2]
    if leading.shape[1] < 2:
        return np.zeros((mixtures.n_gaussians, 0), np.float32)
    counts = np.zeros((len(speakers), mixtures.n_gaussians), np.float32)
    for row, speaker in zip(counts, speakers, strict=True):
        row[speaker.ids] = speaker.counts
    blends = np.exp(np.hstack([leading, -leading]))
    start = (mixtures.weights / mixtures.pdf_totals(mixtures.weights)[mixtures.pdfs])[
        :, None
    ].astype(np.float32)
    sets = np.tile(start, blends.shape[1])
    for _ in range(constants.SET_ITERATIONS):
        blends /= blends.sum(axis=1, keepdims=True)
        ratios = counts / (blends @ sets.T + 1e-30)
        frames = sets * (ratios.T @ blends) + constants.SET_STRENGTH * start
        blends = blends * ((ratios * space.spoken) @ sets) + 1e-3
        sets = frames / mixtures.pdf_totals(frames)[mixtures.pdfs]
    return sets
