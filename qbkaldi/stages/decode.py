"""The `decode` stage: from speech and a graph to words, adapting on the way.

Each speaker's results are kept as pieces, which the output files join. So they do not depend on the
jobs, and a rerun does only the speakers who are missing or stale.
"""

import os
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.engine.recognitions import Recognitions
from qbkaldi.engine.words import RecognisedWord
from qbkaldi.formats.disk.files import file_name, replace_on_success, write_text
from qbkaldi.formats.disk.folders import output_folder
from qbkaldi.methods.held_out import held_out_adaptations
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.errors import InputError, UnusableUtterance, UsageError
from qbkaldi.model.settings import Settings, setting
from qbkaldi.stages.adaptation.records import Record, record_path, write_record
from qbkaldi.stages.adaptation.report import SpeakerReport
from qbkaldi.stages.adaptation.settings import AdaptSettings
from qbkaldi.stages.adaptation.speakers import SpeakerRun
from qbkaldi.stages.adaptation.stage import speaker_records
from qbkaldi.stages.options import AnyPath, Options, keywords_of, option, values_of
from qbkaldi.stages.ordering import put_in_input_order
from qbkaldi.stages.progress import announce
from qbkaldi.stages.request import Request
from qbkaldi.stages.screening import screened_speaker
from qbkaldi.stages.setup import DEFAULT_METHOD
from qbkaldi.stages.supervision import Supervision

_PIECES = ".speakers"
_TEXT = "text"
_TIME_MARKS = "words.ctm"


@dataclass(frozen=True, kw_only=True)
class DecodeSettings(Settings):
    per_utt: bool = setting(False, "adapt to each utterance alone, not to its speaker")


@dataclass
class DecodeSummary:
    decoded: int = 0
    skipped: list[UnusableUtterance] = field(default_factory=list)
    fallbacks: list[str] = field(default_factory=list)

    def warnings(self) -> list[list[str]]:
        return [[f"skipped {skip.where}: {skip.problem}" for skip in self.skipped], self.fallbacks]


def decode(
    data: AnyPath,
    lang: AnyPath,
    source: AnyPath,
    out: AnyPath,
    *,
    graph: AnyPath,
    method: str | None = DEFAULT_METHOD,
    cohort: AnyPath | None = None,
    **options: Any,
) -> DecodeSummary:
    """Do what `qbkaldi decode` does. With the `method` None or "none", nothing is adapted."""
    if method == "none":
        method = None
    if not os.fspath(graph):
        raise UsageError("--graph", "is empty.", "Name a folder that holds HCLG.fst.")
    if cohort and not method:
        raise UsageError("--cohort", "has no effect without a method.", "Leave out --method none.")
    if foreign := sorted(options.keys() & keywords_of(AdaptSettings).keys() - {"check_fit"}):
        raise UsageError(option(foreign[0]), "is an option of adapt, not of decode.")
    paths = {
        "data": data,
        "lang": lang,
        "source": source,
        "out": out,
        "cohort": cohort,
        "graph": graph,
    }
    run = _DecodeRun(Request.of(options, method, **paths))
    settings = run.setup.settings | values_of(run.settings, run.decoding)
    with output_folder(Path(out), inputs=run.request.inputs, resumable=True) as work:
        reports = [record.report for record in speaker_records(run, work, settings)]
        summary = _summary_of(reports)
        if not summary.decoded:
            shutil.rmtree(work)
            first = (
                summary.skipped[0] if summary.skipped else UnusableUtterance("", "there are none.")
            )
            raise InputError(
                data, f"no utterance could be decoded: {first.where}: {first.problem}", first.cure
            )
        for name in (_TEXT, _TIME_MARKS):
            with replace_on_success(work / name) as file:
                for report in reports:
                    file.write((work / _PIECES / file_name(report.speaker) / name).read_bytes())
        put_in_input_order(work, (_TEXT, _TIME_MARKS), run.corpus)
        lines = [f"{warning}\n" for warnings in summary.warnings() for warning in warnings]
        write_text(work / "warnings.txt", "".join(lines))
    for warnings in summary.warnings():
        announce(warnings, os.path.join(out, "warnings.txt"))
    return summary


class _DecodeRun(SpeakerRun):
    name = "decode"

    def take_settings(self, options: Options) -> None:
        super().take_settings(options)
        self.decoding = options.build(DecodeSettings)

    def do_speaker(self, speaker: str, stamp: str, supervision: Supervision, work: Path) -> None:
        record_path(work, speaker).unlink(missing_ok=True)
        names = self.corpus.speakers[speaker]
        groups = [[name] for name in names] if self.decoding.per_utt else [names]
        summary = DecodeSummary()
        found: dict[str, list[RecognisedWord]] = {}
        for group in groups:
            owner = group[0] if self.decoding.per_utt else speaker
            found.update(self._words(owner, group, supervision, summary))

        folder = work / _PIECES / file_name(speaker)
        folder.mkdir(parents=True, exist_ok=True)
        contents = {
            _TEXT: [_text_line(name, found.get(name, [])) for name in names],
            _TIME_MARKS: [self._time_marks(name, found.get(name, [])) for name in names],
        }
        sizes = {}
        for name, lines in contents.items():
            write_text(folder / name, "".join(lines))
            sizes[str((folder / name).relative_to(work))] = (folder / name).stat().st_size
        write_record(work, Record(stamp, sizes, _report_of(speaker, summary), None))

    def _words(
        self, owner: str, names: Sequence[str], supervision: Supervision, summary: DecodeSummary
    ) -> Iterator[tuple[str, list[RecognisedWord]]]:
        """Of utterances that are adapted to together. What is not adapted on is still decoded."""
        recognitions = Recognitions(self.setup.labeller, keep=True)
        heard = screened_speaker(self.screen, supervision, names)
        whole, held_out = self._adaptations(heard.usable, recognitions)
        adaptations = dict(zip(heard.usable_names, held_out, strict=True))
        summary.fallbacks += [f"{owner}: {fallback}." for fallback in whole.fallbacks]
        for place, fit in enumerate(heard.fits):
            name = fit.utterance
            try:
                words = self._recognised(
                    heard.utterances[place], adaptations.get(name, whole), recognitions, summary
                )
            except UnusableUtterance as reason:
                summary.skipped.append(reason)
                continue
            if name not in adaptations:
                summary.fallbacks.append(f"{name} is decoded, but not adapted on: {fit.reason}")
            summary.decoded += 1
            yield name, words

    def _adaptations(
        self, utterances: Sequence[Utterance], recognitions: Recognitions
    ) -> tuple[Adaptation, list[Adaptation]]:
        """The one from all of `utterances`, and the one with which to recognise each."""
        if not self.setup.methods:
            unadapted = Adaptation(self.setup.system.unadapted)
            return unadapted, [unadapted] * len(utterances)
        chain = self.setup.chain
        update = chain.update(chain.start(), utterances, recognitions=recognitions)
        return update.adaptation, held_out_adaptations(
            chain, update.state, utterances, recognitions.posteriors
        )

    def _recognised(
        self,
        utterance: Utterance,
        adaptation: Adaptation,
        recognitions: Recognitions,
        summary: DecodeSummary,
    ) -> list[RecognisedWord]:
        labeller = self.setup.labeller
        labeller.check(utterance)
        path = recognitions.recognise(
            utterance, Likelihoods(adaptation.model, adaptation.transform), last=True
        )
        words = labeller.words(path)
        if not path.complete:
            summary.fallbacks.append(
                f"{utterance.id}: no path reaches the graph's end, so the last word may be cut."
            )
        elif not all(word.exact for word in words):
            summary.fallbacks.append(
                f"{utterance.id}: LANG does not spell its words, so their times are only near."
            )
        return words

    def _time_marks(self, name: str, words: Sequence[RecognisedWord]) -> str:
        step = self.setup.system.frame_seconds
        lines = []
        for word in words:
            duration = (word.end - word.frame) * step
            lines.append(
                f"{name} 1 {word.frame * step:.3f} {duration:.3f} {word.text} "
                f"{word.confidence:.3f}\n"
            )
        return "".join(lines)


def _text_line(name: str, words: Sequence[RecognisedWord]) -> str:
    return " ".join([name, *(word.text for word in words)]) + "\n"


def _report_of(speaker: str, summary: DecodeSummary) -> SpeakerReport:
    """Only what `_summary_of` reads back."""
    skipped = [
        {"where": skip.where, "problem": skip.problem, "cure": skip.cure}
        for skip in summary.skipped
    ]
    blank = SpeakerReport(
        speaker, adapted=False, utterances=summary.decoded, seconds=0, total_seconds=0
    )
    return replace(blank, skipped=skipped, fallbacks=summary.fallbacks)


def _summary_of(reports: Sequence[SpeakerReport]) -> DecodeSummary:
    summary = DecodeSummary()
    for report in reports:
        summary.decoded += report.utterances
        summary.skipped += [UnusableUtterance(**skip) for skip in report.skipped]
        summary.fallbacks += report.fallbacks
    return summary
