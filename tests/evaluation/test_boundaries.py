"""`qbkaldi evaluate --reference DIR ALIGNED`."""

import csv
import json
import runpy

import numpy as np
import pytest

from qbkaldi.formats.marks.textgrid import Interval, Tier, read_textgrid, write_textgrid
from qbkaldi.stages.evaluation.boundaries import compare_boundaries


def write_grid(path, speakers):
    """For each speaker, the word `see` with its boundaries that many ms late."""
    tiers = []
    for prefix, late in speakers.items():
        start, middle, end = np.array([0.2, 0.3, 0.5]) + np.array(late) / 1000
        tiers.append(Tier(f"{prefix}words", [Interval(start, end, "see")]))
        tiers.append(
            Tier(f"{prefix}phones", [Interval(start, middle, "S"), Interval(middle, end, "IY1")])
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    write_textgrid(tiers, 1.0, path)


@pytest.fixture
def folders(tmp_path):
    for speaker in ("ann", "bo$b$", "cy"):
        write_grid(tmp_path / "true" / speaker / "one.TextGrid", {"": 0})
    write_grid(tmp_path / "out/textgrids/ann/one.TextGrid", {"": [-30, 6, 12]})
    write_grid(tmp_path / "out/textgrids/bo$b$/one.TextGrid", {"": [0, 0, 60]})
    return tmp_path / "true", tmp_path / "out"


def test_errors_come_by_speaker_and_by_kind(qbkaldi, folders, tmp_path):
    outputs = [
        "--json",
        tmp_path / "e.json",
        "--csv",
        tmp_path / "e.csv",
        "--plot",
        tmp_path / "e.png",
    ]
    done = qbkaldi("evaluate", *outputs, "--reference", *folders)
    result = json.loads((tmp_path / "e.json").read_text())
    means = {name: each["mean"] for name, each in result["phones"]["speakers"].items()}
    assert means == pytest.approx({"ann": 16, "bo$b$": 20})
    offsets = {name: each["median_offset"] for name, each in result["phones"]["kinds"].items()}
    assert offsets == pytest.approx(
        {"pause to fricative": -15, "fricative to vowel": 3, "vowel to pause": 36}
    )
    assert result["words"]["kinds"]["end"]["mean"] == pytest.approx(36)
    assert len(result["missing"]) == 1 and "cy" in done.err
    assert "Phones: mean error 18.0 ms, on 6 of 6 boundaries." in done.out
    assert float(
        list(csv.DictReader((tmp_path / "e.csv").read_text().splitlines()))[-1]["mean"]
    ) == pytest.approx(18)
    assert (tmp_path / "e.png").read_bytes().startswith(b"\x89PNG")


def test_speakers_in_one_file_are_matched_by_their_tiers(tmp_path):
    write_grid(tmp_path / "true/talk.TextGrid", {"ann - ": 0, "bob - ": 200})
    write_grid(tmp_path / "out/talk.TextGrid", {"bob - ": 205, "ann - ": -10})
    speakers = compare_boundaries(tmp_path / "true", tmp_path / "out").by_speaker("phones")
    assert {name: each.median_offset for name, each in speakers.items()} == pytest.approx(
        {"ann": -10, "bob": 5}
    )


def test_mistakes_are_named(qbkaldi, folders, tmp_path):
    true, out = folders
    (tmp_path / "empty").mkdir()
    assert (
        "--textgrids" in qbkaldi("evaluate", "--reference", true, tmp_path / "empty", status=1).err
    )
    assert "ALIGNED" in qbkaldi("evaluate", out, status=2).err
    assert "--graph" in qbkaldi("evaluate", "--graph", "g", "--reference", true, out, status=2).err
    write_grid(out / "again/ann/one.TextGrid", {"": 0})
    assert "2 files" in qbkaldi("evaluate", "--reference", true, out, status=1).err


def test_the_errors_are_those_of_the_independent_scorer(shared, tmp_path):
    """On references whose times are shaken and whose labels are changed or dropped."""
    random = np.random.default_rng(0)
    reference = shared / "boundaries/timit/reference"
    for path in sorted(reference.rglob("*.TextGrid")):
        tiers = []
        for name, intervals in read_textgrid(path):
            times = np.sort([each.end + random.normal(0, 0.01) for each in intervals])
            labels = [
                random.choice([each.text, "AH0", "T", "sp"], p=[0.85, 0.05, 0.05, 0.05])
                for each in intervals
            ]
            tiers.append(Tier(name, list(map(Interval, [0, *times], times, labels))))
        write_textgrid(tiers, float(times[-1]), tmp_path / path.name)
    expected = runpy.run_path(str(shared / "bench/boundaries.py"))["measure"](reference, tmp_path)
    found = compare_boundaries(reference, tmp_path)
    for unit in ("words", "phones"):
        assert sorted(found.errors(unit)) == pytest.approx(sorted(expected[unit]))
