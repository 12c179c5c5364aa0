"""One job's share: measuring each speaker whose files are missing or stale."""

import logging
import os
import shutil
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.formats.stored.cohorts import CohortFolder, MemberNote
from qbkaldi.methods.auto.space import Space
from qbkaldi.methods.base import Speech
from qbkaldi.methods.cohort.members import measure_member, sample_of
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError, UnusableUtterance
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.stages.cohort.run import CohortRequest, CohortRun, shuffled
from qbkaldi.stages.stamps import files_stamp, stamp

_FRAMES_AT_ONCE = 30_000  # the first such stretch is the speaker's sample
_log = logging.getLogger(__name__)


class Measurer:
    def __init__(self, run: CohortRun, work: CohortFolder, speakers: Sequence[str]) -> None:
        self._run, self._work, self._supervision = run, work, run.supervision(speakers)
        self._design, self._design_stamp = work.design()
        self._space = Space.of(run.setup.context, self._design.phonetic)
        self._likelihoods = Likelihoods(run.setup.system.unadapted)

    def finish(self, speaker: str, sampled: bool) -> None:
        wanted, earlier = self._stamp(speaker), CohortFolder(Path(self._run.request.out))
        if _is_done(self._work, speaker, wanted, sampled):
            return
        if not self._run.settings.afresh and _is_done(earlier, speaker, wanted, sampled):
            carry_over(earlier, self._work, speaker)
        else:
            self._measure(speaker, wanted, sampled)

    def _stamp(self, speaker: str) -> str:
        """Alignments count by their content, since new speakers bring new files of them."""
        run, supervision = self._run, self._supervision
        names = run.corpus.speakers[speaker]
        if supervision.posteriors is None:
            labels: list[Any] = [
                files_stamp(Path(run.request.lang)),
                run.setup.settings,
                *map(supervision.words, names),
            ]
        else:
            labels = [(each := supervision.posteriors.get(name)) and zlib.crc32(each.ids.data) for name in names]
        return stamp(self._design_stamp, names, [run.corpus.stamp(name) for name in names], labels)

    def _measure(self, speaker: str, stamp: str, sampled: bool) -> None:
        context, skipped, lengths = self._run.setup.context, list[str](), list[int]()

        def stretches() -> Iterator[Speech]:
            for speech in self._stretches(speaker, skipped.append):
                if sampled and not lengths:
                    self._work.write_sample(speaker, sample_of(speech, context, self._space), stamp)
                lengths.append(len(speech.frames))
                yield speech

        member = measure_member(stretches(), self._design, context)
        self._work.write_member(
            speaker, member, MemberNote(stamp, sum(lengths) * context.system.frame_seconds, skipped)
        )

    def _stretches(self, speaker: str, skip: Callable[[str], None]) -> Iterator[Speech]:
        setup, names = self._run.setup, shuffled(self._run.corpus.speakers[speaker])
        frames, labels = list[Floats](), list[Posteriors]()
        for name in names:
            try:
                utterance = self._supervision.utterance(name)
                labels.append(setup.labeller.label(utterance, self._likelihoods))
                frames.append(utterance.frames)
            except UnusableUtterance as reason:
                skip(f"{reason.where}: {reason.problem}")
            if frames and (sum(map(len, frames)) >= _FRAMES_AT_ONCE or name == names[-1]):
                yield Speech(
                    np.concatenate(frames), Posteriors.joined(labels), self._likelihoods, setup.context.silent_labels
                )
                frames, labels = [], []


def _is_done(folder: CohortFolder, speaker: str, stamp: str, sampled: bool) -> bool:
    try:
        note = folder.member(speaker)[1]
        return note.stamp == stamp and (not sampled or not note.seconds or folder.sample(speaker)[1] == stamp)
    except InputError:
        return False


def carry_over(earlier: CohortFolder, work: CohortFolder, speaker: str) -> None:
    for place in (CohortFolder.sample_path, CohortFolder.member_path):
        source, target = place(earlier, speaker), place(work, speaker)
        target.unlink(missing_ok=True)
        if source.exists():
            target.parent.mkdir(exist_ok=True)
            try:
                os.link(source, target)
            except OSError:  # a file system without hard links
                shutil.copyfile(source, target)


def measure_share(plan: Any, job: int) -> None:
    """One job of `run_jobs`."""
    share = plan["shares"][job - 1]
    measurer = Measurer(CohortRun(CohortRequest(**plan["request"])), CohortFolder(Path(plan["work"])), list(share))
    for speaker, sampled in share.items():
        measurer.finish(speaker, sampled)
        _log.info("%s is done.", speaker)
