"""Finding out which HMM state each frame belongs to: from a transcript, or by recognising it."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from qbkaldi.engine.boosting import silence_factors
from qbkaldi.engine.gaps import GapFinder
from qbkaldi.engine.graphs import GraphCompiler, SearchGraph, label_costs, prepared
from qbkaldi.engine.likelihoods import Likelihoods, Scores
from qbkaldi.engine.pieces import joined, pieces_around
from qbkaldi.engine.search import BestPath, OngoingSearch, search
from qbkaldi.engine.words import RecognisedWord, WordFinder
from qbkaldi.model import _loops
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.alignment import check_labels
from qbkaldi.model.arrays import Floats, Ints
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.errors import InputError, UnusableUtterance
from qbkaldi.model.gaps import Gap
from qbkaldi.model.graph import DecodingGraph, GraphRows
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.settings import Settings, setting
from qbkaldi.model.system import System

_LARGEST_FEATURE = 1e12  # squares of larger values would overflow float32 in the likelihoods
_WILDEST = 100  # one such value, from a flipped bit, would outweigh all of a speaker's speech
# On a long utterance's beam: a path lost midway catches up, so reaching the end proves nothing.
_WIDER = 4
_FRAMES_WEIGHTED_AT_ONCE = 6000
_FRAMES_BY_WORDS_IN_FULL = 500_000  # about 40 s of talk; memory grows with that product
_ARCS_KEPT = 250_000  # about 8 MB, or half an hour of speech


@dataclass(frozen=True, kw_only=True)
class AlignSettings(Settings):
    """The scales are those of Kaldi's recipes."""

    acoustic_scale: float = setting(
        0.1, "scale on log-likelihoods; an MFA model brings its own, 1/12", low=1e-4, high=100
    )
    transition_scale: float = setting(
        1.0, "scale on the log-probability of which state comes next", low=0, high=100
    )
    self_loop_scale: float = setting(
        0.1, "scale on the log-probability of staying or leaving", low=0, high=100
    )
    beam: float = setting(20.0, "beam for aligning a transcript", low=0.1)
    retry_beam: float = setting(200.0, "beam for a second try if the first finds no path", low=0)
    long_seconds: float = setting(
        20.0, "longer utterances may have gaps, and get a wider beam", low=0
    )
    boost_silence: float = setting(
        1.0, "factor on the likelihood of the optional silence", low=1e-3, high=1e3
    )


@dataclass(frozen=True, kw_only=True)
class SearchSettings(AlignSettings):
    decode_beam: float = setting(10.0, "beam for recognising", low=0.1)
    max_active: int = setting(7000, "most states kept at a frame when recognising", low=1)
    lattice_beam: float = setting(6.0, "paths this close to the best enter forward-backward", low=0)
    forward_backward: bool = setting(
        False, "weigh all paths through a transcript, also where a method uses Viterbi"
    )
    confidence_power: float = setting(
        1.0,
        "without transcripts, weight frames by their phone's posterior to this power",
        low=0,
        high=100,
    )
    pace_power: float = setting(
        1.5,
        "in adapting and decoding, lower the acoustic scale by a speaker's slowness to this power",
        low=0,
        high=10,
    )


class Labeller:
    """Labels utterances for one system, under any adaptation of it."""

    def __init__(
        self, system: System, settings: SearchSettings, graph: DecodingGraph | None = None
    ) -> None:
        self.system = system
        self.settings = settings
        self.graph = graph
        self._costs: tuple[Floats, Floats] | None = None
        self._graphs: dict[tuple[str, ...], SearchGraph] = {}
        self._n_arcs = 0
        self._ahead: WeakKeyDictionary[Utterance, BestPath] = WeakKeyDictionary()

    @cached_property
    def compiler(self) -> GraphCompiler:
        return GraphCompiler(self.system.model, self.system.lexicon, self.settings.transition_scale)

    def check(self, utterance: Utterance) -> None:
        """Refuse frames that cannot be scored."""
        _check_shape(utterance, self.system.model.dim)
        if not _loops.is_within(utterance.frames, self._wildest_features):
            check_frames(utterance, self.system.model.dim)
            problem = f"its features hold a value {_WILDEST} times beyond all of the model's."
            raise UnusableUtterance(
                utterance.id, problem, "They are damaged, or not this system's kind."
            )

    def label(
        self, utterance: Utterance, likelihoods: Likelihoods, *, soft: bool = False
    ) -> Posteriors:
        """Posteriors over labels, from the best source that the utterance has.

        `soft` asks for forward-backward.
        """
        self.check(utterance)
        if utterance.posteriors is not None:
            check_labels(likelihoods.model.hmms, utterance.posteriors.ids, utterance.id)
            given = _checked(utterance, utterance.posteriors)
            return self.weighted_by_confidence(given) if utterance.recognised else given
        if utterance.words and len(self.compiler.unknown_words(utterance.words)) == len(
            utterance.words
        ):
            problem = f"its words, such as {utterance.words[0]!r}, are not in the lexicon."
            raise UnusableUtterance(
                utterance.id, problem, "Check their case and spelling, and that LANG is theirs."
            )
        if utterance.words is not None:
            soft = soft or self.settings.forward_backward
            return self.align(utterance, likelihoods, soft=soft).posteriors
        scores = likelihoods.scores(utterance.frames)
        posteriors = self.recognise(utterance.id, scores, likelihoods.model, soft=True).posteriors
        return self.weighted_by_confidence(posteriors)

    def compile_ahead(self, utterances: Iterable[Utterance]) -> None:
        """The graphs that `align` will want. It names the faults of the others."""
        for utterance in utterances:
            if self._is_short(utterance):
                with suppress(UnusableUtterance):
                    self._graph_of(utterance)

    def _is_short(self, utterance: Utterance) -> bool:
        return len(utterance.frames) * self.system.frame_seconds <= self.settings.long_seconds

    def align_ahead(self, utterance: Utterance) -> BestPath:
        """Align with the unadapted model, and keep the path for the first pass, as long as
        `utterance` is kept.
        """
        path = self._ahead[utterance] = self.align(utterance, Likelihoods(self.system.unadapted))
        return path

    def align(
        self, utterance: Utterance, likelihoods: Likelihoods, *, soft: bool = False
    ) -> BestPath:
        """The best path through the transcript, which may have `gaps` if it is long.

        `soft` is forward-backward.
        """
        is_unadapted = likelihoods.model is self.system.unadapted and likelihoods.transform is None
        if is_unadapted and not soft and utterance in self._ahead:
            return self._ahead.pop(utterance)
        settings = self.settings
        if self._is_short(utterance):
            return self._forced(utterance, likelihoods, settings.beam, settings.retry_beam, soft)

        numbers = self.compiler.numbered(utterance.words or (), utterance.id)
        if gaps := self._gap_finder.find(utterance.frames, numbers, likelihoods):
            return self._in_pieces(utterance, gaps, likelihoods, soft)
        return self._unbroken(utterance, likelihoods, soft)

    def _unbroken(self, utterance: Utterance, likelihoods: Likelihoods, soft: bool) -> BestPath:
        """A long recording without gaps, or a piece of one.

        Where the beam loses its way, it is cut. What cannot be cut is searched without a beam.
        """
        beam = _WIDER * self.settings.beam
        with suppress(UnusableUtterance):
            return self._forced(utterance, likelihoods, beam, beam, soft)
        numbers = self.compiler.numbered(utterance.words or (), utterance.id)
        if cuts := self._gap_finder.cuts(utterance.frames, numbers, likelihoods):
            return self._in_pieces(utterance, cuts, likelihoods, soft)
        is_small = len(utterance.frames) * len(numbers) <= _FRAMES_BY_WORDS_IN_FULL
        last_beam = np.inf if is_small else self.settings.retry_beam
        return self._forced(utterance, likelihoods, last_beam, last_beam, soft)

    def _in_pieces(
        self, utterance: Utterance, gaps: Sequence[Gap], likelihoods: Likelihoods, soft: bool
    ) -> BestPath:
        words = utterance.words or ()
        pieces = list(pieces_around(gaps, len(utterance.frames), len(words)))
        paths = []
        for start, end, places in pieces:
            said = [words[place] for place in places.tolist()]
            part = replace(
                utterance, frames=utterance.frames[start:end], words=said or self._filler
            )
            paths.append(self._unbroken(part, likelihoods, soft and bool(said)))
        numbers = self.compiler.numbered(words, utterance.id)
        return joined(pieces, paths, np.array(numbers, np.int32), gaps)

    @cached_property
    def _gap_finder(self) -> GapFinder:
        return GapFinder(self.system)

    @property
    def _filler(self) -> list[str]:
        """What untranscribed talk is labelled as: a word that no lexicon has, or else silence."""
        return [""] if self.system.lexicon and self.system.lexicon.unknown else []

    def _forced(
        self,
        utterance: Utterance,
        likelihoods: Likelihoods,
        beam: float,
        retry_beam: float,
        soft: bool,
    ) -> BestPath:
        """Through all of the words."""
        graph = self._graph_of(utterance)
        if not graph.n_arcs:
            cure = "Check that the lexicon and the model belong together."
            raise UnusableUtterance(
                utterance.id, "the model lacks a phone or context of the transcript.", cure
            )
        scores = likelihoods.scores(utterance.frames)
        costs = self._label_costs(likelihoods.model)
        scale = self.settings.acoustic_scale
        lattice_beam = self.settings.lattice_beam if soft else 0.0
        for each in sorted({beam, max(beam, retry_beam)}):
            if path := search(
                graph, scores, costs, acoustic_scale=scale, beam=each, lattice_beam=lattice_beam
            ):
                return path
        cure = "Check that the transcript is this recording's, or raise --retry-beam."
        raise UnusableUtterance(
            utterance.id, "the transcript cannot be aligned with the frames.", cure
        )

    def _graph_of(self, utterance: Utterance) -> SearchGraph:
        """The latest graphs are kept for the next pass."""
        words = tuple(utterance.words or ())
        if words not in self._graphs:
            while self._n_arcs > _ARCS_KEPT:
                self._n_arcs -= self._graphs.pop(next(iter(self._graphs))).n_arcs + 1
            self._graphs[words] = self.compiler.from_words(words, utterance.id)
            self._n_arcs += self._graphs[words].n_arcs + 1
        return self._graphs[words]

    def recognise(
        self,
        name: str,
        scores: Scores,
        model: AcousticModel,
        *,
        soft: bool = False,
        part: Ints | None = None,
        word_cost: float = 0.0,
        slowness: float = 1.0,
    ) -> BestPath:
        """Search the decoding graph, or only the states in `part`, with `word_cost` on each word.

        The acoustic scale is divided by `slowness`.

        Where `model`'s transitions are adapted, they replace the graph's own.
        """
        settings = self.settings
        graph = self._search_graph if part is None else self._search_graph.part(part, word_cost)
        path = search(
            graph,
            scores,
            self._added_costs(model, slowness),
            acoustic_scale=settings.acoustic_scale / slowness,
            beam=settings.decode_beam,
            max_active=settings.max_active,
            lattice_beam=settings.lattice_beam if soft else 0.0,
            allow_partial=True,
        )
        if part is None and self.graph and isinstance(self.graph.graph, GraphRows):
            self.graph.graph.release()
        if path is None:
            raise UnusableUtterance(
                name, "no path through the graph is as long as this.", "Check the graph."
            )
        return path

    def start_recognising(self, model: AcousticModel, slowness: float) -> OngoingSearch:
        """The search of a soft `recognise`, for frames that are still to come."""
        settings = self.settings
        return OngoingSearch(
            self._search_graph,
            self._added_costs(model, slowness),
            acoustic_scale=settings.acoustic_scale / slowness,
            beam=settings.decode_beam,
            max_active=settings.max_active,
            lattice_beam=settings.lattice_beam,
        )

    def _added_costs(self, model: AcousticModel, slowness: float) -> Floats:
        """For each label, what a search adds to the decoding graph's own costs."""
        costs = self._label_costs(model) - self._graph_costs
        if slowness != 1:
            costs += self._boosts * (1 - 1 / slowness)
        return costs

    def words(self, path: BestPath) -> list[RecognisedWord]:
        """The words of a path that `recognise` found.

        Confidences are 1 unless it was asked to be `soft`.
        """
        return self._finder.words(path)

    def weighted_by_confidence(self, posteriors: Posteriors) -> Posteriors:
        """Weaken each entry by how unsure its frame is of the entry's phone."""
        if posteriors.n_frames > _FRAMES_WEIGHTED_AT_ONCE:
            stretches = posteriors.stretches(_FRAMES_WEIGHTED_AT_ONCE)
            return Posteriors.joined([self.weighted_by_confidence(each) for each in stretches])
        sounds = self._finder.sounds
        cells = posteriors.frames.astype(np.int64) * (sounds.max() + 1) + sounds[posteriors.ids]
        _, cell_of = np.unique(cells, return_inverse=True)
        confidence = np.clip(np.bincount(cell_of, posteriors.weights)[cell_of], 0, 1)
        weighted = posteriors.scaled(confidence**self.settings.confidence_power)
        return weighted.selected(weighted.weights > 1e-4)

    @cached_property
    def _wildest_features(self) -> Floats:
        mixtures = self.system.unadapted.mixtures
        reach = np.maximum(mixtures.means.max(0), -mixtures.means.min(0)) + np.sqrt(
            mixtures.variances.max(0)
        )
        return np.minimum(_WILDEST * reach, _LARGEST_FEATURE).astype(np.float32)

    @cached_property
    def _finder(self) -> WordFinder:
        return WordFinder(self.system, self.graph.words if self.graph else {})

    @cached_property
    def _search_graph(self) -> SearchGraph:
        if self.graph is None:
            raise InputError(
                "",
                "an utterance has no transcript, and there is no graph.",
                "Give one or the other.",
            )
        return prepared(self.graph.graph, self.system.model.hmms)

    @cached_property
    def _graph_costs(self) -> Floats:
        """What a decoding graph holds already."""
        return label_costs(
            self.system.model, self.settings.transition_scale, self.settings.self_loop_scale
        )

    @cached_property
    def _boosts(self) -> Floats:
        """For each label, what `boost_silence` adds to its scaled log-likelihood."""
        factors = silence_factors(self.system, self.settings.boost_silence)
        gains = self.settings.acoustic_scale * np.log(factors)
        return gains[self.system.model.hmms.label_pdfs].astype(np.float32)

    def _label_costs(self, model: AcousticModel) -> Floats:
        if self._costs is None or self._costs[0] is not model.log_probs:
            costs = (
                label_costs(model, self.settings.transition_scale, self.settings.self_loop_scale)
                - self._boosts
            )
            self._costs = model.log_probs, costs
        return self._costs[1]


def check_frames(utterance: Utterance, dim: int) -> None:
    _check_shape(utterance, dim)
    if not _loops.is_within(utterance.frames, np.full(dim, _LARGEST_FEATURE, np.float32)):
        raise UnusableUtterance(
            utterance.id, "its features hold NaN or huge values.", "Compute them again."
        )


def _check_shape(utterance: Utterance, dim: int) -> None:
    frames = utterance.frames
    if not len(frames):
        raise UnusableUtterance(
            utterance.id, "it has no frames.", "Check its segment or recording."
        )
    if frames.ndim != 2 or frames.shape[1] != dim:
        cure = "Put the frames through the system's feature pipeline first."
        raise InputError(
            utterance.id,
            f"frames have the shape {frames.shape}; the model expects (n, {dim}).",
            cure,
        )


def _checked(utterance: Utterance, posteriors: Posteriors) -> Posteriors:
    if posteriors.n_frames != len(utterance.frames):
        problem = (
            f"its alignment has {posteriors.n_frames} frames and its features "
            f"{len(utterance.frames)}."
        )
        raise UnusableUtterance(utterance.id, problem, "Align these features again.")
    if not (np.isfinite(posteriors.weights) & (posteriors.weights >= 0)).all():
        raise UnusableUtterance(
            utterance.id, "a posterior is negative or not finite.", "Compute them again."
        )
    return posteriors
