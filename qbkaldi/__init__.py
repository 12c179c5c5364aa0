"""Speaker adaptation of GMM-HMM acoustic models.

The names in `__all__` are the whole public API (docs/python.md), with `qbkaldi.testing`. The rest
is private. They are imported on first use, so that `qbkaldi --help` does not wait for NumPy.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qbkaldi.formats.base import SystemFormat
    from qbkaldi.methods.base import Context, Method, Pass, Speech
    from qbkaldi.methods.evidence import Evidence, EvidenceMethod
    from qbkaldi.model.acoustic import AcousticModel
    from qbkaldi.model.adaptation import Adaptation
    from qbkaldi.model.corpus import Utterance
    from qbkaldi.model.errors import InputError, UnusableUtterance, UsageError
    from qbkaldi.model.hmms import HmmSet, HmmState
    from qbkaldi.model.lexicon import Lexicon, PhoneSet
    from qbkaldi.model.mixtures import Mixtures
    from qbkaldi.model.settings import setting
    from qbkaldi.model.system import System
    from qbkaldi.model.transforms import Transform
    from qbkaldi.stages.adaptation.stage import adapt
    from qbkaldi.stages.adapter import Adapter
    from qbkaldi.stages.alignment.stage import align
    from qbkaldi.stages.cohort.stage import make_cohort
    from qbkaldi.stages.cuts import adapt_cuts
    from qbkaldi.stages.decode import decode
    from qbkaldi.stages.evaluation.stage import evaluate
    from qbkaldi.stages.live.recogniser import Recogniser
    from qbkaldi.stages.selection.selector import Selector, Sentence
    from qbkaldi.stages.selection.stage import select

__all__ = [
    "AcousticModel",
    "Adaptation",
    "Adapter",
    "Context",
    "Evidence",
    "EvidenceMethod",
    "HmmSet",
    "HmmState",
    "InputError",
    "Lexicon",
    "Method",
    "Mixtures",
    "Pass",
    "PhoneSet",
    "Recogniser",
    "Selector",
    "Sentence",
    "Speech",
    "System",
    "SystemFormat",
    "Transform",
    "UnusableUtterance",
    "UsageError",
    "Utterance",
    "adapt",
    "adapt_cuts",
    "align",
    "decode",
    "evaluate",
    "make_cohort",
    "select",
    "setting",
]
_HOMES = {
    "formats.base": ("SystemFormat",),
    "methods.base": ("Context", "Method", "Pass", "Speech"),
    "methods.evidence": ("Evidence", "EvidenceMethod"),
    "model.acoustic": ("AcousticModel",),
    "model.adaptation": ("Adaptation",),
    "model.corpus": ("Utterance",),
    "model.errors": ("InputError", "UnusableUtterance", "UsageError"),
    "model.hmms": ("HmmSet", "HmmState"),
    "model.lexicon": ("Lexicon", "PhoneSet"),
    "model.mixtures": ("Mixtures",),
    "model.settings": ("setting",),
    "model.system": ("System",),
    "model.transforms": ("Transform",),
    "stages.adaptation.stage": ("adapt",),
    "stages.adapter": ("Adapter",),
    "stages.alignment.stage": ("align",),
    "stages.cohort.stage": ("make_cohort",),
    "stages.cuts": ("adapt_cuts",),
    "stages.decode": ("decode",),
    "stages.evaluation.stage": ("evaluate",),
    "stages.live.recogniser": ("Recogniser",),
    "stages.selection.selector": ("Selector", "Sentence"),
    "stages.selection.stage": ("select",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
