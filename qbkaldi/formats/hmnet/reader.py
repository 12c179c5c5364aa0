"""Reads an HMnet file, in text or in binary."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from qbkaldi.formats.disk.files import read_text
from qbkaldi.formats.hmnet.header import FEATURE_KEYWORDS, PhoneSets, read_pipeline
from qbkaldi.formats.hmnet.lines import LARGEST, Block, Line, check_version, split_lines
from qbkaldi.formats.htk.sniff import head_text
from qbkaldi.formats.stored.store import kind_of, read_store
from qbkaldi.model.arrays import Floats, offsets_of
from qbkaldi.model.errors import InputError
from qbkaldi.model.hmnet import Hmnet, NetState
from qbkaldi.model.mixtures import Mixtures

KIND = "hmnet"
VERSION = 1
ARRAYS = {"weights": "<f8", "means": "<f8", "variances": "<f8", "offsets": "<i8"}
_HEADER = (
    "dimension",
    "phones",
    "silence",
    "class",
    "start",
    "frame-seconds",
    "variance-floor",
    "comment",
)
_STATE = ("left", "centre", "right", "previous", "next", "stay", "leave", "frames", "density-of")
_FIRST_LINE = re.compile(r"(?:\s|#[^\r\n]*[\r\n])*+hmnet[ \t]+[0-9]")
_ROUNDING = 2e-3  # allowed in probabilities that should add up to one
_SMALLEST_VARIANCE = 1e-30


def is_network(path: Path) -> bool:
    return bool(_FIRST_LINE.match(head_text(path))) or (path.is_file() and kind_of(path) == KIND)


def read_network(path: Path) -> Hmnet:
    """Checks each line and each state. `find_paths` checks the network as a whole."""
    if kind_of(path) is None:
        return _parse(read_text(path), str(path), None)
    stored = read_store(path, KIND, VERSION)
    try:
        text = str(stored.meta["text"])
        mixtures = Mixtures(*(stored.arrays[name] for name in ARRAYS))
    except KeyError as name:
        raise InputError(path, f"lacks its {name}.", "Make it again.") from None
    _check_arrays(mixtures, path)
    return _parse(text, str(path), mixtures)


def _check_arrays(mixtures: Mixtures, path: Path) -> None:
    """Hold the binary form to what the text form can say."""
    if not _arrays_fit(mixtures):
        raise InputError(path, "its arrays do not fit one another.", "Make it again.")
    mixtures.check(str(path))

    largest = max(abs(mixtures.means).max(), mixtures.variances.max())
    in_range = largest < LARGEST and mixtures.variances.min() >= _SMALLEST_VARIANCE
    if not in_range or abs(mixtures.pdf_totals(mixtures.weights) - 1).max() > _ROUNDING:
        problem = "a mean or a variance is out of range, or a state's weights do not add up to 1."
        raise InputError(path, problem, "Make it again.")


def _arrays_fit(mixtures: Mixtures) -> bool:
    arrays = [getattr(mixtures, name) for name in ARRAYS]
    if [array.dtype.str for array in arrays] != list(ARRAYS.values()):
        return False
    if [array.ndim for array in arrays] != [1, 2, 2, 1]:
        return False
    weights, means, variances, offsets = arrays
    if means.shape != variances.shape or len(means) != len(weights) or len(offsets) < 2:
        return False
    return bool(offsets[0] == 0 and offsets[-1] == len(weights) and offsets.min() >= 0)


def _blocks(text: str, name: str) -> Block:
    """The header. Its parts are the states, and theirs the Gaussians."""
    lines = split_lines(text)
    number, (keyword, *values) = next(lines, (1, [""]))
    header = Block(Line(f"{name}, line {number}", keyword, values))
    cure = "qbkaldi reads its own interchange format (docs/hmnet.md), and not ATR's files."
    check_version(header.head, KIND, VERSION, cure)
    header.head = header.head._replace(where=name)

    state = None
    label = ""
    for number, (keyword, *values) in lines:
        if keyword == "state":
            label = f" (state {' '.join(values)[:20]})"
        spelt = "centre" if keyword == "center" else keyword
        line = Line(f"{name}, line {number}{label}", spelt, values)

        if keyword == "state":
            state = Block(line)
            header.parts.append(state)
        elif keyword in _HEADER or keyword in FEATURE_KEYWORDS:
            header.add(line._replace(where=f"{name}, line {number}"))
        elif state and line.keyword in _STATE:
            state.add(line)
        elif state and keyword == "gaussian":
            state.parts.append(Block(line))
        elif state and keyword in ("mean", "variance"):
            if not state.parts:
                state.parts.append(Block(Line(line.where, "gaussian", ["1"])))
            state.parts[-1].add(line)
        else:
            known = [*_HEADER, *FEATURE_KEYWORDS]
            if state:
                known = [*_STATE, "gaussian", "mean", "variance"]
            raise line.error(f"found {keyword[:40]!r}; expected state, {', '.join(known)}.")
    return header


def _parse(text: str, name: str, mixtures: Mixtures | None) -> Hmnet:
    header = _blocks(text, name)
    dim = header.need("dimension").wholes(1, low=1)[0]
    sets = PhoneSets(header)
    blocks = _by_number(header)
    owners = [number for number, block in blocks.items() if not block.get("density-of")]
    pdfs = _pdfs(blocks, {number: pdf for pdf, number in enumerate(owners)})
    states = _states(blocks, pdfs, header, sets)

    own = [blocks[number] for number in owners]
    mixtures = mixtures or _mixtures(own, dim)
    if (mixtures.n_pdfs, mixtures.dim) != (len(own), dim):
        raise InputError(name, "its Gaussians do not fit its states.", "Make it again.")

    net = Hmnet(
        sets.phones,
        states,
        np.array([_stay(block) for block in blocks.values()]),
        mixtures,
        occupancies=_occupancies(own),
        pipeline=read_pipeline(header, dim),
        comment="\n".join(map(_comment_text, header.all("comment"))),
    )
    if floor := header.get("variance-floor"):
        net = replace(net, variance_floor=_positive(floor, dim))
    if seconds := header.get("frame-seconds"):
        net = replace(net, frame_seconds=float(_positive(seconds, 1)[0]))
    return net


def _comment_text(line: Line) -> str:
    return " ".join(word.removeprefix("\\") for word in line.values)


def _states(
    blocks: Mapping[int, Block], pdfs: list[int], header: Block, sets: PhoneSets
) -> list[NetState]:
    places = {number: place for place, number in enumerate(blocks)}
    first_places = {place for line in header.some("start") for place in _named(line, places)}
    states = []
    for (number, block), pdf in zip(blocks.items(), pdfs, strict=True):
        onward = block.need("next")
        centre = sets.of(block.need("centre"), edge=False)
        left = sets.of(block.get("left"))
        right = sets.of(block.get("right"))
        successors = _named(onward, places, "end")
        starts = places[number] in first_places
        ends = "end" in onward.values
        states.append(NetState(number, left, centre, right, pdf, successors, starts, ends))
    _check_predecessors(blocks, states, places)
    return states


def _by_number(header: Block) -> dict[int, Block]:
    blocks: dict[int, Block] = {}
    for block in header.parts or [Block(header.need("state"))]:
        first = blocks.setdefault(block.head.wholes(1)[0], block)
        if first is not block:
            raise block.head.error(f"this number is taken by {first.head.where}.")
    return dict(sorted(blocks.items()))


def _named(line: Line, places: Mapping[int, int], word: str = "") -> tuple[int, ...]:
    """The places of the states that a line lists, besides `word`."""
    numbers = line._replace(values=[value for value in line.values if value != word]).wholes()
    if unknown := [number for number in numbers if number not in places]:
        raise line.error(f"`{line.keyword}` names the state {unknown[0]}, which is not defined.")
    return tuple(sorted({places[number] for number in numbers}))


def _check_predecessors(
    blocks: Mapping[int, Block], states: list[NetState], places: Mapping[int, int]
) -> None:
    actual = [["start"] if state.starts else [] for state in states]
    for state in states:
        for place in state.successors:
            actual[place].append(str(state.number))
    for block, expected in zip(blocks.values(), actual, strict=True):
        if line := block.get("previous"):
            listed = [str(states[place].number) for place in _named(line, places, "start")]
            if "start" in line.values:
                listed.insert(0, "start")
            if listed != expected:
                found = " ".join(expected) or "nothing"
                raise line.error(
                    f"`previous` disagrees with the `start` and `next` lines, which give {found}."
                )


def _pdfs(blocks: Mapping[int, Block], owners: Mapping[int, int]) -> list[int]:
    pdfs = []
    for number, block in blocks.items():
        line = block.get("density-of")
        owner = number
        if line:
            owner = line.wholes(1)[0]
        if line and (block.parts or block.get("frames")):
            raise line.error("a state with `density-of` has no Gaussians or `frames` of its own.")
        if line and (owner not in owners or owner > number):
            raise line.error(
                "expected a state with a lower number and Gaussians of its own; "
                f"{owner} is not one."
            )
        pdfs.append(owners[owner])
    return pdfs


def _stay(block: Block) -> float:
    line = block.need("stay")
    leave = block.get("leave")
    stay = line.real()
    if not 0 <= stay < 1:
        raise line.error(
            f"`stay` is {stay:g}; expected at least 0 and less than 1.", "Give no logarithm."
        )
    if leave and abs(stay + leave.real() - 1) > _ROUNDING:
        raise leave.error(f"`stay` and `leave` add up to {stay + leave.real():g}; expected 1.")
    return stay


def _positive(line: Line, count: int) -> Floats:
    values = line.reals(count)
    if values.min() < _SMALLEST_VARIANCE:
        raise line.error(f"`{line.keyword}` holds {values.min():g}; expected positive numbers.")
    return values


def _mixtures(states: list[Block], dim: int) -> Mixtures:
    weights = []
    means = []
    variances = []
    for state in states:
        if not state.parts:
            raise state.head.error(
                "this state has no Gaussian.", "Give it a `mean` and a `variance`, or `density-of`."
            )
        own = [gaussian.head.real() for gaussian in state.parts]
        if min(own) < 0 or abs(sum(own) - 1) > _ROUNDING:
            problem = (
                f"the weights add up to {sum(own):g} and the least is {min(own):g}; "
                "expected shares of 1."
            )
            raise state.head.error(problem, "Is a Gaussian missing?")
        weights += own
        means += [gaussian.need("mean").reals(dim) for gaussian in state.parts]
        variances += [_positive(gaussian.need("variance"), dim) for gaussian in state.parts]
    offsets = offsets_of([len(state.parts) for state in states])
    return Mixtures(np.array(weights), np.array(means), np.array(variances), offsets)


def _occupancies(states: list[Block]) -> Floats | None:
    if not any(state.get("frames") for state in states):
        return None
    lines = [state.need("frames") for state in states]
    if negative := [line for line in lines if line.real() < 0]:
        raise negative[0].error("`frames` is negative.")
    return np.array([line.real() for line in lines])
