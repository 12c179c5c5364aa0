"""Long recordings whose transcripts leave talk out, or hold words that were never said."""

import csv
import re
from dataclasses import replace

import numpy as np
import pytest

from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.formats.kaldi.tables import INTS, MATRIX, TableWriter, read_table
from qbkaldi.formats.marks.textgrid import read_textgrid
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.segmentation import AlignedUtterance
from qbkaldi.stages.inputs.phone_maps import with_phone_map
from qbkaldi.stages.options import Options
from qbkaldi.stages.setup import Setup


class Reading:
    """Eight sentences of an audiobook as one recording, and each word's frames when they are
    aligned one by one.
    """

    def __init__(self, shared):
        self.setup = Setup(
            shared / "speechocean/exp/tri1", shared / "readers/data/lang", Options({}), ()
        )
        self.likelihoods = Likelihoods(self.setup.system.model)
        corpus = self.setup.open_corpus(shared / "readers/data/all")
        names = corpus.speakers["19"]
        self.elsewhere = [word for name in names[30:33] for word in corpus.words(name)]
        self.sentences = []
        frames = []
        for name in names[:8]:
            start = sum(map(len, frames))
            frames.append(corpus.frames(name))
            words = self.align(frames[-1], corpus.words(name))[1]
            self.sentences.append([(text, start + a, start + b) for text, a, b in words])
        self.frames = np.concatenate(frames)
        self.raw = np.concatenate([corpus.raw.of(name).frames for name in names[:8]])

    def align(self, frames, words, soft=False):
        path = self.setup.labeller.align(Utterance("u", frames, words), self.likelihoods, soft=soft)
        aligned = AlignedUtterance(
            "u", "", path.labels, words, path.word_frames, self.setup.system, path.gaps
        )
        return path, aligned.words()

    def said(self, sentences):
        return [word for number in sentences for word in self.sentences[number]]


@pytest.fixture(scope="module")
def reading(shared):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(shared / "readers")
        return Reading(shared)


def texts(words):
    return [word[0] for word in words]


def assert_in_place(found, expected):
    assert texts(found) == texts(expected)
    assert (
        np.abs(np.subtract([word[1:] for word in found], [word[1:] for word in expected])).max()
        <= 10
    )


def test_a_right_transcript_has_no_gap_and_is_aligned_as_a_short_one_is(reading):
    words = texts(reading.said(range(8)))
    path, _ = reading.align(reading.frames, words)
    short = replace(reading.setup.search, long_seconds=1000, beam=200)
    labeller = type(reading.setup.labeller)(reading.setup.system, short)
    assert not path.gaps
    assert np.array_equal(
        path.labels,
        labeller.align(Utterance("u", reading.frames, words), reading.likelihoods).labels,
    )


@pytest.mark.parametrize("left_out", [(3, 4, 5), (0, 1), (6, 7)])
def test_untranscribed_talk_moves_no_word_and_gives_no_statistics(reading, left_out):
    said = reading.said(number for number in range(8) if number not in left_out)
    talk = reading.said(left_out)
    path, words = reading.align(reading.frames, texts(said), soft=True)
    assert_in_place(words, said)
    (gap,) = path.gaps
    assert not gap.unsaid and (gap.start, gap.end) == pytest.approx(
        (talk[0][1], talk[-1][2]), abs=50
    )
    weights = np.bincount(path.posteriors.frames, path.posteriors.weights, len(reading.frames))
    assert not weights[gap.start : gap.end].any()
    assert weights[[word.start for word in words]] == pytest.approx(1, abs=1e-2)


def test_the_transcript_of_an_excerpt_finds_its_place(reading):
    said = reading.said([5])
    path, words = reading.align(reading.frames, texts(said))
    assert_in_place(words, said)
    assert [gap.has_talk for gap in path.gaps] == [True, True]


def test_a_wholly_wrong_transcript_is_forced_as_a_short_one_is(reading):
    path, words = reading.align(reading.frames, reading.elsewhere)
    assert not path.gaps and texts(words) == reading.elsewhere


@pytest.mark.parametrize("before", [0, 4, 8])
def test_words_that_were_never_said_are_passed_over(reading, before):
    first = texts(reading.said(range(before)))
    transcript = first + 10 * reading.elsewhere + texts(reading.said(range(before, 8)))
    path, words = reading.align(reading.frames, transcript)
    assert_in_place(words, reading.said(range(8)))
    (gap,) = path.gaps
    assert not gap.has_talk and gap.unsaid == range(
        len(first), len(first) + 10 * len(reading.elsewhere)
    )


def test_a_model_of_another_language_gets_through_minutes_of_speech(shared):
    """A beam alone reaches no end here."""
    task = shared / "boundaries/timit"
    setup = Setup(shared / "boundaries/models/navajo.zip", None, Options({}), ())
    setup.system = with_phone_map(setup.system, task / "plain.dict", str(task / "navajo.map"))
    corpus = setup.open_corpus(task / "corpus")
    names = [name for own in corpus.speakers.values() for name in own]
    frames = [corpus.frames(name) for name in names]
    words = [corpus.words(name) for name in names]
    whole = Utterance("u", np.concatenate(frames), [word for own in words for word in own])
    path = setup.labeller.align(whole, Likelihoods(setup.system.model))
    sentences = np.searchsorted(np.cumsum([len(each) for each in frames]), path.word_frames)
    assert not path.gaps
    assert np.mean(sentences == np.repeat(range(len(names)), [len(own) for own in words])) > 0.6


@pytest.mark.parametrize("soft", [False, True])
def test_a_recording_in_which_the_beam_loses_its_way_is_cut(reading, soft):
    said = reading.said(range(8))
    narrow = replace(reading.setup.search, beam=0.1, retry_beam=0)
    labeller = type(reading.setup.labeller)(reading.setup.system, narrow)
    utterance = Utterance("u", reading.frames, texts(said))
    path = labeller.align(utterance, reading.likelihoods, soft=soft)
    assert not path.gaps and len(path.labels) == path.posteriors.n_frames == len(reading.frames)
    assert np.median(np.abs(path.word_frames - [start for _, start, _ in said])) <= 1


@pytest.fixture
def damaged(reading, shared, tmp_path):
    """DATA, LANG and SRC."""
    data = tmp_path / "data"
    data.mkdir()
    with TableWriter(f"ark,scp:{data}/feats.ark,{data}/feats.scp", MATRIX) as writer:
        writer.write("book", reading.raw)
    transcript = texts(reading.said([0, 3, 4])) + reading.elsewhere + texts(reading.said([5, 6, 7]))
    (data / "text").write_text(f"book {' '.join(transcript)}\n")
    (data / "utt2spk").write_text("book ann\n")
    return data, shared / "readers/data/lang", shared / "speechocean/exp/tri1"


def test_adapting_says_what_it_passes_over(qbkaldi, reading, damaged, tmp_path):
    said = qbkaldi("adapt", *damaged, tmp_path / "out").err
    seconds, n_words = re.search(
        r"book is adapted on without (\S+) s.* and (\d+) of", said
    ).groups()
    talk = reading.said([1, 2])
    assert float(seconds) == pytest.approx((talk[-1][2] - talk[0][1]) / 100, abs=1)
    assert int(n_words) == len(reading.elsewhere)


def test_the_command_marks_both_kinds(qbkaldi, reading, damaged, tmp_path):
    done = qbkaldi("align", "--method", "fmllr", "--textgrids", *damaged, tmp_path / "out")

    assert "the transcript lacks the talk from" in done.err and "were not said" in done.err
    talk, unsaid = csv.DictReader((tmp_path / "out/gaps.csv").read_text().splitlines())
    assert (talk["kind"], float(talk["start"])) == (
        "untranscribed",
        pytest.approx(reading.sentences[1][0][1] / 100, abs=0.5),
    )
    assert (unsaid["kind"], unsaid["words"]) == ("not said", " ".join(reading.elsewhere))
    words, _, gaps = read_textgrid(tmp_path / "out/textgrids/book.TextGrid")
    assert [each.text for each in words.intervals if each.text] == texts(
        reading.said([0, 3, 4, 5, 6, 7])
    )
    assert [each.text for each in gaps.intervals if each.text] == [
        "untranscribed",
        f"not said: {unsaid['words']}",
    ]
    assert len(dict(read_table(f"ark:{tmp_path}/out/ali.1.gz", INTS))["book"]) == len(
        reading.frames
    )
