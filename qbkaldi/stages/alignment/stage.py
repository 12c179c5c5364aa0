"""`qbkaldi align`, and the joining of the speakers' pieces."""

import logging
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from qbkaldi.formats.disk.files import replace_on_success, write_text
from qbkaldi.formats.disk.folders import output_folder
from qbkaldi.methods.fit.screen import FitSettings
from qbkaldi.model.errors import InputError, UnusableUtterance, UsageError
from qbkaldi.stages.adaptation.records import Record
from qbkaldi.stages.adaptation.settings import AdaptSettings
from qbkaldi.stages.adaptation.stage import speaker_records
from qbkaldi.stages.alignment.mending import write_mending_order
from qbkaldi.stages.alignment.run import TIME_MARKS, TIMINGS, AlignRun, piece_path
from qbkaldi.stages.alignment.summary import AlignSummary
from qbkaldi.stages.alignment.textgrids import copy_textgrids, write_textgrids
from qbkaldi.stages.alignment.timings import Timed, read_timed
from qbkaldi.stages.fit_tables import UTTERANCES, WORDS, read_fits, write_fit_tables
from qbkaldi.stages.inputs.guesses import remedies_of, write_guesses
from qbkaldi.stages.inputs.phone_maps import write_phone_map
from qbkaldi.stages.mismatches import write_mismatches
from qbkaldi.stages.options import AnyPath, keywords_of, option
from qbkaldi.stages.ordering import put_in_input_order
from qbkaldi.stages.progress import announce
from qbkaldi.stages.request import Request
from qbkaldi.stages.review.page import write_review
from qbkaldi.stages.setup import DEFAULT_METHOD

_log = logging.getLogger(__name__)


def align(
    data: AnyPath,
    lang: AnyPath,
    source: AnyPath,
    out: AnyPath,
    *,
    method: str | None = None,
    cohort: AnyPath | None = None,
    phone_map: AnyPath | None = None,
    corrected: AnyPath | None = None,
    ctm: bool = True,
    textgrids: bool | None = None,
    **options: Any,
) -> AlignSummary:
    """Do what `qbkaldi align` does.

    With a `method`, each speaker is adapted to before being aligned.
    """
    if corrected:
        if textgrids is False or options.get("textgrid_times") == "frames":
            cure = "Leave out --textgrids false and --textgrid-times frames."
            raise UsageError("--corrected", "teaches where TextGrids' boundaries go.", cure)
        method = method or DEFAULT_METHOD
        textgrids = True
        options["corrected"] = os.fspath(corrected)
    if phone_map:
        options["phone_map"] = os.fspath(phone_map)
    if textgrids is not None:
        options["textgrids"] = "yes" if textgrids else "no"
    options["ctm"] = bool(ctm)
    _check_usage(method, cohort, options)

    run = AlignRun(
        Request.of(options, method, data=data, lang=lang, source=source, out=out, cohort=cohort)
    )
    inputs = run.request.inputs
    if corrected:
        inputs.append(Path(corrected))
    with output_folder(Path(out), inputs=inputs, resumable=True) as work:
        if run.corrections:
            run.corrections.check()
            run.corrections.announce_other_words(run.corpus.words)
        records = speaker_records(run, work, run.stamped_settings())
        survey = write_fit_tables(work, run.corpus.speakers)
        if run.settings.leaves_out and survey.is_surely_wrong:
            shutil.rmtree(work)
            raise survey.failure(run.request.data)
        survey.announce_findings(run.request.data)
        summary = AlignSummary.of([record.report for record in records])
        if not summary.aligned:
            shutil.rmtree(work)
            first = (
                summary.skipped[0] if summary.skipped else UnusableUtterance("", "there are none.")
            )
            raise InputError(
                data, f"no utterance could be aligned: {first.where}: {first.problem}", first.cure
            )
        summary.doubtful = survey.n_doubtful
        summary.remedies = remedies_of(run.setup.system.lexicon)
        notes = _join(run, records, summary, work)
        put_in_input_order(work, (UTTERANCES, WORDS, *TIME_MARKS), run.corpus)
        uncertainties = _join_textgrids(run, summary, work) if run.writes_textgrids else {}
        write_mismatches(summary.gaps, work)
        summary.write_warnings(work)
        title = f"qbkaldi align: {run.request.data} with {run.request.source}"
        remarks = [*summary.fallbacks, *summary.unknown_word_warnings()]
        write_review(
            work, run.corpus, title, summary.gaps, remarks, run.corrections or (), uncertainties
        )
    survey.announce_doubtful(
        os.path.join(out, UTTERANCES), run.settings.leaves_out and bool(method)
    )
    for warnings in summary.warnings():
        announce(warnings, os.path.join(out, "warnings.txt"))
    for note in notes:
        _log.info("%s", note)
    return summary


def _check_usage(method: str | None, cohort: AnyPath | None, options: dict[str, Any]) -> None:
    if foreign := sorted(
        options.keys() & keywords_of(AdaptSettings).keys() - keywords_of(FitSettings).keys()
    ):
        raise UsageError(option(foreign[0]), "is an option of adapt, not of align.")
    if cohort and not method:
        raise UsageError("--cohort", "has no effect without a method.", "Give --method auto too.")
    if options.get("textgrids") == "yes" and not options["ctm"]:
        raise UsageError("--textgrids", "are made with the time marks.", "Leave out --ctm false.")
    if cohort and "phone_map" in options:
        raise UsageError(
            "--cohort", "has priors for the model's own phones, not for those of --phone-map."
        )


def _join(run: AlignRun, records: Sequence[Record], summary: AlignSummary, work: Path) -> list[str]:
    """Write a folder that Kaldi's training scripts take. Returns notes."""
    form = run.setup.format
    system = run.setup.system
    for name in run.joined_files:
        with replace_on_success(work / name) as file:
            for record in records:
                file.write(piece_path(work, record.report.speaker, name).read_bytes())
    write_text(work / "num_jobs", "1\n")
    transforms = [
        (record.report.speaker, record.transform) for record in records if record.transform
    ]
    write_guesses(system.lexicon, work)
    if system.lender:
        write_phone_map(system, run.outputs.phone_map, work)
        system = system.lender.system
        if any(len(transform.matrices) > 1 for _, transform in transforms):
            summary.fallbacks.append(
                "The transforms are not written: their regression classes are of the mapped phones."
            )
            transforms = []
    notes = form.write_transforms([transforms], system, work) if transforms else []
    return notes + form.write_system(system, None, work)


def _join_textgrids(run: AlignRun, summary: AlignSummary, work: Path) -> dict[str, float]:
    """Returns the uncertainties of the utterances' boundaries, where they are known."""

    def timings() -> Iterator[Timed]:
        for speaker in run.corpus.speakers:
            for timed in read_timed(piece_path(work, speaker, TIMINGS)):
                if timed.utterance not in (run.corrections or ()):
                    yield timed

    write_textgrids(work, timings(), run.corpus, run.places, summary.gaps)
    if run.corrections:
        copy_textgrids(work, run.corrections.paths)
    if not run.places_boundaries:
        return {}
    fits = (fit for speaker in run.corpus.speakers for fit in read_fits(work, speaker))
    write_mending_order(work, run.places, timings(), fits, summary.gaps)
    return {name: uncertainty for name, _, uncertainty in timings() if uncertainty is not None}
