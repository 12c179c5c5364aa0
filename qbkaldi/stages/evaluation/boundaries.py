"""`evaluate --reference DIR ALIGNED`: how far an aligner's boundaries lie from those
that people placed.
"""

import json
import logging
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qbkaldi.formats.disk.files import write_text
from qbkaldi.formats.marks.textgrid import Interval, find_textgrids, read_textgrid
from qbkaldi.methods.phonetics.classes import edge_classes
from qbkaldi.model.errors import InputError
from qbkaldi.model.lexicon import without_position
from qbkaldi.stages.evaluation.pairing import paired, plain_phone, with_pauses_joined
from qbkaldi.stages.evaluation.tables import columns, shown, write_csv

VERSION = 1
TOLERANCES = (10, 20, 50)  # ms
PAUSE = "pause"
OTHER = "other"
_UNITS = {"word": "words", "words": "words", "phone": "phones", "phones": "phones"}
_FEWEST_SHOWN = 10  # boundaries of a kind, in the printed table
_log = logging.getLogger(__name__)

_Tiers = dict[str, dict[str, Sequence[Interval]]]  # by speaker, which may be blank, and by unit


class Boundary(NamedTuple):
    unit: str  # "words" or "phones"
    speaker: str
    before: str  # the reference's phone, or for a word "start" or "end"
    after: str
    error: float  # ms: the aligner's time less the reference's


@dataclass(frozen=True)
class Errors:
    """Of some boundaries, in ms."""

    count: int
    mean: float | None  # of the absolute errors
    median_offset: float | None  # below 0 where the aligner is early
    within: Mapping[int, float]  # per cent, by tolerance

    @classmethod
    def of(cls, errors: Sequence[float]) -> "Errors":
        if not errors:
            return cls(0, None, None, {})
        sizes = np.abs(errors)
        within = {limit: 100 * float(np.mean(sizes <= limit + 1e-6)) for limit in TOLERANCES}
        return cls(len(errors), float(sizes.mean()), float(np.median(errors)), within)

    def cells(self) -> list[str]:
        shares = [shown(self.within.get(limit), ".0f") for limit in TOLERANCES]
        return [
            str(self.count),
            shown(self.mean, ".1f"),
            shown(self.median_offset, "+.1f"),
            *shares,
        ]


@dataclass(frozen=True)
class BoundaryErrors:
    # Those of phones have classes, not phones, before and after them.
    boundaries: Sequence[Boundary]
    n_placed: Mapping[str, int]  # by unit: the boundaries that the references have
    missing: Sequence[str]  # references that have no aligned file

    def errors(self, unit: str) -> list[float]:
        return [each.error for each in self.boundaries if each.unit == unit]

    def by_speaker(self, unit: str) -> dict[str, Errors]:
        return _grouped((each.speaker, each.error) for each in self.boundaries if each.unit == unit)

    def by_kind(self, unit: str) -> dict[str, Errors]:
        own = [each for each in self.boundaries if each.unit == unit]
        return _grouped(
            (" to ".join(filter(None, (each.before, each.after))), each.error) for each in own
        )

    def summary(self) -> str:
        heads = ["count", "mean ms", "offset", *(f"% in {limit}" for limit in TOLERANCES)]
        blocks = []
        totals = []
        for unit, n_placed in self.n_placed.items():
            total = Errors.of(self.errors(unit))
            if not total.count:
                continue
            speakers = {**self.by_speaker(unit), "(all)": total}
            kinds = {
                kind: each
                for kind, each in self.by_kind(unit).items()
                if each.count >= _FEWEST_SHOWN
            }
            for title, rows in ((f"{unit}, by speaker", speakers), (f"{unit}, by kind", kinds)):
                if rows:
                    blocks.append(
                        columns(
                            [
                                [title, *heads],
                                *([name, *each.cells()] for name, each in rows.items()),
                            ]
                        )
                    )
            scored = f"{total.count} of {n_placed} boundaries"
            totals.append(f"{unit.capitalize()}: mean error {total.mean:.1f} ms, on {scored}.")
        totals.append(f"Files missing: {len(self.missing)}.")
        return "\n\n".join([*blocks, "\n".join(totals)])

    def write_json(self, path: Path) -> None:
        result: dict[str, object] = {"version": VERSION, "missing": self.missing}
        for unit, n_placed in self.n_placed.items():
            result[unit] = {
                **asdict(Errors.of(self.errors(unit))),
                "in_reference": n_placed,
                "speakers": {name: asdict(each) for name, each in self.by_speaker(unit).items()},
                "kinds": {name: asdict(each) for name, each in self.by_kind(unit).items()},
            }
        write_text(path, json.dumps(result, indent=1) + "\n")

    def write_csv(self, path: Path) -> None:
        rows = []
        for unit in self.n_placed:
            groups = [(name, "", each) for name, each in self.by_speaker(unit).items()]
            groups += [("", name, each) for name, each in self.by_kind(unit).items()]
            for speaker, kind, each in [*groups, ("", "", Errors.of(self.errors(unit)))]:
                row = {"unit": unit, "speaker": speaker, "kind": kind, **asdict(each)}
                del row["within"]
                rows.append(
                    row | {f"within_{limit}": each.within.get(limit) for limit in TOLERANCES}
                )
        write_csv(path, rows)


def _grouped(errors: Iterable[tuple[str, float]]) -> dict[str, Errors]:
    groups: dict[str, list[float]] = {}
    for name, error in errors:
        groups.setdefault(name, []).append(error)
    return {name: Errors.of(groups[name]) for name in sorted(groups)}


def compare_boundaries(reference: Path, aligned: Path) -> BoundaryErrors:
    """Both have TextGrids at any depth.

    A speaker is a reference's folder, or the start of a tier's name.
    """
    references = find_textgrids(
        reference, "Give --reference a folder of TextGrids, with tiers of words and phones."
    )
    rivals = _by_name(references)
    namesakes = _by_name(find_textgrids(aligned, "Align with --textgrids."))

    boundaries: list[Boundary] = []
    n_placed = {"words": 0, "phones": 0}
    missing = []
    unlike = []
    for path in references:
        partner = _partner(path, namesakes.get(_key(path)[-1], []), rivals[_key(path)[-1]])
        if partner is None:
            missing.append(str(path.relative_to(reference)))
            continue
        true = _tiers(path)
        found = _tiers(partner)
        for speaker, tiers in true.items():
            if len(true) == len(found) == 1:
                others = next(iter(found.values()))
            else:
                others = found.get(speaker, {})
            name = speaker or path.resolve().parent.name
            for unit, intervals in tiers.items():
                if unit not in others:
                    _log.warning(
                        "%s has no tier of %s for %s, so they are not scored.", partner, unit, name
                    )
                compare = _word_boundaries if unit == "words" else _phone_boundaries
                own, n_own = compare(intervals, others.get(unit, ()), name)
                boundaries += own
                n_placed[unit] += n_own
                if unit == "words" and unit in others and 2 * len(own) < n_own:
                    unlike.append(path)

    if len(missing) == len(references):
        raise InputError(
            aligned, f"has no TextGrid with a reference's name, such as {references[0].name}."
        )
    if not boundaries:
        raise InputError(
            aligned,
            "has no word or phone in common with the references.",
            "Are they of this speech?",
        )
    if missing:
        _log.warning(
            "%d references have no TextGrid in %s; the first is %s.",
            len(missing),
            aligned,
            missing[0],
        )
    if unlike:
        _log.warning(
            "%d references have mostly other words than their aligned files, and may be of other "
            "speech; the first is %s.",
            *(len(set(unlike)), unlike[0]),
        )
    return BoundaryErrors(_with_classes(boundaries), n_placed, missing)


def _key(path: Path) -> list[str]:
    return [unicodedata.normalize("NFC", part) for part in path.with_suffix("").parts]


def _by_name(paths: Iterable[Path]) -> dict[str, list[Path]]:
    groups: dict[str, list[Path]] = {}
    for path in paths:
        groups.setdefault(_key(path)[-1], []).append(path)
    return groups


def _shared_depth(one: Path, other: Path) -> int:
    """How many parts the two paths have in common at their ends."""
    same = [a == b for a, b in zip(_key(one)[::-1], _key(other)[::-1], strict=False)]
    return [*same, False].index(False)


def _partner(path: Path, namesakes: Sequence[Path], rivals: Sequence[Path]) -> Path | None:
    """Of the aligned files with a reference's name, the one in the same folders, unless
    it is another's.
    """
    if not namesakes:
        return None
    depths = [_shared_depth(path, each) for each in namesakes]
    best = namesakes[depths.index(max(depths))]
    if any(_shared_depth(other, best) > max(depths) for other in rivals):
        return None
    if depths.count(max(depths)) > 1:
        cure = "Name the output of one alignment, with the references' folders."
        raise InputError(
            path,
            f"could be the reference of {depths.count(max(depths))} files, such as {best}.",
            cure,
        )
    return best


def _tiers(path: Path) -> _Tiers:
    tiers: _Tiers = {}
    for tier in read_textgrid(path):
        speaker, _, last = tier.name.strip().rpartition(" ")
        if unit := _UNITS.get(last.lower()):
            own = tiers.setdefault(speaker.rstrip(" -"), {})
            if unit in own:
                _log.warning("%s has a second tier %r, which is not scored.", path, tier.name)
            own.setdefault(unit, [_composed(each) for each in tier.intervals])
    if not tiers:
        raise InputError(
            path, "has no tier of words or phones.", "Their names must end in `words` and `phones`."
        )
    return tiers


def _composed(interval: Interval) -> Interval:
    return interval._replace(text=unicodedata.normalize("NFC", interval.text.strip()))


def _word_boundaries(
    true: Sequence[Interval], found: Sequence[Interval], speaker: str
) -> tuple[list[Boundary], int]:
    """The start and the end of each paired word, and how many the reference has."""
    true = [word for word in true if word.text]
    found = [word for word in found if word.text]
    boundaries = []
    for i, j in paired(
        [word.text.lower() for word in true], [word.text.lower() for word in found]
    ).items():
        boundaries.append(
            Boundary("words", speaker, "start", "", 1000 * (found[j].start - true[i].start))
        )
        boundaries.append(
            Boundary("words", speaker, "end", "", 1000 * (found[j].end - true[i].end))
        )
    return boundaries, 2 * len(true)


def _phone_boundaries(
    true: Sequence[Interval], found: Sequence[Interval], speaker: str
) -> tuple[list[Boundary], int]:
    """Those whose phones on both sides are paired, and how many the reference has."""
    true = with_pauses_joined(true)
    found = with_pauses_joined(found)
    pairs = paired(
        [plain_phone(phone.text) for phone in true], [plain_phone(phone.text) for phone in found]
    )
    boundaries = []
    for i, j in pairs.items():
        if pairs.get(i + 1) == j + 1:
            error = 1000 * (found[j].end - true[i].end)
            boundaries.append(Boundary("phones", speaker, true[i].text, true[i + 1].text, error))
    return boundaries, max(len(true) - 1, 0)


def _with_classes(boundaries: Sequence[Boundary]) -> list[Boundary]:
    labels = {
        label for each in boundaries if each.unit == "phones" for label in (each.before, each.after)
    }
    known = edge_classes({without_position(label) for label in labels if plain_phone(label)})
    classes = dict.fromkeys(labels, (PAUSE, PAUSE))
    for label in filter(plain_phone, labels):
        classes[label] = known.get(without_position(label), (OTHER, OTHER))

    def classed(each: Boundary) -> Boundary:
        if each.unit == "words":
            return each
        return each._replace(before=classes[each.before][1], after=classes[each.after][0])

    return [classed(each) for each in boundaries]
