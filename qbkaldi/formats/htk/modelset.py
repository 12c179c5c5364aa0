"""What HTK's model files hold, and how it is written."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qbkaldi.formats.disk.files import replace_on_success
from qbkaldi.formats.htk.linear import Linear, print_linear
from qbkaldi.formats.htk.names import spell
from qbkaldi.formats.htk.tokens import Printer
from qbkaldi.model.arrays import Floats, Ints
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.parameter_kinds import Kind


class Physical(NamedTuple):
    """One `~h` definition."""

    pdfs: tuple[int, ...]  # of states 2, 3, ...
    matrix: int  # its transitions, in `ModelSet.matrices`


@dataclass(frozen=True, eq=False)
class InputTransform:
    """A matrix that frames go through before the models see them."""

    linear: Linear
    kind: Kind
    mask: str = "*"


@dataclass(frozen=True, eq=False)
class ModelSet:
    """States are pdfs, in order of definition.

    Means, variances and components that were shared are copies.
    """

    kind: Kind
    mixtures: Mixtures
    # (n_gaussians,): each one's number in its state; there are gaps where HTK left one out
    components: Ints
    declared: Sequence[int]  # each state's <NUMMIXES>
    state_names: Mapping[int, str]  # by pdf, for `~s` macros
    matrices: Sequence[Floats]  # (n + 2, n + 2) for n emitting states
    matrix_names: Mapping[int, str]  # for `~t` macros
    models: Mapping[str, Physical]
    variance_floor: Floats | None = None
    input_transform: InputTransform | None = None
    set_id: str = ""
    untied: frozenset[str] = frozenset()  # the macro types, such as `~v`, whose sharing is not kept


def write_model_set(models: ModelSet, path: Path, *, binary: bool = False) -> None:
    models.mixtures.check("the model to be written")
    printer = Printer(binary)
    _print_options(printer, models)
    for index, name in models.matrix_names.items():
        printer.macro("~t", name)
        printer.keyword("TRANSP", len(models.matrices[index]), values=models.matrices[index])
    for pdf, name in models.state_names.items():
        printer.macro("~s", name)
        _print_state(printer, models, pdf)
    for name, model in models.models.items():
        printer.macro("~h", name)
        _print_model(printer, models, model)
    with replace_on_success(path) as file:
        file.write(printer.content())


def _print_options(printer: Printer, models: ModelSet) -> None:
    dim = models.mixtures.dim
    printer.text("~o\n")
    if models.set_id:
        printer.word("HMMSETID", spell(models.set_id))
    printer.keyword("STREAMINFO", 1, dim)
    printer.keyword("VECSIZE", dim)
    printer.keyword("NULLD")
    printer.text(f"<{models.kind}><DIAGC>\n")
    if transform := models.input_transform:
        printer.keyword("INPUTXFORM")
        printer.word("MMFIDMASK", f"{spell(transform.mask)} <{transform.kind}>")
        printer.keyword("LINXFORM")
        print_linear(printer, transform.linear)
    if models.variance_floor is not None:
        printer.macro("~v", "varFloor1")
        printer.keyword("VARIANCE", dim, values=models.variance_floor)


def _print_model(printer: Printer, models: ModelSet, model: Physical) -> None:
    printer.keyword("BEGINHMM")
    printer.keyword("NUMSTATES", len(model.pdfs) + 2)
    for number, pdf in enumerate(model.pdfs, 2):
        printer.keyword("STATE", number)
        if pdf in models.state_names:
            printer.macro("~s", models.state_names[pdf])
        else:
            _print_state(printer, models, pdf)
    if model.matrix in models.matrix_names:
        printer.macro("~t", models.matrix_names[model.matrix])
    else:
        printer.keyword("TRANSP", len(model.pdfs) + 2, values=models.matrices[model.matrix])
    printer.keyword("ENDHMM")


def _print_state(printer: Printer, models: ModelSet, pdf: int) -> None:
    mixtures = models.mixtures
    declared = models.declared[pdf]
    if declared > 1:
        printer.keyword("NUMMIXES", declared)
    for gaussian in range(mixtures.offsets[pdf], mixtures.offsets[pdf + 1]):
        if declared > 1:
            printer.keyword(
                "MIXTURE", int(models.components[gaussian]), values=[mixtures.weights[gaussian]]
            )
        printer.keyword("MEAN", mixtures.dim, values=mixtures.means[gaussian])
        printer.keyword("VARIANCE", mixtures.dim, values=mixtures.variances[gaussian])
        printer.keyword("GCONST", values=[np.log(2 * np.pi * mixtures.variances[gaussian]).sum()])
