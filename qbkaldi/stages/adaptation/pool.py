"""Adapting one system to all the speech, whoever spoke it."""

from collections.abc import Container, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from qbkaldi.engine.labelling import Labeller
from qbkaldi.formats.stored.states import speakers_with_states
from qbkaldi.methods.chain import Chain
from qbkaldi.methods.fmllr import Fmllr
from qbkaldi.methods.folds import held_out_count
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError, UsageError
from qbkaldi.model.fit import DOUBTFUL
from qbkaldi.model.system import System
from qbkaldi.model.transforms import apply
from qbkaldi.stages.adaptation.report import SpeakerReport
from qbkaldi.stages.adaptation.speakers import SpeakerRun
from qbkaldi.stages.fit_tables import write_fits
from qbkaldi.stages.screening import screened_speaker, with_skips
from qbkaldi.stages.setup import Setup
from qbkaldi.stages.spread import announce_odd_spread
from qbkaldi.stages.supervision import Supervision

POOL = "pool"


def adapt_pool(run: SpeakerRun, work: Path) -> tuple[SpeakerReport, list[str]]:
    """Write a whole system into `work`. Returns its report, and notes."""
    setup = run.setup
    system = setup.system
    speakers = list(run.corpus.speakers)
    earlier = run.earlier
    if earlier and system.first_pass_model:
        cure = "Pool all the speech in one run, or adapt the earlier output further as SRC."
        raise UsageError(
            "--pool with --state",
            "a speaker-adaptively trained system keeps no pooled state.",
            cure,
        )
    if run.settings.write_hyperparameters and system.first_pass_model:
        raise UsageError(
            "--pool with --write-hyperparameters",
            "a speaker-adaptively trained system has two models.",
        )
    if earlier and POOL not in speakers_with_states(earlier):
        raise InputError(
            earlier,
            "holds speakers' states, not a pooled one.",
            "Name the output of an earlier --pool.",
        )
    announce_odd_spread(run.corpus, system, run.request.data)
    dropped = [] if setup.format.can_hold_transform(system) else _drop_transforms(setup)
    supervision = run.supervision(speakers)
    fits = {
        each: screened_speaker(run.screen, supervision, run.corpus.speakers[each]).fits
        for each in speakers
    }
    doubtful = {fit.utterance for own in fits.values() for fit in own if fit.verdict == DOUBTFUL}
    left_out = doubtful if run.settings.leaves_out else set()
    names = [name for name in run.utterances_of(speakers) if name not in left_out]
    if not run.settings.batch_size:
        names = _with_sample_last(names)
    before = run.earlier_state(POOL)
    chain = (
        _chain_for(run, system.unadapted, setup.methods) if system.first_pass_model else setup.chain
    )
    update = run.updated(chain, before, supervision.batch(names), doubtful)
    for speaker in speakers:
        fits[speaker] = with_skips(fits[speaker], update.skipped)
        write_fits(work, speaker, fits[speaker])
    report = run.report(POOL, before, update, [fit for own in fits.values() for fit in own])
    adapted = replace(system, model=update.adaptation.model)
    notes: list[str] = []
    if system.first_pass_model:
        model, notes = _adapt_final_model(run, supervision, left_out)
        adapted = replace(system, model=model, first_pass_model=update.adaptation.model)
    else:
        run.write_state(POOL, update.state, work)
    return report, dropped + notes + setup.format.write_system(
        adapted, update.adaptation.transform, work
    )


def _with_sample_last(names: Sequence[str]) -> list[str]:
    """The gain is measured on the last utterances, which would otherwise be the last
    speaker's alone.
    """
    count = held_out_count(len(names))
    sample = {(2 * step + 1) * len(names) // (2 * count) for step in range(count)}
    return [names[place] for place in sorted(range(len(names)), key=sample.__contains__)]


def _drop_transforms(setup: Setup) -> list[str]:
    """Keep what the methods do to the model, before their chain is made. Returns notes."""
    if not any(method.transforms_frames for method in setup.methods):
        return []
    setup.methods = [part for method in setup.methods if (part := method.model_part())]
    if not setup.methods:
        cure = "Pool with a method that changes the model, such as mllr or mllr+qb."
        raise UsageError(
            "--method",
            f"only transforms features, and {setup.system.source} cannot hold that.",
            cure,
        )
    notes = ["This system cannot hold a feature transform, so only the model was adapted."]
    if setup.context.cohort and any(method.cohort_needs_transform for method in setup.methods):
        notes.append("The cohort's priors are for transformed frames, so auto did not use them.")
    return notes


def _chain_for(run: SpeakerRun, model: AcousticModel, methods: Sequence[Any]) -> Chain:
    """A chain that adapts one of a speaker-adaptively trained system's two models, as
    if it stood alone.
    """
    system: System = replace(run.setup.system, model=model, first_pass_model=None)
    labeller = Labeller(system, run.setup.search, run.setup.labeller.graph)
    return Chain(methods, replace(run.setup.context, system=system), labeller)


def _adapt_final_model(
    run: SpeakerRun, supervision: Supervision, left_out: Container[str]
) -> tuple[AcousticModel, list[str]]:
    """It sees each speaker through that speaker's own transform, as it did in training
    and will in decoding.
    """
    setup = run.setup
    methods = [part for method in setup.methods if (part := method.model_part())]
    if not methods:
        return setup.system.model, []
    normaliser = Chain([Fmllr()], replace(setup.context, regression_tree=None), setup.labeller)
    matrices: dict[str, Floats] = {}
    names: list[str] = []
    for spoken in run.corpus.speakers.values():
        own = [name for name in spoken if name not in left_out]
        transform = normaliser.update(
            normaliser.start(), supervision.batch(own)
        ).adaptation.transform
        matrices |= dict.fromkeys(own, transform.matrix) if transform else {}
        names += own
    chain = _chain_for(run, setup.system.model, methods)
    batch = supervision.batch(
        names, lambda name, frames: apply(matrices[name], frames) if name in matrices else frames
    )
    notes = [
        "The final model was adapted to each speaker's frames after that speaker's "
        "own fMLLR transform."
    ]
    if len(matrices) < len(names):
        notes.append(
            f"{len(names) - len(matrices)} utterances, of speakers with too little speech, "
            "had no transform."
        )
    return run.updated(chain, chain.start(), batch).adaptation.model, notes
