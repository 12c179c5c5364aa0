"""A system for phones that have no model, made from the states of phones that stand for them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.arrays import Ints, offsets_of
from qbkaldi.model.context import ContextMap, Window
from qbkaldi.model.hmms import HmmSet, HmmState, Topology
from qbkaldi.model.lexicon import PhoneSet, without_position
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.system import Lender, System

PhoneMap = Mapping[str, Sequence[str]]
"""For each of the user's phones, the model's phones for it, without marks of word position."""

# Of all the phones in a dictionary; a rarer one does better on the speech of a common one.
_RAREST_APART = 0.002
_MOST_COPIED = 30_000  # Gaussians, beyond the model's own


@dataclass(frozen=True)
class _Part:
    """One of the model's phones, as a part of one of the user's."""

    phone: int
    copy: int  # which copy of its states


@dataclass(frozen=True, eq=False)
class BorrowedContext:
    """Looks a window of the user's phones up as the model's phones for them."""

    lender: ContextMap
    parts: Mapping[int, tuple[_Part, ...]]  # by phone
    # By the phone and then the lender's unit for each of its parts.
    units: Mapping[tuple[int, ...], int]
    # By unit and pdf class: the part, and the pdf class in it.
    classes: Mapping[int, Sequence[tuple[int, int]]]
    pdfs: Mapping[tuple[int, int], int]  # by copy and the lender's pdf

    @property
    def width(self) -> int:
        return self.lender.width

    @property
    def centre(self) -> int:
        return self.lender.centre

    @property
    def transparent(self) -> frozenset[int]:
        return self.lender.transparent  # silences keep their numbers

    def _windows(self, window: Window) -> list[Window]:
        """The lender's window around each part of the centre phone."""
        phones: list[int] = []
        starts = []
        for phone in window:
            starts.append(len(phones))
            phones += [part.phone for part in self.parts[phone]] if phone else [0]
        first = starts[self.centre] - self.centre
        n_parts = len(self.parts[window[self.centre]])
        return [
            tuple(phones[start : start + self.width]) for start in range(first, first + n_parts)
        ]

    def unit(self, window: Window) -> int | None:
        lent = [self.lender.unit(each) or 0 for each in self._windows(window)]
        return self.units.get((window[self.centre], *lent))

    def pdf(self, window: Window, pdf_class: int) -> int | None:
        unit = self.unit(window)
        if unit is None or pdf_class >= len(self.classes[unit]):
            return None
        place, lent_class = self.classes[unit][pdf_class]
        lent = self.lender.pdf(self._windows(window)[place], lent_class)
        if lent is None:
            return None
        return self.pdfs.get((self.parts[window[self.centre]][place].copy, lent))


def borrowed_system(system: System, phone_map: PhoneMap, counts: Mapping[str, int]) -> System:
    """A system whose phones are the map's and the model's silences. It has no lexicon.

    It scores any sequence of the user's phones as `system` scores the mapped one. But phones have
    their own copies of the states, so that adaptation can move them apart. `counts` says how common
    each is: rare ones share.
    """
    phones, parts = _phones(system, phone_map, _copies(system, phone_map, counts))
    builder = _Builder(system.model.hmms)
    for phone, own in parts.items():
        builder.add_phone(phone, own)
    hmms = builder.hmms()
    labels = builder.lent_labels()
    pdfs = np.array([pdf for _, pdf in builder.pdfs])
    assert system.model.context is not None
    context = BorrowedContext(
        system.model.context, parts, builder.units, builder.classes, builder.pdfs
    )

    def borrowed(model: AcousticModel) -> AcousticModel:
        floor = {key: value for key, value in model.metadata.items() if key == "variance_floor"}
        return AcousticModel(
            hmms, model.log_probs[labels], _picked(model.mixtures, pdfs), context, floor
        )

    lender = Lender(system, labels, phone_map)
    result = replace(
        system, model=borrowed(system.model), phones=phones, lexicon=None, lender=lender
    )
    if system.first_pass_model is not None:
        result = replace(result, first_pass_model=borrowed(system.first_pass_model))
    if system.occupancies is not None:
        result = replace(result, occupancies=system.occupancies[pdfs] / np.bincount(pdfs)[pdfs])
    return result


def _copies(system: System, phone_map: PhoneMap, counts: Mapping[str, int]) -> dict[str, list[int]]:
    """For each part of each phone, the copy of the states that it uses.

    The commonest user has copy 0.
    """
    sizes = _gaussians_by_name(system)
    room = _MOST_COPIED
    fewest = _RAREST_APART * sum(counts.values())
    n_copies: Counter[str] = Counter()
    copies: dict[str, list[int]] = {}
    by_priority = sorted(
        phone_map, key=lambda name: (len(phone_map[name]), -counts.get(name, 0), name)
    )
    for name in by_priority:
        copies[name] = []
        for target in phone_map[name]:
            if not n_copies[target]:
                n_copies[target] = 1
                copies[name].append(0)
            elif counts.get(name, 0) >= fewest and sizes[target] <= room:
                room -= sizes[target]
                copies[name].append(n_copies[target])
                n_copies[target] += 1
            else:
                copies[name].append(0)
    return copies


def _gaussians_by_name(system: System) -> Counter[str]:
    hmms = system.model.hmms
    names = [
        without_position(system.phones.names.get(phone, "")) for phone in hmms.state_phones.tolist()
    ]
    pdf_sizes = np.diff(system.model.mixtures.offsets).tolist()
    sizes: Counter[str] = Counter()
    for name, pdf in set(zip(names, hmms.states[:, 2].tolist(), strict=True)):
        sizes[name] += pdf_sizes[pdf]
    return sizes


def _phones(
    system: System, phone_map: PhoneMap, copies: Mapping[str, Sequence[int]]
) -> tuple[PhoneSet, dict[int, tuple[_Part, ...]]]:
    """Where the model has a phone for each place in a word, so does the result."""
    lent = system.phones
    kept = lent.silence
    if system.model.context:
        kept = kept | system.model.context.transparent
    names = {phone: lent.names[phone] for phone in sorted(kept)}
    parts: dict[int, tuple[_Part, ...]] = {phone: (_Part(phone, 0),) for phone in names}
    silence = set(lent.silence)
    taken = {without_position(name) for name in names.values()}
    has_positions = any(without_position(name) != name for name in lent.ids)
    phone = 0
    for name, targets in phone_map.items():
        if name in taken or not targets:
            continue
        for position in ("_B", "_E", "_I", "_S") if has_positions else ("",):
            phone += 1
            while phone in kept:
                phone += 1
            marked = zip(targets, _positions(position, len(targets)), strict=True)
            lenders = [lent.ids.get(target + mark) or lent.ids[target] for target, mark in marked]
            names[phone] = name + position
            parts[phone] = tuple(map(_Part, lenders, copies[name]))
            if lent.silence.issuperset(lenders):
                silence.add(phone)
    return PhoneSet(dict(sorted(names.items())), frozenset(silence)), dict(sorted(parts.items()))


def _positions(position: str, n_parts: int) -> list[str]:
    """The places in a word of the parts of a phone that has the place `position`."""
    if n_parts == 1 or not position:
        return [position] * n_parts
    first = "_B" if position in ("_B", "_S") else "_I"
    last = "_E" if position in ("_E", "_S") else "_I"
    return [first, *["_I"] * (n_parts - 2), last]


class _Builder:
    """Lays the lender's HMMs end to end."""

    def __init__(self, lender: HmmSet) -> None:
        self._lender = lender
        self._rows_of_unit: dict[int, list[int]] = {}
        self._units_of_phone: dict[int, set[int]] = {}
        for row, unit in enumerate(lender.states[:, 0].tolist()):
            self._rows_of_unit.setdefault(unit, []).append(row)
            self._units_of_phone.setdefault(lender.unit_phones.get(unit, unit), set()).add(unit)
        # Those that take no frame.
        for unit in lender.topologies.keys() - self._rows_of_unit.keys():
            self._units_of_phone.setdefault(lender.unit_phones.get(unit, unit), set()).add(unit)
        self._topologies: dict[int, Topology] = {}
        self._states: list[tuple[int, int, int, int]] = []
        # The copy and the lender's row, for each of `_states`.
        self._lent_rows: list[tuple[int, int]] = []
        self.units: dict[tuple[int, ...], int] = {}
        self.classes: dict[int, list[tuple[int, int]]] = {}
        self.pdfs: dict[tuple[int, int], int] = {}

    def add_phone(self, phone: int, parts: Sequence[_Part]) -> None:
        choices = [sorted(self._units_of_phone.get(part.phone, ())) for part in parts]
        for lent_units in product(*choices):
            unit = len(self.units) + 1
            self.units[phone, *lent_units] = unit
            self._add_unit(unit, lent_units, parts)

    def _add_unit(self, unit: int, lent_units: Sequence[int], parts: Sequence[_Part]) -> None:
        topology: list[HmmState] = []
        classes: list[tuple[int, int]] = []
        for place, (lent_unit, part) in enumerate(zip(lent_units, parts, strict=True)):
            for row in self._rows_of_unit.get(lent_unit, ()):
                _, state, forward, loop = self._lender.states[row].tolist()
                self._states.append(
                    (unit, len(topology) + state, self._pdf(part, forward), self._pdf(part, loop))
                )
                self._lent_rows.append((part.copy, row))
            lent = self._lender.topologies[lent_unit][:-1]  # its exit is the next part's entry
            topology += [_shifted(state, len(topology), len(classes)) for state in lent]
            n_classes = 1 + max(
                (max(state.forward_class or 0, state.loop_class or 0) for state in lent), default=0
            )
            classes += [(place, pdf_class) for pdf_class in range(n_classes)]
        self._topologies[unit] = (*topology, HmmState(None, None, ()))
        self.classes[unit] = classes

    def _pdf(self, part: _Part, lent: int) -> int:
        return self.pdfs.setdefault((part.copy, lent), len(self.pdfs))

    def hmms(self) -> HmmSet:
        unit_phones = {unit: key[0] for key, unit in self.units.items()}
        ties = None
        if self._lender.ties is not None:
            copies, rows = np.array(self._lent_rows).T
            ties = np.unique(
                copies * len(self._lender.ties) + self._lender.ties[rows], return_inverse=True
            )[1]
        return HmmSet(self._topologies, np.array(self._states, np.int32), unit_phones, ties)

    def lent_labels(self) -> Ints:
        """The lender's label for each of ours."""
        firsts = self._lender.first_labels
        return _ranges(firsts, np.array([row for _, row in self._lent_rows]), before=[0]).astype(
            np.int32
        )


def _shifted(state: HmmState, n_states: int, n_classes: int) -> HmmState:
    arcs = tuple((n_states + target, probability) for target, probability in state.arcs)
    if state.forward_class is None or state.loop_class is None:
        return replace(state, arcs=arcs)
    return HmmState(n_classes + state.forward_class, n_classes + state.loop_class, arcs)


def _ranges(offsets: Ints, picks: Ints, before: Sequence[int] = ()) -> Ints:
    """`offsets[pick]:offsets[pick + 1]` for each pick, end to end."""
    ranges = [np.arange(offsets[pick], offsets[pick + 1]) for pick in picks.tolist()]
    return np.concatenate([np.array(before, np.int64), *ranges])


def _picked(mixtures: Mixtures, pdfs: Ints) -> Mixtures:
    gaussians = _ranges(mixtures.offsets, pdfs)
    offsets = offsets_of(np.diff(mixtures.offsets)[pdfs])
    return Mixtures(
        mixtures.weights[gaussians],
        mixtures.means[gaussians],
        mixtures.variances[gaussians],
        offsets,
    )
