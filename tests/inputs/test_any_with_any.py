"""Every kind of DATA with every kind of SRC, and every kind of LANG with every kind of SRC."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support.needs import missing
from support.speech import RATE, WORDS, digits_model, join_audio, write_table, write_zip

from qbkaldi.cli.main import main
from qbkaldi.formats.audio.waves import Clip
from qbkaldi.formats.htk.features import Features, write_features
from qbkaldi.formats.kaldi.system import KaldiFormat
from qbkaldi.formats.kaldi.tables import MATRIX, TableWriter
from qbkaldi.formats.marks.textgrid import Interval, Tier, read_textgrid, write_textgrid
from qbkaldi.formats.speech.clips import ClipAudio
from qbkaldi.model.parameter_kinds import USER
from qbkaldi.stages.inputs.computed import ComputedFrames
from qbkaldi.stages.inputs.opening import open_corpus

SAID = {"theo": (7, 1, 4, 9, 2), "nicolas": (3, 0, 5, 9, 1)}
ARPABET = [
    "Z IY1 R OW0",
    "W AH1 N",
    "T UW1",
    "TH R IY1",
    "F AO1 R",
    "F AY1 V",
    "S IH1 K S",
    "S EH1 V AH0 N",
    "EY1 T",
    "N AY1 N",
]
OF_DIGITS = ("kaldi", "packed", "hmnet", "htk-converted", "mfa.zip", "mfa-folder")
OF_ARPABET = ("fave", "prosodylab.zip", "fave-converted", "speechocean")
AUDIO = ("wav-scp", "audio.scp", "cuts.jsonl", "labs", "textgrids", "tables")
STORED = ("feats-scp", "features.scp")


def run(*argv):
    assert main([str(word) for word in argv]) == 0


@pytest.fixture(scope="module")
def inputs(shared, tmp_path_factory):
    """A folder with each kind under its name above, and `spans.json` with the true
    times of the words.
    """
    root = tmp_path_factory.mktemp("inputs")
    write_models(shared, root)
    write_dictionaries(shared, root)
    write_speech(shared, root)
    return root


def write_models(shared, root):
    digits = shared / "digits/clean/exp/words"
    (root / "kaldi").symlink_to(digits)
    shutil.copytree(shared / "digits/clean/conf", root / "conf")
    run("quantize", digits, root / "far/away/packed")
    run("convert", "--to=hmnet", "--approximate", digits, root / "far/away/hmnet")
    run("convert", "--to=htk", digits, root / "far/away/htk-converted")
    run(
        "convert", "--to=kaldi", shared / "boundaries/models/fave", root / "far/away/fave-converted"
    )
    shutil.unpack_archive(
        write_zip(root / "mfa.zip", digits_model(shared), "acoustic/"), root / "mfa-folder"
    )
    prosodylab = shared / "htk-public/prosodylab-eng"
    write_zip(
        root / "prosodylab.zip",
        {path.name: path.read_bytes() for path in prosodylab.iterdir()},
        "eng/",
    )
    (root / "far/away/fave").symlink_to(shared / "boundaries/models/fave")
    shutil.copytree(shared / "speechocean/conf", root / "far/away/speechocean/conf")
    for name in ("final.mdl", "tree", "phones.txt"):
        shutil.copyfile(
            shared / "speechocean/exp/mono" / name, root / "far/away/speechocean" / name
        )


def write_dictionaries(shared, root):
    digits = [f"{word}1 {word}2 {word}3" for word in WORDS]
    for name, phones in (("digits", digits), ("arpabet", ARPABET)):
        entries = list(zip(WORDS, phones, strict=True))
        (root / f"{name}.mfa").write_text(
            "".join(f"{w.lower()}\t0.99\t0.2\t1.0\t1.0\t{p}\n" for w, p in entries)
        )
        (root / f"{name}.cmu").write_text(
            ";;; a comment\n" + "".join(f"{w}(1)  {p}\n" for w, p in entries)
        )
        (root / f"{name}.htk").write_text(
            "<s> [] sil\n" + "".join(f"{w} [{w}] {p.lower()} sp\n" for w, p in entries)
        )
    (root / "digits.lang").symlink_to(shared / "digits/clean/data/lang")
    run(
        "convert",
        "--to=kaldi",
        root / "prosodylab.zip",
        root / "arpabet.cmu",
        root / "prosodylab-converted",
    )
    (root / "arpabet.lang").symlink_to(root / "prosodylab-converted/lang")


def write_speech(shared, root):
    spans, waves, texts = {}, {}, {}
    for speaker, digits in SAID.items():
        files = {
            place: shared / f"digits/wav/{speaker}-00-{digit}.wav"
            for place, digit in enumerate(digits)
        }
        waves[speaker] = root / "labs" / speaker / f"{speaker}.wav"
        waves[speaker].parent.mkdir(parents=True)
        spans[speaker] = list(join_audio(files, waves[speaker]).values())
        texts[speaker] = " ".join(WORDS[digit] for digit in digits)
        end = spans[speaker][-1][1]
        for kind in ("textgrids", "tables"):
            shutil.copytree(waves[speaker].parent, root / kind / speaker)
        waves[speaker].with_suffix(".lab").write_text(
            texts[speaker].capitalize().replace(" ", ", ") + "."
        )
        tier = Tier(speaker, [Interval(0, end, texts[speaker])])
        write_textgrid([tier], end, root / "textgrids" / speaker / f"{speaker}.TextGrid")
        (root / "tables" / speaker / f"{speaker}.txt").write_text(
            f"A\t{speaker}\t0\t{end}\t{texts[speaker]}\n"
        )
    (root / "spans.json").write_text(json.dumps(spans))
    (root / "audio.scp").write_text("".join(f"{path}\n" for path in waves.values()))

    for name in ("wav-scp", "feats-scp"):
        (root / name).mkdir()
        write_table(root / name / "utt2spk", {speaker: speaker for speaker in SAID})
        write_table(root / name / "text", texts)
    write_table(root / "wav-scp/wav.scp", waves)
    write_stored_features(root, waves, texts)
    cuts = [
        cut_of(speaker, waves[speaker], spans[speaker][-1][1], texts[speaker]) for speaker in SAID
    ]
    (root / "cuts.jsonl").write_text("".join(json.dumps(cut) + "\n" for cut in cuts))


def write_stored_features(root, waves, texts):
    system = KaldiFormat().read_system(root / "kaldi", None)
    audio = ClipAudio({speaker: Clip(path, speaker) for speaker, path in waves.items()})
    raw = ComputedFrames(audio, system.front_end.analysis, {})
    with TableWriter(f"ark,scp:{root}/feats.ark,{root}/feats-scp/feats.scp", MATRIX) as table:
        for speaker in SAID:
            table.write(speaker, raw.matrix(speaker))
    finished = open_corpus(root / "wav-scp", system)
    for speaker in SAID:
        write_features(Features(finished.frames(speaker), USER), root / f"{speaker}.htk")
        (root / f"{speaker}.lab").write_text(texts[speaker].replace(" ", "\n"))
    (root / "features.scp").write_text("".join(f"{root}/{speaker}.htk\n" for speaker in SAID))


def cut_of(speaker, wave, seconds, text):
    span = {"start": 0, "duration": seconds, "channel": 0}
    sources = [{"type": "file", "channels": [0], "source": str(wave)}]
    sizes = {"sampling_rate": RATE, "num_samples": round(seconds * RATE), "duration": seconds}
    said = {"id": speaker, "recording_id": speaker, "text": text, "speaker": speaker, **span}
    recording = {"id": speaker, "sources": sources, **sizes}
    return {
        "id": speaker,
        "type": "MonoCut",
        "supervisions": [said],
        "recording": recording,
        **span,
    }


def paths(inputs, data, form, model):
    """The converted models lie far from any conf/, so they have only what they took with them."""
    if data == "cuts.jsonl":
        try:
            import lhotse  # noqa: F401
        except ImportError:
            missing("Lhotse is not installed")
    source = inputs / model if (inputs / model).exists() else inputs / "far/away" / model
    lang = inputs / f"{'digits' if model in OF_DIGITS else 'arpabet'}.{form}"
    mask = ["--htk-mask=%%%%*"] if data.endswith(".scp") else []
    return *mask, inputs / data, lang, source


def assert_words_are_where_they_were_said(out, inputs):
    spans = json.loads((inputs / "spans.json").read_text())
    for speaker, digits in SAID.items():
        (path,) = Path(out, "textgrids").rglob(f"{speaker}.TextGrid")
        words = [each for each in read_textgrid(path)[0].intervals if each.text]
        assert [word.text.upper() for word in words] == [WORDS[digit] for digit in digits]
        for word, (start, end) in zip(words, spans[speaker], strict=True):
            assert start < np.mean([word.start, word.end]) < end


PAIRS = [(data, model) for data in AUDIO for model in OF_DIGITS + OF_ARPABET]
PAIRS += [(data, model) for data in STORED for model in OF_DIGITS]


@pytest.mark.parametrize("data, model", PAIRS)
def test_any_speech_with_any_model(data, model, inputs, qbkaldi, tmp_path):
    qbkaldi("align", "--textgrids", *paths(inputs, data, "cmu", model), tmp_path / "out")
    assert_words_are_where_they_were_said(tmp_path / "out", inputs)


@pytest.mark.parametrize("model", OF_DIGITS + OF_ARPABET)
@pytest.mark.parametrize("form", ["mfa", "htk", "lang"])
def test_any_pronunciations_with_any_model(form, model, inputs, qbkaldi, tmp_path):
    # Kaldi's scripts refuse another's folder too
    if form == "lang" and model in ("fave-converted", "speechocean"):
        assert (
            "plain dictionary"
            in qbkaldi("align", *paths(inputs, "labs", form, model), tmp_path, status=1).err
        )
        return
    qbkaldi("align", *paths(inputs, "labs", form, model), tmp_path / "out")
    assert_words_are_where_they_were_said(tmp_path / "out", inputs)


@pytest.mark.parametrize("model", ["kaldi", "hmnet", "htk-converted", "mfa.zip", "prosodylab.zip"])
def test_a_pooled_system_takes_audio_wherever_it_lies(model, inputs, qbkaldi, tmp_path):
    *speech, source = paths(inputs, "labs", "cmu", model)
    qbkaldi("adapt", "--pool", *speech, source, tmp_path / "pooled")
    pooled = tmp_path / "pooled" / ("adapted.zip" if model == "mfa.zip" else "")
    qbkaldi("align", *speech, pooled, tmp_path / "out")
    assert_words_are_where_they_were_said(tmp_path / "out", inputs)


@pytest.mark.parametrize("name", AUDIO + STORED + OF_DIGITS + OF_ARPABET)
def test_info_describes_each_kind(name, inputs, qbkaldi):
    _, path = paths(inputs, name, "cmu", name)[-3::2]
    assert "kind" in qbkaldi("info", path if path.exists() else inputs / name).out
