"""`qbkaldi decode`, and the passes that it shares with the recipe stage."""

from collections import Counter
from contextlib import chdir
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rapidfuzz.distance import Levenshtein
from support.systems import data_subset, gaussian_log_likelihoods, rows

import qbkaldi as library
from qbkaldi.engine.pace import Pace, flattened
from qbkaldi.engine.recognitions import Recognitions
from qbkaldi.formats.kaldi.tables import GMMS, MATRIX, TableWriter, read_table
from qbkaldi.methods.held_out import held_out_adaptations
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.stages.options import Options
from qbkaldi.stages.setup import Setup

SYSTEM = "lang", "exp"
GRAPH = "--graph", "exp/graph"


@pytest.fixture(scope="module")
def data(demo_system, tmp_path_factory):
    """Five utterances of each speaker, with a transcript file that cannot be read."""
    folder = data_subset(
        demo_system / "data/test", tmp_path_factory.mktemp("decode") / "data", slice(5)
    )
    (folder / "text").write_text("twice a\ntwice b\n")
    return folder


@pytest.fixture(scope="module")
def decoded(demo_system, data):
    with chdir(demo_system):
        assert library.decode(data, *SYSTEM, data.parent / "out", graph="exp/graph").decoded == 20
    return data.parent / "out"


def set_up(demo_system, method="auto", **options):
    return Setup(
        demo_system / "exp",
        demo_system / "lang",
        Options(options),
        method,
        graph=demo_system / "exp/graph",
    )


@pytest.fixture(scope="module")
def utterances(demo_system, data):
    with chdir(demo_system):
        corpus = set_up(demo_system).open_corpus(data)
        return [Utterance(name, corpus.frames(name)) for name in corpus.speakers["deep"]]


def errors(demo_system, out):
    said = rows(demo_system / "data/test/text")
    return sum(
        Levenshtein.distance(said[name], words) for name, words in rows(out / "text").items()
    )


def test_adapting_to_speakers_or_to_utterances_makes_fewer_errors(
    qbkaldi, in_demo, data, decoded, tmp_path
):
    qbkaldi("decode", "--method", "none", *GRAPH, data, *SYSTEM, tmp_path / "none")
    qbkaldi("decode", "--per-utt", *GRAPH, data, *SYSTEM, tmp_path / "alone")
    unadapted = errors(in_demo, tmp_path / "none")
    assert errors(in_demo, decoded) < 0.7 * unadapted
    assert errors(in_demo, tmp_path / "alone") < unadapted
    assert (
        sum(path.stat().st_size for path in (tmp_path / "alone").rglob("*") if path.is_file())
        < 50_000
    )

    one = data_subset(in_demo / "data/test", tmp_path / "one", slice(3, 4))
    qbkaldi("decode", "--per-utt", *GRAPH, one, *SYSTEM, tmp_path / "one_out")
    marks = set((tmp_path / "one_out/words.ctm").read_text().splitlines())
    assert marks and marks < set((tmp_path / "alone/words.ctm").read_text().splitlines())


def test_the_time_marks_hold_the_texts_words_in_order_and_doubt_the_wrong_ones(
    demo_system, decoded
):
    said = rows(demo_system / "data/test/text")
    words = {name: [] for name in rows(decoded / "text")}
    ends = Counter()
    confidences = {True: [], False: []}
    for line in (decoded / "words.ctm").read_text().splitlines():
        name, _, start, duration, word, confidence = line.split()
        assert (
            float(start) >= ends[name] - 1e-6 and float(duration) > 0 and 0 < float(confidence) <= 1
        )
        ends[name] = float(start) + float(duration)
        words[name].append(word)
        confidences[word in said[name]].append(float(confidence))
    assert words == rows(decoded / "text")
    assert np.mean(confidences[True]) > np.mean(confidences[False]) + 0.1
    right = np.array(confidences[True])
    wrong = np.array(confidences[False])
    share = len(right) / (len(right) + len(wrong))
    constant = len(right) * np.log(share) + len(wrong) * np.log(1 - share)
    assert np.log(right).sum() + np.log(1 - wrong).sum() > constant


def test_jobs_give_the_same_bytes_and_a_rerun_does_nothing(
    qbkaldi, in_demo, data, decoded, tmp_path
):
    command = "decode", "--nj", 2, *GRAPH, data, *SYSTEM, tmp_path / "out"
    qbkaldi(*command)
    for name in ("text", "words.ctm"):
        assert (tmp_path / "out" / name).read_bytes() == (decoded / name).read_bytes()
    assert "4 of 4 speakers are done already" in qbkaldi(*command).err


def test_an_utterance_that_cannot_be_decoded_is_announced_and_has_no_words(
    qbkaldi, in_demo, tmp_path
):
    folder = data_subset(in_demo / "data/test", tmp_path / "data", slice(3), slice(1))
    frames = dict(read_table(f"scp:{folder}/feats.scp", MATRIX))
    first = next(iter(frames))
    frames[first] = frames[first] * np.nan
    with TableWriter(f"ark,scp:{folder}/feats.ark,{folder}/feats.scp", MATRIX) as table:
        for name, values in frames.items():
            table.write(name, values)
    assert (
        "Decoded 2 utterances; 1 skipped"
        in qbkaldi("decode", *GRAPH, folder, *SYSTEM, tmp_path / "out").err
    )
    assert f"({first}): the features hold NaN" in (tmp_path / "out/warnings.txt").read_text()
    assert [bool(words) for words in rows(tmp_path / "out/text").values()] == [False, True, True]


def test_mistaken_options_are_refused(qbkaldi, in_demo, data, tmp_path):
    arguments = data, *SYSTEM, tmp_path / "out"
    assert "--graph" in qbkaldi("decode", *arguments, status=2).err
    assert (
        "no effect"
        in qbkaldi("decode", "--method=none", "--cohort=exp", *GRAPH, *arguments, status=2).err
    )
    with pytest.raises(library.UsageError, match="option of adapt"):
        library.decode(*arguments, graph="exp/graph", pool=True)


@pytest.mark.parametrize("method", ["auto", "fmllr+map"])
def test_an_utterances_model_does_not_depend_on_its_own_labels(demo_system, utterances, method):
    chain = set_up(demo_system, method).chain
    recognitions = Recognitions(chain.labeller, keep=True)
    update = chain.update(chain.start(), utterances, recognitions=recognitions)
    labels = recognitions.posteriors
    own = labels[utterances[0].id]
    garbled = {**labels, utterances[0].id: replace(own, ids=own.ids[::-1].copy())}
    before = held_out_adaptations(chain, update.state, utterances, labels)
    after = held_out_adaptations(chain, update.state, utterances, garbled)
    same = [
        np.allclose(a.model.mixtures.means, b.model.mixtures.means)
        for a, b in zip(before, after, strict=True)
    ]
    assert same == [True, False, False, False, False]
    for each in before:
        assert_allclose(each.transform.matrix, update.adaptation.transform.matrix)


def test_the_third_pass_searches_only_a_part_of_the_graph_with_models_that_differ_by_fold(
    demo_system, utterances
):
    chain = set_up(demo_system, pace_power=0).chain
    recognise = chain.labeller.recognise
    searches = []

    def noted(name, scores, model, **options):
        searches.append((model, options.get("part") is not None))
        return recognise(name, scores, model, **options)

    chain.labeller.recognise = noted
    chain.update(chain.start(), utterances)
    assert [in_part for _, in_part in searches] == [False] * 10 + [True] * 5
    assert len({model for model, _ in searches}) == 1 + 5 + 5


def test_slow_speech_is_searched_at_a_lower_acoustic_scale(demo_system, utterances):
    slowed = replace(utterances[0], frames=utterances[0].frames.repeat(3, axis=0))

    def doubt(**options):
        chain = set_up(demo_system, **options).chain
        path = Recognitions(chain.labeller).recognise(slowed, chain.likelihoods(chain.unadapted))
        weights = path.posteriors.weights
        return -(weights * np.log(weights)).sum()

    paced = doubt(acoustic_scale=0.1)
    assert paced == pytest.approx(doubt(acoustic_scale=0.1 / 2.5, pace_power=0), rel=0.05)
    assert paced > 1.2 * doubt(acoustic_scale=0.1, pace_power=0)


def test_in_the_last_pass_slow_speech_pays_for_each_word(demo_system, utterances):
    slowed = replace(utterances[0], frames=utterances[0].frames.repeat(3, axis=0))
    chain = set_up(demo_system).chain
    judge = chain.likelihoods(chain.unadapted)
    earlier = Recognitions(chain.labeller).recognise(slowed, judge)
    last = Recognitions(chain.labeller).recognise(slowed, judge, last=True)
    assert list(last.words) == list(earlier.words)
    assert last.cost - earlier.cost == pytest.approx(2.25 * len(last.words), abs=0.01)


@pytest.mark.parametrize(("stay", "slowness"), [(2, 1), (3, 1), (5, (5 / 3) ** 1.5), (30, 2.5)])
def test_slowness_comes_from_the_stays_in_states_of_speech(demo_system, stay, slowness):
    setup = set_up(demo_system)
    loops = setup.system.model.hmms.label_is_loop
    silent = setup.context.silent_labels
    kinds = [
        np.flatnonzero(kind)[-1] for kind in (silent & loops, ~silent & ~loops, ~silent & loops)
    ]
    labels = Posteriors.from_alignment(np.repeat(kinds, [100, 4, 4 * (stay - 1)]))
    assert Pace.of(labels, setup.system).slowness(1.5) == pytest.approx(slowness)


def test_flattening_divides_every_gaussians_score_alike(demo_system, utterances):
    mixtures = set_up(demo_system).system.model.mixtures
    frames = utterances[0].frames[:5]
    rest = (
        gaussian_log_likelihoods(flattened(mixtures, 1.6), frames)
        - gaussian_log_likelihoods(mixtures, frames) / 1.6
    )
    assert np.ptp(rest) < 1e-8


def test_streamed_models_are_those_that_decode_uses(qbkaldi, in_demo, utterances, tmp_path):
    folder = data_subset(in_demo / "data/test", tmp_path / "data", slice(5), slice(1, 2))
    qbkaldi(
        "adapt", "--write-posteriors", "--pace-power=0", *GRAPH, folder, *SYSTEM, tmp_path / "out"
    )
    command = "stream-models", "--held-out", folder, tmp_path / "out", f"ark:{tmp_path}/models"
    qbkaldi(*command)
    chain = set_up(in_demo, pace_power=0).chain
    recognitions = Recognitions(chain.labeller, keep=True)
    state = chain.update(chain.start(), utterances, recognitions=recognitions).state
    expected = held_out_adaptations(chain, state, utterances, recognitions.posteriors)
    streamed = dict(read_table(tmp_path / "models", GMMS))
    assert list(streamed) == [each.id for each in utterances]
    for mixtures, adaptation in zip(streamed.values(), expected, strict=True):
        assert_allclose(mixtures.means, adaptation.model.mixtures.means, atol=1e-3)
    (tmp_path / "out/posteriors/deep.ark").unlink()
    assert "--write-posteriors" in qbkaldi(*command, status=1).err
