"""The manual builds as a site, and a broken link stops the build."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import qbkaldi

ROOT = Path(__file__).resolve().parents[2]


def build(project, site):
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", site]
    return subprocess.run(command, cwd=project, capture_output=True, text=True)


def test_the_manual_builds_with_every_public_name(tmp_path):
    done = build(ROOT, tmp_path)
    assert done.returncode == 0, done.stderr
    reference = (tmp_path / "api.html").read_text("utf-8")
    assert [name for name in qbkaldi.__all__ if f'id="qbkaldi.{name}"' not in reference] == []


@pytest.fixture
def project(tmp_path):
    """Our settings, with a manual of two pages."""
    shutil.copy(ROOT / "mkdocs.yml", tmp_path)
    shutil.copytree(ROOT / "tools", tmp_path / "tools")
    with (tmp_path / "mkdocs.yml").open("a") as settings:
        settings.write("\nnav: [index.md, page.md]\n")
    (tmp_path / "docs").mkdir()
    return tmp_path


def test_every_kind_of_broken_link_is_named_and_fails_the_build(project):
    (project / "README.md").write_text(
        "[a](docs/page.md#here) [b](docs/lost.md) [c](mkdocs.yml) [d](LOST)"
    )
    (project / "docs/page.md").write_text(
        "# Here\n[e](../README.md) [f](#nowhere) ![g](lost.png) [h](../lost.py)"
    )
    done = build(project, project / "site")
    assert done.returncode == 1
    warnings = [line for line in done.stderr.splitlines() if line.startswith("WARNING")]
    named = {line.split("'")[3] for line in warnings}
    assert named == {"lost.md", "LOST", "#nowhere", "lost.png", "../lost.py"}
    assert (project / "site/repository/mkdocs.yml.txt").is_file()
