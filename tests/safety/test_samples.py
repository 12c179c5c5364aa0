"""Files that released versions wrote must go on opening. Never write these samples again: add new ones."""

import pytest
from support.hmnets import SAMPLE

from qbkaldi.formats.hmnet.speech import read_speech
from qbkaldi.formats.hmnet.system import HmnetFormat
from qbkaldi.formats.stored.hyperparameters import read_hyperparameters
from qbkaldi.stages.adaptation.report import read_report

SAMPLES = SAMPLE.parent
KINDS = {
    "hmnet-v1.hmnet": "HMnet",
    "hmnet-v1.bin": "HMnet",
    "hyperparameters.hyper": "quasi-Bayes hyperparameters",
    "quantized-v1.qmdl": "packed model",
    "state-v1.state": "a speaker's state",
    "stream-v1.live": "a live stream",
    "statistics-v1.ark": "archive of speakers' statistics",
}


@pytest.mark.parametrize("name", KINDS)
def test_info_reads_all_of_it(qbkaldi, name):
    assert KINDS[name] in qbkaldi("info", SAMPLES / name).out.splitlines()[0]


def test_speech_and_the_hyperparameters_that_it_gave():
    with SAMPLE.with_suffix(".speech").open("rb") as file:
        speech = {each.id: (" ".join(each.words), len(each.frames)) for each in read_speech(file, "speech", 2)}
    assert speech == {"first": ("sil k a sil", 6), "second": ("a k i", 5)}
    belief = read_hyperparameters(SAMPLES / "hyperparameters.hyper", HmnetFormat().read_system(SAMPLE, None).model)
    assert (belief.mean_frames - 4).sum() == pytest.approx(6 + 5, abs=1e-3)  # -pw 4, and then every frame


def test_a_report(tmp_path):
    (tmp_path / "report.json").symlink_to(SAMPLES / "report-v1.json")
    report = read_report(tmp_path)
    assert [(each.speaker, each.utterances, each.gain_unseen) for each in report.speakers] == [
        ("ann", 2, 0.1344),
        ("bob", 1, None),
    ]
    assert report.request["method"] == "qb" and report.settings["qb_prior_weight"] == 12
