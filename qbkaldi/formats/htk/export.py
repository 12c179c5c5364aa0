"""Writes any model as an HTK system: `hmmdefs`, `tiedlist` and `config`."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from qbkaldi.formats.disk.files import write_text
from qbkaldi.formats.htk.acoustic import Origin, model_set_of
from qbkaldi.formats.htk.lists import write_model_list
from qbkaldi.formats.htk.modelset import ModelSet, Physical, write_model_set
from qbkaldi.formats.htk.names import join_context
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.allophones import Allophones
from qbkaldi.model.context_table import MISSING
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.parameter_kinds import USER

_SMALLEST_WEIGHT = 1e-5  # HTK skips components up to this weight
_PARTS = {"~m": "components", "~u": "means", "~v": "variances"}


def untied_note(models: ModelSet) -> list[str]:
    parts = " and ".join(f"{_PARTS[kind]} ({kind})" for kind in sorted(models.untied))
    if not parts:
        return []
    return [f"Shared {parts} are now separate copies."]


def rewrite_system(model: AcousticModel, out: Path, *, binary: bool = False) -> list[str]:
    """Write a model that was read from HTK, with its own names. Returns what changed."""
    origin: Origin = model.metadata["htk"]
    write_model_set(model_set_of(model, origin), out / "hmmdefs", binary=binary)
    for name, text in origin.side_texts.items():
        write_text(out / name, text)
    if "tiedlist" not in origin.side_texts:
        write_model_list(origin.aliases.items(), out / "tiedlist")
    if model.context and model.context.width > 1:
        cross_word = not getattr(model.context, "word_internal", False)
        if origin.config.flag("ALLOWXWRDEXP") != cross_word:
            before = ""
            if "config" in origin.side_texts:
                before = origin.side_texts["config"] + "\n"
            write_text(out / "config", before + _expansion(cross_word))
    return untied_note(origin.models)


def _expansion(cross_word: bool) -> str:
    return f"FORCECXTEXP = T\nALLOWXWRDEXP = {'T' if cross_word else 'F'}\n"


def htk_names(names: Mapping[int, str]) -> dict[int, str]:
    """The phones' names without the signs that mark contexts."""
    result = dict(names)
    for phone, name in names.items():
        if re.search(r"[-+]", name):
            spelt = name.replace("-", "minus").replace("+", "plus")
            while spelt in result.values():
                spelt = "x" + spelt
            result[phone] = spelt
    return result


def export_system(
    table: Allophones,
    out: Path,
    *,
    frame_seconds: float = 0.01,
    all_contexts: bool = False,
    binary: bool = False,
) -> list[str]:
    """Write a cross-word system for USER features. Returns what changed."""
    names = htk_names(table.phones.names)
    physical_names: dict[int, str] = {}
    pairs = (
        (name, physical_names.setdefault(index, name))  # a model takes its first logical name
        for name, index in _logical(table, names, all_contexts)
    )
    write_model_list(pairs, out / "tiedlist")
    mixtures, changes = _normalised(table.mixtures)
    write_model_set(_model_set(table, mixtures, physical_names), out / "hmmdefs", binary=binary)

    config = f"TARGETKIND = {USER}\nTARGETRATE = {frame_seconds * 1e7:.1f}\n"
    if table.has_contexts:
        config += _expansion(cross_word=True)
    write_text(out / "config", config)

    old_names = table.phones.names.items()
    renamed = [f"{old} is {names[phone]}" for phone, old in old_names if old != names[phone]]
    if renamed:
        changes.append(f"HTK reads - and + as contexts, so {', '.join(renamed)}.")
    if table.positions and table.has_contexts and not all_contexts:
        changes.append(
            "The list leaves out contexts that word positions rule out (--all-contexts keeps them)."
        )
    return changes


def _logical(
    table: Allophones, names: Mapping[int, str], all_contexts: bool
) -> Iterator[tuple[str, int]]:
    """(name, model) in the phones' order.

    A model that only impossible contexts have is listed under one of them.
    """
    spelt = [names.get(phone, "") for phone in range(table.size)]
    real = np.isin(np.arange(table.size), [0, *(names.keys() - table.transparent)])
    for phone in sorted(table.grids):
        grid = table.grids[phone]
        if grid.size == 1:
            if grid[0, 0] != MISSING:
                yield spelt[phone], int(grid[0, 0])
            continue
        known = (grid != MISSING) & np.outer(real, real)
        if all_contexts:
            listed = known
        else:
            listed = known & table.possible(phone)
        rest = np.flatnonzero(known & ~np.isin(grid, grid[listed]))
        _, firsts = np.unique(grid.flat[rest], return_index=True)
        listed.flat[rest[firsts]] = True
        contexts = np.argwhere(listed).tolist()
        for (left, right), index in zip(contexts, grid[listed].tolist(), strict=True):
            yield join_context(spelt[left], spelt[phone], spelt[right]), index


def _normalised(mixtures: Mixtures) -> tuple[Mixtures, list[str]]:
    totals = mixtures.pdf_totals(mixtures.weights)
    changes = []
    off = (abs(totals - 1) > 1e-3) & (totals > 0)
    if off.any():
        mixtures = replace(
            mixtures, weights=mixtures.weights / np.where(off, totals, 1)[mixtures.pdfs]
        )
        changes.append(
            f"The weights of {off.sum()} states were scaled to sum to 1, as HTK demands."
        )
    if n_light := int((mixtures.weights <= _SMALLEST_WEIGHT).sum()):
        changes.append(
            f"{n_light} Gaussians weigh {_SMALLEST_WEIGHT:g} or less. "
            "They are written, but HTK skips them."
        )
    return mixtures, changes


def _model_set(
    table: Allophones, mixtures: Mixtures, physical_names: Mapping[int, str]
) -> ModelSet:
    matrices: list[np.ndarray] = []
    places: dict[bytes, int] = {}
    models = {}
    for index, name in physical_names.items():
        model = table.models[index]
        place = places.setdefault(model.transitions.tobytes(), len(places))
        if place == len(matrices):
            matrices.append(model.transitions)
        models[name] = Physical(model.pdfs, place)
    return ModelSet(
        kind=USER,
        mixtures=mixtures,
        components=np.arange(mixtures.n_gaussians) - mixtures.offsets[mixtures.pdfs] + 1,
        declared=np.diff(mixtures.offsets).tolist(),
        state_names={pdf: f"pdf{pdf}" for pdf in range(mixtures.n_pdfs)},
        matrices=matrices,
        matrix_names={place: f"T{place}" for place in range(len(matrices))},
        models=models,
    )
