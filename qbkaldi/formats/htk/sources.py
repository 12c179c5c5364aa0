"""Finds the files of an HTK system, and reads them into a `System`."""

import logging
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from qbkaldi.formats.analyses.folders import with_analysis_near
from qbkaldi.formats.disk.files import read_bytes, read_text
from qbkaldi.formats.htk.acoustic import build_model
from qbkaldi.formats.htk.config import Config, config_text, read_config
from qbkaldi.formats.htk.contexts import build_contexts
from qbkaldi.formats.htk.definitions import read_model_set
from qbkaldi.formats.htk.features import TICKS_PER_SECOND
from qbkaldi.formats.htk.front_end import front_end_of
from qbkaldi.formats.htk.lists import read_model_list, read_occupancies
from qbkaldi.formats.htk.modelset import ModelSet
from qbkaldi.formats.htk.names import split_context
from qbkaldi.formats.htk.prosodylab import SETTINGS, read_settings
from qbkaldi.formats.htk.sniff import defines_models, sniff
from qbkaldi.formats.htk.trees import read_trees
from qbkaldi.formats.kaldi.pipelines import read_pipeline
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError
from qbkaldi.model.front_end import FrontEnd
from qbkaldi.model.parameter_kinds import USER
from qbkaldi.model.system import System

CONTEXTS = ("auto", "cross-word", "word-internal", "none")
KALDI_FEATURES = "kaldi_features"
"""The folder in which a model that was converted from Kaldi keeps Kaldi's recipe for
its features.
"""

_CODING_CONFIGS = ("wav_config", "hcopy.conf", "config.hcopy")
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Sources:
    models: Sequence[Path]
    model_list: Path | None = None
    trees: Path | None = None
    stats: Path | None = None
    config: Path | None = None
    coding: Path | None = None  # the configuration of HCopy, where that is a file of its own

    def completed(self) -> "Sources":
        """Fill in what was not named from files of the usual names, beside the models or list."""
        folders = [path.parent for path in (self.models[-1], self.model_list) if path]

        def beside(kind: str | None, *names: str) -> Path | None:
            paths = (folder / name for folder in folders for name in names)
            return next(
                (path for path in paths if path.is_file() and kind in (None, sniff(path))), None
            )

        return replace(
            self,
            model_list=self.model_list or beside(None, "tiedlist", "hmmlist"),
            trees=self.trees or beside("trees", "trees"),
            stats=self.stats or beside("stats", "stats"),
            config=self.config or beside("config", "config") or beside(None, SETTINGS),
            coding=None if self.config else beside("config", *_CODING_CONFIGS),
        )


def in_loading_order(paths: Iterable[Path]) -> list[Path]:
    """Files of shared parts before those of whole models, and otherwise as given."""
    paths = list(paths)
    if len(paths) > 1:
        return sorted(paths, key=defines_models)
    return paths


def model_files(source: Path) -> list[Path]:
    """A folder's model files; or one file, after the `macros` beside it if it has no floor.

    The floor is that of the variances.
    """
    if not source.is_dir():
        macros = source.with_name("macros")
        has_macros = macros != source and sniff(macros) == "models"
        if has_macros and b'"varFloor1"' not in read_bytes(source):
            return [macros, source]
        return [source]

    found = [
        path
        for path in sorted(source.iterdir())
        if sniff(path) == "models" and not path.name.startswith(".")
    ]
    twins = {
        path.with_name(path.name.replace(".bin.", ".")) for path in found if ".bin." in path.name
    }
    found = sorted(set(found) - twins, key=lambda path: (path.name != "macros", path))
    if source / "hmmdefs" in found:
        found = [path for path in found if path.name == "hmmdefs" or not defines_models(path)]
    if not found:
        raise InputError(
            source,
            "holds no HTK model file.",
            "Name the folder with hmmdefs, or the model file itself.",
        )
    return in_loading_order(found)


def read_sources(
    sources: Sources,
    *,
    reach: str = "auto",
    silences: Iterable[str] = (),
    word_edge: bool = False,
    quiet: bool = False,
) -> System:
    """The system, without a lexicon.

    To build one for word-internal contexts, ask for the `word_edge` phone.
    """
    models = read_model_set(sources.models)
    where = str(sources.models[-1])
    config = _read_config(sources)
    aliases = _aliases(sources, models, reach, quiet=quiet)
    trees = None
    if sources.trees:
        trees = read_trees(sources.trees)
    cross_word: bool | None = reach == "cross-word"
    if reach == "auto":
        cross_word = config.flag("ALLOWXWRDEXP")
    contexts = build_contexts(
        models,
        aliases,
        str(sources.model_list or where),
        trees=trees,
        cross_word=cross_word,
        silences=silences,
        word_edge=word_edge,
    )

    named = {
        "tiedlist": sources.model_list,
        "trees": sources.trees,
        "stats": sources.stats,
        "config": sources.config,
    }
    side_texts = {name: read_text(path) for name, path in named.items() if path}
    if sources.coding or (sources.config and sources.config.suffix == ".yaml"):
        side_texts["config"] = config_text(config.values)
    return System(
        build_model(models, aliases, contexts, config, side_texts),
        contexts.phones,
        occupancies=_occupancies(sources.stats, models) if sources.stats else None,
        frame_seconds=_frame_seconds(config),
        source=where,
        front_end=_front_end(models, config, sources.models[-1]),
        side_files=tuple(
            path for path in (*sources.models, *named.values(), sources.coding) if path
        ),
    )


def _aliases(sources: Sources, models: ModelSet, reach: str, *, quiet: bool) -> dict[str, str]:
    """The physical model of each logical name that is to be used."""
    where = str(sources.models[-1])
    if sources.model_list:
        aliases = read_model_list(sources.model_list, models.models)
    else:
        aliases = {name: name for name in models.models}
        if not quiet and any(re.search(r".[-+].", name) for name in aliases):
            message = (
                "%s: no model list was found, so only the contexts that it names have models. "
                "Give --htk-hmmlist."
            )
            _log.warning(message, where)
    if reach != "none":
        return aliases

    monophones = {name: model for name, model in aliases.items() if split_context(name)[1] == name}
    if not monophones:
        raise InputError(where, "the models have no monophones.", "Leave out --htk-contexts none.")
    return monophones


def _frame_seconds(config: Config) -> float:
    rate = config.values.get("TARGETRATE", "")
    if re.fullmatch(r"[1-9]\d{0,8}(\.\d*)?", rate):
        return float(rate) / TICKS_PER_SECOND
    return 0.01


def _read_config(sources: Sources) -> Config:
    """HCopy's own file says how features were coded, but not what HTK made of them on loading."""
    if sources.config and sources.config.suffix == ".yaml":
        return read_settings(sources.config)
    if sources.config:
        config = read_config(sources.config)
    else:
        config = read_config()
    if sources.coding is None:
        return config
    values = config.values | read_config(sources.coding).values
    for name in ("SOURCEKIND", "SOURCEFORMAT", "TARGETKIND"):
        values.pop(name, None)
        if name in config.values:
            values[name] = config.values[name]
    return Config(
        values, " and ".join(str(path) for path in (sources.config, sources.coding) if path)
    )


def _front_end(models: ModelSet, config: Config, path: Path) -> FrontEnd:
    side = path.with_name(KALDI_FEATURES)
    if models.kind != USER or not side.is_dir():
        return front_end_of(models, config, str(path))
    return with_analysis_near(side, FrontEnd(pipeline=read_pipeline(side)), models.mixtures.dim)


def _occupancies(path: Path, models: ModelSet) -> Floats | None:
    """A tied state has its whole occupancy under each of its models."""
    occupancies = np.zeros(models.mixtures.n_pdfs)
    for name, counts in read_occupancies(path).items():
        if name not in models.models or len(counts) != len(models.models[name].pdfs):
            _log.warning('%s is not used: its "%s" is not one of these models.', path, name)
            return None
        occupancies[list(models.models[name].pdfs)] = counts
    return occupancies
