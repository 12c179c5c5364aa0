"""The `align` stage: from transcripts to alignments and time marks.

Each speaker's results are kept as pieces, which the output files join. So they do not depend on the jobs, and a
rerun does only the speakers who are missing or stale.
"""

import os
import shutil
from collections import Counter
from collections.abc import Container, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from qbkaldi.engine.labelling import Labeller, check_frames
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.formats.disk.files import file_name, replace_on_success, write_text
from qbkaldi.formats.disk.folders import output_folder
from qbkaldi.formats.kaldi.tables import INTS, TableWriter
from qbkaldi.formats.marks.time_marks import CtmWriter
from qbkaldi.methods.fit.screen import FitSettings
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.corpus import Corpus, Utterance
from qbkaldi.model.errors import InputError, UnusableUtterance, UsageError
from qbkaldi.model.segmentation import AlignedUtterance
from qbkaldi.model.settings import Settings, setting
from qbkaldi.stages.adaptation.records import Record, record_path, write_record
from qbkaldi.stages.adaptation.report import SpeakerReport
from qbkaldi.stages.adaptation.settings import AdaptSettings
from qbkaldi.stages.adaptation.speakers import SpeakerRun
from qbkaldi.stages.adaptation.stage import speaker_records
from qbkaldi.stages.fit_tables import UTTERANCES, write_fit_tables, write_fits
from qbkaldi.stages.inputs.guesses import with_guesses, write_guesses
from qbkaldi.stages.inputs.phone_maps import with_phone_map, write_phone_map
from qbkaldi.stages.mismatches import Mismatch, mismatches_of, write_mismatches
from qbkaldi.stages.options import AnyPath, Options, keywords_of, option, values_of
from qbkaldi.stages.progress import announce
from qbkaldi.stages.request import Request
from qbkaldi.stages.review.page import write_review
from qbkaldi.stages.screening import screened_speaker, with_skips
from qbkaldi.stages.setup import Setup
from qbkaldi.stages.supervision import Supervision
from qbkaldi.stages.textgrids import write_textgrids

_PIECES = ".speakers"
# Kaldi's scripts look for the speakers of their own split in ali.JOB.gz, so only one job is right for every --nj.
_ALIGNMENTS = "ali.1.gz"
_TIME_MARKS = ("words.ctm", "phones.ctm")


@dataclass(frozen=True, kw_only=True)
class _Outputs(Settings):
    ctm: bool = setting(True, "write time marks")
    phone_map: str = setting("", "a file, or auto")


@dataclass
class AlignSummary:
    aligned: int = 0
    skipped: list[UnusableUtterance] = field(default_factory=list)
    fallbacks: list[str] = field(default_factory=list)
    unknown_words: Counter[str] = field(default_factory=Counter)
    gaps: list[Mismatch] = field(default_factory=list)
    doubtful: int = 0  # of the aligned; utterances.csv names them

    def warnings(self) -> list[list[str]]:
        skipped = [f"skipped {skip.where}: {skip.problem}" for skip in self.skipped]
        unknown = [f"{word!r} is not in the lexicon ({n} times)." for word, n in self.unknown_words.most_common()]
        return [skipped, self.fallbacks, [gap.warning() for gap in self.gaps], unknown]

    def write_warnings(self, out: Path) -> None:
        write_text(out / "warnings.txt", "".join(f"{line}\n" for lines in self.warnings() for line in lines))


def align(
    data: AnyPath,
    lang: AnyPath,
    source: AnyPath,
    out: AnyPath,
    *,
    method: str | None = None,
    cohort: AnyPath | None = None,
    phone_map: AnyPath | None = None,
    ctm: bool = True,
    textgrids: bool | None = None,
    **options: Any,
) -> AlignSummary:
    """Do what `qbkaldi align` does. With a `method`, each speaker is adapted to before being aligned."""
    if foreign := sorted(options.keys() & keywords_of(AdaptSettings).keys() - keywords_of(FitSettings).keys()):
        raise UsageError(option(foreign[0]), "is an option of adapt, not of align.")
    if cohort and not method:
        raise UsageError("--cohort", "has no effect without a method.", "Give --method auto too.")
    if cohort and phone_map:
        raise UsageError("--cohort", "has priors for the model's own phones, not for those of --phone-map.")
    if phone_map:
        options["phone_map"] = os.fspath(phone_map)
    if textgrids and not ctm:
        raise UsageError("--textgrids", "are made from the time marks.", "Leave out --ctm false.")
    paths = {"data": data, "lang": lang, "source": source, "out": out, "cohort": cohort}
    run = _AlignRun(Request.of({**options, "ctm": bool(ctm)}, method, **paths))
    with output_folder(Path(out), inputs=run.request.inputs, resumable=True) as work:
        records = speaker_records(run, work, run.setup.settings | values_of(run.outputs, run.settings))
        survey = write_fit_tables(work, run.corpus.speakers)
        survey.announce_findings(run.request.data)
        summary = _summary_of([record.report for record in records])
        if not summary.aligned:
            shutil.rmtree(work)
            first = summary.skipped[0] if summary.skipped else UnusableUtterance("", "there are none.")
            raise InputError(data, f"no utterance could be aligned: {first.where}: {first.problem}", first.cure)
        summary.doubtful = survey.n_doubtful
        notes = run.join(records, work)
        if textgrids or (textgrids is None and ctm and run.setup.prefers_textgrids(run.corpus)):
            write_textgrids(work, run.corpus, run.setup.system, summary.gaps)
        write_mismatches(summary.gaps, work)
        summary.write_warnings(work)
        title = f"qbkaldi align: {run.request.data} with {run.request.source}"
        write_review(work, run.corpus, title, summary.gaps, [*summary.fallbacks, *notes])
    survey.announce_doubtful(os.path.join(out, UTTERANCES), run.settings.leaves_out and bool(method))
    for warnings in (*summary.warnings(), notes):
        announce(warnings, os.path.join(out, "warnings.txt"))
    return summary


class _AlignRun(SpeakerRun):
    name = "align"

    def __init__(self, request: Request, share: Container[str] | None = None) -> None:
        super().__init__(request, share)
        if self.outputs.phone_map:
            self.setup.system = with_phone_map(self.setup.system, Path(request.lang or ""), self.outputs.phone_map)

    def lang_of_system(self) -> Path | None:
        return None if self.outputs.phone_map else super().lang_of_system()

    @cached_property
    def corpus(self) -> Corpus:
        corpus = super().corpus
        if not os.path.isdir(self.request.lang or ""):  # a lang folder has its own way with unknown words
            self.setup.system = with_guesses(self.setup.system, corpus)
        return corpus

    def take_settings(self, options: Options) -> None:
        super().take_settings(options)
        self.outputs = options.build(_Outputs)
        self._files = (_ALIGNMENTS, *_TIME_MARKS) if self.outputs.ctm else (_ALIGNMENTS,)

    def do_speaker(self, speaker: str, stamp: str, supervision: Supervision, work: Path) -> None:
        setup, folder, summary = self.setup, work / _PIECES / file_name(speaker), AlignSummary()
        record_path(work, speaker).unlink(missing_ok=True)
        folder.mkdir(parents=True, exist_ok=True)
        heard = screened_speaker(self.screen, supervision, self.corpus.speakers[speaker])
        adaptation = setup.adapted_afresh(heard.usable)
        if adaptation and heard.doubtful and not len(heard.usable):
            summary.fallbacks.append(f"{speaker}: no utterance could be trusted; left unadapted.")
        with ExitStack() as stack:
            table = stack.enter_context(TableWriter(folder / _ALIGNMENTS, INTS))
            marks = stack.enter_context(CtmWriter(folder, setup.system.frame_seconds)) if self.outputs.ctm else None
            for aligned in aligned_batch(setup, speaker, heard.utterances, adaptation, summary):
                lender = setup.system.lender
                table.write(aligned.id, lender.labels[aligned.labels] if lender else aligned.labels)
                if marks:
                    marks.write(aligned)
        transform = self.transform_to_write(adaptation) if adaptation else None
        files = [folder / name for name in self._files]
        files.append(write_fits(work, speaker, with_skips(heard.fits, summary.skipped)))
        sizes = {str(file.relative_to(work)): file.stat().st_size for file in files}
        write_record(work, Record(stamp, sizes, _report_of(speaker, summary), transform))

    def join(self, records: Sequence[Record], work: Path) -> list[str]:
        """Write a folder that Kaldi's training scripts take. Returns notes."""
        form, system = self.setup.format, self.setup.system
        for name in self._files:
            with replace_on_success(work / name) as file:
                for record in records:
                    file.write((work / _PIECES / file_name(record.report.speaker) / name).read_bytes())
        write_text(work / "num_jobs", "1\n")
        transforms = [(record.report.speaker, record.transform) for record in records if record.transform]
        notes = write_guesses(system.lexicon, work)
        if system.lender:
            write_phone_map(system, self.outputs.phone_map, work)
            system = system.lender.system
            if any(len(transform.matrices) > 1 for _, transform in transforms):
                notes.append("The transforms are not written: their regression classes are of the mapped phones.")
                transforms = []
        notes += form.write_transforms([transforms], system, work) if transforms else []
        return notes + form.write_system(system, None, work)


def _report_of(speaker: str, summary: AlignSummary) -> SpeakerReport:
    """Only what `_summary_of` reads back."""
    skipped = [{"where": skip.where, "problem": skip.problem, "cure": skip.cure} for skip in summary.skipped]
    blank = SpeakerReport(speaker, adapted=False, utterances=summary.aligned, seconds=0, total_seconds=0)
    blank = replace(blank, details={"gaps": summary.gaps})
    return replace(blank, skipped=skipped, fallbacks=summary.fallbacks, unknown_words=dict(summary.unknown_words))


def _summary_of(reports: Sequence[SpeakerReport]) -> AlignSummary:
    summary = AlignSummary()
    for report in reports:
        summary.aligned += report.utterances
        summary.skipped += [UnusableUtterance(**skip) for skip in report.skipped]
        summary.fallbacks += report.fallbacks
        summary.gaps += [Mismatch(*gap) for gap in report.details["gaps"]]
        summary.unknown_words.update(report.unknown_words)
    return summary


def aligned_batch(
    setup: Setup, speaker: str, batch: Sequence[Utterance], adaptation: Adaptation | None, summary: AlignSummary
) -> Iterator[AlignedUtterance]:
    if adaptation:
        likelihoods = setup.chain.likelihoods(adaptation)
        summary.fallbacks += [f"{speaker}: {fallback}." for fallback in adaptation.fallbacks]
    else:
        likelihoods = setup.context.cached("unadapted likelihoods", lambda: Likelihoods(setup.system.unadapted))
    for place in range(len(batch)):
        try:
            aligned = _aligned(batch[place], speaker, setup.labeller, likelihoods)
            yield aligned
            summary.gaps += mismatches_of(aligned)
            summary.aligned += 1
            summary.unknown_words.update(setup.labeller.compiler.unknown_words(aligned.transcript))
            guessed = setup.system.lexicon.guessed if setup.system.lexicon else {}
            summary.unknown_words.update(word for word in aligned.transcript if word in guessed)
        except UnusableUtterance as reason:
            summary.skipped.append(reason)


def _aligned(utterance: Utterance, speaker: str, labeller: Labeller, likelihoods: Likelihoods) -> AlignedUtterance:
    check_frames(utterance, likelihoods.model.dim)
    path = labeller.align(utterance, likelihoods)
    return AlignedUtterance(
        utterance.id, speaker, path.labels, utterance.words or (), path.word_frames, labeller.system, path.gaps
    )
