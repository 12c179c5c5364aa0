"""What `qbkaldi info` says of HTK's files."""

import re
from collections.abc import Callable
from pathlib import Path

from qbkaldi.formats.describe import Facts
from qbkaldi.formats.htk.classes import BaseClasses, read_classes
from qbkaldi.formats.htk.config import read_config
from qbkaldi.formats.htk.definitions import read_macros
from qbkaldi.formats.htk.features import TICKS_PER_SECOND, read_features
from qbkaldi.formats.htk.labels import is_state_level, read_mlf
from qbkaldi.formats.htk.lists import read_model_list, read_occupancies
from qbkaldi.formats.htk.prosodylab import SETTINGS, is_zipped_system, read_settings, unpacked
from qbkaldi.formats.htk.scripts import read_script
from qbkaldi.formats.htk.sniff import defines_models, sniff
from qbkaldi.formats.htk.sources import Sources, model_files, read_sources
from qbkaldi.formats.htk.system import HtkFormat
from qbkaldi.formats.htk.transforms import read_transform_set
from qbkaldi.formats.htk.trees import read_trees
from qbkaldi.formats.lexicon.dictionary import read_dictionary
from qbkaldi.formats.speech.audio_folders import AUDIO_SUFFIXES

_Rows = dict[str, object]


def _system(path: Path) -> _Rows:
    if is_zipped_system(path):
        with unpacked(path) as folder:
            return _system(folder)
    if path.is_file() and not defines_models(path):
        macros = ", ".join(f"{count} {kind}" for kind, count in read_macros(path).items())
        return {"kind": "HTK macros", "macros": macros}

    sources = Sources(model_files(path))
    if path.is_dir():
        sources = sources.completed()
    system = read_sources(sources, quiet=path.is_file())
    origin = system.model.metadata["htk"]
    context = system.model.context
    mixtures = system.model.mixtures
    rows: _Rows = {
        "kind": "HTK system" if path.is_dir() else "HTK models",
        "files": ", ".join(file.name for file in sources.models),
        "features": f"{origin.models.kind}, {mixtures.dim} dimensions",
        "phones": len(system.phones.names),
        "models": len(origin.models.models),
        "states": mixtures.n_pdfs,
        "Gaussians": mixtures.n_gaussians,
    }
    if path.is_dir() and (analysis := system.front_end.analysis):
        rows["from audio"] = "; assumed: ".join([analysis.summary, *system.front_end.assumptions])
    if path.is_dir() and context:
        rows["logical models"] = len(origin.aliases)
        if context.width <= 1:
            rows["contexts"] = "none"
        elif getattr(context, "word_internal", False):
            rows["contexts"] = "word-internal"
        else:
            rows["contexts"] = "cross-word"
    return rows


def _features(path: Path) -> _Rows:
    features = read_features(path)
    n_frames, dim = features.frames.shape
    period = f"{1000 * features.period / TICKS_PER_SECOND:g} ms"
    return {
        "kind": "HTK features",
        "parameters": features.kind,
        "frames": n_frames,
        "dimension": dim,
        "period": period,
    }


def _labels(path: Path) -> _Rows:
    entries = read_mlf(path).entries.values()
    if any(map(is_state_level, entries)):
        level = "states"
    else:
        level = "words or models"
    return {
        "kind": "HTK master label file",
        "entries": len(entries),
        "labels": sum(map(len, entries)),
        "of": level,
    }


def _transform(path: Path) -> _Rows:
    found = read_transform_set(path)
    parent = found.parent
    if parent is not None and not isinstance(parent, str):
        parent = parent.kind
    return {
        "kind": f"HTK {found.kind} transform",
        "matrices": len(found.linears),
        "base classes": len(found.choices),
        "parent": parent or "none",
    }


def _classes(path: Path) -> _Rows:
    found = read_classes(path)
    if isinstance(found, BaseClasses):
        return {"kind": "HTK base classes", "classes": len(found.members)}
    return {"kind": "HTK regression tree", "classes": found.n_leaves, "nodes": len(found.parents)}


def _trees(path: Path) -> _Rows:
    found = read_trees(path)
    return {
        "kind": "HTK decision trees",
        "questions": len(found.questions),
        "trees": len(found.trees),
    }


def _list(path: Path) -> _Rows:
    aliases = read_model_list(path)
    return {
        "kind": "HTK model list",
        "logical models": len(aliases),
        "physical models": len(set(aliases.values())),
    }


def _dictionary(path: Path) -> _Rows:
    entries = read_dictionary(path)
    n_words = len({entry.word for entry in entries})
    n_phones = len({p for entry in entries for p in entry.phones})
    return {
        "kind": "pronouncing dictionary",
        "words": n_words,
        "pronunciations": len(entries),
        "phones": n_phones,
    }


_DESCRIBERS: dict[str, Callable[[Path], _Rows]] = {
    "models": _system,
    "features": _features,
    "labels": _labels,
    "transform": _transform,
    "classes": _classes,
    "trees": _trees,
    "list": _list,
    "dictionary": _dictionary,
    "stats": lambda path: {"kind": "HTK occupancies", "models": len(read_occupancies(path))},
    "config": lambda path: {"kind": "HTK configuration", **read_config(path).values},
    "script": lambda path: {"kind": "HTK script", "entries": len(read_script(path))},
}


def _is_sure(path: Path, kind: str) -> bool:
    """Much other text looks like these kinds, so they need more than their content."""
    if kind == "script":
        first = read_script(path)[0]
        is_audio = first.physical.suffix.lower() in AUDIO_SUFFIXES and first.physical.is_file()
        return is_audio or first.span is not None or sniff(first.physical) == "features"
    if kind == "list":
        return bool(re.search("list|phones[0-9]", path.name.lower()))
    if kind == "dictionary":
        return bool(re.search("dic|lex", path.name.lower()))
    return True


def facts_of(path: Path, kind: str) -> Facts:
    """`kind` is one of those of `sniff`."""
    return [(name, str(value)) for name, value in _DESCRIBERS[kind](path).items()]


def describe(path: Path) -> Facts | None:
    if path.name == SETTINGS:
        return [("kind", "Prosodylab-Aligner's settings"), *read_settings(path).values.items()]
    kind = "models" if HtkFormat.recognises(path) else sniff(path)
    if kind is None or not _is_sure(path, kind):
        return None
    return facts_of(path, kind)
