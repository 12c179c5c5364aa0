"""Follows the tutorials, prints what their commands print, and puts what comes out in docs/images.

    python tools/draw_tutorials.py [NAME...]

The Kaldi recipe needs what its page says, and Chromium.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import soundfile
from matplotlib.figure import Figure
from tutorial_pages import PAGES, blocks, follow

from qbkaldi.formats.marks.textgrid import read_textgrid

IMAGES = PAGES.parent / "images"


def photograph_report(folder: Path, image: Path) -> None:
    options = [
        "--headless",
        "--disable-gpu",
        "--disable-background-networking",
        "--hide-scrollbars",
    ]
    if os.geteuid() == 0:
        options.append("--no-sandbox")  # Chromium does not start as root otherwise
    options += [
        f"--user-data-dir={folder / 'browser'}",
        "--window-size=1000,900",
        f"--screenshot={image}",
    ]
    page = folder / "recipe/enrolled/report.html"
    subprocess.run(["chromium", *options, page.as_uri()], check=True, capture_output=True)


def draw_textgrid(folder: Path, image: Path) -> None:
    samples, rate = soundfile.read(folder / "tutorial/recordings/deep/deep_1.flac")
    tiers = read_textgrid(folder / "tutorial/aligned/textgrids/deep/deep_1.TextGrid")
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    sound, *rows = figure.subplots(
        1 + len(tiers), sharex=True, height_ratios=[5] + [1] * len(tiers)
    )
    sound.specgram(
        samples, NFFT=128, noverlap=112, pad_to=512, Fs=rate, cmap="Greys", vmin=-88, vmax=-50
    )
    sound.set(ylim=(0, 6000), ylabel="Hz")
    for row, tier in zip(rows, tiers, strict=True):
        row.set(yticks=[], ylim=(0, 1))
        row.set_ylabel(tier.name, rotation=0, ha="right", va="center")
        for start, end, text in tier.intervals:
            row.axvline(start, linewidth=1)
            sound.axvline(start, linewidth=0.6, linestyle=":")
            row.text((start + end) / 2, 0.5, text, ha="center", va="center", fontsize=9)
    rows[-1].set(xlim=(0, len(samples) / rate), xlabel="seconds")
    figure.savefig(image, dpi=100)


def copy_curves(folder: Path, image: Path) -> None:
    shutil.copyfile(folder / "tutorial/curves/curves.png", image)


PICTURES = {
    "kaldi-recipe": photograph_report,
    "recordings": draw_textgrid,
    "htk-hmnet": copy_curves,
}


def main(names: list[str]) -> None:
    for name in names:
        commands = blocks(name, "sh")
        if name == "recordings":
            commands = commands[:2]  # its picture is of the first alignment
        with tempfile.TemporaryDirectory() as folder:
            print(follow(commands, Path(folder)))
            PICTURES[name](Path(folder), IMAGES / f"tutorial-{name}.png")


if __name__ == "__main__":
    main(sys.argv[1:] or list(PICTURES))
