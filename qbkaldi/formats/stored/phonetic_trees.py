"""Phonetic trees: short files of `class: phones or classes` lines (docs/cohort.md)."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qbkaldi.formats.describe import Facts
from qbkaldi.formats.disk.files import read_lines
from qbkaldi.model.cohort import PhoneticTree
from qbkaldi.model.errors import InputError
from qbkaldi.model.lexicon import PhoneSet, base_phone, without_position
from qbkaldi.model.regression import RegressionTree

_SHIPPED = Path(__file__).resolve().parents[2] / "phonetic_trees"
_NON_SPEECH = "non-speech"
_ROOT = ""  # no class can have this name
_FORM = "Write lines such as `vowels: a e i o u` and `speech: vowels consonants`."


@dataclass(frozen=True)
class _Outline:
    """A tree as its file has it, before any model's phones are put in."""

    parents: Mapping[str, str]  # by class
    classes: Mapping[str, str]  # by phone

    def class_of(self, name: str) -> str | None:
        plain = _composed(base_phone(name))
        spellings = (
            _composed(name),
            _composed(without_position(name)),
            plain,
            plain.upper(),
            plain.lower(),
        )
        return next(
            (self.classes[spelling] for spelling in spellings if spelling in self.classes), None
        )

    def class_by_first_letter(self, name: str) -> str | None:
        """Diacritics do not count, and every letter must be known."""
        if listed := self.class_of(name):
            return listed
        parts = unicodedata.normalize("NFD", base_phone(name))
        letters = [part for part in parts if unicodedata.category(part) not in ("Lm", "Mn", "Sk")]
        if letters and all(letter in self.classes for letter in letters):
            return self.classes[letters[0]]
        return None


def read_phonetic_tree(path: Path, phones: PhoneSet) -> PhoneticTree:
    """Silence and noise that the file does not list go to the class `non-speech`."""
    outline = _read_outline(path)
    classes = _classes(phones, outline.class_of)
    if missing := sorted(
        {base_phone(name) for phone, name in phones.names.items() if phone not in classes}
    ):
        shown = " ".join(missing[:20])
        if len(missing) > 20:
            shown += " ..."
        cure = "Add them, or leave out --tree to have the classes chosen for you."
        raise InputError(path, f"gives no class to these phones of the model: {shown}", cure)
    return _tree(outline, classes, f"the tree {path.name}")


def shipped_phonetic_tree(phones: PhoneSet) -> PhoneticTree | None:
    """The first of our trees that knows all the phones of speech."""
    is_ascii = all(name.isascii() for name in phones.names.values())
    candidates = ("arpabet", "timit", "romaji") if is_ascii else ("ipa",)
    for name in candidates:
        outline = _read_outline(_SHIPPED / f"{name}.tree")
        classes = _classes(phones, outline.class_of if is_ascii else outline.class_by_first_letter)
        if phones.names and classes.keys() >= phones.names.keys():
            return _tree(
                outline,
                classes | dict.fromkeys(phones.silence, _NON_SPEECH),
                f"the tree {name}.tree",
            )
    return None


def describe_phonetic_tree(path: Path) -> Facts:
    outline = _read_outline(path)
    return [
        ("kind", "phonetic tree"),
        ("classes", " ".join(outline.parents)),
        ("phones", str(len(outline.classes))),
    ]


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)


def _classes(phones: PhoneSet, class_of: Callable[[str], str | None]) -> dict[int, str]:
    classes = dict.fromkeys(phones.silence, _NON_SPEECH)
    for phone, name in phones.names.items():
        if found := class_of(name):
            classes[phone] = found
    return classes


def _read_outline(path: Path) -> _Outline:
    rows = []
    for number, line in read_lines(path):
        if line := _composed(re.sub(r"(^|\s)#.*", "", line)):
            name, colon, rest = line.partition(":")
            if not colon or len(name.split()) != 1:
                raise InputError(
                    f"{path}, line {number}",
                    "does not start with a class's name and a colon.",
                    _FORM,
                )
            rows.append((f"{path}, line {number}", name.strip(), rest.split()))
    if not rows:
        raise InputError(path, "names no class.", _FORM)

    parents = {name: _ROOT for _, name, _ in rows}
    classes: dict[str, str] = {}
    for where, name, members in rows:
        for member in members:
            # `sil: sil` names a phone
            owners = parents if member in parents and member != name else classes
            if owners.get(member, _ROOT) not in (_ROOT, name):
                raise InputError(
                    where, f"{member} is in the class {owners[member]} already.", "List it once."
                )
            if owners is parents and member in _line_up(parents, name):
                raise InputError(
                    where, f"the class {member} would lie inside itself.", "Take it off this line."
                )
            owners[member] = name
    return _Outline(parents, classes)


def _line_up(parents: Mapping[str, str], name: str) -> list[str]:
    """A class and those above it, the root last."""
    line = [name]
    while line[-1] != _ROOT:
        line.append(parents.get(line[-1], _ROOT))
    return line


def _tree(outline: _Outline, classes: Mapping[int, str], origin: str) -> PhoneticTree:
    """A class's own phones make a leaf.

    A class is an inner node only where it joins several that the model uses.
    """
    used = list(dict.fromkeys(classes[phone] for phone in sorted(classes)))
    under: dict[str, list[int]] = {}
    for leaf, name in enumerate(used):
        for above in _line_up(outline.parents, name):
            under.setdefault(above, []).append(leaf)

    names = list(used)
    parents = list(range(len(used)))
    tops = list(range(len(used)))
    for name in sorted(under, key=lambda name: -len(_line_up(outline.parents, name))):
        children = {tops[leaf] for leaf in under[name]}
        if len(children) < 2:
            continue
        node = len(names)
        for child in children:
            parents[child] = node
        parents.append(node)
        tops = [node if top in children else top for top in tops]
        if name in names:
            names[names.index(name)] = f"{name} (own phones)"
        names.append(name or "all")

    leaves = np.zeros(max(classes) + 1, np.int32)
    leaves[list(classes)] = [used.index(name) for name in classes.values()]
    return PhoneticTree(
        tuple(names), RegressionTree(np.array(parents, np.int32), len(used), leaves), origin
    )
