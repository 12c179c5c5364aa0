"""Any system as a Kaldi experiment folder, with a lang folder if there is a dictionary."""

from dataclasses import replace

import numpy as np

from qbkaldi.formats.disk.files import fields
from qbkaldi.formats.htk.export import untied_note
from qbkaldi.formats.htk.sources import Sources, read_sources
from qbkaldi.formats.kaldi.agreement import same_labels
from qbkaldi.formats.kaldi.experiments import read_experiment, write_experiment
from qbkaldi.formats.kaldi.keyed import write_symbols
from qbkaldi.formats.kaldi.models import write_topology
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.allophones import Allophones, tabulate
from qbkaldi.model.errors import InputError
from qbkaldi.model.system import System
from qbkaldi.stages.convert import front_end
from qbkaldi.stages.convert.check import Comparison, compare
from qbkaldi.stages.convert.job import Job
from qbkaldi.stages.convert.kaldi_lang import write_lang
from qbkaldi.stages.convert.kaldi_lexicon import Pause, Silences
from qbkaldi.stages.convert.kaldi_model import KaldiModel, build_kaldi_model
from qbkaldi.stages.convert.kaldi_tree import layouts
from qbkaldi.stages.convert.positions import by_position
from qbkaldi.stages.convert.to_htk import FIRST_PASS

# Of a dimension's median variance; Kaldi's single precision cannot hold the constants of less.
_COLLAPSED = 1e-5
_FLOOR = 0.01  # of the same, for models that have no floor of their own


def with_sound_variances(job: Job) -> Job:
    """Training may have shrunk a Gaussian to a single frame."""
    if job.source is None:
        return job
    model = job.source.model
    variances = model.mixtures.variances
    usual = np.median(variances, axis=0)
    collapsed = variances < _COLLAPSED * usual
    if not collapsed.any():
        return job

    floor = model.metadata.get("variance_floor")
    if floor is None or (floor < _COLLAPSED * usual).any():
        floor = _FLOOR * usual
    raised = np.where(collapsed, floor, variances).astype(variances.dtype)
    floored = model.with_mixtures(variances=raised)
    job.report.repairs.append(
        f"{collapsed.any(axis=1).sum()} Gaussians had variances as small as {variances.min():.1g}, "
        "which Kaldi cannot "
        "hold. Those are raised to a floor."
    )
    return replace(job, source=replace(job.source, model=floored))


def write_kaldi(job: Job) -> KaldiModel:
    system = job.system()
    report = job.report
    _check_names(job.table, system.source)
    back_off = job.settings.back_off or job.origin is not None
    table = by_position(job.covered(back_off), system.source)
    built = build_kaldi_model(table, system.source)
    _note_changes(job, built)
    if report.approximations and not job.settings.approximate:
        problem = "Kaldi cannot hold this model exactly. " + " ".join(report.approximations)
        raise InputError(system.source, problem, "Give --approximate to accept that.")

    converted = System(built.model, table.phones, first_pass_model=_first_pass(job, built))
    if system.occupancies is not None:
        converted = replace(converted, occupancies=system.occupancies[built.pdf_origins])
    write_experiment(converted, None, job.work)
    write_topology(built.model.hmms.topologies, job.work / "topo")
    front_end.for_kaldi(job)
    report.written.append(
        f"final.mdl, tree, topo and phones.txt: {len(table.grids)} phones, "
        f"{len(built.pdf_origins)} pdfs"
    )
    if job.dictionary:
        symbols, changes = write_lang(
            job.dictionary, table, built, _silences(job, table), job.work / "lang"
        )
        write_symbols(symbols, job.work / "phones.txt")
        report.written.append("lang")
        report.changes += changes
    report.comparison = _compare_written(job, table)
    return built


def _compare_written(job: Job, table: Allophones) -> Comparison:
    """The worst result over the ways in which a triphone can stand in the tree's window."""
    result = read_experiment(job.work)
    expected = by_position(job.table, job.system().source)
    width = result.model.context.width if result.model.context else 1
    checks = [
        compare(expected, tabulate(result, layout), tees_moved=True)
        for layout in layouts(width, table.transparent)
    ]
    return max(checks, key=lambda check: (check.n_different, check.largest))


def _first_pass(job: Job, built: KaldiModel) -> AcousticModel | None:
    """The source's own, or the one that an earlier conversion to HTK left beside the models."""
    if own := job.system().first_pass_model:
        return built.with_parameters(own.mixtures)
    path = job.inputs.folder / FIRST_PASS / "hmmdefs"
    if not path.exists():
        return None
    table = tabulate(read_sources(Sources([path]).completed()))
    model = build_kaldi_model(table.backed_off(), str(path)).model
    if not same_labels(model.hmms, built.model.hmms):
        raise InputError(path, "has other states than the models beside it.", "Remove that folder.")
    job.report.written.append(f"final.alimdl, from {FIRST_PASS}")
    return model


def _check_names(table: Allophones, where: str) -> None:
    for name in table.phones.names.values():
        if (
            fields(name) != [name]
            or name == "<eps>"
            or (name.startswith("#") and name[1:].isdigit())
        ):
            raise InputError(
                where, f"{name!r} cannot be the name of a Kaldi phone.", "Rename the model."
            )


def _note_changes(job: Job, built: KaldiModel) -> None:
    table = job.table
    report = job.report
    report.approximations += built.approximations
    if origin := job.origin:
        if origin.n_from_trees:
            report.changes.append(
                f"{origin.n_from_trees:,} contexts that the list lacks take their "
                "states from the trees."
            )
        report.changes += untied_note(origin.models)
    if table.word_internal:
        report.changes.append(
            "Phones are marked _B, _E, _I or _S by their place in the word, where contexts stop."
        )
    report.changes += built.changes
    for phone, name in table.phones.names.items():
        if tee := table.models[table.of_phone(phone)[0]].tee:
            lexicon = "lang skips" if job.dictionary else "your lexicon has to skip"
            report.changes.append(
                f"The tee model {name} now takes at least one frame; "
                f"{lexicon} it with probability {tee:.6g}."
            )
            if table.has_contexts and phone not in table.transparent | table.breaks:
                report.approximations.append(
                    f"Where {name} is skipped, its neighbours no longer have it as their context."
                )


def _silences(job: Job, table: Allophones) -> Silences:
    """HTK has silence at both ends and pauses in the dictionary.

    Otherwise silence is optional, as usual in Kaldi.
    """
    source = job.table.phones
    if not job.origin:
        found = job.pause()
        if not found:
            return Silences()
        pause = Pause(table.phones.ids[source.names[found]], 0.5)
        return Silences(first=pause, between=pause)
    if job.edges is None:
        return Silences()
    first, last = (source.names[phone] for phone in job.edges)
    if first == last:
        places = f"{first} at both ends"
    else:
        places = f"{first} at the start and {last} at the end"
    job.report.changes.append(f"lang puts {places} of each utterance, as HVite -b does.")
    return Silences(Pause(table.phones.ids[first], 1.0), table.phones.ids[last])
