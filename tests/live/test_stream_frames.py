"""Frames from chunks of samples, against those of the whole recording."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from qbkaldi.frontends.analyser import Analyser
from qbkaldi.frontends.stream_pipeline import StreamPipeline
from qbkaldi.frontends.streaming import StreamAnalyser, check_streams
from qbkaldi.model.analysis import Wave
from qbkaldi.model.errors import InputError
from qbkaldi.model.features import Cmvn, Deltas, FeaturePipeline, Splice, cmvn_stats
from qbkaldi.model.front_end import FrontEnd
from qbkaldi.model.htk_analysis import HtkAnalysis
from qbkaldi.model.kaldi_analysis import KaldiAnalysis, Pitch, PitchColumns, PitchTracking
from qbkaldi.model.parameter_kinds import Kind
from qbkaldi.model.qualifiers import Qualifiers
from qbkaldi.model.stream import AudioBacklog

ANALYSES = {
    "kaldi": KaldiAnalysis(),
    "mfa": KaldiAnalysis(as_mfa=True, snip_edges=False, use_energy=False),
    "plp": KaldiAnalysis(kind="plp", sample_frequency=8000),
    "htk": HtkAnalysis(source_rate=625, e_normalise=False),
}


def streamed(analysis, rate, chunks):
    analyser = StreamAnalyser(analysis)
    backlog = AudioBacklog(rate)
    pieces = [analyser.frames(backlog, chunk) for chunk in chunks]
    assert len(backlog.given.samples) + len(backlog.converted.samples) < 3000
    pieces.append(analyser.frames(backlog, chunks[0][:0], last=True))
    return [np.concatenate(column) for column in zip(*pieces, strict=True)]


@pytest.mark.parametrize("rate", [8000, 11025, 16000, 44100])
@pytest.mark.parametrize("name", ANALYSES)
def test_any_chunks_give_the_frames_of_the_whole_recording(name, rate):
    rng = np.random.default_rng(rate)
    samples = np.round(3000 * rng.normal(size=rate // 2 + rng.integers(500))).astype(np.float32)
    frames, levels = streamed(ANALYSES[name], rate, [samples])
    differences = np.abs(frames - Analyser(ANALYSES[name])(Wave(samples, rate), "noise"))
    # Where converted samples are rounded, one now and then goes the other way. That shows in an
    # empty band.
    assert np.median(differences) < 0.001 and differences.max() < 1
    cuts = np.sort(rng.integers(len(samples), size=40))
    again = streamed(ANALYSES[name], rate, np.split(samples, [0, 1, *cuts]))
    assert_array_equal(again[0], frames)
    assert_array_equal(again[1], levels)


@pytest.mark.parametrize(
    ("front_end", "dim"),
    [
        (FrontEnd(pipeline=FeaturePipeline(Cmvn(norm_vars=True), Deltas())), 39),
        (
            FrontEnd(
                pipeline=FeaturePipeline(
                    splice=Splice(2, 5), lda=np.cos(np.arange(1040)).reshape(10, 104)
                )
            ),
            10,
        ),
        (FrontEnd(qualifiers=Qualifiers(Kind("MFCC", frozenset("0DAZ")), 39)), 39),
        (FrontEnd(qualifiers=Qualifiers(Kind("MFCC", frozenset("EDNZ")), 25)), 25),
        (FrontEnd(qualifiers=Qualifiers(Kind("PLP", frozenset("0DAT")), 52)), 52),
    ],
    ids=["deltas", "lda", "MFCC_0_D_A_Z", "MFCC_E_D_N_Z", "PLP_0_D_A_T"],
)
def test_stretches_give_the_models_frames_of_the_whole_utterance(front_end, dim):
    raw = np.random.default_rng(0).normal(3, 2, size=(50, 13)).astype(np.float32)
    expected = front_end.pipeline.apply(raw)
    if qualifiers := front_end.qualifiers:
        expected = qualifiers.apply(raw, qualifiers.static_kind, "")
    pipeline = StreamPipeline(front_end, dim, "")
    stretches = []
    for start, end in [(0, 1), (1, 20), (20, 36), (36, 50)]:
        stretches.append(pipeline.frames(raw[: end + pipeline.reach], start, end, cmvn_stats(raw)))
    assert pipeline.raw_dim == 13
    assert_allclose(np.concatenate(stretches), expected, atol=1e-4)


def test_levels_are_decibels_of_speech_and_not_of_hum():
    times = np.arange(8000) / 16000
    speech, hum = (
        streamed(KaldiAnalysis(), 16000, [1000 * np.sin(2 * np.pi * f * times)])[1]
        for f in (1000, 50)
    )
    assert_allclose(speech, 10 * np.log10(1000**2 / 2), atol=0.1)
    assert hum.max() < speech.min() - 40


def test_zeros_give_frames_like_those_of_faint_noise():
    frames, levels = streamed(KaldiAnalysis(dither=0), 16000, [np.zeros(8000)])
    assert frames[:, 0].min() > 5 and not levels.any()


@pytest.mark.parametrize(
    ("analysis", "step"),
    [
        (KaldiAnalysis(subtract_mean=True), "--subtract-mean"),
        (KaldiAnalysis(pitch=Pitch(PitchTracking(), PitchColumns())), "pitch"),
        (HtkAnalysis(source_rate=625, has_energy=True), "ENORMALISE"),
    ],
)
def test_a_step_that_needs_the_whole_utterance_is_named(analysis, step):
    with pytest.raises(InputError, match=f"use {step}, which needs a whole utterance"):
        check_streams(analysis, "conf")
