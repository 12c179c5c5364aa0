"""An HMnet under the phones of a Kaldi lang folder, so that Kaldi's graphs for it can serve."""

from pathlib import Path

import numpy as np

from qbkaldi.formats.kaldi.lang import read_lang
from qbkaldi.model.allophones import check_phone_count
from qbkaldi.model.errors import InputError
from qbkaldi.model.lexicon import Lexicon, PhoneSet, without_position


def from_lang(lang: Path, own: PhoneSet) -> tuple[PhoneSet, dict[int, int], Lexicon]:
    """The folder's phones, the network's phone behind each, and the lexicon.

    `AH_B` is modelled by `AH` if the network has no `AH_B`. The network's other phones follow the
    folder's.
    """
    phones, lexicon = read_lang(lang)
    origins = {}
    for phone, name in phones.names.items():
        if origin := own.ids.get(name) or own.ids.get(without_position(name)):
            origins[phone] = origin

    used = set(np.unique(lexicon.graph.inputs).tolist())
    if lacking := sorted(used - {0, *origins}):
        plain_names = dict.fromkeys(without_position(phones.names[phone]) for phone in lacking)
        listed = ", ".join(list(plain_names)[:8])
        cure = "Use a lang folder with the network's phones."
        raise InputError(lang / "L.fst", f"uses phones that the network lacks: {listed}.", cure)

    others = sorted(own.names.keys() - set(origins.values()))
    origins.update(enumerate(others, max(phones.names, default=0) + 1))
    check_phone_count(max(origins), str(lang))

    names = {phone: phones.names.get(phone, own.names[origin]) for phone, origin in origins.items()}
    silence = frozenset(
        phone for phone in origins if phone in phones.silence or origins[phone] in own.silence
    )
    return PhoneSet(names, silence), origins, lexicon
