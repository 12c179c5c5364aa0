"""Describes Kaldi's archives, scripts and keyed text files."""

import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from qbkaldi.formats.describe import Facts
from qbkaldi.formats.disk.files import read_text
from qbkaldi.formats.kaldi.class_matrices import ClassMatrices
from qbkaldi.formats.kaldi.keyed import read_keyed, read_symbols
from qbkaldi.formats.kaldi.lattices import Lattice, lattice_posteriors, read_lattice
from qbkaldi.formats.kaldi.openfst import MAGIC
from qbkaldi.formats.kaldi.reader import Reader, shown
from qbkaldi.formats.kaldi.scripts import ScriptReader, script_lines
from qbkaldi.formats.kaldi.sniffing import first_bytes, is_lattice, kind_of
from qbkaldi.formats.kaldi.streams import FileName
from qbkaldi.formats.kaldi.tables import INTS, VECTOR, Kind, read_entries
from qbkaldi.model.errors import InputError
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.posteriors import Posteriors

_ARCHIVE = re.compile(
    rb"\s*(?!<)[^\x00-\x20]+[ \t]+(\0B|\[\s|<DIM|<F?MLLR|[-0-9 \t]*(\r?\n|\Z)|"
    + re.escape(MAGIC)
    + rb")"
)
_SCRIPT = re.compile(rb"\s*[^\x00-\x20]+[ \t]+[^\x00-\x20]+:[0-9]+(\[[0-9:,]*\])?\s")
_SYMBOLS = re.compile(rb"\s*<eps>[ \t]+0\s")
_ALIGNMENT_NAME = re.compile(r".*\.ali(\.gz)?|ali(\.[0-9]+)?\.(gz|ark)")
_KEYED_NAME = re.compile(r"(utt|spk|reco)2\w+|text|segments|wav\.scp")


class _Tally:
    """Reads the entries of a table of unknown kind, and adds up what they hold."""

    def __init__(self) -> None:
        self.name = ""
        self.totals: Counter[str] = Counter()
        self.ranges: dict[str, tuple[int, int]] = {}
        self._kind: Kind | None = None  # set by the first entry that can be of only one kind

    def read(self, reader: Reader) -> Any:
        if self.name == "lattices" or (not self._kind and is_lattice(reader)):
            self.name = "lattices"
            return read_lattice(reader)
        kind = self._kind or kind_of(reader)
        if kind is None:
            raise reader.error(
                f"found {shown(reader.peek(20))}; expected a kind of object that qbkaldi reads."
            )
        value = kind.read(reader)
        is_empty = kind in (INTS, VECTOR) and not len(value)
        if not is_empty and (reader.binary or kind is not VECTOR):
            self._kind = kind
        if not is_empty or not self.name:
            self.name = kind.name
        return value

    def _note(self, name: str, values: Any) -> None:
        if np.size(values):
            low, high = self.ranges.get(name, (np.min(values), np.max(values)))
            self.ranges[name] = min(low, np.min(values)), max(high, np.max(values))

    def add(self, value: Any) -> None:
        if isinstance(value, Lattice):
            value = lattice_posteriors(value, 1.0)
        if isinstance(value, Posteriors):
            self.totals["frames"] += value.n_frames
            self._note("ids", value.ids)
        elif isinstance(value, Mixtures):
            self._note("Gaussians", value.n_gaussians)
            self._note("dimension", value.dim)
        elif isinstance(value, ClassMatrices):
            name = "transforms of means" if value.on_means else "transforms of frames"
            self.totals[name] += len(value.matrices)
            self._note("base classes", len(value.leaf_matrices))
            self._note("dimension", value.matrices.shape[1])
        else:
            self.totals["rows" if value.ndim == 2 else "elements"] += len(value)
            if value.size:
                self._note("columns", value.shape[1:])
            if value.dtype.kind == "i":
                self._note("values", value)
            self.totals["values that are not finite"] += value.size - int(np.isfinite(value).sum())

    def facts(self, container: str, entries: Iterable[tuple[str, Any]]) -> Facts:
        keys: Counter[str] = Counter()
        for key, value in entries:
            keys[key] += 1
            self.add(value)
        self.totals["repeated keys"] = keys.total() - len(keys)

        kind = f"Kaldi {container} of {self.name}" if self.name else f"Kaldi {container}"
        facts = [("kind", kind), ("entries", str(keys.total()))]
        if keys:
            facts.append(("first key", next(iter(keys))))
        facts += [(name, str(total)) for name, total in self.totals.items() if total]
        for name, (low, high) in self.ranges.items():
            facts.append((name, f"{low} to {high}" if low < high else f"{low}"))
        return facts


def describe_table(rspecifier: FileName) -> Facts:
    """Commands that it names are run, as by any other reader of tables."""
    tally = _Tally()
    container = "archive" if isinstance(rspecifier, Path) else "table"
    facts = tally.facts(container, read_entries(rspecifier, tally.read))
    lowest, _ = tally.ranges.get("values", (1, 1))
    if lowest < 1 and _ALIGNMENT_NAME.fullmatch(Path(rspecifier).name):
        problem = (
            f"is named as an alignment, but holds the transition-id {lowest}; they count from 1."
        )
        raise InputError(rspecifier, problem, "It is damaged, or holds pdfs; align again.")
    return facts


def describe_script(path: Path) -> Facts:
    """Lines that are commands are counted, and not run."""
    tally = _Tally()
    objects = ScriptReader()
    lines = list(script_lines(path))
    stored = [line for line in lines if "|" not in line.rest and line.rest != "-"]
    facts = tally.facts("script", ((line.key, objects.read(line, tally.read)) for line in stored))
    if n_commands := len(lines) - len(stored):
        facts.append(("commands, not run", str(n_commands)))
    return facts


def describe(path: Path) -> Facts | None:
    if path.is_dir():
        return None
    head = first_bytes(path)
    if _KEYED_NAME.fullmatch(path.name):
        return [("kind", f"Kaldi {path.name} file"), ("entries", str(len(read_keyed(path))))]
    if path.name in ("cmvn_opts", "delta_opts", "splice_opts"):
        options = " ".join(read_text(path).split())
        return [("kind", "Kaldi feature options"), ("options", options or "the defaults")]
    if _SYMBOLS.match(head):
        return [("kind", "symbol table"), ("symbols", str(len(read_symbols(path))))]
    if path.suffix == ".scp" or _SCRIPT.match(head):
        return describe_script(path)
    if _ARCHIVE.match(head) or ".ark" in path.suffixes:
        return describe_table(path)
    return None
