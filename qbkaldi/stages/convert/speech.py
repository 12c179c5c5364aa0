"""Features and transcripts, between HTK's files and Kaldi's data folders."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from qbkaldi.formats.disk.files import encode, fields, file_name, replace_on_success, write_rows
from qbkaldi.formats.disk.folders import refuse_clashing_names
from qbkaldi.formats.htk.features import TICKS_PER_SECOND, Features, write_features
from qbkaldi.formats.htk.labels import Label, MasterLabels, words_of, write_mlf
from qbkaldi.formats.htk.scripts import ScriptEntry, read_script, write_script
from qbkaldi.formats.kaldi.streams import serialised
from qbkaldi.formats.kaldi.tables import MATRIX, read_table
from qbkaldi.formats.lexicon.fitting import edge_words
from qbkaldi.formats.lexicon.transcripts import without_edges
from qbkaldi.formats.speech.htk_scripts import FeatureFiles, by_name, list_entries
from qbkaldi.formats.speech.kaldi_folders import (
    read_speakers,
    read_transcripts,
)
from qbkaldi.formats.speech.kaldi_periods import recorded_frame_seconds
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError, UnusableUtterance
from qbkaldi.model.features import cmvn_stats
from qbkaldi.model.parameter_kinds import USER
from qbkaldi.stages.convert.job import Job
from qbkaldi.stages.inputs.corpus import FrontEndCorpus
from qbkaldi.stages.inputs.opening import open_corpus

_log = logging.getLogger(__name__)


def _usable(
    names: Iterable[str], frames_of: Callable[[str], Floats], job: Job
) -> Iterator[tuple[str, Floats]]:
    n_skipped = 0
    for name in sorted(names, key=encode):
        try:
            yield name, frames_of(name)
        except UnusableUtterance as error:
            _log.warning("%s It is left out.", error)
            n_skipped += 1
    if n_skipped:
        job.report.changes.append(
            f"{n_skipped} utterances have no usable features, and are left out."
        )


def _write_keyed(path: Path, rows: Mapping[str, Iterable[str]]) -> None:
    write_rows(path, ([key, *rows[key]] for key in sorted(rows, key=encode)))


def _write_matrices(job: Job, stem: str, matrices: Iterable[tuple[str, Floats]]) -> None:
    """An archive in `data`, with a script that points to where the archive will be."""
    places = {}
    final = job.out.resolve() / "data" / f"{stem}.ark"
    with replace_on_success(job.work / "data" / f"{stem}.ark") as file:
        for key, matrix in matrices:
            if fields(key) != [key]:
                raise InputError(
                    key,
                    "cannot name a Kaldi utterance or speaker.",
                    "Use a logical name without spaces.",
                )
            file.write(encode(key) + b" ")
            places[key] = [f"{final}:{file.tell()}"]
            file.write(serialised(MATRIX.write, matrix, True))
    _write_keyed(job.work / "data" / f"{stem}.scp", places)


def speech_to_kaldi(job: Job, transcripts: MasterLabels | None) -> None:
    """Write the folder `data`.

    With HTK's models, frames are as those expect them; otherwise as they are stored.
    """
    entries = [entry for script in job.inputs.all("script") for entry in read_script(script)]
    entries += [
        ScriptEntry(str(path), path, None, str(path)) for path in job.inputs.all("features")
    ]
    named = by_name(entries)
    listing = list_entries(entries, job.speech)
    if job.speech.htk_mask:
        speaker_of = listing.speaker_of
    else:
        speaker_of = {name: name for name in named}
    frames_of: Callable[[str], Floats]
    if job.source and job.origin:
        where = job.inputs.all("script", "features")[0]
        frames_of = FrontEndCorpus(listing, job.source, where).frames
    else:
        frames_of = FeatureFiles(named).matrix

    stats: dict[str, Floats] = {}
    speakers: dict[str, list[str]] = {}

    def counted() -> Iterator[tuple[str, Floats]]:
        for name, frames in _usable(named, frames_of, job):
            own = cmvn_stats(frames)
            speaker = speaker_of[name]
            if stats and own.shape != next(iter(stats.values())).shape:
                raise InputError(
                    named[name].physical, "has another dimension than the files before it."
                )
            stats[speaker] = stats.get(speaker, 0) + own
            speakers.setdefault(speaker, []).append(name)
            yield name, frames

    data = job.work / "data"
    data.mkdir()
    _write_matrices(job, "feats", counted())
    _write_matrices(job, "cmvn", sorted(stats.items(), key=lambda entry: encode(entry[0])))
    kept = {name: [speaker] for speaker, names in speakers.items() for name in names}
    _write_keyed(data / "spk2utt", speakers)
    _write_keyed(data / "utt2spk", kept)

    if listing.frame_seconds not in (None, 0.01):
        write_rows(data / "frame_shift", [[listing.frame_seconds]])
    if transcripts is not None:
        labels = {name: transcripts.find(named[name].logical) for name in kept}
        _write_text(job, labels, data / "text")
    job.report.written.append(
        f"data: the features of {len(kept):,} utterances of {len(speakers):,} speakers"
    )
    by_speaker = [name for speaker in sorted(speakers, key=encode) for name in speakers[speaker]]
    if by_speaker != sorted(kept, key=encode):
        job.report.changes.append(
            "The utterances' names do not sort by speaker, as utils/validate_data_dir.sh wants. "
            "Logical names in the script (speaker-name=file) cure that."
        )


def _write_text(job: Job, labels: Mapping[str, Sequence[Label] | None], path: Path) -> None:
    if job.origin and job.dictionary:
        silent = edge_words(job.dictionary, job.system().phones, job.edges or ())
    else:
        silent = frozenset()
    given = {name: words_of(own) for name, own in labels.items() if own is not None}
    text = {name: without_edges(words, silent) for name, words in given.items()}
    _write_keyed(path, text)

    if text != given:
        job.report.changes.append(
            "text has no words for the silence at both ends, as lang puts it there."
        )
    said = {word for words in text.values() for word in words}
    if job.dictionary and (unknown := sorted(said - {entry.word for entry in job.dictionary})):
        job.report.changes.append(
            f"{len(unknown)} words of text are not in the dictionary: {', '.join(unknown[:8])}."
        )
    if n_lacking := sum(own is None for own in labels.values()):
        job.report.changes.append(f"{n_lacking} utterances have no labels, and so no line in text.")


def text_to_kaldi(job: Job, transcripts: MasterLabels) -> None:
    """Transcripts without features."""
    labels = {Path(pattern).stem: own for pattern, own in transcripts.entries.items()}
    _write_text(job, labels, job.work / "text")
    job.report.written.append("text")


def _stem(utterance: str) -> str:
    """It stands in the patterns of label files, where HTK would take `*` and `?` for wildcards."""
    return file_name(utterance).replace("*", "%2A").replace("?", "%3F")


def label_pattern(utterance: str) -> str:
    return f"*/{_stem(utterance)}.lab"


def speech_to_htk(job: Job) -> None:
    """Write `feats/SPEAKER/UTTERANCE.htk`.

    With a system, frames have been through its whole pipeline.
    """
    data = job.inputs.one("data")
    speaker_of = read_speakers(data) if data else {}
    recorded = recorded_frame_seconds(data) if data else None
    frame_seconds = job.source.frame_seconds if job.source else 0.01
    period = round(TICKS_PER_SECOND * (recorded or frame_seconds))

    paths: dict[str, Path] = {}
    for name, frames in _kaldi_frames(job):
        if name in paths:
            raise InputError(name, "this utterance comes a second time.", "Give each table once.")
        paths[name] = Path("feats", file_name(speaker_of.get(name, "")), f"{_stem(name)}.htk")
        (job.work / paths[name]).parent.mkdir(parents=True, exist_ok=True)
        write_features(
            Features(np.asarray(frames, np.float32), USER, period), job.work / paths[name]
        )
    refuse_clashing_names(paths, job.work)
    refuse_clashing_names(speaker_of.values(), job.work)
    write_script((job.out.resolve() / path for path in paths.values()), job.work / "feats.scp")
    stage = "as the model expects them" if data and job.source else "as they were stored"
    job.report.written.append(
        f"feats and feats.scp: {len(paths):,} utterances as USER files, {stage}"
    )

    if data and (data / "text").exists():
        words = read_transcripts(data / "text")
        entries = [
            (label_pattern(name), map(Label, words[name])) for name in paths if name in words
        ]
        write_mlf(entries, job.work / "words.mlf")
        job.report.written.append("words.mlf")


def _kaldi_frames(job: Job) -> Iterator[tuple[str, Floats]]:
    data = job.inputs.one("data")
    if data and job.source:
        corpus = open_corpus(data, job.source)
        names = [name for own in corpus.speakers.values() for name in own]
        yield from _usable(names, corpus.frames, job)
    elif data:
        yield from read_table(data / "feats.scp", MATRIX)
    for path in job.inputs.all("matrices"):
        yield from read_table(path, MATRIX)
