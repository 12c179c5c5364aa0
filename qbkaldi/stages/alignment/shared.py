"""What a corpus's speakers share.

It is learnt once, before the jobs start, and reaches them in a file.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from qbkaldi.formats.stored.store import read_store, write_store
from qbkaldi.methods.boundaries.adapting import CorpusModel
from qbkaldi.methods.boundaries.conventions import Conventions
from qbkaldi.methods.boundaries.sounds import Sounds
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError
from qbkaldi.model.fit import UtteranceFit
from qbkaldi.model.system import System
from qbkaldi.stages.alignment.placer import Placer, inventory_of

_FILE = ".shared"  # in the work folder only
_KIND = "shared-by-speakers"
_VERSION = 1


@dataclass(frozen=True, eq=False)
class Shared:
    model: CorpusModel | None = None
    # The transforms of speakers who were heard in full.
    matrices: dict[str, Floats] = field(default_factory=dict)
    placer: Placer | None = None
    # Of speakers who were screened in full.
    fits: dict[str, list[UtteranceFit]] = field(default_factory=dict)


def write_shared(work: Path, shared: Shared, stamp: str) -> None:
    placer = shared.placer
    parts = {
        "model": shared.model,
        "sounds": placer and placer.sounds,
        "conventions": placer and placer.conventions,
    }
    arrays = {"matrices": np.array(list(shared.matrices.values()))}
    for prefix, part in parts.items():
        if part:
            arrays |= {f"{prefix}.{name}": array for name, array in vars(part).items()}
    meta = {
        "stamp": stamp,
        "speakers": list(shared.matrices),
        "from_audio": bool(placer and placer.from_audio),
        "fits": {speaker: list(map(vars, fits)) for speaker, fits in shared.fits.items()},
    }
    write_store(work / _FILE, _KIND, _VERSION, meta, arrays)


def has_shared(work: Path, stamp: str) -> bool:
    """Whether a run that was cut short has left it, from the same inputs."""
    try:
        return bool(read_store(work / _FILE, _KIND, _VERSION).meta["stamp"] == stamp)
    except InputError:
        return False


def read_shared(work: Path, system: System) -> Shared:
    stored = read_store(work / _FILE, _KIND, _VERSION)

    def part(prefix: str, kind: type) -> Any:
        own = [name for name in stored.arrays if name.startswith(prefix)]
        if own:
            return kind(**{name.removeprefix(prefix): stored.arrays[name] for name in own})
        return None

    placer = None
    if sounds := part("sounds.", Sounds):
        placer = Placer(
            inventory_of(system),
            stored.meta["from_audio"],
            sounds,
            part("conventions.", Conventions),
        )
    matrices = dict(zip(stored.meta["speakers"], stored.arrays["matrices"], strict=True))
    fits = {}
    for speaker, rows in stored.meta["fits"].items():
        fits[speaker] = [UtteranceFit(**row) for row in rows]
    return Shared(part("model.", CorpusModel), matrices, placer, fits)
