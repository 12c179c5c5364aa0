"""OpenFst's binary files, read straight into arrays: the libraries for them give arcs
only one at a time.
"""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from qbkaldi.formats.disk.files import replace_on_success
from qbkaldi.formats.disk.mapping import map_bytes, release_pages
from qbkaldi.model.arrays import Ints, offsets_of
from qbkaldi.model.errors import InputError
from qbkaldi.model.graph import ARC, STATE, Graph, GraphRows

MAGIC = struct.pack("<i", 2125659606)
_SYMBOLS_MAGIC = struct.pack("<i", 2125658996)
_COUNTS = struct.Struct("<iiQqqq")  # version, flags, properties, start, states, arcs
_HAS_INPUT_SYMBOLS = 1
_HAS_OUTPUT_SYMBOLS = 2
_IS_ALIGNED = 4
_ALIGNMENT = 16
# bytes; a smaller file is read, and can then be overwritten without harm
_SMALLEST_MAPPED = 1 << 23
_EXPANDED_AND_MUTABLE = 3
# Bits of OpenFst's properties.
_NO_EPSILONS = 1 << 23
_INPUTS_SORTED = 1 << 28
_OUTPUTS_SORTED = 1 << 30
_DAMAGED = "The file is damaged or cut short; make it again."


@dataclass(frozen=True)
class FstHeader:
    layout: str
    arc_type: str
    aligned: bool
    start: int
    n_states: int  # -1 if the writer did not know
    n_arcs: int
    properties: int


def read_header(take: Callable[[int], bytes | memoryview], where: str) -> FstHeader:
    """Read a header and pass over its symbol tables.

    `take(n)` gives the next n bytes, or raises.
    """

    def text() -> str:
        size = int.from_bytes(take(4), "little")
        if size > 1 << 16:
            raise InputError(where, f"a name in the header claims {size} bytes.", _DAMAGED)
        return bytes(take(size)).decode(errors="replace")

    if take(4) != MAGIC:
        raise InputError(
            where, "is not a binary OpenFst file.", "If it is text, compile it with fstcompile."
        )
    layout = text()
    arc_type = text()
    version, flags, properties, start, n_states, n_arcs = _COUNTS.unpack(take(_COUNTS.size))
    for has_symbols in (_HAS_INPUT_SYMBOLS, _HAS_OUTPUT_SYMBOLS):
        if not flags & has_symbols:
            continue
        if take(4) != _SYMBOLS_MAGIC:
            raise InputError(
                where, "the header promises a symbol table that is not there.", _DAMAGED
            )
        text()
        _, n_symbols = struct.unpack("<qq", take(16))
        for _ in range(n_symbols):
            text()
            take(8)
    aligned = bool(flags & _IS_ALIGNED) or version == 1
    return FstHeader(layout, arc_type, aligned, start, n_states, n_arcs, properties)


class _Cursor:
    def __init__(self, path: Path) -> None:
        self.path = path
        content = map_bytes(path, _SMALLEST_MAPPED)
        self.release = partial(release_pages, content)
        self.data = memoryview(content)
        self.at = 0

    def take(self, size: int) -> memoryview:
        if not 0 <= size <= len(self.data) - self.at:
            raise self.cut_short()
        self.at += size
        return self.data[self.at - size : self.at]

    def array(self, dtype: np.dtype, count: int, aligned: bool) -> np.ndarray:
        if aligned:
            self.take(-self.at % _ALIGNMENT)
        return np.frombuffer(self.take(count * dtype.itemsize), dtype)

    def cut_short(self) -> InputError:
        return InputError(
            f"{self.path}, byte {self.at}",
            "the sizes given do not fit the file's length.",
            _DAMAGED,
        )


def _zeroed(path: Path) -> InputError:
    cure = "A crash or a full disk probably left it unfinished; make it again."
    return InputError(path, "its end is zeros, where arcs should be.", cure)


def _check_tail(rows: GraphRows, header: FstHeader, path: Path) -> None:
    """An arc of zeros is an epsilon to state 0 at no cost.

    One such may be meant, if the header allows it.
    """
    last = rows.arcs[rows.states["first"][-1] :]
    is_zero = (
        (last["input"] == 0) & (last["output"] == 0) & (last["cost"] == 0) & (last["target"] == 0)
    )
    if not is_zero[-1:].any():
        return
    contradictions = _NO_EPSILONS
    if last["input"].any():
        contradictions |= _INPUTS_SORTED
    if last["output"].any():
        contradictions |= _OUTPUTS_SORTED
    if is_zero[-2:].sum() == 2 or header.properties & contradictions:
        raise _zeroed(path)


def _count_epsilons(arcs: np.ndarray, first: Ints) -> Ints:
    """(n_states, 2), as `STATE` has them. `first` ends with the number of arcs."""
    counts = [np.diff(offsets_of(arcs[side] == 0)[first]) for side in ("input", "output")]
    return np.column_stack(counts)


def _read_const(cursor: _Cursor, header: FstHeader) -> GraphRows:
    states = cursor.array(STATE, header.n_states, header.aligned)
    rows = GraphRows(
        header.start, states, cursor.array(ARC, header.n_arcs, header.aligned), cursor.release
    )
    disorder = InputError(cursor.path, "the states do not share out the arcs in order.", _DAMAGED)
    n_before = 0
    for some, arcs in rows.blocks():
        first = offsets_of(states["n_arcs"][some])
        if first[-1] != len(arcs) or not np.array_equal(
            first[:-1] + n_before, states["first"][some]
        ):
            raise disorder
        n_before += len(arcs)
        if not np.array_equal(_count_epsilons(arcs, first), states["epsilons"][some]):
            if rows.arcs[-1:].tobytes() == bytes(ARC.itemsize):
                raise _zeroed(cursor.path)
            raise InputError(
                cursor.path, "a state's count of epsilons does not fit its arcs.", _DAMAGED
            )
    if n_before != len(rows.arcs):
        raise disorder
    return rows


def _read_vector(cursor: _Cursor, header: FstHeader) -> GraphRows:
    """A state is three 4-byte cells (a final cost, and a count of 8 bytes), followed by four for
    each arc.
    """
    cells = cursor.array(np.dtype("<u4"), (len(cursor.data) - cursor.at) // 4, False).astype(
        np.uint32
    )
    cursor.release()
    values = cells.data
    starts = []
    at = 0
    end = len(cells)
    most_states = header.n_states if header.n_states >= 0 else end
    for _ in range(most_states):
        if at + 3 > end:
            break
        starts.append(at)
        at += 3 + 4 * values[at + 1]

    heads = np.array(starts, np.int64)
    if at > end or (len(heads) < header.n_states) or cells[heads + 2].any():
        raise cursor.cut_short()
    # A state of zeros has no arcs, so the states end before the file does.
    if at < end and not cells[at:].any():
        raise _zeroed(cursor.path)

    is_arc = np.ones(at, bool)
    is_arc[heads[:, None] + np.arange(3)] = False
    rows = GraphRows(header.start, np.empty(len(heads), STATE), cells[:at][is_arc].view(ARC))
    rows.states["final"] = cells[heads].view(np.float32)
    rows.states["n_arcs"] = cells[heads + 1]
    rows.states["first"] = offsets_of(rows.states["n_arcs"])[:-1]
    for some, arcs in rows.blocks():
        rows.states["epsilons"][some] = _count_epsilons(
            arcs, offsets_of(rows.states["n_arcs"][some])
        )
    return rows


def _check(rows: GraphRows, path: Path) -> None:
    n_states = len(rows.states)
    if not n_states or rows.start == -1:
        raise InputError(
            path, "the graph is empty.", "The step that made it probably failed; see its log."
        )
    for some, arcs in rows.blocks():
        if not 0 <= rows.start < n_states or arcs["target"].view("<u4").max(initial=0) >= n_states:
            raise InputError(
                path,
                f"the start, or the end of an arc, is not among the {n_states} states.",
                _DAMAGED,
            )
        if min(arcs["input"].min(initial=0), arcs["output"].min(initial=0)) < 0:
            raise InputError(path, "an arc has a negative symbol.", _DAMAGED)
        if not ((arcs["cost"] > -np.inf).all() and (rows.states["final"][some] > -np.inf).all()):
            raise InputError(path, "a cost is not a number, or is minus infinity.", _DAMAGED)


def read_fst_rows(path: Path | str) -> GraphRows:
    """A vector or const FST with standard arcs.

    A large const one stays in its file, which processes then share.
    """
    cursor = _Cursor(Path(path))
    header = read_header(cursor.take, str(path))
    if header.layout not in ("vector", "const") or header.arc_type != "standard":
        problem = (
            f"is a {header.layout!r} FST with {header.arc_type!r} arcs; "
            "expected vector or const, and standard."
        )
        raise InputError(path, problem, "Convert it with fstconvert or fstmap.")

    read_body = _read_const if header.layout == "const" else _read_vector
    rows = read_body(cursor, header)
    _check(rows, cursor.path)
    _check_tail(rows, header, cursor.path)
    return rows


def read_fst(path: Path | str) -> Graph:
    """The same, in arrays of its own."""
    return read_fst_rows(path).copied()


def write_fst(graph: Graph, path: Path | str) -> None:
    """Write a vector FST, which every Kaldi program reads."""
    arcs = np.empty(len(graph.inputs), ARC)
    arcs["input"] = graph.inputs
    arcs["output"] = graph.outputs
    arcs["cost"] = graph.costs
    arcs["target"] = graph.targets
    heads = np.empty(len(graph.finals), [("final", "<f4"), ("n_arcs", "<i8")])
    heads["final"] = graph.finals
    heads["n_arcs"] = np.diff(graph.first)
    head_places = np.repeat(4 * graph.first[:-1].astype(np.int64), 3)
    cells = np.insert(arcs.view("<u4"), head_places, heads.view("<u4"))

    with replace_on_success(Path(path)) as file:
        file.write(MAGIC)
        for name in (b"vector", b"standard"):
            file.write(struct.pack("<i", len(name)) + name)
        file.write(_COUNTS.pack(2, 0, _EXPANDED_AND_MUTABLE, graph.start, len(heads), len(arcs)))
        file.write(cells.tobytes())
