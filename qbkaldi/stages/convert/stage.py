"""Turns a system, and the speech, labels and transforms that go with it, into another
family of files.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from qbkaldi.formats.base import SystemFormat
from qbkaldi.formats.disk.files import write_text
from qbkaldi.formats.disk.folders import output_folder
from qbkaldi.formats.htk.labels import MasterLabels, read_mlf
from qbkaldi.formats.htk.system import HtkFormat
from qbkaldi.formats.speech.settings import SpeechSettings
from qbkaldi.model.errors import UsageError
from qbkaldi.stages.convert.alignments import alignments_to_htk, alignments_to_kaldi
from qbkaldi.stages.convert.job import ConvertSettings, Job, Report
from qbkaldi.stages.convert.sources import Inputs, sort_inputs
from qbkaldi.stages.convert.speech import speech_to_htk, speech_to_kaldi, text_to_kaldi
from qbkaldi.stages.convert.to_hmnet import write_network
from qbkaldi.stages.convert.to_htk import write_htk
from qbkaldi.stages.convert.to_kaldi import with_sound_variances, write_kaldi
from qbkaldi.stages.convert.transforms import transforms_to_htk, transforms_to_kaldi

_SYSTEM = ("system", "Kaldi model", "models", "list", "trees", "stats", "config", "lang")
_ACCEPTED = {
    "kaldi": (*_SYSTEM, "dictionary", "script", "features", "labels", "transform", "classes"),
    "htk": (*_SYSTEM, "dictionary", "data", "matrices", "alignments", "matrix transforms"),
    "hmnet": _SYSTEM,
}
TARGETS = tuple(_ACCEPTED)


def convert(
    sources: Sequence[Path],
    out: Path,
    target: str,
    formats: Sequence[SystemFormat],
    settings: ConvertSettings | None = None,
    speech: SpeechSettings | None = None,
) -> Report:
    """Write `out`, with the report in `out/conversion.txt`.

    `formats` are those that may read the system.
    """
    htk = next((one for one in formats if isinstance(one, HtkFormat)), HtkFormat())
    speech = speech or SpeechSettings()
    given = list(sources)
    if speech.htk_mlf:
        given.append(Path(speech.htk_mlf))
    inputs = sort_inputs(given, formats)
    _refuse_strays(inputs, target)

    job = Job(inputs, inputs.read_system(), settings or ConvertSettings(), htk, speech, out, out)
    if job.source and inputs.is_kaldi and job.source.front_end.obstacle:
        raise job.source.front_end.obstacle

    with output_folder(out, inputs=sources) as work:
        job = replace(job, work=work)
        if model := inputs.one("Kaldi model"):
            job.report.changes.append(f"{model} stands in for final.mdl.")
        write = {"kaldi": _to_kaldi, "htk": _to_htk, "hmnet": write_network}[target]
        write(job)
        write_text(work / "conversion.txt", job.report.text())
    return job.report


def _refuse_strays(inputs: Inputs, target: str) -> None:
    """Nothing that the user names may be passed over in silence."""
    system = inputs.format.name if inputs.format else None
    needs_htk = ("list", "trees", "stats", "config")
    for kind, (path, *_) in inputs.paths.items():
        if kind not in _ACCEPTED[target]:
            raise UsageError(
                path,
                f"is taken for {kind}, which cannot be converted to {target}.",
                "Leave it out.",
            )
        if (kind in needs_htk and system != "htk") or (
            kind in ("lang", "dictionary") and system is None
        ):
            raise UsageError(
                path, f"is taken for a {kind}, but the models that it belongs to are not given."
            )
        if kind == "classes" and not inputs.all("transform"):
            raise UsageError(path, "holds classes, but no transform is given.", "Leave it out.")
        if kind == "lang" and system == "htk":
            raise UsageError(
                path, "is a Kaldi lang folder, but the models are HTK's.", "Give their dictionary."
            )
        if kind == "alignments" and system and not inputs.is_kaldi:
            raise UsageError(path, "holds Kaldi's alignments, but the system is not Kaldi's.")
        if kind == "Kaldi model" and not inputs.is_kaldi:
            cure = "Add the experiment folder that it was made from, which has those."
            raise UsageError(path, "is a Kaldi model, without its tree and phones.", cure)
    if system == target == "kaldi":
        raise UsageError(
            inputs.folder, "is a Kaldi system already.", "Give --to htk or --to hmnet."
        )


def _to_kaldi(job: Job) -> None:
    job = with_sound_variances(job)
    built = write_kaldi(job) if job.source else None

    vocabulary = {entry.word for entry in job.dictionary}
    phones = job.source.phones.ids if job.source else ()
    words: MasterLabels | None = None
    aligned = False
    for path in job.inputs.all("labels"):
        mlf = read_mlf(path)
        if not mlf.names_models(vocabulary, phones):
            earlier = words.entries if words else {}
            words = MasterLabels(mlf.entries | earlier)
            continue
        job.system(needed_by=path)
        if aligned:
            raise UsageError(path, "is a second file of alignments.", "Join them with cat.")
        if built:
            alignments_to_kaldi(job, mlf, built, path)
            aligned = True

    if job.inputs.all("script", "features"):
        speech_to_kaldi(job, words)
    elif words:
        text_to_kaldi(job, words)
    if paths := job.inputs.all("transform"):
        transforms_to_kaldi(job, paths, built)


def _to_htk(job: Job) -> None:
    result = write_htk(job) if job.source else None
    if job.inputs.all("data", "matrices"):
        speech_to_htk(job)
    if paths := job.inputs.all("alignments"):
        alignments_to_htk(job, paths)
    if paths := job.inputs.all("matrix transforms"):
        transforms_to_htk(job, paths, result or job.system(paths[0]))
