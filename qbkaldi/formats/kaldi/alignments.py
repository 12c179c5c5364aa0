"""Kaldi's alignments, posteriors or lattices as supervision, by utterance."""

import io
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import groupby, islice
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from qbkaldi.formats.disk.piles import Piles, read_pile
from qbkaldi.formats.kaldi.agreement import check_phone_numbers, same_labels
from qbkaldi.formats.kaldi.labels import read_ints, read_posteriors
from qbkaldi.formats.kaldi.lattices import Lattice, lattice_posteriors, read_lattice
from qbkaldi.formats.kaldi.models import read_transitions
from qbkaldi.formats.kaldi.reader import Reader
from qbkaldi.formats.kaldi.results import job_files
from qbkaldi.formats.kaldi.scripts import files_of_table
from qbkaldi.formats.kaldi.sniffing import is_lattice, kind_of
from qbkaldi.formats.kaldi.specifiers import is_specifier
from qbkaldi.formats.kaldi.streams import FileName, is_pipe
from qbkaldi.formats.kaldi.tables import INTS, MATRIX, read_entries
from qbkaldi.formats.kaldi.trees import count_pdfs, read_tree, same_tree
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.alignment import check_labels
from qbkaldi.model.arrays import Ints
from qbkaldi.model.context import DecisionTree
from qbkaldi.model.errors import InputError
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.succession import Succession

ACOUSTIC_SCALE = 1 / 12
"""For lattices: the default of Kaldi's decoding scripts."""

_PARSERS: dict[str, Callable[[Reader], Any]] = {
    "ali": read_ints,
    "post": read_posteriors,
    "lat": read_lattice,
}
_CHECKED_AT_ONCE = 50  # utterances
_HANDED_ON = "arrays"  # in a pile, in place of a stem
_USUAL_NAME = re.compile(r"(ali|post|lat)\.([0-9]+\.gz|gz|ark)")
_KEEPS_LABELS = re.compile(
    r"z?cat|gunzip|gzip|copy-.*|ali-to-post|.*-silence-post|lattice-(to-post|best-path|prune)"
)
_CONVERT = "Convert the alignments to this model with convert-ali, or align again."


def _read_by_content(reader: Reader) -> Ints | Posteriors | Lattice:
    if is_lattice(reader):
        return read_lattice(reader)
    kind = kind_of(reader)
    if kind is MATRIX:
        raise reader.error(
            "found a matrix; expected alignments, posteriors or lattices.", "Check the path."
        )
    if kind in (INTS, None):
        return read_ints(reader)
    return read_posteriors(reader)


def _tables(folder: Path, stem: str) -> Sequence[Path]:
    if paths := job_files(folder, stem, ".gz"):
        return paths
    for path in (folder / f"{stem}.ark", folder / f"{stem}.gz"):
        if path.exists():
            return [path]
    return []


def has_alignments(folder: Path) -> bool:
    return folder.is_dir() and any(_tables(folder, stem) for stem in _PARSERS)


def _find_tables(folder: Path) -> tuple[str, Sequence[Path]]:
    for stem in _PARSERS:
        if paths := _tables(folder, stem):
            return stem, paths
    cure = "Name a folder made by `qbkaldi align`, steps/align_si.sh or steps/decode.sh."
    raise InputError(
        folder,
        "has no alignments (ali.*.gz, ali.ark), posteriors (post.*) or lattices (lat.*).",
        cure,
    )


def _fits(tree: DecisionTree, model: AcousticModel) -> bool:
    if isinstance(model.context, DecisionTree):
        return same_tree(tree, model.context)
    return count_pdfs(tree) == model.mixtures.n_pdfs


def _check_origin(folder: Path, model: AcousticModel, stem: str) -> None:
    """Refuse labels that the files beside them show to mean something else.

    Lattices lie below their model.
    """
    if stem == "lat" and not (folder / "final.mdl").exists():
        folder = folder.absolute().parent
    model_path = folder / "final.mdl"
    tree_path = folder / "tree"
    if model_path.exists():  # it says what each label means, however the tree is written
        hmms, _ = read_transitions(model_path)
        if not same_labels(hmms, model.hmms):
            problem = "has other tied states than the model, so its transition-ids differ."
            raise InputError(model_path, problem, _CONVERT)
    elif tree_path.exists() and not _fits(read_tree(tree_path), model):
        problem = "is not the model's tree, so the transition-ids mean other states."
        raise InputError(tree_path, problem, _CONVERT)
    check_phone_numbers(folder, model, _CONVERT)


def _files_to_trace(source: FileName) -> list[Path]:
    """The files of labels that `source` passes on unchanged, and that have the names which Kaldi's
    scripts give.
    """
    if not is_specifier(str(source)):
        files = [str(source)]
    else:
        command = str(source).partition(":")[2]
        programs = [Path(part.split()[0]).name for part in command.split("|") if part.strip()]
        if is_pipe(command) and not all(map(_KEEPS_LABELS.fullmatch, programs)):
            return []
        files = files_of_table(str(source))
    return [Path(file) for file in files if _USUAL_NAME.fullmatch(Path(file).name)]


def _checked_tables(source: FileName, model: AcousticModel) -> tuple[str, Sequence[FileName]]:
    """What the tables of `source` hold, if their names say so, and the tables, once
    their origin is checked.
    """
    origins = {(file.parent, file.name.partition(".")[0]) for file in _files_to_trace(source)}
    for folder, stem in origins:
        _check_origin(folder, model, stem)

    if is_specifier(str(source)):
        return "", [str(source)]
    if not Path(source).is_dir():
        return "", [Path(source)]
    stem, paths = _find_tables(Path(source))
    _check_origin(Path(source), model, stem)
    return stem, paths


def deal_alignments(
    source: FileName, model: AcousticModel, pile_of: Callable[[str], Path | None]
) -> None:
    """Read `source` once, and copy each utterance's entry to the file that `pile_of` names, if any.

    `Alignments` takes such a file as `dealt`. It checks the labels and sums the lattices, so that
    jobs share that work.
    """
    stem, tables = _checked_tables(source, model)
    parse = _PARSERS.get(stem, _read_by_content)
    with Piles() as piles:
        for table in tables:
            for key, (data, binary) in read_entries(
                table, lambda reader: (reader.copy_of(parse), reader.binary)
            ):
                if pile := pile_of(key):
                    piles.add(pile, [str(table), key, stem, binary], data)


def _entries(source: FileName, model: AcousticModel) -> Iterator[tuple[str, str, Any]]:
    """Each with its table and its key."""
    stem, tables = _checked_tables(source, model)
    for table in tables:
        for key, value in read_entries(table, _PARSERS.get(stem, _read_by_content)):
            yield str(table), key, value


def _dealt_entries(pile: Path) -> Iterator[tuple[str, str, Any]]:
    for (table, key, stem, form), data in read_pile(pile):
        if stem == _HANDED_ON:
            yield table, key, _unpacked(data, *form)
        else:
            reader = Reader(io.BytesIO(data).read, table)
            reader.binary = form
            yield table, key, _PARSERS.get(stem, _read_by_content)(reader)


class _Summed(Posteriors):
    """Posteriors that another process took from a lattice."""


def _packed(value: Ints | Posteriors) -> tuple[bytes, int | None]:
    """The data, and the number of frames if these are posteriors."""
    if not isinstance(value, Posteriors):
        return value.astype(np.int32).tobytes(), None
    places = np.stack([value.frames, value.ids]).astype(np.int32)
    return places.tobytes() + value.weights.astype(np.float32).tobytes(), value.n_frames


def _unpacked(data: bytes, n_frames: int | None, is_summed: bool) -> Ints | Posteriors:
    numbers = np.frombuffer(data, np.int32).copy()
    if n_frames is None:
        return numbers
    frames, ids, weights = np.split(numbers, 3)
    kind = _Summed if is_summed else Posteriors
    return kind(n_frames, frames, ids, weights.view(np.float32))


class Alignments(Mapping[str, Posteriors]):
    """Each utterance's posteriors over `model`'s labels.

    `source` is a folder, a file or an rspecifier. It is read once, and only `utterances` are kept,
    if given. A job reads the file that was `dealt` to it instead. An alignment takes two bytes for
    each frame, or four if the model has over 65,535 labels.
    """

    def __init__(
        self,
        source: FileName,
        model: AcousticModel,
        utterances: Collection[str] | None = None,
        acoustic_scale: float = ACOUSTIC_SCALE,
        dealt: Path | None = None,
    ) -> None:
        self.source = str(source)
        self._hmms = model.hmms
        self._acoustic_scale = acoustic_scale
        self._entries: dict[str, Ints | Posteriors] = {}
        self.has_lattices = False

        wanted = None if utterances is None else frozenset(utterances)
        found = _dealt_entries(dealt) if dealt else _entries(source, model)
        succession = Succession(model.hmms)
        for name, entries in groupby(found, itemgetter(0)):
            kept = (
                (f"{name} ({key})", self._keep(key, value, f"{name} ({key})"))
                for _, key, value in entries
                if wanted is None or key in wanted
            )
            while some := dict(islice(kept, _CHECKED_AT_ONCE)):
                succession.add(some)
            succession.finish(name)

    def _keep(self, key: str, value: Ints | Posteriors | Lattice, where: str) -> Ints | Posteriors:
        if key in self._entries:
            raise InputError(
                where, "this utterance comes a second time.", "Remove the files of an earlier run."
            )
        if isinstance(value, Lattice):
            value = lattice_posteriors(value, self._acoustic_scale)
            self.has_lattices = True
        self.has_lattices |= isinstance(value, _Summed)
        if isinstance(value, Posteriors):
            check_labels(self._hmms, value.ids, where)
            if not (np.isfinite(value.weights) & (value.weights >= 0)).all():
                raise InputError(
                    where,
                    "holds a weight that is negative or not finite.",
                    "Make the posteriors again.",
                )
            self._entries[key] = value
        else:
            check_labels(self._hmms, value, where)
            self._entries[key] = value.astype(np.min_scalar_type(self._hmms.n_labels))
        return self._entries[key]

    def hand_on(self, utterances: Iterable[str], pile: Path) -> None:
        """Add those that are here to a file, which another process takes as `dealt`."""
        with Piles() as piles:
            for key in filter(self.__contains__, utterances):
                data, n_frames = _packed(self._entries[key])
                piles.add(pile, [self.source, key, _HANDED_ON, [n_frames, self.has_lattices]], data)

    def __getitem__(self, utterance: str) -> Posteriors:
        value = self._entries[utterance]
        if isinstance(value, Posteriors):
            return value
        return Posteriors.from_alignment(value)

    def __contains__(self, utterance: object) -> bool:
        return utterance in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)
