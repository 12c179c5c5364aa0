"""Adapting to one speaker as the utterances arrive."""

import copy
import hashlib
import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from qbkaldi.engine.labelling import RecognisedWord, check_frames
from qbkaldi.formats.disk.inputs import guarding_inputs
from qbkaldi.formats.stored.states import write_state
from qbkaldi.methods.base import Method
from qbkaldi.methods.fit.screen import FitSettings, Screen
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.alignment import check_labels
from qbkaldi.model.arrays import Floats
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.errors import UnusableUtterance, UsageError
from qbkaldi.model.fit import DOUBTFUL
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.speaker import SpeakerState, Trace
from qbkaldi.model.succession import Succession
from qbkaldi.stages.options import AnyPath, Options
from qbkaldi.stages.screening import screened
from qbkaldi.stages.setup import DEFAULT_METHOD, Setup
from qbkaldi.stages.supervision import Supervision, readable, with_running_cmvn

_log = logging.getLogger(__name__)


class Adapter:
    """One speaker's adaptation, which improves with each utterance. No speech is kept.

    `method` is a name, a chain such as "fmllr+qb", or a list of names and `Method` objects.
    `options` are those of `qbkaldi adapt`, as keywords. `graph` is needed only for speech without a
    transcript.
    """

    def __init__(
        self,
        source: AnyPath,
        lang: AnyPath | None = None,
        *,
        method: str | Sequence[str | Method[Any]] = DEFAULT_METHOD,
        cohort: AnyPath | None = None,
        graph: AnyPath | None = None,
        **options: Any,
    ) -> None:
        lang, cohort, graph = (
            None if path is None else Path(path) for path in (lang, cohort, graph)
        )
        given = Options(options)
        fit_settings = given.build(FitSettings)
        with guarding_inputs() as self._inputs:
            self._setup = Setup(Path(source), lang, given, method, cohort=cohort, graph=graph)
            self._chain = self._setup.chain
        self._screen = Screen(self._chain.labeller, fit_settings)
        self._speakers = frozenset[str]()  # whose utterances it has been given
        self._become(self._chain.start())

    def _become(self, state: SpeakerState, adaptation: Adaptation | None = None) -> None:
        self._state = state
        self._adaptation = adaptation or self._chain.adaptation(state)

    def new_speaker(self) -> Self:
        """Another adapter that has heard nothing, and shares this one's loaded system."""
        other = copy.copy(self)
        other._speakers = frozenset()
        other._become(self._chain.start())
        return other

    def utterances(
        self, data: AnyPath, *, transcripts: bool = True
    ) -> dict[str, Sequence[Utterance]]:
        """Each speaker's utterances in a data set, read on demand through the system's
        feature pipeline.
        """
        corpus = self._setup.open_corpus(Path(data))
        supervision = Supervision(corpus, transcripts=transcripts)
        return {speaker: supervision.batch(names) for speaker, names in corpus.speakers.items()}

    def add(
        self,
        frames: ArrayLike | Utterance,
        words: str | Sequence[str] | None = None,
        *,
        alignment: ArrayLike | None = None,
        name: str | None = None,
    ) -> None:
        """Adapt on one utterance: an `Utterance`, or (n_frames, dim) frames as the unadapted model
        expects them.

        With neither `words` nor a Kaldi `alignment`, it is recognised first. Raises
        `UnusableUtterance`, and changes nothing, if it cannot be aligned or has been heard before.
        Speech that comes again under a new name changes nothing either, and only logs a warning. So
        does speech that is doubtful: see `--check-fit`.
        """
        utterance = self._utterance(frames, words, alignment, name)
        trace = Trace.of(utterance)
        if self._state.has_heard(trace) and trace.name not in self._state.digests:
            _log.warning(
                "%s is skipped: the speaker's state has already heard it, under another name.",
                utterance.id,
            )
            return
        for reason in self._update([utterance])[0]:
            raise reason

    def add_batch(self, utterances: Iterable[Utterance]) -> list[UnusableUtterance]:
        """Adapt on several utterances in one update.

        Returns why each that was skipped could not be used.
        """
        batch = utterances if isinstance(utterances, Sequence) else list(utterances)
        skipped, left_out = self._update(batch)
        return skipped + left_out

    def _update(
        self, batch: Sequence[Utterance]
    ) -> tuple[list[UnusableUtterance], list[UnusableUtterance]]:
        """Returns those that could not be used, and those that were left out as doubtful."""
        heard = screened(self._screen, self._normalised(batch))
        left_out = []
        for fit in heard.fits:
            if fit.verdict == DOUBTFUL and self._screen.settings.leaves_out:
                _log.warning("%s is doubtful, and left out: %s", fit.utterance, fit.reason)
                left_out.append(
                    UnusableUtterance(
                        fit.utterance, fit.reason, 'If it is right, give check_fit="warn".'
                    )
                )
            elif fit.verdict == DOUBTFUL:
                _log.warning("%s is doubtful: %s", fit.utterance, fit.reason)
            elif fit.gaps_left_out:
                _log.warning("%s", fit.gaps_left_out)
        if not len(heard.usable):
            return [], left_out
        update = self._chain.update(self._state, heard.usable, self._adaptation)
        self._become(update.state, update.adaptation)
        return update.skipped, left_out

    def recognise(self, frames: ArrayLike | Utterance) -> list[RecognisedWord]:
        """The words under the current adaptation, with confidences."""
        utterance = self._normalised([self._utterance(frames)])[0]
        labeller = self._chain.labeller
        check_frames(utterance, self.model.dim)
        scores = self._chain.likelihoods(self._adaptation).scores(utterance.frames)
        return labeller.words(labeller.recognise(utterance.id, scores, self.model, soft=True))

    def refresh(self, weight: float) -> None:
        """Let the speech so far count only `weight` times as much, as when the speaker or the
        channel has changed.
        """
        if not 0 <= weight <= 1:
            raise UsageError("refresh", f"got {weight!r}; expected a weight from 0 to 1.")
        self._become(self._chain.refreshed(self._state, weight))

    @property
    def adaptation(self) -> Adaptation:
        return self._adaptation

    @property
    def model(self) -> AcousticModel:
        """The current model. It applies to frames after `transform`."""
        return self._adaptation.model

    @property
    def transform(self) -> Floats | None:
        """The current (dim, dim + 1) matrix [A b] for the frames, if any.

        By regression class, see `adaptation`.
        """
        return self._adaptation.transform.matrix if self._adaptation.transform else None

    @property
    def seconds(self) -> float:
        """The speech heard so far."""
        return self._state.n_frames * self._setup.system.frame_seconds

    def write_model(self, stem: AnyPath) -> None:
        """Write the current model in the system's format.

        The format adds its suffix, such as `.mdl`.
        """
        stem = Path(stem)
        stem = stem.with_suffix("") if stem.suffix == ".mdl" else stem
        with guarding_inputs(self._inputs):
            self._setup.format.write_model(self._adaptation, self._setup.system, stem)

    def write_hyperparameters(self, path: AnyPath) -> None:
        """Write the belief of the method `qb` as the hyperparameter file of the 1996 report."""
        self._setup.write_hyperparameters(self._state, Path(path))

    def save(self, path: AnyPath) -> None:
        with guarding_inputs(self._inputs):
            write_state(Path(path), self._state, self._setup.provenance)

    def load(self, path: AnyPath) -> None:
        """Go on from a state that `save` or `qbkaldi adapt` wrote for the same model and method."""
        self._become(self._setup.read_state(Path(path)))

    def _normalised(self, batch: Sequence[Utterance]) -> Sequence[Utterance]:
        """CMVN runs on over the speech so far, unless that is pooled from several speakers."""
        first = next(readable(batch), None)
        if first and first.own_raw:
            self._speakers |= {first.own_raw.speaker}
        return with_running_cmvn(self._state, batch) if len(self._speakers) == 1 else batch

    @cached_property
    def _succession(self) -> Succession:
        return Succession(self.model.hmms)

    def _utterance(
        self,
        frames: Any,
        words: str | Sequence[str] | None = None,
        alignment: Any = None,
        name: str | None = None,
    ) -> Utterance:
        given = frames if isinstance(frames, Utterance) else None
        array = np.ascontiguousarray(given.frames if given else frames, np.float32)
        name = name or (
            given.id if given else f"utterance {hashlib.sha256(array.data).hexdigest()[:12]}"
        )
        if words is None and alignment is None and given:
            return replace(given, id=name, frames=array)
        posteriors = None
        if alignment is not None:
            check_labels(self.model.hmms, np.asarray(alignment), name)
            posteriors = Posteriors.from_alignment(np.asarray(alignment))
            self._succession.add({name: posteriors})
        if isinstance(words, str):
            words = words.split()
        return Utterance(name, array, words, posteriors, raw=given.raw if given else None)
