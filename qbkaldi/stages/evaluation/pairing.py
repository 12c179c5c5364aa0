"""Pairing the intervals of two tiers by their labels alone, so that no time can flatter
the result.
"""

import re
from collections.abc import Sequence

import numpy as np

from qbkaldi.formats.marks.textgrid import Interval

_PAUSES = ("sil", "sp")
# A dictionary and a phonetician often choose different phones of one of these for the same sound.
_FAMILIES = (
    "aa ae ah ao aw ay eh er ey ih iy ow oy uh uw",
    "p t k b d g dx",
    "f th s sh hh ch v dh z zh jh",
    "m n ng",
    "w y l r",
)
_FAMILY_OF = {phone: family for family in _FAMILIES for phone in family.split()}


def plain_phone(label: str) -> str:
    """In small letters, without marks of stress and word position. A pause is blank."""
    plain = re.sub(r"(?<=[a-z])[0-9]?(_[bies])?$", "", label.strip().lower())
    return "" if plain in _PAUSES else plain


def with_pauses_joined(phones: Sequence[Interval]) -> list[Interval]:
    joined: list[Interval] = []
    for phone in phones:
        if joined and not plain_phone(phone.text) and not plain_phone(joined[-1].text):
            joined[-1] = joined[-1]._replace(end=phone.end)
        else:
            joined.append(phone)
    return joined


def paired(reference: Sequence[str], aligned: Sequence[str]) -> dict[int, int]:
    """From places in `reference` to places in `aligned`, with the fewest edits.

    Only kindred labels may differ.
    """
    names = [*reference, *aligned]
    labels = np.unique(names, return_inverse=True)[1]
    families = np.unique([_FAMILY_OF.get(name, name) for name in names], return_inverse=True)[1]
    n = len(reference)
    places = np.arange(len(aligned) + 1)
    edits = places
    # For each reference label, as bits: where it is best paired, and where best left out.
    moves = []
    for label, family in zip(labels[:n], families[:n], strict=True):
        price = np.where(families[n:] == family, labels[n:] != label, len(names))
        pairing = edits[:-1] + price
        leaving = edits + 1
        edits = np.concatenate([leaving[:1], np.minimum(pairing, leaving[1:])])
        edits = np.minimum.accumulate(edits - places) + places
        moves.append(
            np.packbits([edits[1:] == pairing, edits[1:] == leaving[1:]], axis=1, bitorder="little")
        )

    pairs = {}
    i = n - 1
    j = len(aligned) - 1
    while i >= 0 and j >= 0:
        is_paired, is_left_out = moves[i][:, j // 8] >> (j % 8) & 1
        if is_paired:
            pairs[i] = j
        if is_paired or not is_left_out:
            j -= 1
        if is_paired or is_left_out:
            i -= 1
    return dict(sorted(pairs.items()))
