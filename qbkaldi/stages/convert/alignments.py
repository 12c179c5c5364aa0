"""Alignments, between HTK's state-level labels and Kaldi's transition-ids."""

import logging
import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from qbkaldi.formats.disk.files import encode, write_text
from qbkaldi.formats.htk.export import htk_names
from qbkaldi.formats.htk.features import TICKS_PER_SECOND
from qbkaldi.formats.htk.labels import (
    Label,
    MasterLabels,
    Segment,
    is_state_level,
    segments,
    write_mlf,
)
from qbkaldi.formats.htk.names import join_context
from qbkaldi.formats.kaldi.alignments import Alignments
from qbkaldi.formats.kaldi.tables import INTS, TableWriter
from qbkaldi.formats.lexicon.phones import centre_of
from qbkaldi.formats.speech.htk_scripts import word_starts
from qbkaldi.model.alignment import split_into_phones, to_plain
from qbkaldi.model.arrays import Ints
from qbkaldi.model.errors import InputError, UnusableUtterance
from qbkaldi.stages.convert.job import Job
from qbkaldi.stages.convert.kaldi_model import SHUT, KaldiModel
from qbkaldi.stages.convert.positions import marked
from qbkaldi.stages.convert.speech import label_pattern

MAX_FRAMES = 50_000_000
_TELLING_TIMES = 20  # so many distinct times are not all even by chance


def alignments_to_kaldi(job: Job, mlf: MasterLabels, built: KaldiModel, where: Path) -> None:
    """Write `ali.1.gz`, reordered as Kaldi's own are."""
    if not any(map(is_state_level, mlf.entries.values())):
        problem = (
            "the labels name models but not states, "
            "and a Kaldi alignment needs the state of every frame."
        )
        raise InputError(
            where, problem, "Align with HVite -a -f -m, or give the words and let Kaldi align them."
        )
    named = {Path(pattern).stem: labels for pattern, labels in mlf.entries.items()}
    if len(named) < len(mlf.entries):
        raise InputError(
            where, "two entries have the same file name.", "Give each utterance a name of its own."
        )
    _check_period(mlf, job.system().frame_seconds, where)

    parts = {}
    for name in sorted(named, key=encode):
        try:
            parts[name] = _transition_ids(job, segments(named[name]), built, f"{where} ({name})")
        except UnusableUtterance as error:
            logging.getLogger(__name__).warning("%s It is left out.", error)
    if len(parts) < len(named) / 2:
        problem = f"only {len(parts)} of {len(named)} alignments fit these models."
        raise InputError(where, problem, "Give the models that they were made with.")

    with TableWriter(job.work / "ali.1.gz", INTS) as table:
        for name, labels in parts.items():
            table.write(name, labels)
    write_text(job.work / "num_jobs", "1\n")
    job.report.written.append(f"ali.1.gz: {len(parts):,} of {len(named):,} alignments")


def _check_period(mlf: MasterLabels, frame_seconds: float, where: Path) -> None:
    """Labels do not say how long a frame is, but many times that share a larger step do."""
    times = {label.end or 0 for labels in mlf.entries.values() for label in labels}
    step = math.gcd(*times)
    period = round(frame_seconds * TICKS_PER_SECOND)
    if len(times) > _TELLING_TIMES and step > period:
        problem = f"all times are multiples of {step}, but a frame is taken to last {period}."
        raise InputError(
            where, problem, "Add a configuration file with the features' TARGETRATE to the sources."
        )


def _phones(job: Job, models: Sequence[Segment], built: KaldiModel) -> list[int]:
    """The result's phone for each model, or 0 for one that it lacks."""
    source = job.table.phones
    words: list[list[str]] = [[]]
    for model, starts_word in zip(models, word_starts(models, source), strict=True):
        if starts_word:
            words.append([])
        words[-1].append(centre_of(model.model, source.ids))
    return [built.phones.ids.get(name, 0) for word in words for name in marked(word, built.phones)]


def _transition_ids(job: Job, models: Sequence[Segment], built: KaldiModel, where: str) -> Ints:
    hmms = built.model.hmms
    tree = built.model.context
    phones = _phones(job, models, built)
    period = job.system().frame_seconds * TICKS_PER_SECOND
    if tree is None or not models or 0 in phones or not all(model.states for model in models):
        raise UnusableUtterance(
            where, "it is empty, lacks states, or names a model that the system lacks."
        )

    padded = [0] * tree.centre + phones + [0] * tree.centre
    labels = []
    counts: list[int] = []
    position = 0
    for place, (phone, model) in enumerate(zip(phones, models, strict=True)):
        window = tuple(padded[place : place + tree.width])
        topology = hmms.topologies[phone]
        # HTK's first emitting state is number 2; a topology's is 0, or 1 after an entry state.
        shift = -1 if topology[0].forward_class is None else -2
        visits = [number + shift for number, _ in model.states]
        visits.append(len(topology) - 1)
        for (state, following), (number, line) in zip(pairwise(visits), model.states, strict=True):
            pdf = tree.pdf(window, number - 2) if number >= 2 else None
            if pdf is None or not _is_source_state(job, model, number, built.pdf_origins[pdf]):
                problem = (
                    f"state {number} of {model.model} is not the one that its neighbours give."
                )
                raise UnusableUtterance(where, problem)

            start = _frame_at(line.start, period)
            end = _frame_at(line.end, period)
            if not position == start < end <= MAX_FRAMES:
                problem = f"the times of {model.model} do not follow on at {period:.0f} to a frame."
                raise UnusableUtterance(where, problem)

            first = int(hmms.first_labels[hmms.rows[phone, state, pdf, pdf]])
            arcs = {to: first + at for at, (to, _) in enumerate(topology[state].arcs)}
            labels += [arcs.get(following, -1), arcs.get(state, -1)]
            counts += [1, end - start - 1]
            position = end

    result = np.repeat(np.array(labels, np.int32), counts)
    if (result < 0).any() or (built.model.log_probs[result] <= SHUT).any():
        raise UnusableUtterance(where, "it takes a transition that the models lack.")
    return result


def _frame_at(time: int | None, period: float) -> int:
    return -1 if time is None else round(time / period)


def _is_source_state(job: Job, model: Segment, number: int, pdf: int) -> bool:
    """False if HTK's files define this model, and its state `number` is not `pdf`."""
    origin = job.origin
    if origin is None:
        return True
    physical = origin.models.models.get(origin.aliases.get(model.model, model.model))
    if physical is None:
        return True
    return number - 2 < len(physical.pdfs) and physical.pdfs[number - 2] == pdf


def alignments_to_htk(job: Job, sources: Sequence[Path]) -> None:
    """Write `states.mlf`, as `HVite -f` would without scores, and `models.mlf`, which
    `HERest -I` takes.
    """
    system = job.system(sources[0])
    entries: dict[str, list[Label]] = {}
    for path in sources:
        for name, posteriors in Alignments(path, system.model).items():
            if len(posteriors.ids) != posteriors.n_frames:
                raise InputError(
                    path, "holds posteriors or lattices; HTK's labels can hold only one path."
                )
            entries[label_pattern(name)] = list(_state_labels(job, posteriors.ids))
    write_mlf(entries.items(), job.work / "states.mlf")
    by_model = ((pattern, _model_labels(labels)) for pattern, labels in entries.items())
    write_mlf(by_model, job.work / "models.mlf")
    job.report.written.append(f"states.mlf and models.mlf: {len(entries):,} alignments")


def _model_labels(state_labels: Sequence[Label]) -> list[Label]:
    labels = []
    for model in segments(state_labels):
        _, first = model.states[0]
        _, last = model.states[-1]
        labels.append(Label(model.model, first.start, last.end))
    return labels


def _state_labels(job: Job, labels: Ints) -> Iterator[Label]:
    system = job.system()
    hmms = system.model.hmms
    names = htk_names(system.phones.names)
    period = round(system.frame_seconds * TICKS_PER_SECOND)
    spans = split_into_phones(hmms, labels)
    labels = to_plain(hmms, labels)
    around = ["", *(names[span.phone] for span in spans), ""]
    for place, span in enumerate(spans):
        if job.table.grids[span.phone].size == 1:
            name = around[place + 1]
        else:
            name = join_context(*around[place : place + 3])
        leaving = np.flatnonzero(~hmms.label_is_loop[labels[span.start : span.end]])
        ends = {*(span.start + 1 + leaving).tolist(), span.end}
        for start, end in pairwise([span.start, *sorted(ends)]):
            unit, state = hmms.states[hmms.label_rows[labels[start]], :2].tolist()
            number = 2 + sum(
                before.forward_class is not None for before in hmms.topologies[unit][:state]
            )
            above = (name,) if start == span.start else ()
            yield Label(f"s{number}", start * period, end * period, above=above)
