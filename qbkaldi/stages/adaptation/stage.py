"""From a request to a whole output folder."""

import logging
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qbkaldi.formats.disk.files import encode
from qbkaldi.formats.disk.folders import output_folder, refuse_clashing_names
from qbkaldi.formats.stored.states import speakers_with_states, state_path
from qbkaldi.model.errors import InputError, UsageError
from qbkaldi.stages.adaptation.keeping import keep_earlier_states
from qbkaldi.stages.adaptation.page import write_page
from qbkaldi.stages.adaptation.pool import POOL, adapt_pool
from qbkaldi.stages.adaptation.records import FOLDER, Record, read_record, record_path, take_over
from qbkaldi.stages.adaptation.report import Report, SpeakerReport, write_report
from qbkaldi.stages.adaptation.speakers import SpeakerRun
from qbkaldi.stages.fit_tables import UTTERANCES, WORDS, write_fit_tables
from qbkaldi.stages.options import AnyPath, values_of
from qbkaldi.stages.ordering import put_in_input_order
from qbkaldi.stages.progress import announce
from qbkaldi.stages.request import Request, path_of
from qbkaldi.stages.runs import fan_out
from qbkaldi.stages.setup import DEFAULT_METHOD
from qbkaldi.stages.spread import announce_odd_spread
from qbkaldi.stages.stamps import code_stamp, files_stamp, labels_stamp, stamp

_log = logging.getLogger(__name__)


def adapt(
    data: AnyPath,
    lang: AnyPath,
    source: AnyPath,
    out: AnyPath,
    *,
    method: str = DEFAULT_METHOD,
    cohort: AnyPath | None = None,
    ali: AnyPath | None = None,
    graph: AnyPath | None = None,
    state: AnyPath | None = None,
    **options: Any,
) -> Report:
    """Do what `qbkaldi adapt` does.

    `options` are the command's, as keywords: `nj=4`, `qb_forgetting=0.9`.
    """
    inputs = {
        "data": data,
        "lang": lang,
        "source": source,
        "cohort": cohort,
        "ali": ali,
        "graph": graph,
    }
    request = Request.of(options, method, out=out, state=state, **inputs)
    run = SpeakerRun(request)
    if not run.setup.methods:
        raise UsageError("--method", "is empty.", "`qbkaldi plugins` lists the methods.")
    if run.settings.write_hyperparameters:
        run.setup.quasi_bayes_place("--write-hyperparameters")
    for warning in _idle_options(run):
        _log.warning("%s", warning)
    settings = {**values_of(run.settings), **run.setup.settings}
    kept = request.inputs
    if run.earlier and not run.settings.write_state:
        kept.append(run.earlier)
    with output_folder(
        Path(out), inputs=kept, resumable=not run.settings.pool, owner="adapt"
    ) as work:
        if run.settings.pool:
            pooled, notes = adapt_pool(run, work)
            speakers = [pooled]
        else:
            speakers, notes = _adapt_speakers(run, work, settings)
        survey = write_fit_tables(work, run.corpus.speakers)
        put_in_input_order(work, (UTTERANCES, WORDS), run.corpus)
        findings = [f"{problem} {cause}" for problem, cause in survey.findings()]
        report = Report(
            request.command("adapt"),
            request.folder,
            request.arguments,
            settings,
            speakers,
            notes,
            findings,
        )
        if run.settings.leaves_out and survey.trusts_nothing:
            shutil.rmtree(work)
            raise survey.failure(request.data)
        survey.announce_findings(request.data)
        if not any(each.adapted and each.utterances for each in speakers):
            shutil.rmtree(work)
            raise _nobody_adapted(report)
        write_report(report, work)
        if run.settings.measure:
            write_page(report, survey.worst, work)
        keep_earlier_states(Path(out), work)
    survey.announce_gaps()
    survey.announce_doubtful(os.path.join(out, UTTERANCES), run.settings.leaves_out)
    for warnings in report.warnings():
        announce(warnings, os.path.join(out, "report.json"))
    for note in notes:
        _log.info("%s", note)
    return report


def _idle_options(run: SpeakerRun) -> Iterator[str]:
    """Settings that will not do what the user must have meant by them."""
    settings = run.settings
    methods = run.setup.methods
    files = run.setup.prior_files
    if settings.refresh < 1 and not run.earlier:
        yield "--refresh has no effect without --state."
    if not (
        settings.batch_size
        or run.earlier
        or any(method.one_utterance_at_a_time for method in methods)
    ):
        for method in methods:
            if getattr(method, "forgetting", 1) != 1:
                name = method.option("forgetting")
                yield (
                    f"{name} acts between updates, and this run makes only one; "
                    "see --batch-size and --state."
                )
    if files.training_counts and not any(method.uses_training_counts for method in methods):
        yield "--training-counts is for --qb-prior counts, which is not in use."
    if files.regtree and not any(method.uses_regression_tree for method in methods):
        yield "--regtree is for fmllr and mllr, and neither is in use."
    if settings.pool and not run.jobs.in_this_process:
        yield "--pool runs here, in one process, so --nj and --cmd have no effect."
    keeps_models = (
        settings.pool
        or settings.write_models
        or settings.write_state
        or settings.write_hyperparameters
    )
    if not keeps_models and any(method.changes_model for method in methods):
        yield (
            "with neither models nor states written, "
            "what is learnt of each speaker's model is lost."
        )


def _adapt_speakers(
    run: SpeakerRun, work: Path, settings: dict[str, Any]
) -> tuple[list[SpeakerReport], list[str]]:
    newcomers = _note_on_newcomers(run)
    records = speaker_records(run, work, settings)
    transforms = [
        (record.report.speaker, record.transform) for record in records if record.transform
    ]
    notes = []
    if transforms:
        notes = run.setup.format.write_transforms([transforms], run.setup.system, work)
    return [record.report for record in records], newcomers + notes


def _note_on_newcomers(run: SpeakerRun) -> list[str]:
    earlier = run.earlier
    speakers = run.corpus.speakers
    if earlier is None:
        return []
    known = speakers_with_states(earlier)
    if known == [POOL] and POOL not in speakers:
        raise InputError(earlier, "holds a pooled state, not speakers' own.", "Go on with --pool.")
    new = sorted(speakers.keys() - set(known))
    note = f"{len(new)} of {len(speakers)} speakers have no state in {earlier}, and start afresh"
    return [f"{note}, such as {new[0]}."] if new else []


def speaker_records(run: SpeakerRun, work: Path, settings: dict[str, Any]) -> list[Record]:
    """Finish every speaker whose work is missing or stale."""
    stamps = _speaker_stamps(run, settings)
    out = Path(run.request.out)
    (work / FOLDER).mkdir(exist_ok=True)
    refuse_clashing_names(stamps, work)
    pending = [
        speaker
        for speaker, stamp in stamps.items()
        if not (read_record(work, speaker, stamp) or take_over(out, work, speaker, stamp))
    ]
    if len(pending) < len(stamps):
        _log.info(
            "%d of %d speakers are done already, from the same inputs.",
            len(stamps) - len(pending),
            len(stamps),
        )
    if pending:
        announce_odd_spread(run.corpus, run.setup.system, run.request.data)
        run.prepare(stamps, work)
        fan_out(run, {speaker: stamps[speaker] for speaker in pending}, work)
    records = [_finished(work, speaker, stamp) for speaker, stamp in stamps.items()]
    _remove_strays(work, records)
    return records


def _speaker_stamps(run: SpeakerRun, settings: dict[str, Any]) -> dict[str, str]:
    """For the speakers of the data, and those of an earlier state, who are carried over."""
    request = run.request
    corpus = run.corpus
    earlier = run.earlier
    files = [
        path_of(path) for path in (request.lang, request.source, request.cohort, request.graph)
    ]
    files += [
        Path(value)
        for value in settings.values()
        if isinstance(value, str) and value and os.path.exists(value)
    ]
    contents = [files_stamp(path) for path in (*files, *run.system_files)]
    common = stamp(
        code_stamp(), request.method, settings, contents, labels_stamp(request.ali), run.overview
    )
    uses_text = not request.ali and not request.graph
    return {
        speaker: stamp(
            common,
            files_stamp(earlier and state_path(earlier, speaker)),
            [
                (name, corpus.stamp(name), uses_text and corpus.words(name))
                for name in corpus.speakers.get(speaker, ())
            ],
        )
        for speaker in sorted(
            {*corpus.speakers, *(speakers_with_states(earlier) if earlier else ())}, key=encode
        )
    }


def _finished(work: Path, speaker: str, stamp: str) -> Record:
    record = read_record(work, speaker, stamp)
    if record is None:
        raise InputError(
            record_path(work, speaker), "this speaker's results have gone missing.", "Run again."
        )
    return record


def _remove_strays(work: Path, records: list[Record]) -> None:
    """Whatever an earlier, unfinished run with other inputs left."""
    wanted = {work / name for record in records for name in record.files}
    wanted |= {record_path(work, record.report.speaker) for record in records}
    for path in sorted(work.rglob("*"), reverse=True):
        if path.is_dir() and not any(path.iterdir()):
            path.rmdir()
        elif path.is_file() and path not in wanted and path.parent != work / "log":
            path.unlink()


def _nobody_adapted(report: Report) -> InputError:
    skipped = [skip for each in report.speakers for skip in each.skipped]
    where = report.request["data"]
    fallbacks = report.warnings()[1]
    if skipped and not any(each.utterances for each in report.speakers):
        first = skipped[0]
        problem = (
            f"none of its {len(skipped)} utterances could be used. "
            f"The first is {first['where']}: {first['problem']}"
        )
        return InputError(where, problem, first["cure"])
    cure = "Give more speech, or use --method auto, which needs only a word."
    return InputError(where, " ".join(["no speaker could be adapted.", *fallbacks[:1]]), cure)
