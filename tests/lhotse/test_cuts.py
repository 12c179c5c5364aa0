import sys
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.needs import missing
from support.speech import RATE, digit_files, join_audio, speaker_of, wav_folder, word_of

from qbkaldi import adapt_cuts
from qbkaldi.formats.kaldi.results import read_transforms
from qbkaldi.formats.kaldi.system import KaldiFormat
from qbkaldi.formats.speech.settings import SpeechSettings
from qbkaldi.model.transforms import apply
from qbkaldi.stages.inputs.opening import open_corpus


@pytest.fixture(scope="module")
def lhotse():
    try:
        import lhotse
    except ImportError:
        missing("Lhotse is not installed")
    return lhotse


@pytest.fixture
def system(shared):
    return shared / "digits/clean/data/lang", shared / "digits/clean/exp/words"


@pytest.fixture
def files(shared):
    return digit_files(shared, 30)


@pytest.fixture
def cut(lhotse, files, tmp_path):
    """One cut with all the supervisions. It starts after its recording does."""
    times = join_audio({"before": files["theo-00-0"], **files}, tmp_path / "long.wav")
    offset = times.pop("before")[1]
    supervisions = [
        lhotse.SupervisionSegment(
            name, "long", start, end - start, text=word_of(name), speaker=speaker_of(name)
        )
        for name, (start, end) in times.items()
    ]
    whole = replace(
        lhotse.Recording.from_file(tmp_path / "long.wav").to_cut(), supervisions=supervisions
    )
    return whole.truncate(offset=offset, preserve_id=True)


@pytest.fixture
def save(lhotse, tmp_path):
    def save(*cuts):
        lhotse.CutSet.from_cuts(cuts).to_file(tmp_path / "cuts.jsonl.gz")
        return tmp_path / "cuts.jsonl.gz"

    return save


def opened(data, system, **settings):
    return open_corpus(data, KaldiFormat().read_system(system[1], None), SpeechSettings(**settings))


def test_supervisions_give_the_frames_of_their_own_files(cut, save, files, system, tmp_path):
    cuts, folder = opened(save(cut), system), opened(wav_folder(tmp_path / "data", files), system)
    assert cuts.speakers == folder.speakers
    for name in files:
        assert_array_equal(cuts.frames(name), folder.frames(name))
        assert cuts.words(name) == folder.words(name)


def test_a_supervision_takes_its_own_channel(lhotse, save, files, system, tmp_path):
    import soundfile

    samples = soundfile.read(files["theo-00-7"], dtype="int16")[0]
    soundfile.write(tmp_path / "two.wav", np.column_stack([samples[::-1], samples]), RATE)
    stereo = lhotse.Recording.from_file(tmp_path / "two.wav").to_cut()
    stereo.supervisions = [lhotse.SupervisionSegment("u", "two", 0, stereo.duration, channel=1)]
    mono = opened(wav_folder(tmp_path / "data", {"theo-00-7": files["theo-00-7"]}), system)
    assert_array_equal(opened(save(stereo), system).frames("u"), mono.frames("theo-00-7"))


def test_features_imported_from_kaldi_adapt_as_the_folder_does(
    lhotse, save, in_demo, qbkaldi, tmp_path
):
    folder, cuts = opened(in_demo / "data/adapt", (None, in_demo / "exp")), []
    for name, target in map(str.split, (in_demo / "data/adapt/feats.scp").read_text().splitlines()):
        n_frames = len(folder.frames(name))
        seconds, speaker = n_frames / 100 + 0.02, folder.listing.speaker_of[name]
        stored = lhotse.Features(
            "kaldi_native_io", n_frames, 13, 0.01, 16000, 0, seconds, "kaldiio", target, name
        )
        said = lhotse.SupervisionSegment(
            name, name, 0, seconds, text=" ".join(folder.words(name)), speaker=speaker
        )
        cuts.append(lhotse.MonoCut(name, 0, seconds, 0, [said], stored))
    for data, out in ((save(*cuts), "cuts"), ("data/adapt", "folder")):
        qbkaldi("adapt", "--method=fmllr", data, "lang", "exp", tmp_path / out)
    ours, theirs = read_transforms(tmp_path / "cuts"), read_transforms(tmp_path / "folder")
    assert ours.keys() == theirs.keys()
    for speaker in ours:
        assert_allclose(ours[speaker].matrix, theirs[speaker].matrix, atol=0.02)


def test_stored_features_are_cut_by_supervision(lhotse, save, system, tmp_path):
    raw = np.random.default_rng(0).normal(size=(300, 13)).astype(np.float32)
    np.save(tmp_path / "raw.npy", raw)
    stored = lhotse.Features(
        "own", 300, 13, 0.01, RATE, 0, 3.0, "numpy_files", str(tmp_path), "raw.npy", "r"
    )
    said = [
        lhotse.SupervisionSegment(name, "r", start, 0.7) for name, start in (("a", 0.1), ("b", 1.3))
    ]
    source = opened(save(lhotse.MonoCut("c", 0.5, 2.0, 0, said, stored)), system).listing.stored
    assert_array_equal(source.matrix("a"), raw[60:130])
    assert_array_equal(source.matrix("b"), raw[180:250])


def test_lhotses_own_features_give_way_to_the_audio(lhotse, cut, save, system, qbkaldi, tmp_path):
    expected = opened(save(cut), system).frames("theo-00-7")
    extractor = lhotse.Fbank(lhotse.FbankConfig(sampling_rate=RATE, num_filters=24))
    path = save(
        cut.compute_and_store_features(extractor, lhotse.NumpyFilesWriter(tmp_path / "fbank"))
    )
    assert_array_equal(opened(path, system).frames("theo-00-7"), expected)
    error = qbkaldi(
        "align", "--kaldi-cut-features=stored", path, *system, tmp_path / "out", status=1
    ).err
    assert "trained on them" in error and "24 dimensions" in error


def test_adapted_features_and_alignments_go_back(lhotse, cut, save, system, qbkaldi, tmp_path):
    adapted = adapt_cuts(lhotse.CutSet.from_cuts([cut]), *system, tmp_path / "out")
    lhotse.validate(adapted, read_data=True)
    qbkaldi("adapt", "--method=fmllr", save(cut), *system, tmp_path / "adapt")
    transforms, corpus = read_transforms(tmp_path / "adapt"), opened(save(cut), system)
    assert [each.id for each in adapted] == [each.id for each in cut.supervisions]
    for each in adapted:
        (said,), plain = each.supervisions, corpus.frames(each.id)
        frames = each.load_features()[: len(plain)]
        assert_allclose(frames, apply(transforms[said.speaker].matrix, plain), atol=1e-3)
        assert np.abs(frames - plain).max() > 1
        (word,) = said.alignment["word"]
        assert word.symbol == said.text and each.start - 1e-6 <= word.start < word.end <= each.end
        assert [phone.symbol for phone in said.alignment["phone"] if phone.symbol != "SIL"] == [
            f"{said.text}{part}" for part in "123"
        ]


def test_a_graph_takes_the_place_of_transcripts(lhotse, cut, save, system, qbkaldi, tmp_path):
    path = save(replace(cut, supervisions=[replace(each, text=None) for each in cut.supervisions]))
    graph = system[1] / "graph"
    assert (
        "60 are recognised"
        in qbkaldi("cuts", "--graph", graph, path, *system, tmp_path / "out").err
    )
    qbkaldi("adapt", "--method=fmllr", "--graph", graph, path, *system, tmp_path / "adapt")
    first = lhotse.load_manifest(tmp_path / "out/cuts.jsonl.gz")[0]
    plain = opened(path, system).frames(first.id)
    expected = apply(read_transforms(tmp_path / "adapt")[speaker_of(first.id)].matrix, plain)
    assert np.abs(expected - plain).max() > 1
    assert_allclose(first.load_features()[: len(plain)], expected, atol=1e-3)


def test_the_command_repeats_and_takes_earlier_transforms(
    lhotse, cut, save, system, qbkaldi, tmp_path
):
    path, manifests = save(cut), []
    for _ in range(2):
        qbkaldi("cuts", path, *system, tmp_path / "out")
        manifests.append((tmp_path / "out/cuts.jsonl.gz").read_bytes())
    assert manifests[0] == manifests[1]
    qbkaldi("adapt", "--method=fmllr", path, *system, tmp_path / "adapt")
    untold = save(
        replace(cut, supervisions=[replace(each, text=None) for each in cut.supervisions])
    )
    qbkaldi(
        "cuts",
        "--method=none",
        "--kaldi-transform-dir",
        tmp_path / "adapt",
        untold,
        *system,
        tmp_path / "later",
    )
    first, later = (
        lhotse.load_manifest(tmp_path / out / "cuts.jsonl.gz")[0] for out in ("out", "later")
    )
    assert_allclose(later.load_features(), first.load_features(), atol=1e-3)


def test_mixed_and_padded_cuts(lhotse, cut, save, system, tmp_path):
    first, second, third = list(cut.trim_to_supervisions(keep_overlapping=False))[:3]
    adapted = adapt_cuts(
        save(first.append(second), third.pad(duration=2)), *system, tmp_path / "out", method=None
    )
    lhotse.validate(adapted, read_data=True)
    assert [each.supervisions[0].alignment["word"][0].symbol for each in adapted] == [
        "ZERO",
        "ONE",
        "TWO",
    ]


def test_a_supervision_that_its_cut_breaks_is_skipped(cut, save, system, qbkaldi, tmp_path):
    middle = cut.supervisions[2].start + 0.1
    halves = cut.truncate(duration=middle), cut.truncate(offset=middle)
    assert (
        "Aligned 59 utterances; 2 skipped"
        in qbkaldi("align", save(*halves), *system, tmp_path / "out").err
    )


def test_commands_can_be_switched_off(lhotse, cut, save, system, qbkaldi, tmp_path, monkeypatch):
    source = lhotse.AudioSource("command", [0], f"touch {tmp_path}/ran; cat {tmp_path}/long.wav")
    path = save(replace(cut, recording=replace(cut.recording, sources=[source])))
    monkeypatch.setenv("QBKALDI_NO_PIPES", "1")
    assert "switched off" in qbkaldi("align", path, *system, tmp_path / "out", status=1).err
    assert not (tmp_path / "ran").exists()


def test_features_that_are_a_pickle_are_refused(lhotse, cut, save, system, qbkaldi, tmp_path):
    features = lhotse.Features(
        "mfcc", 10, 13, 0.01, RATE, 0.0, cut.duration, "memory_raw", "", "not read"
    )
    path = save(replace(cut, recording=None, features=features))
    assert "are a pickle" in qbkaldi("align", path, *system, tmp_path / "out", status=1).err


def test_bad_manifests_are_named(lhotse, cut, save, system, qbkaldi, tmp_path):
    def error(path):
        return qbkaldi("align", path, *system, tmp_path / "out", status=1).err

    lhotse.RecordingSet.from_recordings([cut.recording]).to_file(tmp_path / "recordings.jsonl")
    assert "holds no cuts" in error(tmp_path / "recordings.jsonl")
    (tmp_path / "broken.jsonl").write_text('{"id": ')
    assert "broken.jsonl: Lhotse cannot read it" in error(tmp_path / "broken.jsonl")
    assert "stands twice" in error(save(cut, cut))
    (tmp_path / "long.wav").unlink()
    assert "cannot load its audio" in error(save(cut))


def test_without_lhotse_the_cure_is_named(in_demo, qbkaldi, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "lhotse", None)
    (tmp_path / "cuts.jsonl").touch()
    assert (
        "qbkaldi[lhotse]"
        in qbkaldi("align", tmp_path / "cuts.jsonl", "lang", "exp", tmp_path / "o", status=1).err
    )


def test_an_utterance_that_cannot_be_aligned_keeps_its_features(cut, save, system, tmp_path):
    cut.supervisions[0].text = "SEVEN " * 40
    first, second, *_ = adapt_cuts(save(cut), *system, tmp_path / "out")
    assert first.supervisions[0].alignment is None and second.supervisions[0].alignment
    assert first.load_features().shape[1] == 39
    assert (tmp_path / "out/warnings.txt").read_text().count("skipped") == 1


def test_info_counts_the_supervisions(cut, save, qbkaldi):
    assert f"utterances: {len(cut.supervisions)}\n" in qbkaldi("info", save(cut)).out
