"""Adapting for alignment: the corpus is its own cohort.

A model with many free parameters learns its first alignment by heart, errors and all. So only
coarse parts move: a transform of all frames, then one for each speaker, then the phones and their
states, alike for all speakers and in all contexts. Alignments are soft, and are made again until
they rest.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qbkaldi.engine.accumulate import frame_transform_stats, gaussian_stats
from qbkaldi.engine.labelling import Labeller
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.methods.auto.space import Space
from qbkaldi.methods.auto.transform import estimate_transform, generic_variances
from qbkaldi.methods.base import Context
from qbkaldi.methods.boundaries.excerpts import excerpts
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.arrays import Floats, Ints, sum_by
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.errors import UnusableUtterance
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.stats import AffineStats, GaussianStats
from qbkaldi.model.transforms import Transform, apply, identity

_SOFTNESS = 0.4  # on the acoustic scale
_NARROWING = 0.6  # on the beam, which the lower scale widens
_MOST_PASSES = 8
_AT_REST = 0.02  # the share of frames that change their phone in a pass
_SPEAKER_PASSES = 2
_STRIDE = 3  # one frame in so many gives statistics, since neighbours say much the same
_LEAST_POSTERIOR = 0.01
_SPEAKER_FRAME_WEIGHT = 0.3
_SILENCE_WEIGHT = 0.1  # for transforms
_MEAN_FRAMES = 30.0  # that it takes to outweigh the prior of an offset
_VARIANCE_FRAMES = 50.0


@dataclass(frozen=True, eq=False)
class CorpusModel:
    """How a corpus's speech differs from the model's."""

    matrix: Floats  # (dim, dim + 1): the transform of the frames from which each speaker's starts
    offsets: Floats  # (n_phone_states, dim): added to the means
    factors: Floats  # (n_phones, dim): on the variances


@dataclass(frozen=True, eq=False)
class _Heard:
    """Some frames of one speaker's utterances, laid end to end."""

    frames: Floats
    gaussians: Posteriors
    phones: dict[str, Ints]  # by utterance: a likely phone for each frame


class CorpusAdapter:
    """Transforms are estimated for the system's own model, so that they serve in
    Kaldi's scripts too.
    """

    def __init__(self, context: Context, labeller: Labeller) -> None:
        self._system = context.system
        self._space = Space.of(context)
        settings = labeller.settings
        softer = replace(
            settings,
            acoustic_scale=settings.acoustic_scale * _SOFTNESS,
            beam=settings.beam * _NARROWING,
        )
        self._labeller = labeller
        self._soft_labeller = Labeller(context.system, softer)

    def learn(
        self, speakers: Mapping[str, Sequence[Utterance]]
    ) -> tuple[CorpusModel, dict[str, Floats]] | None:
        """Also gives each speaker's transform. None if no utterance can be aligned."""
        unadapted = Likelihoods(self._system.unadapted)
        speakers = {
            name: self._shortened(utterances, unadapted) for name, utterances in speakers.items()
        }
        heard = self._hear_all(speakers, dict.fromkeys(speakers, unadapted))
        if not heard:
            return None
        shared = self._shared_transform(heard)
        transformed = Likelihoods(self._system.model, Transform.single(shared))
        heard = self._hear_all(speakers, dict.fromkeys(speakers, transformed)) or heard
        shared = self._shared_transform(heard)
        for _ in range(_MOST_PASSES - 2):
            corpus, matrices = self._estimate(heard, shared)
            model = self.model_of(corpus)
            judges = {
                name: Likelihoods(model, Transform.single(matrix))
                for name, matrix in matrices.items()
            }
            before = heard
            heard = self._hear_all(speakers, judges) or heard
            if _share_moved(before, heard) < _AT_REST:
                break
        return self._estimate(heard, shared)

    def model_of(self, corpus: CorpusModel) -> AcousticModel:
        model = self._system.model
        phones, states = self._groups
        means = model.mixtures.means + corpus.offsets[states]
        variances = model.floored(model.mixtures.variances * corpus.factors[phones])
        return model.with_mixtures(means=means, variances=variances)

    def speaker_matrix(
        self, model: AcousticModel, shared: Floats, utterances: Sequence[Utterance]
    ) -> Floats:
        """One speaker's transform, from the corpus's `model` and its `shared` transform."""
        matrix = shared
        utterances = self._shortened(utterances, Likelihoods(model, Transform.single(shared)))
        for _ in range(_SPEAKER_PASSES):
            if heard := self._hear(utterances, Likelihoods(model, Transform.single(matrix))):
                matrix = self._speaker_transform(heard, shared)
        return matrix

    @cached_property
    def _groups(self) -> tuple[Ints, Ints]:
        """Each Gaussian's phone, and its state of that phone."""
        pdfs, states, phones, _ = self._space.parents
        return phones[states[pdfs]], states[pdfs]

    def _shortened(self, utterances: Sequence[Utterance], judge: Likelihoods) -> list[Utterance]:
        shortened = []
        for utterance in utterances:
            with suppress(UnusableUtterance):
                shortened += excerpts(utterance, self._labeller, judge)
        return shortened

    def _hear_all(
        self, speakers: Mapping[str, Sequence[Utterance]], judges: Mapping[str, Likelihoods]
    ) -> dict[str, _Heard]:
        heard = {name: self._hear(speakers[name], judge) for name, judge in judges.items()}
        return {name: each for name, each in heard.items() if each}

    def _hear(self, utterances: Sequence[Utterance], judge: Likelihoods) -> _Heard | None:
        labelled = list(self._labelled(utterances, judge))
        if not labelled:
            return None
        frames = np.concatenate([utterance.frames for utterance, _ in labelled])
        gaussians, _ = judge.gaussian_posteriors(
            frames, Posteriors.joined([labels for _, labels in labelled])
        )
        return _Heard(
            frames,
            gaussians,
            {utterance.id: self._phones_of(labels) for utterance, labels in labelled},
        )

    def _labelled(
        self, utterances: Sequence[Utterance], judge: Likelihoods
    ) -> Iterator[tuple[Utterance, Posteriors]]:
        soft = judge.transform is not None  # the first alignment serves only for a first transform
        labeller = self._soft_labeller if soft else self._labeller
        for utterance in utterances:
            try:
                labels = labeller.label(utterance, judge, soft=soft)
            except UnusableUtterance:  # it is announced if the last alignment fails too
                continue
            yield replace(utterance, frames=utterance.frames[::_STRIDE]), _thinned(labels)

    def _phones_of(self, labels: Posteriors) -> Ints:
        order = np.argsort(labels.weights, kind="stable")  # the last to be written is the likeliest
        phones = np.zeros(labels.n_frames, np.int32)
        phones[labels.frames[order]] = self._system.model.hmms.label_phones[labels.ids[order]]
        return phones

    def _affine_stats(self, frames: Floats, gaussians: Posteriors) -> AffineStats:
        weights = np.where(self._space.spoken[gaussians.ids], 1, _SILENCE_WEIGHT)
        return frame_transform_stats(frames, gaussians.scaled(weights), self._system.model.mixtures)

    def _solved(self, stats: AffineStats) -> Floats:
        no_axes = np.zeros((0, stats.dim * (stats.dim + 1)))
        return estimate_transform(stats, self._space, no_axes, generic_variances(stats.dim)).matrix

    def _shared_transform(self, heard: Mapping[str, _Heard]) -> Floats:
        total = AffineStats.zeros(self._system.model.dim)
        for each in heard.values():
            total += self._affine_stats(each.frames, each.gaussians)
        return self._solved(total)

    def _speaker_transform(self, heard: _Heard, shared: Floats) -> Floats:
        """Its prior is centred on the shared one."""
        stats = self._affine_stats(apply(shared, heard.frames), heard.gaussians)
        own = self._solved(stats.scaled(_SPEAKER_FRAME_WEIGHT))
        return own @ np.vstack([shared, identity(len(shared) + 1)[-1, :-1]])

    def _estimate(
        self, heard: Mapping[str, _Heard], shared: Floats
    ) -> tuple[CorpusModel, dict[str, Floats]]:
        mixtures = self._system.model.mixtures
        matrices = {name: self._speaker_transform(each, shared) for name, each in heard.items()}
        stats = GaussianStats.empty(mixtures.dim)
        for name, each in heard.items():
            stats += gaussian_stats(
                each.frames, each.gaussians, mixtures.n_gaussians, Transform.single(matrices[name])
            )

        phones, states = (groups[stats.ids] for groups in self._groups)
        phone_of_state = self._space.parents[2]
        n_phones = int(phone_of_state.max()) + 1
        means = mixtures.means[stats.ids]
        offsets = self._offsets(stats, means, phones, n_phones)[phone_of_state]
        offsets += self._offsets(stats, means + offsets[states], states, len(phone_of_state))

        ratios = stats.scatter_about(means + offsets[states]) / mixtures.variances[stats.ids]
        counts = sum_by(phones, stats.counts, n_phones)[:, None]
        factors = (sum_by(phones, ratios, n_phones) + _VARIANCE_FRAMES) / (
            counts + _VARIANCE_FRAMES
        )
        return CorpusModel(shared, offsets, factors), matrices

    def _offsets(self, stats: GaussianStats, means: Floats, groups: Ints, n_groups: int) -> Floats:
        precisions = self._space.precisions[stats.ids]
        counts = stats.counts[:, None]
        pull = sum_by(groups, (stats.sums - counts * means) * precisions, n_groups)
        return pull / (sum_by(groups, counts * precisions, n_groups) + _MEAN_FRAMES)


def _thinned(labels: Posteriors) -> Posteriors:
    """Those of every `_STRIDE`th frame, which stands for the others."""
    kept = labels.selected((labels.frames % _STRIDE == 0) & (labels.weights > _LEAST_POSTERIOR))
    n_frames = -(-labels.n_frames // _STRIDE)
    return Posteriors(n_frames, kept.frames // _STRIDE, kept.ids, kept.weights * _STRIDE)


def _share_moved(before: Mapping[str, _Heard], after: Mapping[str, _Heard]) -> float:
    """Of the frames that were aligned both times."""
    moved = 0
    total = 0
    for speaker, heard in after.items():
        for name in heard.phones.keys() & before[speaker].phones.keys():
            moved += int(np.count_nonzero(heard.phones[name] != before[speaker].phones[name]))
            total += len(heard.phones[name])
    return moved / max(total, 1)
