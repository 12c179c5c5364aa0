"""`qbkaldi align --method auto`, as users type it."""

import csv
import shutil

import numpy as np
import pytest
import soundfile

from qbkaldi import align
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.formats.marks.textgrid import Interval, Tier, read_textgrid, write_textgrid
from qbkaldi.formats.speech.listing import Place
from qbkaldi.methods.boundaries import excerpts
from qbkaldi.model.corpus import Utterance
from qbkaldi.stages.alignment import run, sample
from qbkaldi.stages.alignment.corrections import Corrections
from qbkaldi.stages.evaluation.pairing import paired, plain_phone
from qbkaldi.stages.options import Options
from qbkaldi.stages.setup import Setup

SPEAKERS = "falk0", "maeb0"


@pytest.fixture(scope="module")
def task(shared):
    return shared / "boundaries/timit"


@pytest.fixture(scope="module")
def inputs(task, shared, tmp_path_factory):
    """DATA, LANG and SRC: four sentences of each of two speakers."""
    data = tmp_path_factory.mktemp("timit")
    for speaker in SPEAKERS:
        (data / speaker).mkdir()
        for path in sorted((task / "corpus" / speaker).iterdir())[:8]:
            shutil.copyfile(path, data / speaker / path.name)
    return data, task / "plain.dict", shared / "speechocean/exp/tri3"


@pytest.fixture(scope="module")
def adapted(inputs, tmp_path_factory):
    out = tmp_path_factory.mktemp("auto") / "out"
    align(*inputs, out, method="auto")
    return out


def phones_in(path):
    return [each for each in read_textgrid(path)[1].intervals if each.text]


def mean_error(out, task):
    errors = []
    for path in out.glob("textgrids/*/*.TextGrid"):
        true = phones_in(task / "reference" / path.parent.name / path.name)
        found = phones_in(path)
        pairs = paired(
            [plain_phone(each.text) for each in true], [plain_phone(each.text) for each in found]
        )
        errors += [
            abs(found[j].end - true[i].end) for i, j in pairs.items() if pairs.get(i + 1) == j + 1
        ]
    assert len(errors) > 200
    return np.mean(errors)


def results_in(out):
    paths = [
        *out.glob("textgrids/**/*.TextGrid"),
        out / "phones.ctm",
        out / "trans.ark",
        out / "utterances.csv",
    ]
    return {path.relative_to(out): path.read_bytes() for path in paths}


@pytest.fixture(scope="module")
def error_of_fmllr(inputs, task, tmp_path_factory):
    out = tmp_path_factory.mktemp("fmllr") / "out"
    align(*inputs, out, method="fmllr")
    return mean_error(out, task)


def test_auto_places_boundaries_far_better_than_fmllr(adapted, task, error_of_fmllr):
    assert mean_error(adapted, task) < 0.7 * error_of_fmllr


def test_words_begin_and_end_with_their_phones(adapted):
    for path in adapted.glob("textgrids/*/*.TextGrid"):
        words, phones = read_textgrid(path)
        assert {each.end for each in words.intervals} <= {each.end for each in phones.intervals}
        assert [each for each in words.intervals if not each.text] == [
            each for each in phones.intervals if not each.text
        ]


def test_textgrids_lie_between_the_frames_unless_their_grid_is_asked_for(qbkaldi, inputs, tmp_path):
    qbkaldi("align", *inputs, tmp_path / "sound")
    qbkaldi("align", "--textgrid-times", "frames", *inputs, tmp_path / "frames")
    marks = (tmp_path / "sound/phones.ctm").read_text()
    assert marks == (tmp_path / "frames/phones.ctm").read_text()
    rows = [line.split() for line in marks.splitlines()]
    starts = np.array(
        [float(row[2]) for row in rows if row[0].endswith("falk0_sa1") and row[4] != "SIL"]
    )
    for folder, delay in (("frames", 0), ("sound", 0.0075)):
        phones = phones_in(tmp_path / folder / "textgrids/falk0/falk0_sa1.TextGrid")
        assert [each.start for each in phones] == pytest.approx(starts + delay)


def test_corrections_stay_as_they_are_and_teach_the_rest(qbkaldi, inputs, adapted, tmp_path):
    corrected = tmp_path / "mended/any/depth"
    corrected.mkdir(parents=True)
    for path in adapted.glob("textgrids/falk0/*"):
        tiers = read_textgrid(path)
        later = []
        for tier in tiers:
            intervals = [
                Interval(start + 0.02, end + 0.02, text.lower())
                for start, end, text in tier.intervals
            ]
            later.append(Tier(tier.name, intervals))
        write_textgrid(later, tiers[0].intervals[-1].end, corrected / path.name)
        (corrected / path.name).write_text((corrected / path.name).read_text(), "utf-16")
    out = tmp_path / "out"

    qbkaldi("align", "--corrected", tmp_path / "mended", *inputs, out)

    for path in corrected.iterdir():
        assert (out / "textgrids/falk0" / path.name).read_bytes() == path.read_bytes()
    delays = []
    for path in out.glob("textgrids/maeb0/*"):
        before = np.array([each.end for each in phones_in(adapted / path.relative_to(out))])
        delays += [
            min(each.end - before, key=lambda delay: abs(delay - 0.01)) for each in phones_in(path)
        ]
    assert np.median(delays) == pytest.approx(0.02, abs=0.005)
    with (out / "mend.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {row["textgrid"] for row in rows} == {
        f"textgrids/maeb0/{path.name}" for path in out.glob("*/maeb0/*Grid")
    }
    assert rows == sorted(rows, key=lambda row: -float(row["uncertainty_ms"]))

    first = results_in(out)
    qbkaldi("align", "--nj", "2", "--corrected", tmp_path / "mended", *inputs, tmp_path / "jobs")
    assert results_in(tmp_path / "jobs") == first
    assert (
        "2 of 2 speakers are done"
        in qbkaldi("align", "--corrected", tmp_path / "mended", *inputs, out).err
    )
    shutil.copyfile(
        adapted / "textgrids/falk0/falk0_sa1.TextGrid", corrected / "falk0_sa1.TextGrid"
    )
    assert "are done" not in qbkaldi("align", "--corrected", tmp_path / "mended", *inputs, out).err


@pytest.mark.parametrize(
    ("files", "tier", "end", "message"),
    [
        ([], "phones", 1, "holds no TextGrid"),
        (["other"], "phones", 1, "no TextGrid in it is named as a recording"),
        (["falk0_sa1"], "segments", 1, "has no tier of phones"),
        (["falk0_sa1"], "phones", 60, "Is it another recording's?"),
        (["a/falk0_sa1", "b/falk0_sa1"], "phones", 1, "is for the same recording as"),
    ],
)
def test_corrections_that_cannot_be_used_are_refused(
    qbkaldi, inputs, tmp_path, files, tier, end, message
):
    (tmp_path / "mended").mkdir()
    for name in files:
        path = tmp_path / f"mended/{name}.TextGrid"
        path.parent.mkdir(exist_ok=True)
        write_textgrid([Tier(tier, [Interval(0, end, "AA")])], end, path)
    assert (
        message
        in qbkaldi(
            "align", "--corrected", tmp_path / "mended", *inputs, tmp_path / "out", status=1
        ).err
    )
    assert not (tmp_path / "out").exists()


def test_corrections_within_the_output_are_not_lost(qbkaldi, inputs, adapted, tmp_path):
    out = shutil.copytree(adapted, tmp_path / "out")
    qbkaldi("align", "--corrected", out / "textgrids/falk0", *inputs, out, status=1)
    assert results_in(out) == results_in(adapted)


def test_a_corrected_recording_may_have_several_speakers(qbkaldi, inputs, task, tmp_path):
    data = tmp_path / "data"
    data.mkdir()
    samples = [
        soundfile.read(task / f"corpus/{speaker}/{speaker}_sa1.wav")[0] for speaker in SPEAKERS
    ]
    edges = np.cumsum([0, *map(len, samples)]) / 16000
    text = (task / "corpus/falk0/falk0_sa1.lab").read_text().strip()
    turns = [
        Tier(speaker, [Interval(*edges[at : at + 2], text)]) for at, speaker in enumerate(SPEAKERS)
    ]
    for name in ("one", "two"):
        soundfile.write(data / f"{name}.wav", np.concatenate(samples), 16000)
        write_textgrid(turns, edges[-1], data / f"{name}.TextGrid")
    qbkaldi("align", data, *inputs[1:], tmp_path / "first")
    (tmp_path / "first/textgrids/two.TextGrid").unlink()
    mended = tmp_path / "first/textgrids/one.TextGrid"
    qbkaldi("align", "--corrected", mended.parent, data, *inputs[1:], tmp_path / "out")
    assert (tmp_path / "out/textgrids/one.TextGrid").read_bytes() == mended.read_bytes()

    places = {
        speaker: Place(("one",), edges[at], speaker=speaker) for at, speaker in enumerate(SPEAKERS)
    }
    system = Setup(inputs[2], None, Options({})).system
    timing = Corrections(mended.parent, places, system).timing("maeb0", edges[2] - edges[1])
    given = [each for each in read_textgrid(mended)[3].intervals if each.text]
    is_spoken = np.array(timing.phones) != ""
    assert timing.starts[is_spoken] + edges[1] == pytest.approx([each.start for each in given])

    mended.write_text(mended.read_text().replace("maeb0 - phones", "somebody - phones"))
    outcome = qbkaldi(
        "align", "--corrected", mended.parent, data, *inputs[1:], tmp_path / "out", status=1
    )
    assert "no tier of phones for the speaker maeb0" in outcome.err


def test_speakers_outside_the_sample_gain_from_it(
    inputs, adapted, task, error_of_fmllr, tmp_path, monkeypatch
):
    monkeypatch.setattr(sample, "_SPEAKERS", 1)
    monkeypatch.setattr(sample, "_FEWEST_UTTERANCES", 1)
    align(*inputs, tmp_path / "out", method="auto")
    assert results_in(tmp_path / "out") != results_in(adapted)
    assert mean_error(tmp_path / "out", task) < 0.9 * error_of_fmllr


def test_a_run_that_was_cut_short_does_not_learn_again(
    qbkaldi, inputs, adapted, tmp_path, monkeypatch
):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(run.AlignRun, "do_speaker", interrupt)
        align(*inputs, tmp_path / "out", method="auto")
    assert "Learning" not in qbkaldi("align", "--method", "auto", *inputs, tmp_path / "out").err
    assert results_in(tmp_path / "out") == results_in(adapted)


def test_stored_features_serve_without_audio(qbkaldi, in_demo, tmp_path):
    outcome = qbkaldi(
        "align", "--method", "auto", "--textgrids", "data/test", "lang", "exp", tmp_path / "out"
    )
    assert "There is no audio" in outcome.err
    paths = list((tmp_path / "out/textgrids").iterdir())
    assert len(paths) == 48
    assert len({round(each.end % 0.01, 5) for each in phones_in(paths[0])}) > 5


def test_the_sample_of_a_large_corpus_is_small_and_spread_and_has_the_corrections():
    speakers = {f"s{at:03}": [f"s{at:03}-{take}" for take in range(100)] for at in range(500)}
    drawn = sample.candidates(speakers, {"s123-7"})
    assert drawn[0] == ("s123", "s123-7")
    assert len(drawn) == len(set(drawn)) < 2000
    assert np.diff(sorted({int(speaker[1:]) for speaker, _ in drawn})).max() < 25


def test_excerpts_of_a_long_utterance_hold_their_own_words(inputs, monkeypatch):
    setup = Setup(inputs[2], inputs[1], Options({}))
    corpus = setup.open_corpus(inputs[0])
    names = corpus.speakers["falk0"]
    frames = np.concatenate([corpus.frames(name) for name in names])
    whole = Utterance("long", frames, [word for name in names for word in corpus.words(name)])
    likelihoods = Likelihoods(setup.system.unadapted)
    assert excerpts.excerpts(whole, setup.labeller, likelihoods) == [whole]
    monkeypatch.setattr(excerpts, "_ENOUGH_SECONDS", 7.0)
    monkeypatch.setattr(excerpts, "_EXCERPT_SECONDS", 2.0)
    parts = excerpts.excerpts(whole, setup.labeller, likelihoods)
    assert 0.3 < sum(len(part.frames) for part in parts) / len(frames) < 0.7
    labels = setup.labeller.align(whole, likelihoods).labels
    phones = setup.system.model.hmms.label_phones
    for part in parts:
        start = int(part.id.split()[-1])
        own = setup.labeller.align(part, likelihoods).labels
        assert np.mean(phones[own] == phones[labels[start : start + len(own)]]) > 0.8
