"""Phone maps: a line for each of a dictionary's phones, with that phone and then the model's phones
for it.
"""

import unicodedata
from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path

from qbkaldi.formats.disk.files import read_lines
from qbkaldi.model.errors import InputError

NOTHING = "<eps>"
"""In the place of the model's phones: for a mark that is no sound, such as a tone."""

_FORM = (
    "Each line is one of the dictionary's phones, and then the model's phones for it, "
    f"or {NOTHING} for none."
)


def read_phone_map(
    path: Path, wanted: Collection[str], offered: Collection[str]
) -> dict[str, tuple[str, ...]]:
    """The lines for the `wanted` phones, in their spelling and in that of the model's,
    which are `offered`.
    """
    targets_by_form = {_composed(name): name for name in offered}
    lines: dict[str, tuple[str, ...]] = {}
    for number, line in read_lines(path):
        name, *targets = _composed(line).split() or ["#"]
        if name.startswith("#") and name not in wanted:
            continue
        where = f"{path}, line {number}"
        if "#" in targets and "#" not in offered:
            del targets[targets.index("#") :]
        if not targets:
            raise InputError(where, f"{name[:60]!r} is mapped to nothing.", _FORM)
        spelt = tuple(
            _spelt(target, targets_by_form, where) for target in targets if target != NOTHING
        )
        if lines.setdefault(name, spelt) != spelt:
            raise InputError(
                where,
                f"{name[:60]!r} has another line before, with other phones.",
                "Keep one of them.",
            )
    if not lines:
        raise InputError(path, "maps no phone.", _FORM)
    return {name: lines[_composed(name)] for name in wanted if _composed(name) in lines}


def _composed(text: str) -> str:
    return unicodedata.normalize("NFC", text)


def _spelt(target: str, offered: Mapping[str, str], where: str) -> str:
    if target in offered:
        return offered[target]
    near = [name for name in offered if name.casefold() == target.casefold()] or get_close_matches(
        target, offered
    )
    if near:
        cure = f"Did you mean {' or '.join(near)}?"
    else:
        cure = f"Its phones are {' '.join(sorted(offered))[:600]}."
    raise InputError(
        where,
        f"the model has no phone {target[:60]!r}.",
        f"{cure} The dictionary's phone comes first.",
    )


def phone_map_text(phone_map: Mapping[str, Sequence[str]]) -> str:
    return "".join(
        f"{name}\t{' '.join(phone_map[name]) or NOTHING}\n" for name in sorted(phone_map)
    )
