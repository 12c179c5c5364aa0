"""Wrong transcripts and recordings without speech, through the commands."""

import csv
import shutil
import wave
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.outputs import report_of, speakers_of
from support.speech import digit_files, wav_folder

from qbkaldi import Adapter
from qbkaldi.formats.kaldi.tables import MATRIX, TableWriter, read_table

SYSTEM = ("lang", "exp")


@pytest.fixture
def data(in_demo, tmp_path):
    """A copy of the demo's adaptation set: four speakers with twelve utterances each."""
    folder = shutil.copytree("data/adapt", tmp_path / "data")
    (folder / "spk2utt").unlink()
    return folder


def texts_of(data):
    return dict(line.split(maxsplit=1) for line in (data / "text").read_text().splitlines())


def rotate(data, names):
    """Give each of `names` the next one's transcript."""
    texts = texts_of(data)
    texts |= {name: texts[other] for name, other in zip(names, names[1:] + names[:1], strict=True)}
    (data / "text").write_text("".join(f"{name} {text}\n" for name, text in texts.items()))
    return set(names)


def keep(data, names):
    for table in ("text", "utt2spk", "feats.scp"):
        lines = (data / table).read_text().splitlines(keepends=True)
        (data / table).write_text("".join(line for line in lines if line.split()[0] in names))


def rows_of(out, table="utterances.csv"):
    with (out / table).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def doubtful(out):
    return {row["utterance"] for row in rows_of(out) if row["verdict"] == "doubtful"}


def models_of(out):
    return {
        path.name: path.read_bytes()
        for path in [*out.glob("models/*"), *out.glob("*.mdl"), *out.glob("trans.ark")]
    }


@pytest.mark.parametrize(
    "command", ["adapt --method=map", "adapt --method=map --pool", "align", "cohort --components=4"]
)
def test_swapped_transcripts_are_named(qbkaldi, data, tmp_path, command):
    names = list(texts_of(data))
    wrong = rotate(data, names[:3]) | rotate(data, [names[14], names[40]])
    said = qbkaldi(*command.split(), data, *SYSTEM, tmp_path / "out").err
    rows = rows_of(tmp_path / "out")
    assert [row["utterance"] for row in rows] == names and doubtful(tmp_path / "out") == wrong
    fits = {
        verdict: [float(row["fit"]) for row in rows if row["verdict"] == verdict]
        for verdict in ("ok", "doubtful")
    }
    assert max(fits["doubtful"]) < min(fits["ok"])
    assert f"the transcript of {names[0]} fits it better" in rows[1]["reason"]
    assert "5 of 48 utterances are doubtful" in said and "most of" not in said


@pytest.mark.parametrize(
    "options", ["--method=fmllr+map", "--method=map --pool", "--method=qb --batch-size=5"]
)
def test_leaving_out_is_as_if_they_had_never_been_there(qbkaldi, data, tmp_path, options):
    names = list(texts_of(data))[:12]
    keep(data, names)
    wrong = rotate(data, names[2:5])
    for check in ("act", "warn", "off"):
        qbkaldi("adapt", *options.split(), "--check-fit", check, data, *SYSTEM, tmp_path / check)
    keep(data, set(names) - wrong)
    qbkaldi("adapt", *options.split(), "--check-fit=off", data, *SYSTEM, tmp_path / "rest")
    assert (
        models_of(tmp_path / "act") == models_of(tmp_path / "rest") != models_of(tmp_path / "off")
    )
    assert models_of(tmp_path / "warn") == models_of(tmp_path / "off")
    assert doubtful(tmp_path / "warn") == wrong and not doubtful(tmp_path / "off")


def test_a_speaker_with_nothing_right_stays_unadapted_but_is_aligned(qbkaldi, data, tmp_path):
    wrong = rotate(data, [name for name in texts_of(data) if name.startswith("deep")])
    said = qbkaldi("adapt", "--method=map", data, *SYSTEM, tmp_path / "out").err
    assert (
        doubtful(tmp_path / "out") == wrong
        and "deep: no utterance could be trusted; left unadapted" in said
    )
    assert [
        name for name, each in speakers_of(tmp_path / "out").items() if not each["adapted"]
    ] == ["deep"]
    assert (
        "deep: no utterance could be"
        in qbkaldi("align", "--method=map", data, *SYSTEM, tmp_path / "ali").err
    )
    assert wrong < {
        line.split()[0] for line in (tmp_path / "ali/words.ctm").read_text().splitlines()
    }


def test_transcripts_off_by_a_line_fail_with_that_cause(qbkaldi, data, tmp_path):
    rotate(data, list(texts_of(data)))
    for command in ("adapt", "align", "cohort --components=4"):
        said = qbkaldi(*command.split(), data, *SYSTEM, tmp_path / "out", status=1).err
        assert (
            "none of it can be trusted" in said
            and "off by one line" in said
            and not (tmp_path / "out").exists()
        )
    for command in ("align --check-fit=warn", "adapt --check-fit=warn --method=map"):
        said = qbkaldi(*command.split(), data, *SYSTEM, tmp_path / "out").err
        assert "most of the speech is doubtful" in said.partition("warning")[2].splitlines()[0]
    assert "off by one line" in report_of(tmp_path / "out")["findings"][0]
    assert all(
        each["right_phone_adapted"] is None for each in speakers_of(tmp_path / "out").values()
    )


def test_align_goes_on_where_the_model_may_only_be_unable_to_tell(qbkaldi, data, tmp_path):
    names = list(texts_of(data))[:12]
    keep(data, names)
    others = texts_of(Path("data/train")).values()
    (data / "text").write_text("".join(map("{} {}\n".format, names, others)))
    said = qbkaldi("align", data, *SYSTEM, tmp_path / "out").err
    assert "most of the speech is doubtful" in said and doubtful(tmp_path / "out") == set(names)


def test_speakers_of_one_utterance_are_judged_together(qbkaldi, data, tmp_path):
    names = list(texts_of(data))
    rotate(data, names)
    (data / "utt2spk").write_text("".join(f"{name} {name}\n" for name in names))
    (data / "cmvn.scp").unlink()
    said = qbkaldi(
        "adapt", "--method=map", "--write-models=false", data, *SYSTEM, tmp_path / "out", status=1
    ).err
    assert "none of it can be trusted" in said


def test_jobs_judge_lone_utterances_by_the_whole_corpus(qbkaldi, data, tmp_path):
    names = list(texts_of(data))
    wrong = rotate(data, names[::4])
    (data / "utt2spk").write_text("".join(f"{name} {name}\n" for name in names))
    (data / "cmvn.scp").unlink()
    for nj in (1, 2):
        qbkaldi("align", f"--nj={nj}", data, *SYSTEM, tmp_path / str(nj))
    assert rows_of(tmp_path / "1") == rows_of(tmp_path / "2")
    assert doubtful(tmp_path / "1") <= wrong and len(doubtful(tmp_path / "1")) >= 10


def test_alignments_of_wrong_transcripts_are_found_without_the_words(qbkaldi, data, tmp_path):
    wrong = rotate(data, list(texts_of(data))[20:23])
    qbkaldi("align", "--check-fit=off", data, *SYSTEM, tmp_path / "ali")
    (data / "text").unlink()
    qbkaldi("adapt", "--method=map", "--ali", tmp_path / "ali", data, *SYSTEM, tmp_path / "out")
    assert doubtful(tmp_path / "out") == wrong


def test_a_wrong_word_has_the_lowest_fit_of_its_utterance(qbkaldi, data, tmp_path):
    texts = {name: text.split() for name, text in texts_of(data).items()}
    changed = [name for name, words in texts.items() if len(words) > 4 and "zone" not in words][::3]
    lines = [
        " ".join([name, *words[:2], "zone" if name in changed else words[2], *words[3:]])
        for name, words in texts.items()
    ]
    (data / "text").write_text("\n".join(lines) + "\n")
    qbkaldi("align", data, *SYSTEM, tmp_path / "out")
    rows = rows_of(tmp_path / "out", "words.csv")
    assert len(rows) == sum(map(len, texts.values())) and len(changed) > 5
    worst = [
        min((row for row in rows if row["utterance"] == name), key=lambda row: float(row["fit"]))
        for name in changed
    ]
    assert np.mean([(row["position"], row["word"]) == ("3", "zone") for row in worst]) > 0.8


def test_mostly_unknown_words_are_said_first_and_skipped_utterances_have_rows(
    qbkaldi, data, tmp_path
):
    texts = texts_of(data)
    first, *rest = texts
    lines = [f"{name} {texts[name].split()[0]} =zz qq qq" for name in rest]
    (data / "text").write_text("\n".join(lines) + "\n")
    said = qbkaldi("align", data, *SYSTEM, tmp_path / "out").err
    assert (
        "most words are not in the lexicon: 141 of 188, such as 'qq'"
        in said.partition("warning")[2].splitlines()[0]
    )
    row = rows_of(tmp_path / "out")[0]
    assert (row["utterance"], row["verdict"], row["reason"]) == (
        first,
        "skipped",
        "it has no transcript.",
    )
    assert rows_of(tmp_path / "out", "words.csv")[1]["word"] == "'=zz"


def test_constant_features_are_left_out_also_without_transcripts(qbkaldi, data, tmp_path):
    names = list(texts_of(data))[:4]
    keep(data, names)
    matrices = dict(read_table(f"scp:{data}/feats.scp", MATRIX))
    matrices[names[1]] = np.tile(matrices[names[1]][0], (200, 1))
    with TableWriter(f"ark,scp:{data}/new.ark,{data}/feats.scp", MATRIX) as table:
        for name, matrix in matrices.items():
            table.write(name, matrix)
    qbkaldi("adapt", "--method=map", "--graph=exp/graph", data, *SYSTEM, tmp_path / "out")
    assert (
        doubtful(tmp_path / "out") == {names[1]}
        and "constant" in rows_of(tmp_path / "out")[1]["reason"]
    )
    assert report_of(tmp_path / "out")["speakers"][0]["utterances"] == 3


def test_recordings_without_speech_are_named_by_their_sound(qbkaldi, shared, tmp_path):
    rng = np.random.default_rng(0)
    sounds = {
        "dead channel": np.zeros(8000),
        "only silence": rng.normal(0, 5, 8000),
        "full-scale noise": rng.uniform(-32000, 32000, 8000),
    }
    files = digit_files(shared, 20)
    names = {reason: f"theo-9{number}-{number}" for number, reason in enumerate(sounds)}
    for reason, name in names.items():
        files[name] = tmp_path / f"{name}.wav"
        with wave.open(str(files[name]), "wb") as file:
            file.setparams((1, 2, 8000, 0, "NONE", ""))
            file.writeframes(sounds[reason].astype("<i2").tobytes())
    task = shared / "digits/clean"
    qbkaldi(
        "align",
        wav_folder(tmp_path / "data", files),
        task / "data/lang",
        task / "exp/words",
        tmp_path / "out",
    )
    reasons = {row["utterance"]: row["reason"] for row in rows_of(tmp_path / "out")}
    assert all(reason in reasons[name] for reason, name in names.items())
    assert sum("speech" in reason or "dead" in reason for reason in reasons.values()) == 3


def test_the_adapter_leaves_out_what_it_doubts(in_demo):
    adapter = Adapter("exp", "lang", method="map")
    speech = list(adapter.utterances(Path("data/adapt"))["deep"])
    speech[0] = replace(speech[0], words=speech[5].words)
    assert [skip.where for skip in adapter.add_batch(speech)] == [speech[0].id]
    assert adapter.seconds == pytest.approx(sum(len(each.frames) for each in speech[1:]) / 100)


def test_the_leading_measure_owns_up_to_a_recognisers_labels(qbkaldi, in_demo, tmp_path):
    inputs = "data/adapt", "lang", "exp"
    assert "understates" not in qbkaldi("adapt", *inputs, tmp_path / "a").err
    assert "understates" in qbkaldi("adapt", "--graph", "exp/graph", *inputs, tmp_path / "b").err
