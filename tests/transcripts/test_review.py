"""The `report.html` of `align`."""

import shutil

import numpy as np
import pytest
from support.browser import evaluated

from qbkaldi.model.analysis import Wave
from qbkaldi.stages.review.figures import spectrogram


def test_a_tone_is_drawn_at_its_time_and_frequency():
    times = np.arange(5 * 16000) / 16000
    samples = 1000 * np.sin(2 * np.pi * 2000 * times) * ((times > 2) & (times < 3))
    darkness = spectrogram(Wave(samples, 16000), start=1.0, seconds=3.0)
    height, width = darkness.shape
    assert darkness.sum(axis=1).argmax() / height == pytest.approx(1 - 2000 / 8000, abs=0.02)
    assert np.flatnonzero(darkness.max(axis=0) > 0.5)[[0, -1]] / width == pytest.approx(
        [1 / 3, 2 / 3], abs=0.01
    )


def test_a_wrong_transcript_is_listed_first_and_drawn_as_text(qbkaldi, shared, tmp_path):
    task = shared / "boundaries/timit"
    data = shutil.copytree(task / "corpus/falk0", tmp_path / "data", copy_function=shutil.copyfile)
    data.chmod(0o755)
    (data / "falk0_sx6.wav").rename(data / "a&amp;b.wav")
    (data / "falk0_sx6.lab").unlink()
    (data / "a&amp;b.lab").write_text("the water is <img> greasy all year")
    qbkaldi(
        "align", data, task / "stress.dict", shared / "boundaries/models/fave", tmp_path / "out"
    )
    probe = """
        const figure = document.querySelector("figure");
        const labels = [...figure.querySelectorAll("title")].map((node) => node.textContent);
        const first = document.querySelector("td").textContent;
        return [first, labels, figure.querySelectorAll("image").length, document.querySelectorAll("img").length];
    """
    first, labels, n_spectrograms, n_injected = evaluated(
        tmp_path / "out/report.html", tmp_path, probe
    )
    assert (first, n_spectrograms, n_injected) == ("a&amp;b", 1, 0)
    assert {"water", "<img>", "W"} <= set(labels)
