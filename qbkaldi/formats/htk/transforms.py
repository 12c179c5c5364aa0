"""Transform files (`~a`): MLLR of means and variances, and CMLLR of frames."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from qbkaldi.formats.disk.files import replace_on_success
from qbkaldi.formats.htk import classes
from qbkaldi.formats.htk.linear import Linear, print_linear, read_linear
from qbkaldi.formats.htk.modelset import ModelSet
from qbkaldi.formats.htk.names import quote
from qbkaldi.formats.htk.tokens import END, Printer, Scanner
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError
from qbkaldi.model.transforms import Transform, apply, compose, identity

KINDS = ("MLLRMEAN", "MLLRVAR", "MLLRCOV", "CMLLR")
MAX_PARENTS = 16
GLOBAL = "global"
"""The file of the one class that holds every Gaussian."""

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class TransformSet:
    kind: str
    classes: classes.BaseClasses | str  # or the name of their file
    linears: Sequence[Linear]
    choices: Sequence[int]  # for each base class, its place in `linears` from 1, or 0 for none
    parent: "TransformSet | str | None"  # applied first; or the name of its file
    source: Path


@dataclass(frozen=True, eq=False)
class _Stored(Transform):
    """HTK scores with the file's <LOGDET>, which for MLLRCOV is not quite that of its matrix."""

    stored: Sequence[float | None] = ()

    @cached_property
    def log_dets(self) -> Floats:
        log_dets = np.linalg.slogdet(self.matrices[:, :, :-1])[1]
        pairs = zip(log_dets, self.stored, strict=True)
        return np.array([own if stored is None else stored / 2 for own, stored in pairs])


def read_transform_set(path: Path) -> TransformSet:
    scanner = Scanner(path)
    if scanner.accept("~a"):
        scanner.name()
    with np.errstate(over="ignore", invalid="ignore"):
        result = _parse(scanner, 0)
    scanner.expect(END)
    return result


def _parse(scanner: Scanner, depth: int) -> TransformSet:
    if depth > MAX_PARENTS:
        raise scanner.error(f"the transform has more than {MAX_PARENTS} parents.")
    scanner.expect("ADAPTKIND")
    scanner.name()
    base = classes.parse_class_reference(scanner)
    parent: TransformSet | str | None = None
    if scanner.accept("PARENTXFORM"):
        if scanner.accept("~a"):
            parent = scanner.name()
        else:
            parent = _parse(scanner, depth + 1)

    scanner.expect("XFORMSET")
    scanner.expect("XFORMKIND")
    kind = scanner.name()
    if kind not in KINDS:
        raise scanner.error(
            f"the transform is of kind {kind}.", f"qbkaldi reads {', '.join(KINDS)}."
        )
    scanner.expect("NUMXFORMS")
    linears = []
    for number in range(1, scanner.integer(0, wide=True) + 1):
        scanner.expect("LINXFORM")
        scanner.integer(number, number, wide=True)
        linears.append(read_linear(scanner))

    scanner.expect("XFORMWGTSET")
    choices: list[int] = []
    while not choices or scanner.peek() == "CLASSXFORM":
        scanner.expect("CLASSXFORM")
        scanner.integer(len(choices) + 1, len(choices) + 1, wide=True)
        choices.append(scanner.integer(0, len(linears), wide=True))
    return TransformSet(kind, base, linears, choices, parent, scanner.path)


def read_chain(path: Path, folders: Sequence[Path] = ()) -> list[TransformSet]:
    """A file's transform after its parents, in the order in which they apply."""
    chain = [read_transform_set(path)]
    while (parent := chain[0].parent) is not None:
        if len(chain) > MAX_PARENTS:
            raise InputError(path, f"has more than {MAX_PARENTS} parents, or is its own parent.")
        if isinstance(parent, str):
            parent = read_transform_set(classes.locate(parent, folders, chain[0].source))
        chain.insert(0, parent)
    return chain


def read_adaptation(
    path: Path,
    model: AcousticModel,
    models: ModelSet,
    folders: Sequence[Path] = (),
    aliases: Mapping[str, str] | None = None,
) -> Adaptation:
    """Apply a transform file and its parents to `model`, which was read from `models`."""
    chain = read_chain(path, folders)
    n_gaussians = model.mixtures.n_gaussians
    means = model.mixtures.means
    variances = model.mixtures.variances
    of_frames: Transform | None = None
    for step in chain:
        transform = _bind(step, models, folders, aliases)
        choices = transform.choices(n_gaussians)
        if step.kind == "MLLRVAR":
            variances = variances * np.diagonal(transform.matrices, axis1=1, axis2=2)[choices]
        if step.kind in ("MLLRMEAN", "MLLRCOV"):
            means = means.copy()
            for index, matrix in enumerate(transform.matrices):
                means[choices == index] = apply(matrix, means[choices == index])
        if step.kind in ("CMLLR", "MLLRCOV"):
            if of_frames is None:
                of_frames = transform
            else:
                of_frames = _composed(transform, of_frames, n_gaussians)

    of_model = [step.kind for step in chain if step.kind != "CMLLR"]
    only_means = of_model == ["MLLRMEAN"] and chain[-1].kind == "MLLRMEAN"
    adapted = model.with_mixtures(means=means, variances=variances)
    return Adaptation(adapted, of_frames, transform if only_means else None)


def class_matrices(step: TransformSet, dim: int) -> Floats:
    """(n_classes, dim, dim + 1): the matrix of each base class."""
    if any(linear.matrix.shape != (dim, dim + 1) for linear in step.linears):
        problem = f"the transform has {len(step.linears[0].matrix)} dimensions; expected {dim}."
        raise InputError(step.source, problem, "Check that it was made for these models.")
    return np.array(
        [step.linears[choice - 1].matrix if choice else identity(dim) for choice in step.choices]
    )


def _bind(
    step: TransformSet, models: ModelSet, folders: Sequence[Path], aliases: Mapping[str, str] | None
) -> Transform:
    matrices = class_matrices(step, models.mixtures.dim)
    used, firsts, leaf_matrices = np.unique(step.choices, return_index=True, return_inverse=True)
    stored = [step.linears[choice - 1].log_det if choice else None for choice in used]
    if len(firsts) == 1:
        return _Stored(matrices[:1], stored=stored)
    base = classes.resolve(step.classes, folders, step.source)
    if len(base.members) != len(matrices):
        raise InputError(
            step.source,
            f"has {len(matrices)} base classes, but {base.source} has {len(base.members)}.",
        )
    tree = classes.flat_tree(base.leaves(models, aliases), len(matrices))
    return _Stored(matrices[firsts], tree, leaf_matrices, stored)


def _composed(outer: Transform, inner: Transform, n_gaussians: int) -> Transform:
    both = np.column_stack([outer.choices(n_gaussians), inner.choices(n_gaussians)])
    pairs, leaves = np.unique(both, axis=0, return_inverse=True)
    matrices = np.array(
        [compose(outer.matrices[first], inner.matrices[second]) for first, second in pairs]
    )
    return Transform(matrices, classes.flat_tree(leaves.ravel(), len(pairs)), np.arange(len(pairs)))


def write_transform(
    transform: Transform,
    kind: str,
    models: ModelSet,
    path: Path,
    *,
    parent: str = "",
    binary: bool = False,
) -> None:
    """Write a CMLLR or MLLRMEAN transform, and beside it the base classes that it names."""
    used, leaves = np.unique(transform.choices(models.mixtures.n_gaussians), return_inverse=True)
    is_global = len(used) == 1
    base = path.with_name(GLOBAL if is_global else f"{path.name}.base")
    try:
        classes.write_base_classes(None if is_global else leaves, models, base)
    except classes.UnnameableState as error:
        if kind != "MLLRMEAN":
            raise
        _log.warning(
            "%s is left out: %s The speaker's .mmf holds the adapted means.",
            path.name,
            error.problem,
        )
        return

    printer = Printer(binary)
    printer.macro("~a", path.name)
    printer.word("ADAPTKIND", "BASE")
    printer.word("BASECLASS", f"~b {quote(base.name)}")
    if parent:
        printer.word("PARENTXFORM", f"~a {quote(parent)}")

    printer.keyword("XFORMSET")
    printer.word("XFORMKIND", kind)
    printer.keyword("NUMXFORMS", len(used), wide=True)
    for number, index in enumerate(used, 1):
        printer.keyword("LINXFORM", number, wide=True)
        log_det = None
        if kind == "CMLLR":
            log_det = 2 * float(transform.log_dets[index])
        print_linear(printer, Linear(transform.matrices[index], log_det))
    printer.keyword("XFORMWGTSET")
    for number in range(1, len(used) + 1):
        printer.keyword("CLASSXFORM", number, number, wide=True)

    with replace_on_success(path) as file:
        file.write(printer.content())
