"""Any system as HTK's files."""

from dataclasses import replace
from functools import partial

from qbkaldi.formats.htk.export import export_system, htk_names, rewrite_system
from qbkaldi.formats.htk.sources import Sources, read_sources
from qbkaldi.formats.lexicon.dictionary import write_dictionary
from qbkaldi.formats.lexicon.fitting import lang_entries
from qbkaldi.formats.lexicon.phones import marked_entries
from qbkaldi.model.allophones import tabulate
from qbkaldi.model.lexicon import Pronunciation
from qbkaldi.model.system import System
from qbkaldi.stages.convert import front_end
from qbkaldi.stages.convert.check import compare
from qbkaldi.stages.convert.job import Job

FIRST_PASS = "first_pass"
"""The folder for a speaker-adaptively trained system's second model."""


def write_htk(job: Job) -> System:
    """Returns the system as it reads back."""
    system = job.system()
    report = job.report
    export = partial(
        export_system,
        frame_seconds=system.frame_seconds,
        all_contexts=job.settings.all_contexts,
        binary=job.htk.binary,
    )
    if job.origin:
        report.changes += rewrite_system(system.model, job.work, binary=job.htk.binary)
    else:
        report.changes += export(job.covered(job.settings.back_off), job.work)
    front_end.for_htk(job)

    result = read_sources(Sources([job.work / "hmmdefs"]).completed())
    origin = result.model.metadata["htk"]
    report.written.append(
        f"hmmdefs and tiedlist: {len(origin.models.models):,} models for "
        f"{len(origin.aliases):,} names"
    )
    names = system.phones.names if job.origin else htk_names(system.phones.names)
    table = tabulate(result)
    report.comparison = compare(job.table, table, names)
    transparent_before = {names[phone] for phone in job.table.transparent}
    transparent_after = {table.phones.names[phone] for phone in table.transparent}
    if odd := transparent_before ^ transparent_after:
        report.approximations.append(
            f"HTK differs on whether contexts look through {', '.join(sorted(odd))}."
        )

    if system.first_pass_model:
        (job.work / FIRST_PASS).mkdir()
        export(tabulate(replace(system, model=system.first_pass_model)), job.work / FIRST_PASS)
        report.written.append(
            "first_pass: the same for final.alimdl, "
            "which takes frames without a speaker's transform"
        )
    if entries := _entries(job):
        renamed = {name: names[phone] for phone, name in system.phones.names.items()}
        spelt = []
        for entry in entries:
            phones = tuple(renamed.get(name, name) for name in entry.phones)
            spelt.append(entry._replace(phones=phones))
        write_dictionary(spelt, job.work / "dict")
        report.written.append("dict")
    return result


def _entries(job: Job) -> list[Pronunciation]:
    """The words of the dictionary or the lang folder.

    HTK has no optional silence, so pauses are spelt out.
    """
    lang = job.inputs.one("lang")
    phones = job.system().phones
    if job.origin or not (job.dictionary or lang):
        return job.dictionary
    if lang and not job.dictionary:
        entries = lang_entries(lang)
    else:
        entries = marked_entries(job.dictionary, phones)
    phone = job.pause()
    if phone is None:
        return entries

    pause = phones.names[phone]
    n_pausing = sum(len(entry.phones) > 1 and entry.phones[-1] == pause for entry in entries)
    if 2 * n_pausing < len(entries):
        lost = "" if job.dictionary else ", and none of L.fst's probabilities"
        job.report.changes.append(f"dict has each word with and without {pause} after it{lost}.")
        entries = [
            entry._replace(phones=entry.phones + end, probability=entry.probability / 2)
            for entry in entries
            for end in ((), (pause,))
        ]
    lacking = {"SENT-START", "SENT-END"} - {entry.word for entry in entries}
    edges = [Pronunciation(word, (pause,), output="") for word in lacking]
    return sorted([*entries, *edges], key=lambda entry: entry.word)
