"""Which features a converted model needs.

Their description travels with it, so that it can take audio.
"""

from dataclasses import replace

from qbkaldi.formats.analyses.folders import write_analysis
from qbkaldi.formats.htk.system import write_kaldi_features
from qbkaldi.formats.kaldi.pipelines import write_pipeline
from qbkaldi.model.front_end import AS_THEY_ARE, FrontEnd
from qbkaldi.stages.convert.job import Job


def of_source(job: Job) -> FrontEnd:
    """A Kaldi folder that says nothing is taken to have deltas, which cannot be true of
    every dimension.
    """
    system = job.system()
    if system.front_end.pipeline.raw_dim(system.model.dim):
        return system.front_end
    return replace(system.front_end, pipeline=AS_THEY_ARE)


def _describe(job: Job) -> str:
    dim = job.system().model.dim
    if pipeline := of_source(job).own_pipeline:
        return (
            f"the Kaldi system's own ({pipeline.raw_dim(dim)} dimensions, then {pipeline.summary}; "
            f"{dim} in all)"
        )
    if origin := job.origin:
        after = ", after the models' input transform" if origin.models.input_transform else ""
        return (
            f"HTK's own {origin.models.kind} in HTK's column order{after} ({dim} dimensions), "
            "not Kaldi's MFCCs"
        )
    return f"those that the source was trained on ({dim} dimensions)"


def needs(job: Job) -> str:
    text = f"{_describe(job)}."
    if job.system().first_pass_model:
        text += (
            " The model is speaker-adaptively trained, "
            "so it expects each speaker's transform as well."
        )
    return text


def for_kaldi(job: Job) -> None:
    """Write the files by which Kaldi's scripts build features.

    Speech that is converted too is finished already.
    """
    front_end = of_source(job)
    has_speech = bool(job.inputs.all("script", "features"))
    pipeline = None if has_speech else front_end.own_pipeline
    write_pipeline(pipeline or AS_THEY_ARE, job.work)
    if pipeline or not front_end.own_pipeline:
        write_analysis(front_end, job.work)

    how = "build them as before" if pipeline else "take them as they are"
    job.report.features = f"{needs(job)} Kaldi's scripts {how}."
    if job.origin and not pipeline and not has_speech:
        job.report.features += " Add the script file to the sources to convert them."


def for_htk(job: Job) -> None:
    front_end = of_source(job)
    job.report.features = needs(job)
    write_kaldi_features(front_end, job.work)
    if front_end.own_pipeline and not job.inputs.one("data"):
        job.report.features += " Add a Kaldi data folder to the sources to get them as USER files."
