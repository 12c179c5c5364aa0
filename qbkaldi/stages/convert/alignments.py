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
from qbkaldi.formats.htk.labels import Label, MasterLabels, Segment, is_state_level, segments, write_mlf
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
        problem = "the labels name models but not states, and a Kaldi alignment needs the state of every frame."
        raise InputError(where, problem, "Align with HVite -a -f -m, or give the words and let Kaldi align them.")
    parts = {}
    named = {Path(pattern).stem: labels for pattern, labels in mlf.entries.items()}
    if len(named) < len(mlf.entries):
        raise InputError(where, "two entries have the same file name.", "Give each utterance a name of its own.")
    _check_period(mlf, job.system().frame_seconds, where)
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
        raise InputError(where, problem, "Add a configuration file with the features' TARGETRATE to the sources.")


def _phones(job: Job, models: Sequence[Segment], built: KaldiModel) -> list[int]:
    """The result's phone for each model, or 0 for one that it lacks."""
    source = job.table.phones
    words = [list[str]()]
    for model, starts_word in zip(models, word_starts(models, source), strict=True):
        words += [[]] * starts_word
        words[-1].append(centre_of(model.model, source.ids))
    return [built.phones.ids.get(name, 0) for word in words for name in marked(word, built.phones)]


def _transition_ids(job: Job, models: Sequence[Segment], built: KaldiModel, where: str) -> Ints:
    hmms = built.model.hmms
    tree = built.model.context
    origin = job.origin
    phones = _phones(job, models, built)
    period = job.system().frame_seconds * TICKS_PER_SECOND
    if tree is None or not models or 0 in phones or not all(model.states for model in models):
        raise UnusableUtterance(where, "it is empty, lacks states, or names a model that the system lacks.")
    padded = [0] * tree.centre + phones + [0] * tree.centre
    labels = []
    counts: list[int] = []
    position = 0
    for place, (phone, model) in enumerate(zip(phones, models, strict=True)):
        topology = hmms.topologies[phone]
        shift = int(topology[0].forward_class is None) - 2
        physical = origin and origin.models.models.get(origin.aliases.get(model.model, model.model))
        visits = [*(number + shift for number, _ in model.states), len(topology) - 1]
        for (state, following), (number, line) in zip(pairwise(visits), model.states, strict=True):
            if number >= 2:
                pdf = tree.pdf(tuple(padded[place : place + tree.width]), number - 2)
            else:
                pdf = None
            if pdf is None or (physical and physical.pdfs[number - 2 :][:1] != (built.pdf_origins[pdf],)):
                raise UnusableUtterance(
                    where, f"state {number} of {model.model} is not the one that its neighbours give."
                )
            start, end = (-1 if time is None else round(time / period) for time in (line.start, line.end))
            if not position == start < end <= MAX_FRAMES:
                raise UnusableUtterance(
                    where, f"the times of {model.model} do not follow on at {period:.0f} to a frame."
                )
            first = int(hmms.first_labels[hmms.rows[phone, state, pdf, pdf]])
            arcs = {to: first + at for at, (to, _) in enumerate(topology[state].arcs)}
            labels += [arcs.get(following, -1), arcs.get(state, -1)]
            counts += [1, end - start - 1]
            position = end
    result = np.repeat(np.array(labels, np.int32), counts)
    if (result < 0).any() or (built.model.log_probs[result] <= SHUT).any():
        raise UnusableUtterance(where, "it takes a transition that the models lack.")
    return result


def alignments_to_htk(job: Job, sources: Sequence[Path]) -> None:
    """Write `states.mlf`, as `HVite -f` would without scores, and `models.mlf`, which `HERest -I` takes."""
    system = job.system(sources[0])
    entries: dict[str, list[Label]] = {}
    for path in sources:
        for name, posteriors in Alignments(path, system.model).items():
            if len(posteriors.ids) != posteriors.n_frames:
                raise InputError(path, "holds posteriors or lattices; HTK's labels can hold only one path.")
            entries[label_pattern(name)] = list(_state_labels(job, posteriors.ids))
    write_mlf(entries.items(), job.work / "states.mlf")
    by_model = (
        (pattern, [Label(model.model, model.states[0][1].start, model.states[-1][1].end) for model in segments(labels)])
        for pattern, labels in entries.items()
    )
    write_mlf(by_model, job.work / "models.mlf")
    job.report.written.append(f"states.mlf and models.mlf: {len(entries):,} alignments")


def _state_labels(job: Job, labels: Ints) -> Iterator[Label]:
    system = job.system()
    hmms = system.model.hmms
    names = htk_names(system.phones.names)
    period = round(system.frame_seconds * TICKS_PER_SECOND)
    labels, spans = to_plain(hmms, labels), split_into_phones(hmms, labels)
    around = ["", *(names[span.phone] for span in spans), ""]
    for place, span in enumerate(spans):
        if job.table.grids[span.phone].size == 1:
            name = around[place + 1]
        else:
            name = join_context(*around[place : place + 3])
        ends = {
            *(span.start + 1 + np.flatnonzero(~hmms.label_is_loop[labels[span.start : span.end]])).tolist(),
            span.end,
        }
        for start, end in pairwise([span.start, *sorted(ends)]):
            unit, state = hmms.states[hmms.label_rows[labels[start]], :2].tolist()
            number = 2 + sum(before.forward_class is not None for before in hmms.topologies[unit][:state])
            yield Label(f"s{number}", start * period, end * period, None, (name,) if start == span.start else ())
