"""The `demo` stage: adapt the small synthetic system that ships in the package."""

import os
import shutil
from contextlib import chdir
from pathlib import Path

from qbkaldi.formats.disk.folders import output_folder
from qbkaldi.model.errors import InputError
from qbkaldi.stages.adaptation.stage import adapt
from qbkaldi.stages.cohort.stage import make_cohort
from qbkaldi.stages.evaluation.comparison import Evaluation
from qbkaldi.stages.evaluation.curves import Curve, learning_curves
from qbkaldi.stages.evaluation.stage import evaluate

SYSTEM = Path(__file__).resolve().parent.parent / "demo_system"
_CURVES = ("auto", Curve("auto", "auto, no transcripts", {"supervised": False}), "qb")
_TITLE = "Four synthetic voices that the model never heard"


def demo(out: str | os.PathLike[str]) -> Evaluation:
    """Write `cohort/`, `adapted/` and `curves/` into `out`.

    It changes the working directory while it runs.
    """
    cohort, adapted, curves = (
        Path(out, name).absolute() for name in ("cohort", "adapted", "curves")
    )
    data = "data/adapt"
    test = "data/test"
    lang = "lang"
    source = "exp"
    graph = "exp/graph"
    with chdir(SYSTEM):  # the .scp files' paths are relative
        make_cohort("data/train", lang, source, cohort)
        adapt(data, lang, source, adapted, cohort=cohort)
        plot = {"counts": "1,2,4,8,12", "title": _TITLE}
        learning_curves(
            data,
            lang,
            source,
            curves,
            graph=graph,
            curves=_CURVES,
            test=test,
            cohort=cohort,
            **plot,
        )
        return evaluate(test, lang, source, adapted, graph=graph)


def copy_demo_system(out: Path) -> None:
    """The copy is the user's to edit, so it is writable wherever the package lies, and
    is never replaced.
    """
    if out.is_dir() and any(out.iterdir()):
        raise InputError(out, "is not empty.", "Name a new folder.")
    with output_folder(out, owner="demo") as work:
        for source in SYSTEM.rglob("*"):
            if source.is_file():
                target = work / source.relative_to(SYSTEM)
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source, target)
