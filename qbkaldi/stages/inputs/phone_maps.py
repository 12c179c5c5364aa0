"""`--phone-map`: a system for the dictionary's own phones, borrowed from a model of other ones."""

import logging
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from qbkaldi.formats.disk.files import read_text, write_text
from qbkaldi.formats.disk.inputs import allow_replacing
from qbkaldi.formats.lexicon.fitting import read_entries, with_entries
from qbkaldi.formats.lexicon.phone_maps import phone_map_text, read_phone_map
from qbkaldi.formats.lexicon.phones import noise_of, pause_of, with_silences
from qbkaldi.methods.phonetics.nearest import nearest_phones
from qbkaldi.methods.phonetics.notations import NOTATIONS, notation_of
from qbkaldi.model.borrowing import PhoneMap, borrowed_system
from qbkaldi.model.errors import InputError
from qbkaldi.model.lexicon import PAUSE_NAMES, Pronunciation, without_position
from qbkaldi.model.system import System

AUTO = "auto"
FILE = "phones.map"
_NOISE_NAMES = ("spn", "nsn")
_log = logging.getLogger(__name__)


def with_phone_map(system: System, lang: Path, choice: str) -> System:
    """`system` has no lexicon yet. `choice` is a file, or `auto`."""
    system = _with_silences(system)
    entries = read_entries(lang)
    counts = Counter(phone for entry in entries for phone in entry.phones)
    silences = _silences(counts, system)
    sounds = sorted(counts.keys() - silences.keys())
    if choice == AUTO:
        phone_map = silences | _automatic(sounds, system, lang)
    else:
        phone_map = silences | _from_file(Path(choice), sounds, system)
        _refuse_unmapped([name for name in sounds if name not in phone_map], entries, choice)

    borrowed = borrowed_system(system, phone_map, counts)
    respelt = {
        name: targets for name, targets in phone_map.items() if name in silences or not targets
    }
    return with_entries(borrowed, [_respelt(entry, respelt) for entry in entries])


def write_phone_map(system: System, choice: str, folder: Path) -> None:
    """The user's own file is copied, with its comments."""
    assert system.lender is not None
    text = phone_map_text(system.lender.phone_map) if choice == AUTO else read_text(Path(choice))
    write_text(folder / FILE, text)


def _with_silences(system: System) -> System:
    """The phone of unknown words counts as one, so that the borrower keeps it."""
    phones = with_silences(system.phones)
    noise = system.word_rules.noise if system.word_rules else noise_of(phones)
    noises = {phone for phone, name in phones.names.items() if without_position(name) == noise}
    return replace(system, phones=replace(phones, silence=phones.silence | noises))


def _respelt(entry: Pronunciation, spellings: PhoneMap) -> Pronunciation:
    if spellings.keys().isdisjoint(entry.phones):
        return entry
    return entry._replace(
        phones=tuple(name for phone in entry.phones for name in spellings.get(phone, (phone,)))
    )


def _silences(names: Collection[str], system: System) -> dict[str, tuple[str, ...]]:
    """The dictionary's phones for pauses and noises, which stay the model's own."""
    phones = system.phones
    own = {without_position(phones.names[phone]) for phone in phones.silence}
    silences: dict[str, tuple[str, ...]] = {}
    for name in names:
        target = None
        if name in own:
            target = name
        elif name.lower() in PAUSE_NAMES:
            target = phones.names.get(pause_of(phones) or 0)
        elif name.lower() in _NOISE_NAMES:
            target = noise_of(phones)
        if target:
            silences[name] = (target,)
    return silences


def _from_file(path: Path, names: Collection[str], system: System) -> dict[str, tuple[str, ...]]:
    """A phone without a line stands for itself, if the model has it."""
    if not path.is_file():
        raise InputError(path, "is not a file.", f"--phone-map takes a file or the word {AUTO}.")
    allow_replacing(path)  # it may be an earlier output's, and the new one gets a copy
    offered = {without_position(name) for name in system.phones.ids}
    phone_map: dict[str, tuple[str, ...]] = {name: (name,) for name in names if name in offered}
    lines = read_phone_map(path, {*names, *map(_unstressed, names)}, offered)
    for name in names:
        if name in lines or _unstressed(name) in lines:
            phone_map[name] = lines.get(name, lines.get(_unstressed(name), ()))
    return phone_map


def _unstressed(name: str) -> str:
    return name.rstrip("0123456789") or name


def _refuse_unmapped(lacking: Sequence[str], entries: Sequence[Pronunciation], path: str) -> None:
    if lacking:
        first = next(entry for entry in entries if lacking[0] in entry.phones)
        problem = (
            f"has no line for {len(lacking)} of the dictionary's phones: {' '.join(lacking)[:300]}."
        )
        cure = (
            f"The first is in {first.word!r} ({first.where}). "
            f"Add the lines, or start from --phone-map {AUTO}."
        )
        raise InputError(path, problem, cure)


def _automatic(names: Sequence[str], system: System, lang: Path) -> dict[str, tuple[str, ...]]:
    """A phone whose name cannot be read is announced, and mapped to the model's noise."""
    spoken = _spoken_phones(system)
    theirs = notation_of(spoken)
    offered = {
        name: reading for name in spoken if (reading := NOTATIONS[theirs](name)) and reading.sounds
    }
    _refuse_unreadable([name for name in spoken if name not in offered], len(spoken), system.source)

    ours = notation_of(names)
    wanted = {name: reading for name in names if (reading := NOTATIONS[ours](name))}
    unreadable = [name for name in names if name not in wanted]
    noise = noise_of(system.phones)
    _refuse_unreadable(unreadable, len(names) if noise else 0, str(lang))
    _log.info("The dictionary's phones are read as %s, and the model's as %s.", ours, theirs)
    if unreadable:
        text = (
            "%s: %d phones cannot be read as %s, and are mapped to %s: %s. "
            "Mend their lines in the output's %s."
        )
        _log.warning(text, lang, len(unreadable), ours, noise, " ".join(unreadable)[:300], FILE)

    phone_map: dict[str, tuple[str, ...]] = dict.fromkeys(unreadable, (noise or "",))
    for name, reading in wanted.items():
        is_the_models = ours == theirs and name in offered
        phone_map[name] = (name,) if is_the_models else tuple(nearest_phones(reading, offered))
    return phone_map


def _refuse_unreadable(unreadable: Sequence[str], n_phones: int, where: str) -> None:
    if 2 * len(unreadable) > n_phones:
        problem = (
            f"its phones are not in the IPA, ARPAbet or X-SAMPA: {' '.join(unreadable)[:300]}."
        )
        cure = (
            "Give --phone-map a file, in which each line is a phone of the dictionary "
            "and the model's for it."
        )
        raise InputError(where, problem, cure)


def _spoken_phones(system: System) -> list[str]:
    """The model's, without position marks. The best trained comes first."""
    hmms = system.model.hmms
    frames = (
        np.ones(system.model.mixtures.n_pdfs) if system.occupancies is None else system.occupancies
    )
    totals: dict[str, float] = {}
    for phone, pdf in sorted(
        set(zip(hmms.state_phones.tolist(), hmms.states[:, 2].tolist(), strict=True))
    ):
        if phone not in system.phones.silence:
            name = without_position(system.phones.names[phone])
            totals[name] = totals.get(name, 0) + frames[pdf]
    return sorted(totals, key=lambda name: -totals[name])
