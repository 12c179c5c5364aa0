"""The main jobs, under Windows's rules as far as Linux can imitate them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote

import pytest
from support.speech import WORDS, digit_files, digits_model, word_of, write_zip

from qbkaldi.formats.disk import files
from qbkaldi.formats.marks.textgrid import read_textgrid

LIKE_WINDOWS = {
    "PATH": "",
    "PYTHONPATH": str(Path(__file__).parent / "like_windows"),
    "PYTHONIOENCODING": "cp1252",
    "PYTHONWARNDEFAULTENCODING": "1",
}
AWKWARD_SPEAKER = "aux.ʃ:1?"

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the imitation reads /proc")


def python(*words, cwd, status=0):
    command = [sys.executable, *words]
    done = subprocess.run(
        command, cwd=cwd, env=os.environ | LIKE_WINDOWS, capture_output=True, encoding="utf-8"
    )
    assert done.returncode == status, done.stderr
    return done


def run(command, cwd):
    return python("-m", "qbkaldi", *command.split(), cwd=cwd).stdout


@pytest.fixture
def demo(demo_system, tmp_path):
    return shutil.copytree(demo_system, tmp_path / "demo")


@pytest.mark.parametrize(
    ("code", "error"),
    [
        ("import fcntl", "ModuleNotFoundError"),
        ("os.pread", "AttributeError"),
        ("os.symlink('a', 'b')", "privilege"),
        ("open('a:b', 'wb')", "name is incorrect"),
        ("os.mkdir('a'); held = open('a/b', 'wb'); os.rename('a', 'c')", "being used"),
    ],
)
def test_the_imitation_refuses(tmp_path, code, error):
    assert error in python("-c", f"import os; {code}", cwd=tmp_path, status=1).stderr


def test_a_folder_of_recordings_is_aligned_by_jobs_and_again(shared, tmp_path):
    write_zip(tmp_path / "model.zip", digits_model(shared))
    (tmp_path / "digits.dict").write_text(
        "".join(f"{word} {word}1 {word}2 {word}3\n" for word in WORDS)
    )
    recordings = digit_files(shared, 5)
    for name, path in recordings.items():
        folder = tmp_path / "corpus" / name.split("-")[0]
        folder.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, folder)
        (folder / f"{name}.lab").write_text(word_of(name))

    run("align --nj 2 corpus digits.dict model.zip out", tmp_path)
    run("align --method fmllr corpus digits.dict model.zip out", tmp_path)

    grids = list((tmp_path / "out/textgrids").rglob("*.TextGrid"))
    assert {grid.stem for grid in grids} == set(recordings)
    for grid in grids:
        words = read_textgrid(grid)[0].intervals
        assert [word.text.upper() for word in words if word.text] == [word_of(grid.stem).upper()]


def test_a_speaker_whose_name_is_no_file_name_is_adapted_and_printed(demo):
    for name in ("utt2spk", "spk2utt", "cmvn.scp"):
        path = demo / "data/adapt" / name
        lines = [line.split() for line in path.read_text().splitlines()]
        files.write_rows(
            path, ([{"deep": AWKWARD_SPEAKER}.get(word, word) for word in line] for line in lines)
        )

    run("adapt --method fmllr+map data/adapt lang exp out", demo)
    table = run("evaluate --graph exp/graph data/adapt lang exp out", demo)

    assert (demo / "out/models/%61ux.ʃ%3A1%3F.mdl").is_file()
    [row] = [line.split() for line in table.splitlines() if line.startswith(AWKWARD_SPEAKER)]
    assert int(row[4]) < int(row[2])


def test_a_cohort_that_was_read_can_be_replaced(demo, demo_cohort):
    shutil.copytree(demo_cohort, demo / "cohort")
    code = """if True:
        import pathlib, shutil
        from qbkaldi.formats.stored.store import map_store
        summary = map_store(pathlib.Path("cohort/summary"), "cohort-summary", 99)
        shutil.rmtree("cohort")
    """
    python("-c", code, cwd=demo)
    assert not (demo / "cohort").exists()


def test_a_packed_model_is_read_without_links(demo):
    run("quantize exp packed", demo)
    (demo / "packed/final.mdl").unlink()
    run("align data/test lang packed out", demo)
    assert (demo / "out/words.ctm").stat().st_size > 0


def test_names_are_escaped_further_on_windows_alone(monkeypatch):
    names = ["NUL", "con.a", "Com1 .x", "a.", "a ", 'a<>:"|?*b', "%4EUL"]
    monkeypatch.setattr(files, "WINDOWS", False)
    assert [files.file_name(name) for name in names[:-1]] == names[:-1]

    monkeypatch.setattr(files, "WINDOWS", True)
    escaped = [files.file_name(name) for name in names]
    assert escaped == [
        "%4EUL",
        "%63on.a",
        "%43om1 .x",
        "a%2E",
        "a%20",
        "a%3C%3E%3A%22%7C%3F%2Ab",
        "%254EUL",
    ]
    assert [unquote(name) for name in escaped] == names
    assert files.file_name("console") == "console"
