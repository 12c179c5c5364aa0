import json
import shutil
import zipfile

import numpy as np
import pytest
import soundfile
import yaml
from numpy.testing import assert_allclose, assert_array_equal
from support.fuzz import assert_survives_damage
from support.speech import (
    RATE,
    WORDS,
    digit_files,
    digits_model,
    join_audio,
    speaker_of,
    wav_folder,
    word_of,
    write_zip,
)

from qbkaldi import adapt, evaluate
from qbkaldi.formats.disk.packages import read_package
from qbkaldi.formats.kaldi.system import KaldiFormat
from qbkaldi.formats.kaldi.tables import MATRIX, read_table, write_object
from qbkaldi.formats.marks.textgrid import Interval, Tier, read_textgrid, write_textgrid
from qbkaldi.formats.mfa.system import MfaFormat
from qbkaldi.formats.speech.settings import SpeechSettings
from qbkaldi.model.features import Deltas
from qbkaldi.stages.inputs.opening import open_corpus


@pytest.fixture
def members(shared):
    return digits_model(shared)


@pytest.fixture
def model(members, tmp_path):
    return write_zip(tmp_path / "model.zip", members)


@pytest.fixture
def dictionary(tmp_path):
    (tmp_path / "digits.dict").write_text(
        "".join(f"{word}\t{word}1 {word}2 {word}3\n" for word in WORDS) + "'s SIX3"
    )
    return tmp_path / "digits.dict"


@pytest.fixture
def corpus(shared, tmp_path):
    for name, path in digit_files(shared, 20).items():
        folder = tmp_path / "corpus" / f"Mr {speaker_of(name)}"
        folder.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, folder)
        (folder / f"{name}.lab").write_text(f"“{word_of(name).title()}!”\n")
    return tmp_path / "corpus"


def contents(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def said(path):
    return {
        tier.name: [each.text for each in tier.intervals if each.text]
        for tier in read_textgrid(path)
    }


def frames_of(data, source, form=None):
    form = form or MfaFormat()
    corpus = open_corpus(data, form.read_system(source, None))
    return np.concatenate(
        [corpus.frames(name) for names in corpus.speakers.values() for name in names]
    )


def with_lda(members, tmp_path):
    """The same system as a speaker-adaptively trained one, whose deltas are a projection."""
    write_object(tmp_path / "lda.mat", MATRIX, Deltas().matrix(13).astype(np.float32))
    members["meta.json"]["features"] |= {"splice_left_context": 4, "splice_right_context": 4}
    extra = {"lda.mat": (tmp_path / "lda.mat").read_bytes(), "final.alimdl": members["final.mdl"]}
    return write_zip(tmp_path / "lda.zip", members | extra)


def test_features_are_those_of_the_kaldi_system(corpus, members, model, shared, tmp_path):
    data = wav_folder(tmp_path / "data", digit_files(shared, 20))
    expected = frames_of(data, shared / "digits/clean/exp/words", KaldiFormat())
    assert_array_equal(frames_of(corpus, model), expected)
    assert_array_equal(frames_of(data, model), expected)
    assert_allclose(frames_of(corpus, with_lda(members, tmp_path)), expected, atol=1e-4)


def test_textgrids_mirror_the_corpus(corpus, dictionary, model, qbkaldi, tmp_path):
    (corpus / "Mr theo/theo-00-6.lab").write_text("Six’s")
    qbkaldi("align", "--method=fmllr", corpus, dictionary, model, tmp_path / "out")
    grids = tmp_path / "out/textgrids"
    assert len(list(grids.glob("*/*.TextGrid"))) == 40 and not list(
        (tmp_path / "out").glob("*.zip")
    )
    assert said(grids / "Mr theo/theo-00-7.TextGrid") == {
        "words": ["seven"],
        "phones": ["SEVEN1", "SEVEN2", "SEVEN3"],
    }
    assert said(grids / "Mr theo/theo-00-6.TextGrid")["words"] == ["six's"]
    end = read_textgrid(grids / "Mr theo/theo-00-7.TextGrid")[0].intervals[-1].end
    assert end == soundfile.info(corpus / "Mr theo/theo-00-7.wav").duration


def test_tiers_are_speakers_and_take_their_own_channels(
    dictionary, model, shared, tmp_path, qbkaldi
):
    files, tiers, channels = digit_files(shared, 3), [], np.zeros((2 * RATE, 2), np.int16)
    (tmp_path / "talk").mkdir()
    for channel, speaker in enumerate(("nicolas", "theo")):
        times = join_audio(
            {name: path for name, path in files.items() if speaker in name}, tmp_path / "one.wav"
        )
        samples = soundfile.read(tmp_path / "one.wav", dtype="int16")[0]
        channels[: len(samples), channel] = samples
        tiers.append(
            Tier(speaker, [Interval(*span, word_of(name)) for name, span in times.items()])
        )
    soundfile.write(tmp_path / "talk/a.flac", channels, RATE)
    write_textgrid(tiers, 2.0, tmp_path / "talk/a.TextGrid")
    qbkaldi("align", tmp_path / "talk", dictionary, model, tmp_path / "out")
    found = said(tmp_path / "out/textgrids/a.TextGrid")
    assert found["nicolas - words"] == found["theo - words"] == ["zero", "one", "two"]
    apart = frames_of(wav_folder(tmp_path / "data", files), model)
    # Times are rounded to 0.1 ms.
    assert np.abs(frames_of(tmp_path / "talk", model) - apart).mean() < 0.1


def test_speakers_by_their_first_letters(corpus, model):
    form = MfaFormat()
    assert list(
        open_corpus(
            corpus, form.read_system(model, None), SpeechSettings(mfa_speaker_characters=3)
        ).speakers
    ) == ["nic", "the"]


def test_what_is_left_out_is_announced(corpus, dictionary, model, qbkaldi, tmp_path):
    folder = corpus / "Mr theo"
    (folder / "theo-00-0.lab").unlink()
    (folder / "theo-00-1.wav").unlink()
    (folder / "theo-00-2.wav").write_text("not audio")
    (folder / "theo-00-3.lab").write_text("three gnus")
    (folder / "again").symlink_to(corpus)
    log = qbkaldi("align", corpus, dictionary, model, tmp_path / "out").err
    for part in (
        "no transcript",
        "00-1.lab: has no audio",
        "cannot be decoded",
        "'gnus'",
        "37 utterances; 2 skipped",
    ):
        assert part in log
    (folder / "theo-00-3.lab").write_text("thrée", "latin-1")
    err = qbkaldi("align", corpus, dictionary, model, tmp_path / "o").err
    assert "00-3.lab: is neither UTF-8" in err and "Aligned 36 utterances; 3 skipped" in err


def test_an_adapted_zip_repeats_and_keeps_all_else(corpus, dictionary, members, qbkaldi, tmp_path):
    model = with_lda(members, tmp_path)
    for out in "ab":
        qbkaldi("adapt", "--pool", corpus, dictionary, model, tmp_path / out)
    assert (tmp_path / "a/adapted.zip").read_bytes() == (tmp_path / "b/adapted.zip").read_bytes()
    with zipfile.ZipFile(tmp_path / "a/adapted.zip") as archive:
        assert {info.date_time[0] for info in archive.infolist()} == {1980}
    before, after = contents(model), contents(tmp_path / "a/adapted.zip")
    assert before.keys() == after.keys()
    changed = {name for name in before if before[name] != after[name]}
    assert changed == {"model/final.mdl", "model/final.alimdl", "model/lda.mat"}
    report = json.loads((tmp_path / "a/report.json").read_text())
    assert report["speakers"][0]["gain_unseen"] > 0
    assert sum("Gaussians moved" in note for note in report["notes"]) == 2
    assert (
        "Aligned 40"
        in qbkaldi("align", corpus, dictionary, tmp_path / "a/adapted.zip", tmp_path / "c").err
    )


def test_a_model_of_deltas_is_adapted_without_a_transform(
    corpus, dictionary, model, qbkaldi, kaldi, tmp_path
):
    command = "adapt", "--pool", corpus, dictionary, model, tmp_path / "out"
    assert "mllr" in qbkaldi(*command, "--method=fmllr", status=2).err
    assert "only the model was adapted" in qbkaldi(*command, "--method=fmllr+qb").err
    assert contents(tmp_path / "out/adapted.zip").keys() == contents(model).keys()
    write_object(tmp_path / "frames", MATRIX, frames_of(corpus, model))

    def fit(path):
        """The mean log-likelihood of each frame's best state, by Kaldi."""
        (tmp_path / "final.mdl").write_bytes(contents(path)["model/final.mdl"])
        kaldi("echo u frames | gmm-compute-likes final.mdl scp:- ark:likes", tmp_path)
        return next(read_table(tmp_path / "likes", MATRIX))[1].max(axis=1).mean()

    assert fit(tmp_path / "out/adapted.zip") > fit(model) + 1


def test_an_old_model_numbers_its_phones_by_rule(members, shared, tmp_path):
    expected = MfaFormat().read_system(write_zip(tmp_path / "new.zip", members), None).phones
    del members["phones.txt"]
    phones = MfaFormat().read_system(write_zip(tmp_path / "old.zip", members, ""), None).phones
    assert (phones.names, phones.silence) == (expected.names, {1})


@pytest.mark.parametrize(
    ("features", "message"),
    [
        ({"use_pitch": True}, "13 MFCCs and 3 of pitch"),
        ({"uses_voiced": True}, "voice activity detection (uses_voiced)"),
        ({"type": "plp"}, "'plp' features"),
        ({"num_coefficients": 12}, "12 MFCCs"),
        ({"frame_shift": "ten"}, "frame_shift is not a number"),
    ],
)
@pytest.mark.parametrize("name", ["meta.json", "meta.yaml"])
def test_features_that_cannot_be_made_are_refused(
    name, features, message, members, dictionary, qbkaldi, tmp_path
):
    meta = members.pop("meta.json")
    meta["features"] |= features
    model = write_zip(
        tmp_path / "model.zip", {**members, name: meta if name == "meta.json" else yaml.dump(meta)}
    )
    assert message in qbkaldi("align", tmp_path, dictionary, model, tmp_path / "out", status=1).err


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"../../outside": b"x"}, "leads out of its folder"),
        ({"filler": bytes(3_000_000)}, "--mfa-max-megabytes"),
        ({"tree": b"ContextDependency x"}, "model.zip/tree"),
        ({"meta.json": b"[" * 100_000}, "model.zip/meta.json: cannot be parsed"),
    ],
    ids=["outside", "large", "tree", "nested"],
)
def test_a_bad_zip_is_named(extra, message, members, dictionary, qbkaldi, tmp_path):
    model = write_zip(tmp_path / "model.zip", members | extra)
    command = "align", "--mfa-max-megabytes=2", tmp_path, dictionary, model, tmp_path / "out"
    assert message in qbkaldi(*command, status=1).err


def test_damaged_zips(tmp_path):
    data = write_zip(
        tmp_path / "a.zip", {"final.mdl": b"model" * 20, "meta.json": {"phones": ["a"]}}
    ).read_bytes()
    assert_survives_damage(
        lambda path: MfaFormat.recognises(path) and read_package(path, "final.mdl", 1),
        data,
        tmp_path,
        n=400,
    )


def test_damaged_metadata(members, dictionary, tmp_path):
    def read(path):
        model = write_zip(tmp_path / "model.zip", {**members, "meta.json": path.read_bytes()})
        return MfaFormat().read_system(model, dictionary)

    assert_survives_damage(read, json.dumps(members["meta.json"]).encode(), tmp_path, n=60)


def test_info(model, qbkaldi, tmp_path):
    assert "MFA acoustic model" in qbkaldi("info", model).out
    write_textgrid([Tier("Ann", [Interval(1, 2, "hello")])], 3.0, tmp_path / "a.TextGrid")
    assert "Ann: 1 intervals with text" in qbkaldi("info", tmp_path / "a.TextGrid").out


def test_notes_and_earlier_alignments_are_not_transcripts(corpus, model, dictionary):
    (corpus / "Mr theo/theo-00-7.lab").unlink()
    tiers = [Tier(name, [Interval(0, 0.2, "seven")]) for name in ("Ann", "Notes", "Ann - words")]
    write_textgrid(tiers, 0.2, corpus / "Mr theo/theo-00-7.TextGrid")
    opened = open_corpus(corpus, MfaFormat().read_system(model, dictionary))
    assert list(opened.speakers) == ["Ann", "Mr%20nicolas", "Mr%20theo"]
    assert [opened.words(name) for name in opened.speakers["Ann"]] == [["seven"]]


def test_an_adapted_zip_is_scored_as_it_is_alone(corpus, dictionary, members, tmp_path):
    # It has two models, so no state is kept.
    model, out = with_lda(members, tmp_path), tmp_path / "out"
    adapt(corpus, dictionary, model, out, pool=True)
    alone = evaluate(corpus, dictionary, out / "adapted.zip").total.unadapted_errors
    for adapted in (out, out / "adapted.zip"):
        total = evaluate(corpus, dictionary, model, adapted).total
        assert total.adapted_errors == alone < total.unadapted_errors


def test_a_cohort_that_goes_with_the_transform_is_announced(
    corpus, dictionary, model, qbkaldi, tmp_path
):
    qbkaldi("cohort", "--components=4", corpus, dictionary, model, tmp_path / "cohort")
    said = qbkaldi(
        "adapt",
        "--pool",
        "--cohort",
        tmp_path / "cohort",
        corpus,
        dictionary,
        model,
        tmp_path / "out",
    ).err
    assert "auto did not use them" in said


def test_a_model_gives_the_same_unpacked_and_as_a_folder_of_mfa_3_4(
    corpus, dictionary, model, qbkaldi, tmp_path
):
    shutil.unpack_archive(model, tmp_path / "unpacked")
    (folder,) = (tmp_path / "unpacked").iterdir()
    shutil.copytree(folder, tmp_path / "published" / "acoustic")
    marks = set()
    for source in (model, folder, tmp_path / "published"):
        qbkaldi("align", corpus, dictionary, source, tmp_path / "out")
        marks.add((tmp_path / "out/phones.ctm").read_text())
    assert len(marks) == 1
