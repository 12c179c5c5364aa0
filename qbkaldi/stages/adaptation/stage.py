"""From a request to a whole output folder."""

import logging
import os
import shutil
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from qbkaldi.formats.disk.files import encode
from qbkaldi.formats.disk.folders import output_folder, refuse_clashing_names
from qbkaldi.formats.stored.states import speakers_with_states, state_path
from qbkaldi.model.errors import InputError
from qbkaldi.stages.adaptation.page import write_page
from qbkaldi.stages.adaptation.pool import POOL, adapt_pool
from qbkaldi.stages.adaptation.records import FOLDER, Record, read_record, record_path, take_over
from qbkaldi.stages.adaptation.report import Report, SpeakerReport, write_report
from qbkaldi.stages.adaptation.request import Request
from qbkaldi.stages.adaptation.speakers import SpeakerRun, adapt_share
from qbkaldi.stages.jobs import Worker, run_jobs, split
from qbkaldi.stages.options import AnyPath, Options, option, values_of
from qbkaldi.stages.progress import announce, progress
from qbkaldi.stages.setup import DEFAULT_METHOD
from qbkaldi.stages.spread import announce_odd_spread
from qbkaldi.stages.stamps import code_stamp, files_stamp, stamp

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
    """Do what `qbkaldi adapt` does. `options` are the command's, as keywords: `nj=4`, `qb_forgetting=0.9`."""
    paths = {"data": data, "lang": lang, "source": source, "out": out}
    extras = {"cohort": cohort, "ali": ali, "graph": graph, "state": state}
    request = Request(**Options(paths | extras).values, method=method, options=Options(options).values)
    run = SpeakerRun(request)
    for warning in _idle_options(run):
        _log.warning("%s", warning)
    settings = {**values_of(run.settings), **run.setup.settings}
    with output_folder(Path(out), inputs=request.inputs, resumable=not run.settings.pool, owner="adapt") as work:
        if run.settings.pool:
            pooled, notes = adapt_pool(run, work)
            speakers = [pooled]
        else:
            speakers, notes = _adapt_speakers(run, work, settings)
        report = Report(request.command, os.getcwd(), asdict(request), settings, speakers, notes)
        if not any(each.adapted and each.utterances for each in speakers):
            shutil.rmtree(work)
            raise _nobody_adapted(report)
        write_report(report, work)
        if run.settings.measure:
            write_page(report, work)
    for warnings in report.warnings():
        announce(warnings, os.path.join(out, "report.json"))
    for note in notes:
        _log.info("%s", note)
    return report


def _idle_options(run: SpeakerRun) -> Iterator[str]:
    """Settings that will not do what the user must have meant by them."""
    settings, methods, values, state = run.settings, run.setup.methods, run.setup.settings, run.request.state
    if settings.refresh < 1 and not state:
        yield "--refresh has no effect without --state."
    if not (settings.batch_size or state or any(method.one_utterance_at_a_time for method in methods)):
        for key in (key for key, value in values.items() if key.endswith("_forgetting") and value != 1):
            yield f"{option(key)} acts between updates, and this run makes only one; see --batch-size and --state."
    if values["training_counts"] and values.get("qb_prior") != "counts":
        yield "--training-counts is for --qb-prior counts, which is not in use."
    if values["regtree"] and {"fmllr", "mllr"}.isdisjoint(method.name for method in methods):
        yield "--regtree is for fmllr and mllr, and neither is in use."
    if settings.pool and not run.jobs.in_this_process:
        yield "--pool runs here, in one process, so --nj and --cmd have no effect."
    keeps_models = settings.pool or settings.write_models or settings.write_state or settings.write_hyperparameters
    if not keeps_models and any(method.changes_model for method in methods):
        yield "with neither models nor states written, what is learnt of each speaker's model is lost."


def _adapt_speakers(run: SpeakerRun, work: Path, settings: dict[str, Any]) -> tuple[list[SpeakerReport], list[str]]:
    newcomers = _note_on_newcomers(run)
    records = speaker_records(run, work, settings, "adapt", adapt_share)
    transforms = [(record.report.speaker, record.transform) for record in records if record.transform]
    notes = run.setup.format.write_transforms([transforms], run.setup.system, work) if transforms else []
    return [record.report for record in records], newcomers + notes


def _note_on_newcomers(run: SpeakerRun) -> list[str]:
    earlier, speakers = run.request.path("state"), run.corpus.speakers
    if earlier is None:
        return []
    known = speakers_with_states(earlier)
    if known == [POOL] and POOL not in speakers:
        raise InputError(earlier, "holds a pooled state, not speakers' own.", "Go on with --pool.")
    new = sorted(speakers.keys() - set(known))
    note = f"{len(new)} of {len(speakers)} speakers have no state in {earlier}, and start afresh"
    return [f"{note}, such as {new[0]}."] if new else []


def speaker_records(run: SpeakerRun, work: Path, settings: dict[str, Any], name: str, worker: Worker) -> list[Record]:
    """Finish every speaker whose work is missing or stale: here, or in jobs of `worker` that log under `name`."""
    stamps, out = _speaker_stamps(run, settings), Path(run.request.out)
    (work / FOLDER).mkdir(exist_ok=True)
    refuse_clashing_names(stamps, work)
    pending = [
        speaker
        for speaker, stamp in stamps.items()
        if not (read_record(work, speaker, stamp) or take_over(out, work, speaker, stamp))
    ]
    if len(pending) < len(stamps):
        _log.info("%d of %d speakers are done already, from the same inputs.", len(stamps) - len(pending), len(stamps))
    if pending:
        announce_odd_spread(run.corpus, run.setup.system, run.request.data)
        _run_pending(run, {speaker: stamps[speaker] for speaker in pending}, work, name, worker)
    records = [_finished(work, speaker, stamp) for speaker, stamp in stamps.items()]
    _remove_strays(work, records)
    return records


def _speaker_stamps(run: SpeakerRun, settings: dict[str, Any]) -> dict[str, str]:
    """For the speakers of the data, and those of an earlier state, who are carried over."""
    request, corpus, earlier = run.request, run.corpus, run.request.path("state")
    files = [request.path(name) for name in ("lang", "source", "cohort", "ali", "graph")]
    files += [Path(value) for value in settings.values() if isinstance(value, str) and value and os.path.exists(value)]
    unknowable = os.urandom(8).hex() if request.ali and not os.path.exists(request.ali) else ""  # a pipe, say
    common = stamp(code_stamp(), request.method, settings, [files_stamp(path) for path in files], unknowable)
    uses_text = not request.ali and not request.graph
    return {
        speaker: stamp(
            common,
            files_stamp(earlier and state_path(earlier, speaker)),
            [(name, corpus.stamp(name), uses_text and corpus.words(name)) for name in corpus.speakers.get(speaker, ())],
        )
        for speaker in sorted({*corpus.speakers, *(speakers_with_states(earlier) if earlier else ())}, key=encode)
    }


def _run_pending(run: SpeakerRun, stamps: dict[str, str], work: Path, name: str, worker: Worker) -> None:
    speakers = list(stamps)
    with progress(len(speakers), "speaker") as advance:
        if run.jobs.in_this_process:
            supervision = run.supervision(speakers)
            for speaker in speakers:
                run.adapt_speaker(speaker, stamps[speaker], supervision, work)
                advance(1)
            return
        shares = split(speakers, [len(run.corpus.speakers.get(speaker, ())) for speaker in speakers], run.jobs.nj)
        for speaker in speakers:
            record_path(work, speaker).unlink(missing_ok=True)
        waiting = [list(reversed(share)) for share in shares]

        def watch() -> None:
            for share in waiting:
                while share and record_path(work, share[-1]).exists():
                    share.pop()
                    advance(1)

        plan = {
            "request": asdict(run.request),
            "work": str(work),
            "shares": [{speaker: stamps[speaker] for speaker in share} for share in shares],
        }
        run_jobs(name, worker, plan, len(shares), work, run.jobs, watch)


def _finished(work: Path, speaker: str, stamp: str) -> Record:
    record = read_record(work, speaker, stamp)
    if record is None:
        raise InputError(record_path(work, speaker), "this speaker's results have gone missing.", "Run again.")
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
    where, fallbacks = report.request["data"], report.warnings()[1]
    if skipped and not any(each.utterances for each in report.speakers):
        first = skipped[0]
        problem = (
            f"none of its {len(skipped)} utterances could be used. The first is {first['where']}: {first['problem']}"
        )
        return InputError(where, problem, first["cure"])
    cure = "Give more speech, or use --method auto, which needs only a word."
    return InputError(where, " ".join(["no speaker could be adapted.", *fallbacks[:1]]), cure)
