"""The features that a model's metadata describes, as made by the version of MFA that trained it."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from qbkaldi.formats.analyses.kaldi import checked
from qbkaldi.formats.mfa.meta import RESTORE, Meta
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError
from qbkaldi.model.features import Cmvn, Deltas, FeaturePipeline, Splice
from qbkaldi.model.front_end import FrontEnd
from qbkaldi.model.kaldi_analysis import KaldiAnalysis, Pitch, PitchColumns, PitchTracking

# By MFA's name of an option: Kaldi's name, and what holds if the metadata is silent.
_Options = dict[str, tuple[str, Any]]
_FRAMING: _Options = {
    "sample_frequency": ("sample_frequency", 16000.0),
    "frame_shift": ("frame_shift", 10.0),
    "frame_length": ("frame_length", 25.0),
    "snip_edges": ("snip_edges", False),
}
# Dither stays at Kaldi's default, which touches only digital silence. With less, that ruins a
# speaker's mean.
_MFCC: _Options = {
    "preemphasis_coefficient": ("preemphasis_coefficient", 0.97),
    "num_mel_bins": ("num_mel_bins", 23.0),
    "low_frequency": ("low_freq", 20.0),
    "high_frequency": ("high_freq", 7800.0),
    "num_coefficients": ("num_ceps", 13.0),
    "use_energy": ("use_energy", False),
    "energy_floor": ("energy_floor", 0.0),
    "raw_energy": ("raw_energy", True),
    "cepstral_lifter": ("cepstral_lifter", 22.0),
}
_PITCH: _Options = {
    "min_f0": ("min_f0", 50.0),
    "max_f0": ("max_f0", 800.0),
    "penalty_factor": ("penalty_factor", 0.1),
    "delta_pitch": ("delta_pitch", 0.005),
}
_REFUSED = {
    "uses_voiced": "voice activity detection",
    "adaptive_pitch_range": "a range of pitch for each speaker",
}
_log = logging.getLogger(__name__)


def front_end_of(meta: Meta, lda: Floats | None, model_dim: int) -> FrontEnd:
    features = meta.section("features")
    _refuse_the_unknown(features)
    pipeline = _pipeline(features, lda)
    raw_dim = pipeline.raw_dim(model_dim)
    analysis = checked(
        KaldiAnalysis, {**_values(features, _FRAMING | _MFCC), "as_mfa": True}, meta.where
    )
    if features.get("use_pitch", features.get("pitch", False)):
        tracking = checked(PitchTracking, _values(features, _FRAMING | _PITCH), meta.where)
        columns = _pitch_columns(features, (raw_dim or 0) - analysis.dim)
        analysis = replace(analysis, pitch=Pitch(tracking, columns))
        if not _is_of_mfa_2_0(features):
            of_pitch = tuple(range(analysis.spectral_dim, analysis.dim))
            pipeline = replace(pipeline, cmvn=replace(pipeline.cmvn, skip_dims=of_pitch))
    if analysis.dim != raw_dim or (lda is not None and not np.isfinite(lda).all()):
        way = "their deltas" if lda is None else "splicing and lda.mat"
        problem = (
            f"{analysis.summary}, with {way}, do not give the {model_dim} dimensions of final.mdl."
        )
        raise InputError(meta.where, problem, RESTORE)
    if analysis.sample_rate != 16000:
        text = "%s: audio is resampled to its %d Hz. MFA 3 itself loads all audio at 16000 Hz."
        _log.warning(text, meta.where, analysis.sample_rate)
    return FrontEnd(analysis, pipeline=pipeline, origin=meta.where)


def _refuse_the_unknown(features: Meta) -> None:
    needs = [f"{what} ({key})" for key, what in _REFUSED.items() if features.get(key, False)]
    kind = features.get("feature_type", features.get("type", "mfcc"))
    if kind != "mfcc":
        needs.append(f"{kind!r} features")
    if needs:
        cure = "Use a model that was trained on MFCCs, with or without pitch."
        raise InputError(
            features.where, f"the model needs {needs[0]}, which qbkaldi cannot reproduce.", cure
        )


def _values(features: Meta, options: _Options) -> dict[str, Any]:
    values = {}
    for key, (name, default) in options.items():
        value = features.get(key, default)
        values[name] = int(value) if name.startswith("num_") else value
    return values


def _is_of_mfa_2_0(features: Meta) -> bool:
    """It always had Kaldi's three columns of pitch, and normalised them with the MFCCs.

    Later versions do neither.

    `version` cannot tell, since whoever publishes a model may set it.
    """
    return "use_voicing" not in features.values


def _pitch_columns(features: Meta, n_wanted: int) -> PitchColumns:
    """MFA does not record `use_delta_pitch`, so the model's dimension must tell.

    In MFA 2 it brought voicing along.
    """
    if _is_of_mfa_2_0(features):
        return PitchColumns()
    has_voicing = features.get("use_voicing", False) or n_wanted == 3
    is_normalised = features.get("normalize_pitch", True)
    return PitchColumns(
        add_pov_feature=has_voicing,
        add_normalized_log_pitch=is_normalised,
        add_delta_pitch=features.get("use_delta_pitch", n_wanted == 2 + has_voicing),
        add_raw_log_pitch=not is_normalised,
    )


def _pipeline(features: Meta, lda: Floats | None) -> FeaturePipeline:
    """MFA goes by whether there is an lda.mat, whatever the metadata says of splices and deltas."""
    cmvn = Cmvn(norm_means=features.get("uses_cmvn", True))
    if lda is None:
        return FeaturePipeline(cmvn, deltas=Deltas())
    left = max(int(features.get("splice_left_context", 3.0)), 0)
    right = max(int(features.get("splice_right_context", 3.0)), 0)
    return FeaturePipeline(cmvn, splice=Splice(left, right), lda=lda.astype(np.float32))
