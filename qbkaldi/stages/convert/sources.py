"""Sorts the arguments of `convert` by their content."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

from qbkaldi.formats.base import SystemFormat
from qbkaldi.formats.htk.prosodylab import is_zipped_system
from qbkaldi.formats.htk.sniff import head_text, sniff
from qbkaldi.formats.htk.sources import Sources, in_loading_order, model_files
from qbkaldi.formats.htk.system import POOLED_TRANSFORM, HtkFormat
from qbkaldi.formats.kaldi.agreement import check_adapted_model
from qbkaldi.formats.kaldi.models import read_model
from qbkaldi.formats.kaldi.reader import BINARY_MARK, Reader
from qbkaldi.formats.kaldi.sniffing import first_bytes, kind_of
from qbkaldi.formats.kaldi.system import KaldiFormat
from qbkaldi.formats.kaldi.tables import INTS, MATRIX, read_entries
from qbkaldi.model.errors import InputError, UsageError
from qbkaldi.model.system import System

_FOLDERS = {
    "L.fst": "lang",
    "feats.scp": "data",
    "wav.scp": "data",
    "ali.1.gz": "alignments",
    "ali.ark": "alignments",
    "trans.1": "matrix transforms",
    "trans.ark": "matrix transforms",
    "regtree_trans.ark": "matrix transforms",
}
_EXPERIMENT = re.compile(
    r"final\.(mdl|alimdl|occs|mat)|tree|topo|phones\.txt|(cmvn|delta|splice)_opts"
)
_SINGLE = (
    "system",
    "Kaldi model",
    "list",
    "trees",
    "stats",
    "config",
    "dictionary",
    "lang",
    "data",
    "script",
)
_KINDS = (
    "convert takes a Kaldi experiment, lang or data folder, or a table of features, "
    "alignments or transforms; "
    "HTK's models, list, trees, dictionary, script, features, labels or transforms; or an HMnet."
)
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Inputs:
    """Paths by kind: those of `sniff`, and system, Kaldi model, lang, data, matrices, alignments,
    matrix transforms.
    """

    paths: Mapping[str, Sequence[Path]] = field(default_factory=dict)
    format: SystemFormat | None = None  # of the system, if there is one

    def all(self, *kinds: str) -> list[Path]:
        return [path for kind in kinds for path in self.paths.get(kind, ())]

    def one(self, kind: str) -> Path | None:
        return next(iter(self.all(kind)), None)

    @property
    def folder(self) -> Path:
        """The one that holds the system."""
        path = self.all("system", "models")[-1]
        return path if path.is_dir() else path.parent

    @property
    def is_kaldi(self) -> bool:
        return isinstance(self.format, KaldiFormat)

    def read_system(self) -> System | None:
        if self.format is None:
            return None
        if not isinstance(self.format, HtkFormat):
            system = self.format.read_system(self.all("system")[0], self.one("lang"))
            if path := self.one("Kaldi model"):
                return _with_model(system, path)
            return system

        given = self.all("models")
        pooled = self.folder / POOLED_TRANSFORM
        if pooled.exists():
            _log.warning("%s belongs to these models, but is not applied to the features.", pooled)
        if is_zipped_system(given[-1]):
            return self.format.read_source(given[-1])
        files = []
        for path in given:
            if path.is_dir() or len(given) == 1:
                files += model_files(path)
            else:
                files.append(path)
        sources = Sources(
            in_loading_order(files),
            model_list=self.one("list"),
            trees=self.one("trees"),
            stats=self.one("stats"),
            config=self.one("config"),
        )
        return self.format.read_models(sources)


def _with_model(system: System, path: Path) -> System:
    """With a speaker's model in the place of `final.mdl`."""
    model = read_model(path)
    old = system.model
    check_adapted_model(model, system, path)
    return replace(system, model=replace(old, mixtures=model.mixtures, log_probs=model.log_probs))


def sort_inputs(sources: Sequence[Path], formats: Sequence[SystemFormat]) -> Inputs:
    paths: dict[str, list[Path]] = {}
    owner = None
    for path in sources:
        if not path.exists():
            raise InputError(
                path,
                "there is no such file or folder.",
                "Check the path. The last argument is OUT.",
            )
        if _EXPERIMENT.fullmatch(path.name) and KaldiFormat.recognises(path.parent):
            path = path.parent
        if path in paths.get("system", ()):
            continue

        found = next((candidate for candidate in formats if candidate.recognises(path)), None)
        if found and owner and found is not owner:
            raise UsageError(
                path,
                f"is a {found.name} system, but a {owner.name} one is given too.",
                "Convert each alone.",
            )
        owner = found or owner
        if found is None:
            kind = _kind(path)
        elif isinstance(found, HtkFormat):
            kind = "models"
        else:
            kind = "system"
        paths.setdefault(kind, []).append(path)

    _reconsider_folders(paths)
    for kind in _SINGLE:
        given = paths.get(kind, [])
        if len(given) > 1:
            raise UsageError(given[1], f"is a second {kind}, after {given[0]}.", "Give one.")
    return Inputs(paths, owner)


def _reconsider_folders(paths: dict[str, list[Path]]) -> None:
    """What some folders are depends on the other sources."""
    # A folder of alignments holds a copy of its model too.
    for path in paths.get("system", [])[::-1]:
        if len(paths["system"]) > 1 and _folder_kind(path) == "alignments":
            paths["system"].remove(path)
            paths.setdefault("alignments", []).append(path)

    # Beside named transforms, a folder only lends its classes and parents.
    held = []
    for folder in paths.get("classes", ()):
        held += _holding(folder, "transform")
    if held:
        paths.setdefault("transform", held)


def _holding(folder: Path, *kinds: str) -> list[Path]:
    if not folder.is_dir():
        return []
    return [path for path in sorted(folder.iterdir()) if sniff(path) in kinds]


def _folder_kind(path: Path) -> str | None:
    return next((kind for name, kind in _FOLDERS.items() if (path / name).exists()), None)


def _kind(path: Path) -> str:
    kind = _folder_kind(path) if path.is_dir() else _file_kind(path)
    if kind is None and _holding(path, "classes", "transform"):
        return "classes"
    if kind is None:
        raise InputError(path, "is nothing that can be converted.", _KINDS)
    return kind


def _file_kind(path: Path) -> str | None:
    head = first_bytes(path)
    if head.removeprefix(BINARY_MARK).startswith(b"<TransitionModel>"):
        return "Kaldi model"
    if head.startswith(BINARY_MARK):  # one object, and no table
        return None
    kind = sniff(path)
    if kind in (None, "dictionary", "list") and _is_table(path):
        return _table_kind(path)
    return kind


def _is_table(path: Path) -> bool:
    head = head_text(path)
    return "\0" in head or bool(re.match(r"\S+\s+(\[\s|\d+ \d+ |\S+:\d+\s)", head))


def _table_kind(path: Path) -> str | None:
    def shape_of(reader: Reader) -> tuple[int, ...]:
        kind = kind_of(reader)
        if kind not in (MATRIX, INTS):
            raise InputError(path, "holds neither matrices nor alignments.", _KINDS)
        return kind.read(reader).shape

    shapes = [shape for _, shape in islice(read_entries(path, shape_of), 3)]
    if not shapes:
        return None
    if len(shapes[0]) == 1:
        return "alignments"
    if all(columns == rows + 1 for rows, columns in shapes):
        return "matrix transforms"
    return "matrices"
