"""Follows a page of docs/tutorials as a reader would.

The tests and tools/draw_tutorials.py share it.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

PAGES = Path(__file__).resolve().parent.parent / "docs" / "tutorials"
_NEEDS_OWN_FILES = "\n## With your own"


def blocks(name: str, language: str) -> list[str]:
    """The page's blocks of `sh`, which are commands, or of `text`, which are lines that
    they print.
    """
    page = (PAGES / f"{name}.md").read_text("utf-8")
    steps = page.partition(_NEEDS_OWN_FILES)[0]
    return re.findall(rf"^```{language}\n(.*?)^```$", steps, re.DOTALL | re.MULTILINE)


def follow(commands: list[str], folder: Path) -> str:
    """Run them in one shell, which stops at the first failure. Returns all that they print."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", "".join(commands)],
        cwd=folder,
        env={**os.environ, "PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    if done.returncode:
        raise RuntimeError(
            f"A command failed with status {done.returncode}:\n{done.stdout[-4000:]}"
        )
    return done.stdout
