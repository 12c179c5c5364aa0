"""From the phones that a dictionary writes to those that a model has."""

import logging
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from qbkaldi.formats.htk.names import split_context
from qbkaldi.model.errors import InputError
from qbkaldi.model.lexicon import (
    PAUSE_NAMES,
    PhoneSet,
    Pronunciation,
    with_positions,
    without_position,
)

_STRESS = re.compile(r"[ˈˌ]|(?<=[^\W\d_])[0-9]$")
_log = logging.getLogger(__name__)


def centre_of(name: str, known: Collection[str]) -> str:
    """The phone of a model's name, which may hold contexts."""
    if name in known:
        return name
    return split_context(name)[1]


def usable_entries(entries: Sequence[Pronunciation], known: Iterable[str]) -> list[Pronunciation]:
    """The entries in the spelling of the `known` phones.

    Those with a phone that has no match are announced.
    """
    if not entries:
        return []
    names = set(known)
    written = {phone for entry in entries for phone in entry.phones}
    if written <= names:
        return list(entries)

    answers = _answers(written, names)
    spelling = {phone: found[0] for phone, found in answers.items() if len(found) == 1}
    usable = []
    foreign = []
    for entry in entries:
        try:
            usable.append(entry._replace(phones=tuple([spelling[phone] for phone in entry.phones])))
        except KeyError:
            foreign.append(entry)

    if foreign:
        _announce_foreign(foreign, len(usable), answers)
    _announce_respelt(spelling, entries[0].where.rpartition(", line")[0])
    return usable


def _answers(written: set[str], names: set[str]) -> dict[str, list[str]]:
    """The model's phones that each written one could be, by the first rule that finds any."""
    # A dictionary that has both `s` and `S` means two phones by them.
    by_case: dict[str, list[str]] = {}
    for name in sorted(names - written):
        by_case.setdefault(_folded(name), []).append(name)
    by_stem: dict[str, list[str]] = {}
    for name in sorted(names):
        by_stem.setdefault(_folded(_STRESS.sub("", name)), []).append(name)

    answers = {}
    for phone in written:
        centre = centre_of(phone, names)
        plain = without_position(centre)
        stem = _STRESS.sub("", plain)
        if exact := [name for name in (centre, plain, stem) if name in names]:
            answers[phone] = exact[:1]
        else:
            same_stem = [
                name
                for name in by_stem.get(_folded(stem), [])
                if stem != plain or name not in written
            ]
            answers[phone] = by_case.get(_folded(plain)) or same_stem
    return answers


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _announce_foreign(
    foreign: Sequence[Pronunciation], n_usable: int, answers: dict[str, list[str]]
) -> None:
    lacking = sorted(phone for phone, found in answers.items() if len(found) != 1)
    listed = " ".join(lacking[:10])[:200]
    problem = f"{len(foreign)} pronunciations have phones that the model lacks ({listed})"
    if len(foreign) <= n_usable:
        _log.warning(
            "%s: %s, and are left out; the first is %r.", foreign[0].where, problem, foreign[0].word
        )
        return
    cure = "Use the dictionary that goes with the model, or map its phones with --phone-map."
    if unclear := [phone for phone in lacking if answers[phone]]:
        cure = f"{unclear[0]} could be any of the model's {', '.join(answers[unclear[0]])}. {cure}"
    raise InputError(foreign[0].where, f"{problem}; only {n_usable} do not.", cure)


def _announce_respelt(spelling: dict[str, str], where: str) -> None:
    respelt = [
        f"{phone} is {name}"
        for phone, name in sorted(spelling.items())
        if name not in (phone, without_position(phone), split_context(phone)[1])
    ]
    if respelt:
        text = (
            "%s: %d phones are matched to the model's by letter case or without stress marks: %s."
        )
        _log.info(text, where, len(respelt), ", ".join(respelt[:3]))


def marked_entries(entries: Sequence[Pronunciation], phones: PhoneSet) -> list[Pronunciation]:
    """The usable entries, with Kaldi's word-position marks where `phones` have them and the entry
    has none.
    """
    bases = {name[:-2] for name in phones.ids if name.endswith("_S")}
    usable = usable_entries(entries, phones.ids.keys() | bases)
    if not bases:
        return usable
    with_marks = {name for name in phones.ids if without_position(name) != name}

    def marked(entry: Pronunciation) -> Pronunciation:
        if not with_marks.isdisjoint(entry.phones):
            return entry
        pairs = zip(entry.phones, with_positions(entry.phones), strict=False)
        return entry._replace(
            phones=tuple([new if new in with_marks else old for old, new in pairs])
        )

    return usable_entries([marked(entry) for entry in usable], phones.ids)


_NOISE_NAMES = ("spn", "gar", "garbage", "unk", "<unk>", "nsn", "ns", "noise", "lau", "brh")


def with_silences(phones: PhoneSet) -> PhoneSet:
    """For a model that does not say which phones are silence.

    They are known by their names, or because Kaldi leaves only them without a position mark.
    """
    if phones.silence:
        return phones
    bare = {name for name in phones.ids if f"{name}_S" in phones.ids}
    silence = set()
    for phone, name in phones.names.items():
        base = without_position(name)
        if base in bare or base.lower() in (*PAUSE_NAMES, "spn", "nsn"):
            silence.add(phone)
    return replace(phones, silence=frozenset(silence))


def pause_of(phones: PhoneSet) -> int | None:
    """The phone that may stand between words and at both ends: the silence called `sil`, or else
    the first.
    """
    return min(
        phones.silence,
        key=lambda phone: (phones.names[phone].lower() != "sil", phone),
        default=None,
    )


def noise_of(phones: PhoneSet) -> str | None:
    """The name of the phone that stands for unknown words: a model of noise, or else the pause."""
    bases = {without_position(name) for name in phones.ids}
    silent = {without_position(phones.names[phone]) for phone in phones.silence}
    for wanted in _NOISE_NAMES:
        for name in sorted(bases):
            if name == wanted or (name.lower() == wanted and name in silent):
                return name
    pause = pause_of(phones)
    return phones.names[pause] if pause else None
