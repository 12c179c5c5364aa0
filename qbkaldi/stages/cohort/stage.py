"""From training data to a whole cohort folder."""

import logging
import os
import shutil
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qbkaldi.formats.disk.files import encode, write_text
from qbkaldi.formats.disk.folders import output_folder, refuse_clashing_names
from qbkaldi.formats.stored.cohorts import CohortFolder, MemberNote
from qbkaldi.methods.auto.tuning import tuned_prior
from qbkaldi.methods.cohort.neighbours import build_index
from qbkaldi.model.errors import InputError
from qbkaldi.stages.cohort.design import settle_design
from qbkaldi.stages.cohort.members import carry_over, shuffled
from qbkaldi.stages.cohort.run import CohortRun
from qbkaldi.stages.fit_tables import UTTERANCES, WORDS, fits_path, write_fit_tables
from qbkaldi.stages.options import AnyPath
from qbkaldi.stages.progress import announce
from qbkaldi.stages.request import Request
from qbkaldi.stages.runs import fan_out
from qbkaldi.stages.stamps import stamp

_MOST_SAMPLES = 256  # speakers from whom the prior of auto is learnt
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CohortReport:
    speakers: int
    seconds: float  # of their speech
    skipped: int  # utterances; COHORT_DIR/skipped says why

    def summary(self) -> str:
        speech = f"{self.speakers} speakers and {self.seconds / 60:.1f} minutes of speech"
        return f"The cohort has {speech}; {self.skipped} utterances were skipped."


def make_cohort(
    data: AnyPath, lang: AnyPath, source: AnyPath, out: AnyPath, **options: Any
) -> CohortReport:
    """Do what `qbkaldi cohort` does.

    `options` are the command's, as keywords: `nj=4`, `tree="phones.tree"`.
    """
    run = CohortRun(Request.of(options, data=data, lang=lang, source=source, out=out))
    inputs = [Path(path) for path in (data, lang, source, run.settings.tree) if path]
    earlier = CohortFolder(Path(out))
    if not run.is_aligned:
        _log.info("Aligning the transcripts of %s, since %s holds no alignments.", data, source)

    with output_folder(Path(out), inputs=inputs, resumable=True, owner="cohort") as folder:
        work = CohortFolder(folder)
        others = settle_design(run, earlier, work)
        for speaker in others:
            carry_over(earlier, work, speaker)
        if others:
            _log.info(
                "%d speakers of %s are not in DATA, and stay in it; --afresh drops them.",
                len(others),
                out,
            )

        speakers = sorted([*run.corpus.speakers, *others], key=encode)
        refuse_clashing_names(speakers, folder)
        sampled = set(shuffled(speakers)[:_MOST_SAMPLES])
        fan_out(run, {speaker: speaker in sampled for speaker in run.corpus.speakers}, folder)
        notes = {speaker: _note(work, earlier, speaker, run) for speaker in speakers}
        skipped = [reason for note in notes.values() for reason in note.skipped]

        with_rows = [speaker for speaker in speakers if fits_path(folder, speaker).exists()]
        survey = write_fit_tables(folder, with_rows, set(others))
        if run.settings.leaves_out and survey.trusts_nothing:
            shutil.rmtree(folder)
            raise survey.failure(run.request.data)
        survey.announce_findings(run.request.data)
        if not any(notes[speaker].seconds for speaker in run.corpus.speakers):
            shutil.rmtree(folder)
            cure = "Check that ALI_DIR holds the alignments of this data."
            raise InputError(
                data, f"none of its utterances could be used. The first is {skipped[0]}", cure
            )

        notes = {speaker: note for speaker, note in notes.items() if note.seconds}
        _summarise(run, work, notes)
        write_text(folder / "skipped", "".join(f"{reason}\n" for reason in skipped))

    survey.announce_gaps()
    survey.announce_doubtful(os.path.join(out, UTTERANCES), run.settings.leaves_out)
    announce([f"skipped {reason}" for reason in skipped], os.path.join(out, "skipped"))
    return CohortReport(len(notes), sum(note.seconds for note in notes.values()), len(skipped))


def _note(work: CohortFolder, earlier: CohortFolder, speaker: str, run: CohortRun) -> MemberNote:
    try:
        return work.member(speaker)[1]
    except InputError as error:
        if speaker in run.corpus.speakers:
            raise
        cure = "Run again with this speaker in DATA, or give --afresh."
        raise InputError(earlier.member_path(speaker), error.problem, cure) from None


def _summarise(run: CohortRun, work: CohortFolder, notes: Mapping[str, MemberNote]) -> None:
    """All that depends on more than one speaker."""
    design, _ = work.design()
    speakers = list(notes)
    sampled = [
        speaker
        for speaker in shuffled(speakers)[:_MOST_SAMPLES]
        if work.sample_path(speaker).exists()
    ]
    _remove_strays(work, speakers, sampled, run.corpus.speakers)

    index = build_index(lambda place: work.member(speakers[place])[0], len(speakers), design)
    prior = tuned_prior(
        lambda place: work.sample(sampled[place])[0],
        len(sampled),
        design.phonetic,
        run.setup.context,
    )
    stamps = {speaker: note.stamp for speaker, note in notes.items()}
    digest = stamp(speakers, zlib.crc32(index.lengths.data))[:12]
    work.write_summary(stamps, digest, index, prior)


def _remove_strays(
    work: CohortFolder, speakers: Sequence[str], sampled: Sequence[str], heard: Iterable[str]
) -> None:
    """Speakers without speech, and whatever an unfinished run with other inputs left."""
    wanted = {work.design_path, *map(work.member_path, speakers), *map(work.sample_path, sampled)}
    wanted |= {work.path / UTTERANCES, work.path / WORDS}
    wanted |= {fits_path(work.path, speaker) for speaker in (*speakers, *heard)}
    for path in work.path.rglob("*"):
        if path.is_file() and path not in wanted and path.parent != work.path / "log":
            path.unlink()
