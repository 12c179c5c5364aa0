"""The demo system laid out as a Kaldi recipe, with Kaldi's own scripts."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from support.needs import missing

ROOT = Path(__file__).resolve().parents[2]
LAUNCHER = ROOT / "tests" / "support" / "scheduler.sh"


def kaldi_scripts():
    """Kaldi's egs/wsj/s5. `./run test` unpacks it from the reference data."""
    folder = Path(os.environ.get("KALDI_ROOT", "")) / "egs" / "wsj" / "s5"
    if not os.environ.get("KALDI_ROOT") or not (folder / "steps").is_dir():
        missing("KALDI_ROOT does not name a checkout with egs/wsj/s5")
    return folder.resolve()


def write_script(path, body):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/usr/bin/env bash\n{body}\n")
    path.chmod(0o755)


class Recipe:
    """A copy of the demo system with the stages installed."""

    def __init__(self, folder):
        scripts = kaldi_scripts()
        self.folder = folder
        shutil.copytree(ROOT / "qbkaldi" / "demo_system", folder, dirs_exist_ok=True)
        path = shlex.quote(f"{Path(sys.executable).parent}:{os.environ['PATH']}")
        (folder / "path.sh").write_text(f"export LC_ALL=C PATH=$PWD/utils:{path}\n")
        for name in ("steps", "utils"):
            (folder / name).symlink_to(scripts / name)
        one_weight = "--min-lmwt 10 --max-lmwt 10 --word-ins-penalty 0.0 --stats false"
        write_script(folder / "local" / "score.sh", f'exec steps/score_kaldi.sh {one_weight} "$@"')
        self.run("qbkaldi install-steps")

    def __truediv__(self, name):
        return self.folder / name

    def run(self, commands, status=0):
        """Standard output and standard error together."""
        script = f". ./path.sh; set -eo pipefail\n{commands}"
        done = subprocess.run(
            ["bash", "-c", script],
            cwd=self.folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        output = done.stdout.decode(errors="replace")
        assert done.returncode == status, output[-4000:]
        return output

    def score(self, decode):
        """(errors, words) of a decode.

        Scoring counts only the words of utterances that have a lattice.
        """
        return tuple(
            map(
                int,
                re.search(
                    r"\[ (\d+) / (\d+),", (self / decode / "wer_10_0.0").read_text()
                ).groups(),
            )
        )

    def keep(self, source, target, pattern):
        """A data folder of the utterances whose ids match `pattern`."""
        (self / target).mkdir()
        for name in ("feats.scp", "text", "utt2spk"):
            lines = (self / source / name).read_text().splitlines(keepends=True)
            (self / target / name).write_text(
                "".join(line for line in lines if re.match(pattern, line))
            )
        pairs = [line.split() for line in (self / target / "utt2spk").read_text().splitlines()]
        speakers = {
            speaker: [name for name, owner in pairs if owner == speaker] for _, speaker in pairs
        }
        (self / target / "spk2utt").write_text(
            "".join(f"{key} {' '.join(own)}\n" for key, own in speakers.items())
        )
        stats = (self / source / "cmvn.scp").read_text().splitlines(keepends=True)
        (self / target / "cmvn.scp").write_text(
            "".join(line for line in stats if line.split()[0] in speakers)
        )


def features(data):
    """The rspecifier of the demo system's frames."""
    normalised = (
        f"apply-cmvn --utt2spk=ark:{data}/utt2spk scp:{data}/cmvn.scp scp:{data}/feats.scp ark:-"
    )
    return f"ark:{normalised} | add-deltas ark:- ark:- |"
