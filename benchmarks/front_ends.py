"""Time and memory of the front ends, and their agreement with Kaldi's programs if those are on
PATH.

python benchmarks/front_ends.py FOLDER_OF_16_KHZ_WAV_FILES [--hour]
"""

import argparse
import os
import shutil
import subprocess
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import soundfile

from qbkaldi.formats.kaldi.tables import MATRIX, read_table
from qbkaldi.frontends.analyser import Analyser
from qbkaldi.model.analysis import Wave
from qbkaldi.model.htk_analysis import HtkAnalysis
from qbkaldi.model.kaldi_analysis import KaldiAnalysis, Pitch

MFCC = "compute-mfcc-feats --dither=0 scp:wav.scp"
PITCH = "compute-and-process-kaldi-pitch-feats --delta-pitch-noise-stddev=0 scp:wav.scp"
CASES = {
    "Kaldi MFCC": (KaldiAnalysis(), MFCC),
    "Kaldi PLP": (KaldiAnalysis(kind="plp"), "compute-plp-feats --dither=0 scp:wav.scp"),
    "Kaldi filter bank": (
        KaldiAnalysis(kind="fbank", use_energy=False),
        "compute-fbank-feats --dither=0 scp:wav.scp",
    ),
    "Kaldi MFCC and pitch": (
        KaldiAnalysis(pitch=Pitch()),
        f"{MFCC} ark:mfcc && {PITCH} ark:pitch && paste-feats "
        "--length-tolerance=2 ark:mfcc ark:pitch",
    ),
    "Kaldi MFCC at 8 kHz": (
        KaldiAnalysis(sample_frequency=8000.0),
        "compute-mfcc-feats --dither=0 --sample-frequency=8000 --allow-downsample scp:wav.scp",
    ),
    "HTK PLP": (HtkAnalysis(base="PLP", has_c0=True, use_power=True), ""),
}


def kaldi_run(command: str, paths: list[Path]) -> tuple[float, np.ndarray]:
    """CPU seconds, and all frames."""
    with tempfile.TemporaryDirectory() as folder:
        lines = [f"{number:06} {path.resolve()}\n" for number, path in enumerate(paths)]
        Path(folder, "wav.scp").write_text("".join(lines))
        before = os.times()
        subprocess.run(
            f"{command} ark:feats", shell=True, cwd=folder, check=True, capture_output=True
        )
        after = os.times()
        frames = [matrix for _, matrix in read_table(Path(folder, "feats"), MATRIX)]
    seconds = (
        after.children_user + after.children_system - before.children_user - before.children_system
    )
    return seconds, np.concatenate(frames)


def wave_of(path: Path) -> Wave:
    return Wave(*soundfile.read(path, dtype="int16"))


def compare(paths: list[Path]) -> None:
    hours = sum(soundfile.info(path).duration for path in paths) / 3600
    print(
        "| Features | CPU s an hour | Kaldi's | Largest difference in spreads | "
        "Frames within 0.001 |"
    )
    print("|" + " --- |" * 5)
    for name, (analysis, command) in CASES.items():
        analyser = Analyser(analysis)
        analyser(wave_of(paths[0]), "")  # imports and tables
        start = time.process_time()
        ours = np.concatenate([analyser(wave_of(path), str(path)) for path in paths])
        cells = [name, f"{(time.process_time() - start) / hours:.1f}", "", "", ""]
        if command and shutil.which("compute-mfcc-feats"):
            seconds, theirs = kaldi_run(command, paths)
            errors = (np.abs(ours - theirs) / theirs.std(axis=0)).max(axis=1)
            cells[2:] = [
                f"{seconds / hours:.1f}",
                f"{errors.max():.2g}",
                f"{np.mean(errors < 1e-3):.1%}",
            ]
        print("| " + " | ".join(cells) + " |")


def one_hour(paths: list[Path]) -> None:
    samples = np.concatenate([wave_of(path).samples for path in paths]).astype(np.float32)
    wave = Wave(np.resize(samples, 3600 * 16000), 16000)
    for name in ("Kaldi MFCC", "HTK PLP", "Kaldi MFCC and pitch"):
        tracemalloc.start()
        Analyser(CASES[name][0])(wave, "")
        _, peak = tracemalloc.get_traced_memory()
        print(f"{name}: {peak / 1e6:.0f} MB beside {wave.samples.nbytes / 1e6:.0f} of samples")
        tracemalloc.stop()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--hour", action="store_true", help="measure the memory for one recording of an hour"
    )
    args = parser.parse_args()
    recordings = sorted(args.folder.rglob("*.wav"))
    if args.hour:
        one_hour(recordings)
    else:
        compare(recordings)
