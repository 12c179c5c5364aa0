"""Each utterance's frames as they enter the system's pipeline: the stored ones where they fit, else
from audio.
"""

import logging
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from qbkaldi.formats.speech.listing import AudioSource, Listing, MatrixSource
from qbkaldi.model.analysis import Wave
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError, UnusableUtterance
from qbkaldi.model.front_end import FrontEnd
from qbkaldi.model.parameter_kinds import USER, Kind
from qbkaldi.model.system import System

_log = logging.getLogger(__name__)


class Raw(NamedTuple):
    frames: Floats
    # Whether they have been through the pipeline, as those that `convert` writes for HTK.
    is_finished: bool = False


class RawFrames:
    def __init__(self, listing: Listing, system: System, data: Path) -> None:
        self._listing = listing
        self._system = system
        self._data = data
        self._name = system.source or "the model"
        self._front_end = system.front_end
        self._stored = listing.stored
        self._computed: MatrixSource | None = None
        self._announced = False

        if self._stored and listing.audio and (reason := self._reason_to_compute(self._stored)):
            _log.info("%s: %s, so the audio is used.", data, reason)
            self._stored = None
        self.frame_seconds = listing.frame_seconds or system.frame_seconds
        if self._stored is None or any(name in listing.only_audio for name in listing.speaker_of):
            self._start_computing()
        if self._stored and listing.frame_seconds:
            self._check_period(listing.frame_seconds)

    @property
    def are_all_stored(self) -> bool:
        return self._computed is None

    def of(self, utterance: str) -> Raw:
        source = self._source(utterance)
        frames = source.matrix(utterance)
        where = source.where(utterance)
        if not frames.size:
            raise UnusableUtterance(where, "has no frames.")
        kind = source.kind(utterance)
        if qualifiers := self._front_end.qualifiers:
            if source is self._computed:
                kind = qualifiers.static_kind
            frames = qualifiers.apply(frames, kind or self._guessed_kind(frames, where), where)
        elif kind == USER and frames.shape[1] == self._system.model.dim:
            return Raw(frames, is_finished=True)
        elif kind and kind != USER:
            self._check_htk_features(kind, where)
        if not self._fits_pipeline(frames.shape[1]):
            raise self._wrong_dimension(where, frames.shape[1])
        return Raw(frames)

    def wave(self, utterance: str) -> Wave | None:
        if self._listing.audio is None:
            return None
        analysis = self._front_end.analysis
        try:
            for name, wave in self._audio.waves(utterance, analysis.channel if analysis else -1):
                if name == utterance and isinstance(wave, Wave):
                    return wave
        except InputError:  # beside stored features, the audio need not be there
            if self._source(utterance) is self._computed:
                raise
        return None

    def where(self, utterance: str) -> str:
        return self._source(utterance).where(utterance)

    def stamp(self, utterance: str) -> str:
        return self._source(utterance).stamp(utterance)

    def _source(self, utterance: str) -> MatrixSource:
        if self._stored and utterance not in self._listing.only_audio:
            return self._stored
        assert self._computed is not None
        return self._computed

    @cached_property
    def _audio(self) -> AudioSource:
        assert self._listing.audio is not None
        return self._listing.audio()

    def _reason_to_compute(self, stored: MatrixSource) -> str:
        """Features that lie beside their audio may have been made for another model."""
        front_end = self._front_end
        first = next(
            (name for name in self._listing.speaker_of if name not in self._listing.only_audio),
            None,
        )
        if first is None or front_end.analysis is None:
            return ""
        with suppress(InputError):
            dim = stored.matrix(first).shape[1]
            if (
                front_end.qualifiers
                and stored.kind(first) is None
                and dim != front_end.qualifiers.dim
            ):
                return (
                    f"the stored features are not the {front_end.qualifiers.kind} of {self._name}"
                )
            if not front_end.qualifiers and dim and not self._fits_pipeline(dim):
                return f"the stored features have {dim} dimensions, and do not fit {self._name}"
        return ""

    def _start_computing(self) -> None:
        from qbkaldi.stages.inputs.computed import ComputedFrames

        front_end = self._front_end = self._with_analysis()
        analysis = front_end.analysis
        assert analysis is not None
        _log.info("Computing %s, as %s says.", analysis.summary, front_end.origin)
        if front_end.assumptions:
            text = "%s does not say all about the features, so this is assumed: %s."
            _log.warning(text, front_end.origin, "; ".join(front_end.assumptions))
        warps = self._listing.warps()
        self._computed = ComputedFrames(self._audio, analysis, warps)
        self.frame_seconds = analysis.frame_seconds

    def _with_analysis(self) -> FrontEnd:
        """Where the model does not say how its features were made, the data or the recipe may."""
        from qbkaldi.formats.analyses.folders import with_analysis_from

        front_end = self._front_end
        if front_end.analysis is None and front_end.audio_obstacle is None:
            front_end = with_analysis_from(
                [self._data / "conf", Path("conf")], front_end, self._system.model.dim
            )
        if front_end.audio_obstacle:
            raise front_end.audio_obstacle
        if front_end.analysis is None:
            problem = (
                "features must be computed from its audio, "
                f"and there is no conf/mfcc.conf near {self._name}."
            )
            cure = (
                "Put there the one with which the system was trained, or name it: "
                "--kaldi-mfcc-config FILE."
            )
            raise InputError(self._data, problem, cure)
        return front_end

    def _check_period(self, stored: float) -> None:
        analysis = self._front_end.analysis
        if analysis is None or abs(stored - analysis.frame_seconds) < stored / 100:
            return
        periods = f"{1000 * stored:g} ms, and those that {self._front_end.origin} describes"
        problem = f"its stored frames last {periods} {1000 * analysis.frame_seconds:g} ms."
        if self._computed:
            raise InputError(self._data, problem, "Give only features, or only audio.")
        _log.warning("%s: %s Times go by the former.", self._data, problem)

    def _guessed_kind(self, frames: Floats, where: str) -> Kind:
        """Of features for HTK's models that are not in HTK's files."""
        qualifiers = self._front_end.qualifiers
        assert qualifiers is not None
        if frames.shape[1] != qualifiers.n_statics or qualifiers.n_statics == qualifiers.dim:
            return qualifiers.kind
        text = (
            "%s: these features are taken for HTK's %s. Kaldi's own differ from that; "
            "if they are those, give audio."
        )
        self._announce_once(text, where, qualifiers.static_kind)
        return qualifiers.static_kind

    def _check_htk_features(self, kind: Kind, where: str) -> None:
        if analysis := self._front_end.analysis:
            text = (
                "%s: holds HTK's %s, but the model is for Kaldi's %s, which differ. "
                "Give the audio if you have it."
            )
            self._announce_once(text, where, kind, analysis.summary)

    def _announce_once(self, text: str, *values: object) -> None:
        if not self._announced:
            self._announced = True
            _log.warning(text, *values)

    def _fits_pipeline(self, dim: int) -> bool:
        pipeline = self._front_end.pipeline
        return pipeline.output_dim(dim) == self._system.model.dim and dim > max(
            pipeline.cmvn.skip_dims, default=0
        )

    def _wrong_dimension(self, where: str, dim: int) -> InputError:
        pipeline = self._front_end.pipeline
        model_dim = self._system.model.dim
        expected = pipeline.raw_dim(model_dim)
        if expected is None or expected == dim:
            problem = (
                f"frames have {dim} dimensions, "
                f"from which {self._name} cannot make its model's {model_dim}."
            )
            cure = f"It applies {pipeline.summary}. Check its final.mat and its *_opts files."
            return InputError(where, problem, cure)
        cure = (
            f"It makes its model's {model_dim} by {pipeline.summary}. "
            "Use raw features, made as those of its training were."
        )
        return InputError(
            where, f"frames have {dim} dimensions; {self._name} expects {expected}.", cure
        )
