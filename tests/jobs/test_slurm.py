"""A real Slurm through Kaldi's slurm.pl. Where Slurm cannot start, the skip says why."""

import os
import re
import subprocess

import pytest
from support.outputs import results_of
from support.recipes import ROOT, Recipe, write_script

WITH_SLURM = ROOT / "recipes" / "with_slurm.sh"
ON_THE_CLUSTER = """set -e
ss --no-header --listening --tcp --udp --numeric --processes | grep slurm >listening
qbkaldi cohort --nj 2 --cmd slurm.pl data/train lang exp cohort_on_slurm
adapt() { qbkaldi adapt --cohort cohort_on_slurm --nj 3 --cmd "slurm.pl --mem 500M" data/adapt lang exp on_slurm; }
sed -i 's|^deep-adapt03 data/|deep-adapt03 lost/|' data/adapt/feats.scp
if adapt 2>failed; then exit 1; fi
cp .on_slurm.partial/log/adapt.2.log failed.log
sed -i 's| lost/| data/|' data/adapt/feats.scp
adapt 2>rerun
"""


@pytest.fixture
def slurm(monkeypatch):
    """On ports of its own, so that two runs of the tests can share a machine."""
    monkeypatch.setenv("SLURM_TEST_PORT", str(20000 + 2 * (os.getpid() % 5000)))
    trial = subprocess.run([WITH_SLURM, "true"], capture_output=True, text=True)
    if trial.returncode:
        pytest.skip(f"Slurm cannot start here:\n{trial.stderr}")


def test_slurms_jobs_fail_by_name_resume_and_equal_one_process(slurm, tmp_path):
    recipe = Recipe(tmp_path)
    write_script(recipe / "on_the_cluster.sh", ON_THE_CLUSTER)
    recipe.run(f"'{WITH_SLURM}' ./on_the_cluster.sh")
    recipe.run(
        "qbkaldi cohort data/train lang exp cohort; "
        "qbkaldi adapt --cohort cohort data/adapt lang exp here"
    )

    listening = (recipe / "listening").read_text()
    assert [line.split()[4][:4] for line in listening.splitlines()] == ["127."] * 2
    assert not any(
        map(os.path.exists, (f"/proc/{pid}" for pid in re.findall(r"pid=(\d+)", listening)))
    )
    assert re.search(r"adapt\.2\.log: job 2 of 3 failed: .*lost/", (recipe / "failed").read_text())
    assert "SLURM_ARRAY_TASK_ID=2" in (recipe / "failed.log").read_text()
    assert "3 of 4 speakers are done already" in (recipe / "rerun").read_text()
    assert "SLURM_ARRAY_TASK_ID=2" in "".join(
        log.read_text() for log in (recipe / "cohort_on_slurm/log").glob("*.log")
    )
    assert (recipe / "cohort_on_slurm/summary").read_bytes() == (
        recipe / "cohort/summary"
    ).read_bytes()
    assert results_of(recipe / "on_slurm") == results_of(recipe / "here")
