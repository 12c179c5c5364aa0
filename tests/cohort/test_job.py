import shutil
from pathlib import Path

import numpy as np
import pytest
from support.outputs import speakers_of
from support.systems import data_subset

from qbkaldi.formats.stored.cohorts import CohortFolder
from qbkaldi.formats.stored.states import flattened

SAMPLE = Path(__file__).parent.parent / "samples/cohort-v1"


def files_of(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.parent.name != "log")
    return {
        str(path.relative_to(folder)): path.read_bytes()
        for path in files
        if path.name != ".qbkaldi"
    }


@pytest.fixture
def some(in_demo, tmp_path):
    """A data folder with three utterances of each of some training speakers."""

    def subset(first, last):
        return data_subset(
            in_demo / "data/train", tmp_path / f"data{first}{last}", slice(3), slice(first, last)
        )

    return subset


@pytest.fixture
def make(qbkaldi):
    def run(data, out, *options, source="exp", status=0):
        return qbkaldi(
            "cohort", "--components=4", *options, data, "lang", source, out, status=status
        ).err

    return run


def test_the_number_of_jobs_changes_no_byte(make, some, tmp_path):
    data = some(0, 4)
    make(data, tmp_path / "one")
    make(data, tmp_path / "three", "--nj=3")
    assert files_of(tmp_path / "one") == files_of(tmp_path / "three")


def test_alignments_give_what_their_transcripts_give(qbkaldi, make, some, tmp_path):
    data = some(0, 2)
    qbkaldi("align", data, "lang", "exp", tmp_path / "ali")
    assert "Aligning the transcripts" in make(data, tmp_path / "text")
    (data / "text").unlink()
    make(data, tmp_path / "aligned", source=tmp_path / "ali")
    first, second = (
        CohortFolder(tmp_path / name).cohort().member(1) for name in ("text", "aligned")
    )
    np.testing.assert_allclose(
        first.transform_stats.linear, second.transform_stats.linear, rtol=1e-4, atol=1e-2
    )


def test_new_speakers_join_and_the_old_are_not_measured_again(make, some, tmp_path):
    stepwise, at_once, first = tmp_path / "stepwise", tmp_path / "at_once", some(0, 2)
    make(first, stepwise)
    shutil.copytree(stepwise, at_once)
    old = [path for folder in (stepwise, at_once) for path in folder.glob("speakers/*")]
    inodes = [path.stat().st_ino for path in old]
    assert "2 speakers of" in make(some(2, 4), stepwise)
    assert "has 4 speakers" in make(some(0, 4), at_once)
    assert files_of(stepwise) == files_of(at_once)
    assert [path.stat().st_ino for path in old] == inodes
    assert "has 2 speakers" in make(first, stepwise, "--afresh")


def test_other_settings_never_drop_speakers_unasked(make, some, tmp_path):
    make(some(0, 2), out := tmp_path / "out")
    before = files_of(out)
    assert "--afresh" in make(some(1, 3), out, "--classes=4", status=1)
    assert files_of(out) == before


def test_a_changed_transcript_redoes_its_speaker_alone(make, some, tmp_path):
    make(data := some(0, 2), out := tmp_path / "out")
    before = files_of(out)
    first, *rest = (data / "text").read_text().splitlines(keepends=True)
    (data / "text").write_text("".join(rest))
    assert "1 utterances were skipped" in make(data, out)
    assert (out / "skipped").read_text() == f"{first.split()[0]}: it has no transcript.\n"
    assert (
        sum(files_of(out)[name] != before[name] for name in before if name.startswith("speakers/"))
        == 1
    )


@pytest.mark.parametrize("part", ["design", "summary", "speakers/*"])
@pytest.mark.parametrize(
    "damage", [Path.unlink, lambda path: path.write_bytes(path.read_bytes()[:-200] + b"x" * 200)]
)
def test_damage_is_named_and_a_rerun_mends_it(qbkaldi, make, some, tmp_path, part, damage):
    make(data := some(0, 2), out := tmp_path / "out")
    before = files_of(out)
    damage(path := next(out.glob(part)))
    assert str(path) in qbkaldi("info", out, status=1).err
    make(data, out)
    assert files_of(out) == before


def test_data_that_the_alignments_are_not_of_is_refused(qbkaldi, make, some, tmp_path):
    qbkaldi("align", some(0, 1), "lang", "exp", tmp_path / "ali")
    assert "has no alignment" in make(
        some(1, 2), tmp_path / "out", source=tmp_path / "ali", status=1
    )
    assert not list(tmp_path.glob("*out*"))


def test_a_cohort_serves_its_own_model_alone(qbkaldi, in_demo, cohort, tmp_path):
    qbkaldi("quantize", "exp", tmp_path / "other")
    arguments = "data/adapt", "lang", tmp_path / "other", tmp_path / "out"
    assert (
        "made for another model" in qbkaldi("adapt", "--cohort", cohort, *arguments, status=1).err
    )
    assert "is not a cohort" in qbkaldi("adapt", "--cohort", "exp", *arguments, status=1).err


def test_a_cohort_that_changes_or_goes_unread_is_announced(qbkaldi, in_demo, cohort, tmp_path):
    first, second = (
        data_subset(in_demo / "data/adapt", tmp_path / f"{n}", slice(n, n + 1), slice(1))
        for n in (0, 1)
    )
    qbkaldi("adapt", "--cohort", cohort, first, "lang", "exp", out := tmp_path / "out")
    assert "goes on with none" in qbkaldi("adapt", "--state", out, second, "lang", "exp", out).err
    assert (
        "no effect"
        in qbkaldi("adapt", "--method=map", "--cohort", cohort, first, "lang", "exp", out).err
    )
    untransformed = qbkaldi(
        "adapt", "--auto-transform=false", "--cohort", cohort, first, "lang", "exp", out
    )
    assert "general priors" in untransformed.err


def test_the_report_names_each_speakers_cohort(qbkaldi, in_demo, cohort, tmp_path):
    data = data_subset(in_demo / "data/train", tmp_path / "data", slice(3), slice(2))
    qbkaldi(
        "adapt", "--method=cohort-fmllr", "--cohort", cohort, data, "lang", "exp", tmp_path / "out"
    )
    for speaker, report in speakers_of(tmp_path / "out").items():
        chosen = report["details"]["cohort"]
        assert chosen.keys() == {"vowels", "consonants", "non-speech"}
        assert chosen["vowels"][0] == speaker  # a member is nearest to itself


def test_the_sample_of_version_1_opens_whole(qbkaldi):
    folder = CohortFolder(SAMPLE)
    cohort = folder.cohort()
    assert "a cohort, format version 1" in qbkaldi("info", SAMPLE).out
    assert list(cohort.speakers) == ["ann", "bob"]
    assert cohort.design.phonetic.names == ("non-speech", "vowels", "stops", "speech", "all")
    parts = (
        cohort.design.background,
        cohort.member(0),
        folder.sample("bob")[0],
        cohort.index,
        cohort.prior,
    )
    sums = [sum(np.abs(array).sum() for _, array in flattened(part)) for part in parts]
    assert sums == pytest.approx([14.47681, 3044.897, 478.5039, 21.82292, 1192.156], rel=1e-5)
