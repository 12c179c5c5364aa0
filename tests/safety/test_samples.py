"""Files that released versions wrote must go on opening.

Never write these samples again: add new ones.
"""

import shutil
from pathlib import Path

import pytest
from support.hmnets import SAMPLE

from qbkaldi.formats.hmnet.speech import read_speech
from qbkaldi.formats.hmnet.system import HmnetFormat
from qbkaldi.formats.kaldi.keyed import read_keyed
from qbkaldi.formats.kaldi.tables import read_table
from qbkaldi.formats.stored.cohorts import CohortFolder
from qbkaldi.formats.stored.hyperparameters import read_hyperparameters
from qbkaldi.formats.stored.states import read_heard
from qbkaldi.formats.stored.statistics import STATISTICS
from qbkaldi.stages.adaptation.report import read_report

SAMPLES = SAMPLE.parent
KINDS = {
    "hmnet-v1.hmnet": "HMnet",
    "hmnet-v1.bin": "HMnet",
    "hyperparameters.hyper": "quasi-Bayes hyperparameters",
    "quantized-v1.qmdl": "packed model",
    "state-v1.state": "a speaker's state",
    "stream-v1.live": "a live stream",
    "state-v2.state": "a speaker's state",
    "statistics-v2.ark": "archive of speakers' statistics",
    "statistics-v1.ark": "archive of speakers' statistics",
}


@pytest.mark.parametrize("name", KINDS)
def test_info_reads_all_of_it(qbkaldi, name):
    assert KINDS[name] in qbkaldi("info", SAMPLES / name).out.splitlines()[0]


def test_speech_and_the_hyperparameters_that_it_gave():
    with SAMPLE.with_suffix(".speech").open("rb") as file:
        speech = {
            each.id: (" ".join(each.words), len(each.frames))
            for each in read_speech(file, "speech", 2)
        }
    assert speech == {"first": ("sil k a sil", 6), "second": ("a k i", 5)}
    belief = read_hyperparameters(
        SAMPLES / "hyperparameters.hyper", HmnetFormat().read_system(SAMPLE, None).model
    )
    # -pw 4, and then every frame
    assert (belief.mean_frames - 4).sum() == pytest.approx(6 + 5, abs=1e-3)


def test_a_report(tmp_path):
    (tmp_path / "report.json").symlink_to(SAMPLES / "report-v1.json")
    report = read_report(tmp_path)
    assert [(each.speaker, each.utterances, each.gain_unseen) for each in report.speakers] == [
        ("ann", 2, 0.1344),
        ("bob", 1, None),
    ]
    assert report.request["method"] == "qb" and report.settings["qb_prior_weight"] == 12


def snippet(folder, first):
    """Thirty frames of the demo's speaker `deep`, all as label 1.

    The sample state has heard those from 0.
    """
    target = read_keyed(Path("data/adapt/feats.scp"))["deep-adapt01"].rest
    (folder / "feats.scp").write_text(f"from{first} {target}[{first}:{first + 29}]\n")
    (folder / "utt2spk").write_text(f"from{first} deep\n")
    (folder / "ali").write_text(f"from{first}{' 1' * 30}\n")
    return folder


def test_a_state_of_version_2_goes_on(in_demo, tmp_path, qbkaldi):
    def go_on(first, speaker="deep", status=0):
        state = tmp_path / speaker / "state" / f"{speaker}.state"
        state.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(SAMPLES / "state-v2.state", state)
        options = (
            "--method=qb",
            "--ali",
            snippet(tmp_path, first) / "ali",
            "--state",
            tmp_path / speaker,
        )
        return qbkaldi(
            "adapt", *options, tmp_path, "lang", "exp", tmp_path / "out", status=status
        ).err

    assert "already heard" in go_on(0, status=1)
    assert "is the state of the speaker deep" in go_on(30, "high", status=1)
    assert "was made" not in go_on(30)
    heard = read_heard(tmp_path / "out/state/deep.state")
    assert heard.n_frames == heard.cmvn[0, -1] == 60


def test_statistics_of_both_versions_add_up(in_demo, tmp_path, qbkaldi):
    old, new = (f"ark:{SAMPLES}/statistics-v{version}.ark" for version in (1, 2))
    qbkaldi("sum-stats", f"ark:{tmp_path}/sum", old, new)
    counts = [
        int(stats.arrays["n_frames"])
        for table in (old, new)
        for _, stats in read_table(table, STATISTICS)
    ]
    total = [int(stats.arrays["n_frames"]) for _, stats in read_table(tmp_path / "sum", STATISTICS)]
    assert total == [sum(counts)]
    assert "a second time" in qbkaldi("sum-stats", f"ark:{tmp_path}/sum", new, new, status=1).err


def test_a_cohort_of_version_2_says_what_features_it_is_for(qbkaldi):
    facts = qbkaldi("info", SAMPLES / "cohort-v2").out
    assert "format version 2" in facts and "CMVN of means" in facts
    assert CohortFolder(SAMPLES / "cohort-v2").cohort().speakers == ["ann", "bob"]


def test_a_report_with_doubtful_speech(tmp_path):
    (tmp_path / "report.json").write_bytes((SAMPLES / "report-v2.json").read_bytes())
    report = read_report(tmp_path)
    assert [each.doubtful for each in report.speakers] == [12, 0] and report.findings == []
    assert [each.right_phone_change for each in report.speakers] == [None, pytest.approx(0.069)]
