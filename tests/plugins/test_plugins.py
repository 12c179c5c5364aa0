"""Installed plugins, sound and broken, as the command sees them."""

import ast
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.kaldi_tables import table
from support.outputs import report_of, speakers_of

from qbkaldi.stages.plugins import FORMATS, METHODS

EXAMPLE = Path(__file__).resolve().parents[2] / "examples/qbkaldi-shift"
HEADER = """
from dataclasses import dataclass
from qbkaldi import *
@dataclass(frozen=True, kw_only=True)
class Idle(EvidenceMethod):
    def adapt(self, state, upstream, context): return upstream
"""
DECORATED = "@dataclass(frozen=True, kw_only=True)\nclass It(Idle):\n    name = 'odd'\n"
BROKEN = {
    "import not_installed_anywhere": "ModuleNotFoundError",
    "def (": "SyntaxError",
    "raise SystemExit(3)": "SystemExit",
    "": "has no attribute 'It'",
    "It = 7": "is not a subclass of Method",
    "class It(Method): name = 'odd'": "lacks adapt, collect, start",
    "class It(Idle): name = 'other'": "is not 'odd'",
    "class It(Idle): pass": "the `name` of It",
    "class It(Idle):\n    name = 'odd'\n    size: int = setting(1, 'a size')": "needs @dataclass",
    DECORATED + "    size: int": "missing 1 required",
    DECORATED + "    size: int = setting(0, 'a size', low=1)": "expected at least 1",
    DECORATED + "    size: int = setting(None, 'a size')": "got None",
}


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A folder on the import path, and registries that look for entry points afresh."""
    folder = tmp_path / "site"
    folder.mkdir()
    monkeypatch.syspath_prepend(folder)
    for registry in (METHODS, FORMATS):
        vars(registry).pop("_claims", None)
    yield folder
    for registry in (METHODS, FORMATS):
        vars(registry).pop("_claims", None)
    for module in folder.glob("*.py"):
        sys.modules.pop(module.stem, None)


def install(site, package, name, source, kind="method"):
    (site / f"{package}.py").write_text(HEADER + source)
    (info := site / f"{package}-1.dist-info").mkdir()
    (info / "METADATA").write_text(f"Name: {package}\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[qbkaldi.{kind}s]\n{name} = {package}:It\n")


def listed(qbkaldi, package):
    (line,) = (line for line in qbkaldi("plugins").out.splitlines() if line.split()[2] == package)
    return line


def test_the_example_installs_and_chains_with_a_built_in_method(
    qbkaldi, site, in_demo, tmp_path, monkeypatch
):
    source, out = shutil.copytree(EXAMPLE, tmp_path / "example"), tmp_path / "out"
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-compile",
        "--disable-pip-version-check",
    ]
    subprocess.run(
        [*pip, "--no-index", "--no-build-isolation", "--target", site, source], check=True
    )
    assert listed(qbkaldi, "qbkaldi-shift").split() == ["method", "shift", "qbkaldi-shift"]
    assert "--shift-min-count" in qbkaldi("adapt", "--help-all").out
    monkeypatch.setenv("PYTHONPATH", str(site))  # for the jobs
    qbkaldi(
        "adapt",
        "--method=fmllr+shift",
        "--shift-min-count=99",
        "--nj=2",
        "data/adapt",
        "lang",
        "exp",
        out,
    )
    assert report_of(out)["settings"]["shift_min_count"] == 99
    assert len(table(out / "trans.ark")) == len(list(out.glob("models/*.mdl"))) == 4
    assert all(each["details"]["largest_shift"] > 0 for each in speakers_of(out).values())

    from qbkaldi.testing import check_method

    check_method("shift")


def test_the_example_is_short_and_uses_only_the_public_api():
    module, project = (
        (EXAMPLE / name).read_text() for name in ("qbkaldi_shift.py", "pyproject.toml")
    )
    assert len((module + project).splitlines()) < 60
    imports = {
        node.module for node in ast.walk(ast.parse(module)) if isinstance(node, ast.ImportFrom)
    }
    assert {name for name in imports if name.startswith("qbkaldi")} == {"qbkaldi"}


@pytest.mark.parametrize(("source", "words"), BROKEN.items(), ids=BROKEN.values())
def test_a_broken_plugin_is_named_and_spoils_nothing_else(
    qbkaldi, site, in_demo, tmp_path, source, words
):
    install(site, "broken", "odd", source)
    assert "UNUSABLE" in (line := listed(qbkaldi, "broken")) and words in line
    said = qbkaldi(
        "adapt", "--method=odd", "data/adapt", "lang", "exp", tmp_path / "out", status=1
    ).err
    assert "the method odd of broken: cannot be loaded" in said
    shown = qbkaldi("adapt", "--help-all")
    assert "--qb-forgetting" in shown.out and "warning: the method odd of broken" in shown.err


def test_a_built_in_name_cannot_be_taken(qbkaldi, site, caplog):
    install(site, "usurper", "qb", "class It(Idle): name = 'qb'")
    assert "clashes with qbkaldi" in listed(qbkaldi, "usurper")
    assert METHODS.get("qb").__module__ == "qbkaldi.methods.quasi_bayes"
    assert "usurper claims the built-in method qb, and is ignored" in caplog.text


def test_neither_of_two_rivals_is_picked(qbkaldi, site, in_demo, tmp_path):
    for package in ("one", "two"):
        install(site, package, "odd", "class It(Idle): name = 'odd'")
    assert "clashes with two" in listed(qbkaldi, "one") and "clashes with one" in listed(
        qbkaldi, "two"
    )
    said = qbkaldi(
        "adapt", "--method=odd", "data/adapt", "lang", "exp", tmp_path / "out", status=1
    ).err
    assert "one" in said and "two" in said and "Uninstall all but one" in said
    qbkaldi("adapt", "--method=map", "data/adapt", "lang", "exp", tmp_path / "out")


def test_an_option_that_is_taken_is_named(qbkaldi, site):
    install(
        site,
        "rival",
        "decode",
        DECORATED.replace("odd", "decode") + "    beam: float = setting(1.0, 'mine')",
    )
    shown = qbkaldi("adapt", "--help-all")
    assert (
        "the method decode has an option that is taken: --decode-beam" in shown.err
        and "--qb-update" in shown.out
    )


FORMAT = """
import json, numpy as np
class Speech:
    def __init__(self, path): self.rows = json.loads(path.read_text()); self.speakers = {"ann": sorted(self.rows)}
    def frames(self, name): return np.array(self.rows[name], np.float32)[:, None]
    def words(self, name): return ["ah"]
    def stamp(self, name): return str(self.rows[name])
class Monophones:
    width, centre, transparent = 1, 0, frozenset()
    def unit(self, window): return window[0]
    def pdf(self, window, pdf_class): return window[0] - 1
class It(SystemFormat):
    name = "toy"
    @classmethod
    def recognises(cls, source): return source.suffix == ".toy"
    def read_system(self, source, lang):
        hmms = HmmSet({1: (HmmState(0, 0, ((0, 0.5), (1, 0.5))), HmmState(None, None, ()))}, np.array([[1, 0, 0, 0]]))
        mixtures = Mixtures(np.ones(1), np.full((1, 1), float(source.read_text())), np.ones((1, 1)), np.arange(2))
        model = AcousticModel(hmms, np.log(hmms.topology_probs()), mixtures, Monophones())
        return System(model, PhoneSet({1: "AA"}), Lexicon.from_pronunciations([("ah", [1], 1.0)]))
    def open_corpus(self, data, system): return Speech(data)
    def write_model(self, adaptation, system, stem):
        stem.with_name(stem.name + ".toy").write_text(str(adaptation.model.mixtures.means.item()))
    def write_transforms(self, jobs, system, out): raise InputError(out, "toy files hold no transforms.")
    def write_system(self, adapted, transform, out): raise InputError(out, "toy systems cannot be pooled.")
"""


def test_a_format_needs_only_the_public_api_and_outlives_a_failing_one(
    qbkaldi, site, tmp_path, monkeypatch
):
    install(site, "toy", "toy", FORMAT, "format")
    install(
        site,
        "clumsy",
        "clumsy",
        FORMAT.replace('"toy"', '"clumsy"').replace('".toy"\n', "1 / 0\n"),
        "format",
    )
    monkeypatch.chdir(tmp_path)
    Path("model.toy").write_text("1")
    Path("data.json").write_text('{"u1": [3, 3], "u2": [5, 5]}')
    said = qbkaldi(
        "adapt", "--method=map", "--map-mean-tau=4", "data.json", "model.toy", "model.toy", "out"
    ).err
    assert "warning: the format clumsy failed on model.toy (ZeroDivisionError" in said
    assert float(Path("out/models/ann.toy").read_text()) == pytest.approx(2.5)
