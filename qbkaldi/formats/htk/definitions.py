"""The parser of HTK's model files."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qbkaldi.formats.htk.classes import parse_base_classes, parse_class_tree
from qbkaldi.formats.htk.linear import read_linear
from qbkaldi.formats.htk.modelset import InputTransform, ModelSet, Physical
from qbkaldi.formats.htk.tokens import END, Scanner
from qbkaldi.model.arrays import Floats, offsets_of
from qbkaldi.model.errors import InputError
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.parameter_kinds import Kind

MAX_STATES = 1000
_UNSUPPORTED = {
    token: feature
    for feature, tokens in {
        "full covariances": "FULLC INVCOVAR LLTC LLTCOVAR ~i ~c",
        "transformed covariances": "XFORMC XFORM INVDIAGC ~x",
        "tied mixtures": "TMIX",
        "discrete densities": "DPROB",
        "duration models": "POISSOND GAMMAD RELD GEND DURATION ~d",
        "a parent transform": "PARENTXFORM ~a",
        "an HLDA projection with nuisance dimensions": "PROJSIZE",
        "input transforms that come before the qualifiers": "PREQUAL",
    }.items()
    for token in tokens.split()
}
_LIMITS = (
    "qbkaldi holds mixtures of diagonal Gaussians in one stream. "
    "Train or export the models in that form."
)


def read_model_set(paths: Iterable[Path]) -> ModelSet:
    """Read model files as HTK's `-H` options do: a macro must be defined before its first use."""
    parser = _Parser()
    # Numbers beyond single precision are refused afterwards.
    with np.errstate(over="ignore", invalid="ignore"):
        for path in paths:
            parser.read(path)
        return parser.finish()


def read_macros(path: Path) -> dict[str, int]:
    """How many macros of each type a file defines, be there no model among them."""
    parser = _Parser()
    with np.errstate(over="ignore", invalid="ignore"):
        parser.read(path)
    return {kind: len(macros) for kind, macros in parser.macros.items() if macros}


class _Component(NamedTuple):
    number: int
    weight: float
    mean: Floats
    variance: Floats


class _Parser:
    scanner: Scanner

    def __init__(self) -> None:
        self.options: dict[str, Any] = {}
        self.macros: dict[str, dict[str, Any]] = {f"~{letter}": {} for letter in "hsmuvtwjbr"}
        self.states: list[list[_Component]] = []
        self.declared: list[int] = []
        self.matrices: list[Floats] = []
        self.used: set[str] = set()
        self.input_transform: InputTransform | None = None
        self.readers: dict[str, Callable[[], Any]] = {
            "~h": self._model,
            "~s": self._state,
            "~m": self._gaussian,
            "~u": lambda: self._vector("MEAN"),
            "~v": lambda: self._vector("VARIANCE"),
            "~t": self._matrix,
            "~w": self._stream_weights,
            "~j": self._input_transform,
            "~b": lambda: parse_base_classes(self.scanner),
            "~r": self._class_tree,
        }

    def read(self, path: Path) -> None:
        scanner = Scanner(path)
        self.scanner = scanner
        while (kind := scanner.peek()) != END:
            if scanner.accept("~o"):
                self._options()
            elif kind == "BEGINHMM":
                self._define("~h", path.name)
            elif kind in self.macros:
                self._define(scanner.take(), scanner.name())
            else:
                raise self._unexpected("a macro such as ~o or ~h")

    def finish(self) -> ModelSet:
        where = str(self.scanner.path)
        if not self.macros["~h"]:
            raise InputError(where, "defines no model (~h).", "Give the files with the models too.")
        if "kind" not in self.options:
            raise InputError(
                where,
                "no parameter kind, such as <MFCC_0_D_A>, is given.",
                "Give the `macros` file too.",
            )

        components = [component for state in self.states for component in state]
        mixtures = Mixtures(
            np.array([component.weight for component in components], np.float64),
            np.array([component.mean for component in components], np.float64),
            np.array([component.variance for component in components], np.float64),
            offsets_of([len(state) for state in self.states]),
        )
        mixtures.check(where)
        floor = self.macros["~v"].get("varFloor1")
        return ModelSet(
            kind=self.options["kind"],
            mixtures=mixtures,
            components=np.array([component.number for component in components]),
            declared=self.declared,
            state_names={pdf: name for name, pdf in self.macros["~s"].items()},
            matrices=self.matrices,
            matrix_names={index: name for name, index in self.macros["~t"].items()},
            models=self.macros["~h"],
            variance_floor=None if floor is None else floor.astype(np.float64),
            input_transform=self.input_transform,
            set_id=self.options.get("set id", ""),
            untied=frozenset(self.used & {"~m", "~u", "~v"}),
        )

    def _unexpected(self, expected: str) -> InputError:
        feature = _UNSUPPORTED.get(self.scanner.peek())
        if feature:
            return self._refusal(feature)
        return self.scanner.unexpected(expected)

    def _refusal(self, feature: str) -> InputError:
        return self.scanner.error(f"the models have {feature}, which qbkaldi cannot hold.", _LIMITS)

    def _expect(self, keyword: str) -> None:
        if not self.scanner.accept(keyword):
            raise self._unexpected(f"<{keyword}>")

    def _define(self, kind: str, name: str) -> None:
        if name in self.macros[kind]:
            cure = (
                "Give each model file once. If a folder holds several versions of the models, "
                "name one file."
            )
            raise self.scanner.error(f'{kind} "{name}" is defined a second time.', cure)
        self.macros[kind][name] = self.readers[kind]()

    def _part(self, kind: str) -> Any:
        """A part given in place, or by the name of a macro."""
        if not self.scanner.accept(kind):
            return self.readers[kind]()
        name = self.scanner.name()
        if name not in self.macros[kind]:
            raise self.scanner.error(
                f'{kind} "{name}" is not defined.', "Give the file that defines it first."
            )
        self.used.add(kind)
        return self.macros[kind][name]

    def _set(self, option: str, value: Any) -> None:
        if self.options.setdefault(option, value) != value:
            problem = f"the {option} is {value} here, but was {self.options[option]} before."
            raise self.scanner.error(
                problem, "Check that all the model files belong to one system."
            )

    def _options(self) -> None:
        scanner = self.scanner
        while True:
            if scanner.accept("STREAMINFO"):
                n_streams = scanner.integer()
                if n_streams > 1:
                    raise self._refusal(f"{n_streams} streams")
                self._set("vector size", scanner.integer())
            elif scanner.accept("VECSIZE"):
                self._set("vector size", scanner.integer())
            elif scanner.accept("HMMSETID"):
                self._set("set id", scanner.name())
            elif scanner.accept("INPUTXFORM"):
                self.input_transform = self._part("~j")
            elif kind := Kind.from_name(scanner.peek()):
                scanner.take()
                self._set("kind", kind.content)
            elif not scanner.accept("NULLD") and not scanner.accept("DIAGC"):
                return

    def _input_transform(self) -> InputTransform:
        self._expect("MMFIDMASK")
        mask = self.scanner.name()
        kind = Kind.from_name(self.scanner.peek())
        if kind is None:
            raise self._unexpected("a parameter kind")
        self.scanner.take()
        self._expect("LINXFORM")
        return InputTransform(read_linear(self.scanner), kind, mask)

    def _class_tree(self) -> None:
        """Passed over, in today's form and in that of HTK before 3.3: classes are given in files of
        their own.
        """
        scanner = self.scanner
        if not scanner.accept("REGTREE"):
            parse_class_tree(scanner)
            return
        scanner.integer()
        while scanner.peek() in ("NODE", "TNODE"):
            widths = (False, False, False) if scanner.take() == "NODE" else (False, True)
            for wide in widths:
                scanner.integer(0, 2**31 - 1, wide=wide)

    def _model(self) -> Physical:
        self._expect("BEGINHMM")
        self._options()
        self._expect("NUMSTATES")
        size = self.scanner.integer(3, MAX_STATES)
        self._options()

        pdfs = {}
        for _ in range(size - 2):
            self._expect("STATE")
            number = self.scanner.integer(2, size - 1)
            if number in pdfs:
                raise self.scanner.error(f"state {number} is given twice.")
            pdfs[number] = self._part("~s")

        matrix = self._part("~t")
        n_rows = len(self.matrices[matrix])
        if n_rows != size:
            problem = f"the model has {size} states, but its transitions have {n_rows}."
            raise self.scanner.error(problem)
        self._expect("ENDHMM")
        return Physical(tuple(pdfs[number] for number in range(2, size)), matrix)

    def _state(self) -> int:
        scanner = self.scanner
        declared = scanner.integer() if scanner.accept("NUMMIXES") else 1
        if scanner.peek() in ("~w", "SWEIGHTS"):
            self._part("~w")
        if scanner.accept("STREAM"):
            scanner.integer(1, 1)

        state = []
        while scanner.accept("MIXTURE"):
            number = scanner.integer(1, declared)
            weight = float(scanner.floats(1)[0])
            state.append(_Component(number, weight, *self._part("~m")))
        if not state:
            if declared > 1:
                raise self._unexpected("<MIXTURE>")
            state.append(_Component(1, 1.0, *self._part("~m")))

        state.sort(key=lambda component: component.number)
        if len({component.number for component in state}) < len(state):
            raise scanner.error("a mixture component of this state is given twice.")
        self.states.append(state)
        self.declared.append(declared)
        return len(self.states) - 1

    def _stream_weights(self) -> None:
        self._expect("SWEIGHTS")
        if self.scanner.floats(self.scanner.integer()).tolist() != [1.0]:
            raise self._refusal("stream weights")

    def _gaussian(self) -> tuple[Floats, Floats]:
        if self.scanner.accept("RCLASS"):
            self.scanner.integer(0)
        mean = self._part("~u")
        variance = self._part("~v")
        if self.scanner.accept("GCONST"):  # may be stale, and follows from the variance
            self.scanner.floats(1)
        return mean, variance

    def _vector(self, keyword: str) -> Floats:
        self._expect(keyword)
        size = self.scanner.integer()
        self._set("vector size", size)
        return self.scanner.floats(size)

    def _matrix(self) -> int:
        self._expect("TRANSP")
        size = self.scanner.integer(3, MAX_STATES)
        matrix = self.scanner.floats(size * size).reshape(size, size).astype(np.float64)
        matrix[-1] = 0
        rows = matrix[:-1]
        good = (rows >= 0).all(1) & (abs(rows.sum(1) - 1) <= 0.01) & (rows[:, 0] == 0)
        if not good.all():
            problem = (
                f"row {np.argmin(good) + 1} of the transitions must hold probabilities that "
                "sum to 1, the first 0."
            )
            raise self.scanner.error(problem)
        self.matrices.append(matrix)
        return len(self.matrices) - 1
