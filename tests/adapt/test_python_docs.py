"""The examples in docs/python.md run, and the docs cover the public API."""

import re
from pathlib import Path

import qbkaldi

DOCS = Path(__file__).resolve().parents[2] / "docs"


def test_the_examples_run(demo_system, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in ("data", "lang", "exp"):
        (tmp_path / name).symlink_to(demo_system / name)
    names = {}
    for example in re.findall(r"```python\n(.*?)```", (DOCS / "python.md").read_text(), re.S):
        exec(example, names)
    printed = capsys.readouterr().out
    assert "48 aligned; 0 skipped" in printed and "has already heard it" in printed
    assert names["matrix"].shape == (39, 40) and names["later"].seconds > names["adapter"].seconds
    assert all(
        (tmp_path / name).exists() for name in ("deep.mdl", "deep.state", "exp_adapted/report.html")
    )


def test_every_public_name_exists_and_is_documented():
    code = " ".join(
        re.findall(r"`[^`\n]+`", "".join(path.read_text() for path in DOCS.glob("*.md")))
    )
    assert [
        name
        for name in qbkaldi.__all__
        if not (getattr(qbkaldi, name) and re.search(rf"\b{name}\b", code))
    ] == []
