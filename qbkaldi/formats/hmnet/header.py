"""The header of an HMnet file: its phones, their classes, and how its features are made."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qbkaldi.formats.hmnet.lines import Block, Line
from qbkaldi.model.allophones import check_phone_count
from qbkaldi.model.arrays import Floats
from qbkaldi.model.features import Cmvn, Deltas, FeaturePipeline, Splice
from qbkaldi.model.hmnet import EDGE, EDGE_NAME
from qbkaldi.model.lexicon import PhoneSet

FEATURE_KEYWORDS = ("cmvn", "cmvn-skip", "deltas", "splice", "projection")
_CMVN = {"none": (False, False), "means": (True, False), "variances": (True, True)}


def quoted(name: str) -> str:
    """A backslash before a word makes it a plain name."""
    if name[0] in "\\#$" or name in ("*", "except", EDGE_NAME):
        return f"\\{name}"
    return name


def numbers(values: Floats) -> str:
    """Nine digits bring a single-precision value, or its inverse, back bit for bit."""
    return " ".join(["%.9g"] * len(values)) % tuple(values.tolist())


class PhoneSets:
    """Reads the sets of phones that lines name."""

    def __init__(self, header: Block) -> None:
        self._ids: dict[str, int] = {}
        for line in header.some("phones"):
            for word in line.values:
                name = word.removeprefix("\\")
                if not name or (word == name and quoted(name) != name):
                    raise line.error(
                        f"{word} has a meaning of its own.",
                        "Put a backslash before a phone so named.",
                    )
                if name in self._ids:
                    raise line.error(f"the phone {name} is listed twice.")
                self._ids[name] = len(self._ids) + 1
        check_phone_count(len(self._ids), header.head.where)

        self._classes = {"*": frozenset([EDGE, *self._ids.values()]), EDGE_NAME: frozenset([EDGE])}
        for line in header.all("class"):
            name = line.values[0] if line.values else ""
            if not name.startswith("$") or name in self._classes:
                raise line.error("expected a new name that starts with $, and then its phones.")
            self._classes[name] = self.of(line._replace(values=line.values[1:]))

        silence = header.get("silence")
        names = {phone: name for name, phone in self._ids.items()}
        self.phones = PhoneSet(names, self.of(silence, edge=False) if silence else frozenset())

    def of(self, line: Line | None, *, edge: bool = True) -> frozenset[int]:
        """A line that is left out names all."""
        if line is None:
            return self._classes["*"]
        found: set[int] = set()
        excepting = False
        for word in line.values:
            if word == "except":
                excepting = True
            elif excepting:
                found -= self._named(word, line)
            else:
                found |= self._named(word, line)
        if not edge:
            found.discard(EDGE)
        if not found:
            raise line.error(f"`{line.keyword}` names no phone.")
        return frozenset(found)

    def _named(self, word: str, line: Line) -> frozenset[int]:
        if word in self._classes:
            return self._classes[word]
        name = word.removeprefix("\\")
        if word.startswith("$") or name not in self._ids:
            cure = "List each phone under `phones`, and define each class before its use."
            raise line.error(f"{word[:40]!r} is neither a phone nor a class.", cure)
        return frozenset([self._ids[name]])


def read_pipeline(header: Block, dim: int) -> FeaturePipeline | None:
    if not any(map(header.all, FEATURE_KEYWORDS)):
        return None
    cmvn = header.get("cmvn")
    skip = header.get("cmvn-skip")
    deltas = header.get("deltas")
    splice = header.get("splice")
    rows = header.all("projection")

    kind = " ".join(cmvn.values) if cmvn else "none"
    if cmvn and kind not in _CMVN:
        raise cmvn.error(f"found {kind[:40]!r}; expected one of {', '.join(_CMVN)}.")
    if deltas:
        order, window = deltas.wholes(2, high=99)
        if order > 9 or window == 0:
            raise deltas.error("expected an order from 0 to 9, and a window from 1 to 99.")
    if rows and len(rows) != dim:
        raise rows[-1].error(f"the projection has {len(rows)} rows; the dimension is {dim}.")

    skip_dims = tuple(skip.wholes(high=9999)) if skip else ()
    pipeline = FeaturePipeline(Cmvn(*_CMVN[kind], skip_dims), deltas=None, splice=None, lda=None)
    if deltas:
        pipeline = replace(pipeline, deltas=Deltas(*deltas.wholes()))
    if splice:
        pipeline = replace(pipeline, splice=Splice(*splice.wholes(2, high=999)))
    if rows:
        width = len(rows[0].values)
        pipeline = replace(pipeline, lda=np.array([row.reals(width) for row in rows], np.float32))
    if pipeline.raw_dim(dim) is None:
        raise header.head.error(
            f"no frames give {dim} dimensions by these `deltas`, `splice` and `projection` lines."
        )
    return pipeline


def pipeline_lines(pipeline: FeaturePipeline) -> Iterator[str]:
    cmvn = pipeline.cmvn
    if cmvn.norm_vars:
        yield "cmvn variances"
    elif cmvn.norm_means:
        yield "cmvn means"
    else:
        yield "cmvn none"
    if cmvn.skip_dims:
        yield "cmvn-skip " + " ".join(map(str, cmvn.skip_dims))
    if pipeline.deltas:
        yield f"deltas {pipeline.deltas.order} {pipeline.deltas.window}"
    if pipeline.splice:
        yield f"splice {pipeline.splice.left} {pipeline.splice.right}"
    if pipeline.lda is not None:
        for row in pipeline.lda:
            yield f"projection {numbers(row)}"
