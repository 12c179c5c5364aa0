"""One job's share: measuring each speaker whose files are missing or stale."""

import hashlib
import os
import shutil
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.formats.disk.files import encode
from qbkaldi.formats.stored.cohorts import CohortFolder, MemberNote
from qbkaldi.methods.auto.space import Space
from qbkaldi.methods.base import Speech
from qbkaldi.methods.batches import in_batches, speech_of
from qbkaldi.methods.cohort.members import measure_member, sample_of
from qbkaldi.methods.fit.screen import Screen
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.errors import InputError, UnusableUtterance
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.stages.fit_tables import fits_path, read_fits, write_fits
from qbkaldi.stages.request import path_of
from qbkaldi.stages.runs import Run
from qbkaldi.stages.screening import Screened, screened_speaker, with_skips
from qbkaldi.stages.stamps import files_stamp, stamp
from qbkaldi.stages.supervision import Supervision


class Measurer:
    def __init__(
        self,
        run: Run,
        supervision: Supervision,
        screen: Screen,
        work: CohortFolder,
        earlier: CohortFolder | None,
    ) -> None:
        """Speakers who are done in `earlier` are taken from there."""
        self._run = run
        self._supervision = supervision
        self._screen = screen
        self._work = work
        self._earlier = earlier
        self._design, self._design_stamp = work.design()
        self._space = Space.of(run.setup.context, self._design.phonetic)
        self._likelihoods = Likelihoods(run.setup.system.unadapted)

    def finish(self, speaker: str, sampled: bool) -> None:
        wanted = self._stamp(speaker)
        if _is_done(self._work, speaker, wanted, sampled):
            return
        if self._earlier and _is_done(self._earlier, speaker, wanted, sampled):
            carry_over(self._earlier, self._work, speaker)
        else:
            self._measure(speaker, wanted, sampled)

    def _stamp(self, speaker: str) -> str:
        """Alignments count by their content, since new speakers bring new files of them."""
        run = self._run
        supervision = self._supervision
        names = run.corpus.speakers[speaker]
        if supervision.posteriors is None:
            labels: list[Any] = [
                files_stamp(path_of(run.request.lang)),
                run.setup.settings,
                *map(supervision.words, names),
            ]
        else:
            labels = [_checksums(supervision.posteriors.get(name)) for name in names]
        return stamp(
            self._design_stamp,
            names,
            [run.corpus.stamp(name) for name in names],
            labels,
            self._screen.settings.check_fit,
        )

    def _measure(self, speaker: str, stamp: str, sampled: bool) -> None:
        context = self._run.setup.context
        heard = screened_speaker(
            self._screen, self._supervision, self._run.corpus.speakers[speaker]
        )
        skipped: list[UnusableUtterance] = []
        lengths: list[int] = []

        def stretches() -> Iterator[Speech]:
            for batch in in_batches(self._labelled(heard, skipped.append)):
                speech = speech_of(batch, self._likelihoods, context)
                if sampled and not lengths:  # the first batch is the speaker's sample
                    self._work.write_sample(speaker, sample_of(speech, context, self._space), stamp)
                lengths.append(len(speech.frames))
                yield speech

        member = measure_member(stretches(), self._design, context)
        write_fits(self._work.path, speaker, with_skips(heard.fits, skipped))
        reasons = [f"{reason.where}: {reason.problem}" for reason in skipped]
        note = MemberNote(stamp, sum(lengths) * context.system.frame_seconds, reasons)
        self._work.write_member(speaker, member, note)

    def _labelled(
        self, heard: Screened, skip: Callable[[UnusableUtterance], None]
    ) -> Iterator[Utterance]:
        places = {name: place for place, name in enumerate(heard.usable_names)}
        for name in shuffled(places):
            try:
                utterance = heard.usable[places[name]]
                labels = self._run.setup.labeller.label(utterance, self._likelihoods)
                yield replace(utterance, posteriors=labels)
            except UnusableUtterance as reason:
                skip(reason)


def _checksums(labels: Posteriors | None) -> list[int]:
    if labels is None:
        return []
    return [zlib.crc32(array.data) for array in (labels.frames, labels.ids, labels.weights)]


def _is_done(folder: CohortFolder, speaker: str, stamp: str, sampled: bool) -> bool:
    try:
        read_fits(folder.path, speaker)
        _, note = folder.member(speaker)
        if note.stamp != stamp:
            return False
        needs_sample = sampled and note.seconds
        return not needs_sample or folder.sample(speaker)[1] == stamp
    except InputError:
        return False


def _fits_path(folder: CohortFolder, speaker: str) -> Path:
    return fits_path(folder.path, speaker)


def carry_over(earlier: CohortFolder, work: CohortFolder, speaker: str) -> None:
    for place in (_fits_path, CohortFolder.sample_path, CohortFolder.member_path):
        source = place(earlier, speaker)
        target = place(work, speaker)
        target.unlink(missing_ok=True)
        if source.exists():
            target.parent.mkdir(exist_ok=True)
            try:
                os.link(source, target)
            except OSError:  # a file system without hard links
                shutil.copyfile(source, target)


def shuffled(names: Iterable[str]) -> list[str]:
    """In an order that looks random, and that names which come later do not disturb."""
    return sorted(names, key=lambda name: hashlib.sha256(encode(name)).digest())
