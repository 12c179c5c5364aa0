"""The live recogniser: on the demo system's stored frames, and on recorded digits."""

import re
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal
from rapidfuzz.distance import Levenshtein
from scipy.signal import resample_poly
from support.live import DigitStream
from support.speech import RATE, WORDS, digits_model, write_zip

from qbkaldi import Adapter, InputError, Recogniser, UnusableUtterance, UsageError
from qbkaldi.engine.labelling import Labeller
from qbkaldi.formats.kaldi.keyed import read_keyed

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def sentences(demo_system):
    """(raw frames, words) of one voice."""
    texts = read_keyed(demo_system / "data/test/text")
    with chdir(demo_system):
        table = dict(Recogniser("exp", "lang").stored_frames("data/test"))
    return [
        (frames, texts[name].rest.split())
        for name, frames in table.items()
        if name.startswith("high")
    ]


@pytest.fixture
def demo(demo_system):
    return lambda **options: Recogniser(
        demo_system / "exp", demo_system / "lang", graph=demo_system / "exp/graph", **options
    )


@pytest.fixture
def digits(shared):
    system = shared / "digits/clean/exp/words"
    return lambda **options: Recogniser(
        system, shared / "digits/clean/data/lang", graph=system / "graph", **options
    )


@pytest.fixture(scope="module")
def stream(shared):
    return DigitStream(shared, 6)


def say(recogniser, frames):
    return recogniser.accept_frames(frames) + recogniser.finish()


def hear(recogniser, samples):
    return recogniser.accept(samples) + recogniser.finish()


def words_of(results):
    return [word.text for result in results for word in result.words]


def assert_same_adaptation(one, other):
    assert_array_equal(one.adaptation.model.mixtures.means, other.adaptation.model.mixtures.means)
    assert_array_equal(one.adaptation.transform.matrix, other.adaptation.transform.matrix)


def test_each_digit_is_an_utterance_with_its_times_and_comes_soon_after_it(digits, stream):
    recogniser = digits()
    results = []
    for first in range(0, len(stream.samples), 160):
        for result in recogniser.accept(stream.samples[first : first + 160]):
            assert result.final and 0.3 < recogniser.seconds - result.words[-1].end < 0.9
            results.append(result)
    assert not recogniser.finish()
    assert Levenshtein.distance([result.text for result in results], stream.words) <= 1
    assert_allclose(
        [(each.words[0].start, each.words[0].end) for each in results], stream.spans, atol=0.25
    )
    assert all(0.3 < result.words[0].confidence <= 1 for result in results)


@pytest.mark.parametrize("seed", range(3))
def test_nothing_depends_on_the_chunks_or_on_saving_and_loading_between_them(
    digits, stream, seed, tmp_path
):
    rng = np.random.default_rng(seed)
    rate = [8000, 11025, 48000][seed]
    samples = resample_poly(stream.samples[: 6 * RATE], rate, RATE).astype(np.int16)
    whole = digits(rate=rate)
    expected = hear(whole, samples / 32768)
    data = samples.tobytes()
    cuts = np.sort(rng.integers(len(data), size=60)).tolist()
    recogniser = digits(rate=rate)
    results = []
    for start, end in zip([0, *cuts], [*cuts, len(data)], strict=True):
        results += recogniser.accept(data[start:end])
        if rng.random() < 0.3:
            partial = recogniser.partial()
            recogniser.save(tmp_path / "stream")
            recogniser = digits()
            recogniser.load(tmp_path / "stream")
            assert recogniser.partial() == partial
    assert len(expected) >= 4 and results + recogniser.finish() == expected
    assert recogniser.seconds == whole.seconds == len(samples) / rate
    assert_same_adaptation(recogniser, whole)


def test_stored_frames_do_not_depend_on_the_chunks_either(demo, sentences):
    frames = np.concatenate([frames for frames, _ in sentences[:4]])
    expected = say(demo(pause=0.1), frames)
    recogniser = demo(pause=0.1)
    results = [
        result
        for chunk in np.array_split(frames, 150)
        for result in recogniser.accept_frames(chunk)
    ]
    assert len(expected) > 1 and results + recogniser.finish() == expected


def test_adapting_lowers_the_errors_and_searches_no_utterance_again(demo, sentences, monkeypatch):
    monkeypatch.delattr(Labeller, "recognise")
    monkeypatch.delattr(Labeller, "align")

    def errors(recogniser):
        return sum(
            Levenshtein.distance(words_of(say(recogniser, frames)), words)
            for frames, words in sentences
        )

    assert errors(demo()) < 0.6 * errors(demo(learn=False))


def test_partial_words_grow_into_the_final_ones(demo, sentences):
    recogniser = demo()
    for frames, _ in sentences[:6]:
        say(recogniser, frames)
    frames, _ = sentences[6]
    partials = []
    for chunk in np.array_split(frames, 12):
        assert not recogniser.accept_frames(chunk)
        partials.append(recogniser.partial())
    (final,) = recogniser.finish()
    assert len({len(each.words) for each in partials}) > 4 and not any(
        each.final for each in partials
    )
    assert [(w.text, w.start, w.end) for w in partials[-1].words[:4]] == [
        (w.text, w.start, w.end) for w in final.words[:4]
    ]
    assert any(word.confidence < 0.9 for each in partials for word in each.words)
    assert not recogniser.partial().words


def test_a_correction_replaces_what_was_learnt(demo, sentences, tmp_path):
    """It ends where it would have if nothing had been learnt before the correction."""
    (frames, words), (later, _) = sentences[:2]
    wrong = demo()
    waiting = demo(learn=False)
    assert say(wrong, frames) == say(waiting, frames)
    assert wrong.adaptation.transform and not waiting.adaptation.transform
    waiting.correct(words)
    wrong.correct(words[::-1])
    wrong.accept_frames(later[:100])
    wrong.correct(", ".join(words).upper() + ".")
    with pytest.raises(UnusableUtterance):
        wrong.correct(words * 20)
    wrong.save(tmp_path / "stream")
    wrong.load(tmp_path / "stream")
    assert_same_adaptation(wrong, waiting)
    assert say(wrong, later[100:]) == say(waiting, later)


def test_an_empty_correction_forgets_the_utterance_and_its_cmvn(demo, sentences):
    (frames, _), (later, _) = sentences[:2]
    disturbed = demo()
    say(disturbed, frames + 5)
    disturbed.correct("")
    undisturbed = demo()
    assert words_of(say(disturbed, later)) == words_of(say(undisturbed, later))
    assert_same_adaptation(disturbed, undisturbed)


def test_speakers_states_go_both_ways(demo, sentences, in_demo, tmp_path):
    adapter = Adapter("exp", "lang")
    adapter.add_batch(adapter.utterances("data/adapt")["high"])
    adapter.save(tmp_path / "enrolled")
    recogniser = demo()
    recogniser.load(tmp_path / "enrolled")
    frames, words = sentences[0]
    enrolled, new = (
        Levenshtein.distance(words_of(say(each, frames)), words) for each in (recogniser, demo())
    )
    assert enrolled < new
    recogniser.save_speaker(tmp_path / "more")
    adapter.load(tmp_path / "more")
    assert_same_adaptation(adapter, recogniser)


@pytest.mark.parametrize("loudness", [0, 30])
def test_long_silence_gives_no_words_teaches_nothing_and_takes_no_room(
    digits, shared, loudness, tmp_path
):
    recogniser = digits()
    assert not recogniser.accept(
        (loudness * np.random.default_rng(1).normal(size=30 * RATE)).astype(np.int16)
    )
    assert not recogniser.partial().words and not recogniser.adaptation.transform
    assert len(recogniser._stream.frames.raw) < 200
    stream = DigitStream(shared, 6, loudness=loudness)
    assert Levenshtein.distance(words_of(hear(recogniser, stream.samples)), stream.words) <= 1


def test_a_new_speakers_first_sentence_is_normalised_by_its_own_frames(demo, in_demo):
    recogniser = demo()
    frames = dict(recogniser.stored_frames("data/test"))["deep-test01"]
    said = read_keyed(in_demo / "data/test/text")["deep-test01"].rest.split()
    assert words_of(say(recogniser, frames + 20)) == said


def test_a_steady_noise_that_is_taken_for_words_teaches_nothing(demo, sentences, caplog):
    frames, _ = sentences[0]
    noise = frames.mean(axis=0) + 0.3 * np.random.default_rng(0).normal(size=(200, 13))
    recogniser = demo()
    assert say(recogniser, noise)
    assert not recogniser.adaptation.transform and not recogniser._learner.learnt.state.cmvn.size
    assert "nothing is learnt from the last utterance" in caplog.text


def test_a_slow_speakers_frames_count_for_less_from_the_second_utterance_on(demo, sentences):
    def confidences(recogniser):
        results = [say(recogniser, np.repeat(frames, 3, axis=0))[0] for frames, _ in sentences[:2]]
        return [np.mean([word.confidence for word in result.words]) for result in results]

    paced = confidences(demo())
    plain = confidences(demo(pace_power=0))
    assert paced[0] == plain[0] and paced[1] < plain[1]


def test_quiet_frames_are_learnt_as_a_pause_whatever_the_search_says(demo, stream):
    # It knows only the silence of synthetic speech.
    recogniser = demo(rate=RATE, boost_silence=1e-3)
    (result,) = hear(recogniser, stream.samples[: 2 * RATE])
    labels = recogniser._learner.last.labels
    spoken = labels.frames[~recogniser._hearing.silent_labels[labels.ids]]
    start, end = stream.spans[0]
    assert np.ptp(spoken) / 100 < end - start < result.words[-1].end - result.words[0].start


def test_cmvn_gathers_every_utterance(demo, sentences):
    recogniser = demo(learn=False)
    for frames, _ in sentences[:3]:
        say(recogniser, frames)
    everything = np.concatenate([frames for frames, _ in sentences[:3]])
    *sums, count = recogniser._learner.learnt.state.cmvn[0]
    assert 0.9 * len(everything) < count <= len(everything)
    assert_allclose(np.array(sums) / count, everything.mean(axis=0), atol=2)


def test_an_htk_model_hears_audio(shared):
    folder = shared / "htk-an4"
    recogniser = Recogniser(
        folder / "tri", folder / "dict", htk_config=folder / "config/wav_to_mfcc_0_d_a.cfg"
    )
    samples, _ = soundfile.read(shared / "htk-frontend/16000.wav")
    assert Levenshtein.distance(words_of(hear(recogniser, samples)), ["ONE", "THREE", "SEVEN"]) <= 1


def test_speech_without_a_pause_is_cut_in_time(demo, sentences):
    results = say(
        demo(pause=5, longest_utterance=4), np.concatenate([frames for frames, _ in sentences[:6]])
    )
    assert len(results) > 2 and all(
        each.words[-1].end - each.words[0].start < 4.2 for each in results
    )


def test_an_mfa_model_needs_no_graph(shared, stream, tmp_path):
    (tmp_path / "digits.dict").write_text(
        "".join(f"{word}\t{word}1 {word}2 {word}3\n" for word in WORDS)
    )
    recogniser = Recogniser(
        write_zip(tmp_path / "model.zip", digits_model(shared)), tmp_path / "digits.dict"
    )
    assert (
        Levenshtein.distance(
            [word.upper() for word in words_of(hear(recogniser, stream.samples))], stream.words
        )
        <= 2
    )


@pytest.mark.parametrize(
    ("chunk", "message"),
    [
        (np.zeros((100, 2)), "expected one channel"),
        (np.full(100, 2000.0), "neither 16-bit integers nor floats"),
        (np.full(100, 2**20), "neither 16-bit integers nor floats"),
        (np.full(100, np.nan), "remove any NaN"),
        (b"RIFF\0\0\0\0WAVEfmt ", "start with a WAV header"),
    ],
)
def test_bad_samples_are_named_and_change_nothing(demo, chunk, message):
    recogniser = demo()
    with pytest.raises(InputError, match=message):
        recogniser.accept(chunk)
    assert recogniser.seconds == 0


def test_calls_out_of_place_are_named(demo, tmp_path):
    recogniser = demo()
    with pytest.raises(UsageError, match="no utterance has ended"):
        recogniser.correct("hello")
    with pytest.raises(InputError, match=r"expected \(n, 13\)"):
        recogniser.accept_frames(np.zeros((10, 39)))
    recogniser.accept(bytes(100))
    with pytest.raises(UsageError, match="frames cannot follow samples"):
        recogniser.accept_frames(np.zeros((10, 13)))
    with pytest.raises(UsageError, match="in the midst of samples at 16000 Hz"):
        recogniser.rate = 8000
    recogniser.save(tmp_path / "stream")
    with pytest.raises(InputError, match="was made by the method auto"):
        demo(method="map").load(tmp_path / "stream")


def test_a_stream_of_version_1_goes_on(demo, sentences):
    """It was saved in the midst of the third sentence, after a correction of the second."""
    recogniser = demo(method="vfs")
    recogniser.load(ROOT / "tests/samples/stream-v1.live")
    first, second, third = (frames for frames, _ in sentences[:3])
    before = (len(first) + len(second)) / 100
    assert recogniser.seconds == pytest.approx(before + 1)
    assert (
        recogniser._learner.correction == sentences[1][1]
        and recogniser._learner.learnt.state.n_utterances == 2
    )
    (result,) = say(recogniser, third[100:])
    assert before < result.words[0].start < before + 0.5
    assert Levenshtein.distance(result.text.split(), sentences[2][1]) <= 2


def test_the_examples_in_the_manual_run(demo_system, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in ("data", "lang", "exp", "conf"):
        (tmp_path / name).symlink_to(demo_system / name)
    names = {}
    for example in re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/live.md").read_text("utf-8"), re.S
    ):
        exec(example, names)
    assert names["later"].seconds > names["recogniser"].seconds > 0
    assert capsys.readouterr().out.splitlines()[-1] == names["texts"][names["last"]]
