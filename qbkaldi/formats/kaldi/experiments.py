"""Kaldi's experiment folders."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from qbkaldi.formats.analyses.folders import with_analysis_near, write_analysis
from qbkaldi.formats.kaldi.agreement import check_phones, check_same_phones, check_tree, same_shape
from qbkaldi.formats.kaldi.foreign_steps import announce_replaced_steps, obstacle_in
from qbkaldi.formats.kaldi.keyed import read_symbols, write_symbols
from qbkaldi.formats.kaldi.lang import read_lang, real_symbols
from qbkaldi.formats.kaldi.models import read_model, write_model
from qbkaldi.formats.kaldi.occupancies import read_occupancies, write_occupancies
from qbkaldi.formats.kaldi.pipelines import read_pipeline, write_pipeline
from qbkaldi.formats.kaldi.trees import read_tree, write_tree
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.context import DecisionTree
from qbkaldi.model.errors import InputError
from qbkaldi.model.features import FeaturePipeline
from qbkaldi.model.front_end import FrontEnd
from qbkaldi.model.lexicon import PhoneSet
from qbkaldi.model.system import System
from qbkaldi.model.transforms import Transform

EXPERIMENT_FILES = (
    "final.mdl",
    "final.alimdl",
    "final.occs",
    "final.mat",
    "tree",
    "topo",
    "phones.txt",
    "cmvn_opts",
    "delta_opts",
    "splice_opts",
)
_SYMBOLS_KEY = "kaldi.phones"  # the whole of phones.txt, with its disambiguation symbols


def _read_first_pass(path: Path, model: AcousticModel) -> AcousticModel | None:
    if not os.path.lexists(path):
        return None
    first = read_model(path)
    if not same_shape(first, model):
        cure = "It is left from another training run; replace it or remove it."
        raise InputError(path, "has other states or another dimension than final.mdl.", cure)
    return replace(first, hmms=model.hmms, context=model.context)


def _read_symbols(source: Path, lang: Path | None, model: AcousticModel) -> dict[int, str] | None:
    """The experiment's phones.txt, or else the lang folder's."""
    paths = [folder / "phones.txt" for folder in (source, lang) if folder]
    paths = [path for path in paths if path.exists()]
    if not paths:
        return None
    tables = [read_symbols(path) for path in paths]
    names = real_symbols(tables[0])
    if len(tables) == 2:
        check_same_phones(real_symbols(tables[1]), names, paths[1], paths[0])
    check_phones(names, model.hmms, paths[0], source / "final.mdl")
    return tables[0]


def read_experiment(
    source: Path, lang: Path | None = None, config: str = "", home: Path | None = None
) -> System:
    """Without a `lang` folder, no phone is known to be silence, and there is no lexicon.

    The analysis is that of the file `config`, or else is looked for near `home`, which by default
    is `source`.
    """
    if lang and not lang.is_dir():
        if lang.exists() and not (source / "phones.txt").exists():
            cure = (
                "Copy there the phones.txt of the lang folder with which it was trained, "
                "or give that folder."
            )
            raise InputError(
                source, f"has no phones.txt, so the phones of {lang} cannot be found.", cure
            )
        lang = None

    path = source / "final.mdl"
    model = read_model(path)
    tree = read_tree(source / "tree")
    pipeline = read_pipeline(source)
    check_tree(tree, model, source / "tree", path)
    if pipeline.lda is not None and len(pipeline.lda) != model.dim:
        problem = f"gives {len(pipeline.lda)} dimensions; {path} has {model.dim}."
        raise InputError(
            source / "final.mat", problem, "It comes from another system; replace it or remove it."
        )
    model = replace(model, context=tree)

    symbols = _read_symbols(source, lang, model)
    lexicon = None
    if lang:
        phones, lexicon = read_lang(lang)
    elif symbols:
        phones = PhoneSet(real_symbols(symbols))
    else:
        phones = PhoneSet({phone: str(phone) for phone in sorted(model.hmms.topologies)})

    counts = source / "final.occs"
    front_end = with_analysis_near(home or source, FrontEnd(pipeline=pipeline), model.dim, config)
    front_end = replace(front_end, obstacle=obstacle_in(source) or front_end.obstacle)
    announce_replaced_steps(source)
    return System(
        model,
        phones,
        lexicon,
        first_pass_model=_read_first_pass(source / "final.alimdl", model),
        occupancies=read_occupancies(counts, model.mixtures.n_pdfs) if counts.exists() else None,
        frame_seconds=front_end.analysis.frame_seconds if front_end.analysis else 0.01,
        source=str(source),
        metadata={_SYMBOLS_KEY: symbols},
        front_end=front_end,
    )


def _with_transform(system: System, transform: Transform, out: Path) -> tuple[FeaturePipeline, str]:
    """The pipeline that ends with `transform`, and a note on it."""
    pipeline = system.front_end.pipeline
    used = np.unique(transform.choices(system.model.mixtures.n_gaussians))
    if len(used) > 1:
        cure = "Pool with one global transform, or transform the model instead with mllr."
        raise InputError(
            out,
            "an experiment folder cannot hold a feature transform for each regression class.",
            cure,
        )
    if system.front_end.earlier:
        cure = "Pool with a method that changes only the model, or leave out --kaldi-transform-dir."
        raise InputError(
            out,
            "final.mat cannot hold a transform that comes after each speaker's earlier one.",
            cure,
        )
    if pipeline.lda is not None and pipeline.factor == 1:
        problem = (
            "without splicing, nothing says whether final.mat is affine, "
            "so no transform can be folded into it."
        )
        raise InputError(out, problem, "Pool with a method that changes only the model.")

    folded = pipeline.followed_by(transform.matrices[used[0]])
    if pipeline.deltas:
        return (
            folded,
            "The deltas and the transform became splice_opts and final.mat, equal on every frame.",
        )
    return folded, "The transform is folded into final.mat."


def write_experiment(system: System, transform: Transform | None, out: Path) -> list[str]:
    """Write a folder that Kaldi's scripts decode with. Returns notes for the report."""
    tree = system.model.context
    if not isinstance(tree, DecisionTree) or tree.transparent:
        raise InputError(
            out,
            "the model has no tree of Kaldi's kind.",
            "Convert it with `qbkaldi convert --to kaldi`.",
        )

    notes = []
    pipeline = system.front_end.own_pipeline
    if transform is not None:
        pipeline, note = _with_transform(system, transform, out)
        notes.append(note)
    if earlier := system.front_end.earlier:
        notes.append(
            "The model expects frames after speakers' transforms, "
            f"such as those in {earlier.source}."
        )

    if pipeline is not None:
        write_pipeline(pipeline, out)
    write_analysis(system.front_end, out)
    write_model(system.model, out / "final.mdl")
    write_tree(tree, out / "tree")
    if symbols := system.metadata.get(_SYMBOLS_KEY, system.phones.names):
        write_symbols(symbols, out / "phones.txt")
    if system.first_pass_model is not None:
        write_model(system.first_pass_model, out / "final.alimdl")
    if system.occupancies is not None:
        write_occupancies(system.occupancies, out / "final.occs")
    return notes
