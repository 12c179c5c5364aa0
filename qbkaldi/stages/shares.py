"""What each job is handed: its speakers' tasks, lines of the lists and alignments.

It reads nothing of the others'.
"""

import json
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from qbkaldi.formats.disk.files import read_lines, replace_on_success, write_text
from qbkaldi.formats.speech.listing import Share
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.corpus import Corpus
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.stages.inputs.corpus import FrontEndCorpus

_UTTERANCES_AT_ONCE = 5000


@dataclass(frozen=True)
class Shares:
    """A folder with two files for each job. Jobs count from 1."""

    folder: Path

    def labels_path(self, job: int) -> Path:
        return self.folder / f"{job}.labels"

    def write(self, job: int, tasks: Mapping[str, Any], corpus: Corpus) -> None:
        """The tasks, and then a line for each part of the lists, so that no share is held whole."""
        with replace_on_success(self.folder / f"{job}.json") as file:
            file.write(_line(tasks))
            if isinstance(corpus, FrontEndCorpus):
                names = (name for speaker in tasks for name in corpus.speakers.get(speaker, ()))
                file.write(_line(corpus.listing.excerpt([])))  # for a share without speech
                while part := list(islice(names, _UTTERANCES_AT_ONCE)):
                    file.write(_line(corpus.listing.excerpt(part)))

    def read(self, job: int) -> tuple[dict[str, Any], Share]:
        lines = (json.loads(line) for _, line in read_lines(self.folder / f"{job}.json"))
        tasks = next(lines)
        excerpt: dict[str, list[Any]] = {}
        for part in filter(None, lines):
            for name, rows in part.items():
                excerpt.setdefault(name, []).extend(rows)
        return tasks, Share(tasks, excerpt or None)

    def hand_on(
        self, job: int, labels: Mapping[str, Posteriors] | None, utterances: Sequence[str]
    ) -> None:
        """Of `labels` that this process has read already, as it may have from a pipe."""
        if labels is None:
            return
        from qbkaldi.formats.kaldi.alignments import Alignments

        assert isinstance(labels, Alignments)
        write_text(self.labels_path(job), "")
        labels.hand_on(utterances, self.labels_path(job))

    def deal(
        self,
        labels: str,
        model: AcousticModel,
        speakers_of_jobs: Sequence[Sequence[str]],
        corpus: Corpus,
    ) -> None:
        """`labels` name alignments, posteriors or lattices."""
        from qbkaldi.formats.kaldi.alignments import deal_alignments

        piles: dict[str | None, Path] = {}
        for job, speakers in enumerate(speakers_of_jobs, 1):
            write_text(self.labels_path(job), "")
            piles |= dict.fromkeys(speakers, self.labels_path(job))
        if isinstance(corpus, FrontEndCorpus):
            speaker_of = corpus.listing.speaker_of
        else:
            speaker_of = {
                name: speaker for speaker, names in corpus.speakers.items() for name in names
            }
        deal_alignments(labels, model, lambda name: piles.get(speaker_of.get(name)))


def _line(value: Any) -> bytes:
    return json.dumps(value).encode() + b"\n"


@contextmanager
def passing_shares(folder: Path) -> Iterator[Shares]:
    shutil.rmtree(folder, ignore_errors=True)  # a killed run's
    folder.mkdir(parents=True)
    try:
        yield Shares(folder)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
