"""What `cohort` is asked to do, with its inputs loaded."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from qbkaldi.formats.disk.files import encode
from qbkaldi.formats.kaldi.alignments import Alignments, has_alignments
from qbkaldi.model.corpus import Corpus
from qbkaldi.model.settings import Settings, setting
from qbkaldi.stages.jobs import JobSettings
from qbkaldi.stages.options import Options
from qbkaldi.stages.setup import Setup
from qbkaldi.stages.supervision import Supervision


@dataclass(frozen=True, kw_only=True)
class CohortSettings(Settings):
    tree: str = setting("", "a phonetic tree; without one, ours for the phone set, or classes derived from the model")
    classes: int = setting(0, "regression classes for cohort-fmllr; with 0 they are the phonetic classes", low=0)
    components: int = setting(256, "Gaussians in the background model", low=1)
    afresh: bool = setting(False, "start again from DATA alone, and keep nothing of an earlier COHORT_DIR")


@dataclass(frozen=True)
class CohortRequest:
    data: str
    lang: str
    source: str
    out: str
    options: Mapping[str, Any] = field(default_factory=dict)  # by keyword


class CohortRun:
    def __init__(self, request: CohortRequest) -> None:
        options, self.request = Options(request.options), request
        self.settings, self.jobs = options.build(CohortSettings), options.build(JobSettings)
        self.setup = Setup(Path(request.source), Path(request.lang), options, ())

    @cached_property
    def corpus(self) -> Corpus:
        return self.setup.open_corpus(Path(self.request.data))

    @cached_property
    def is_aligned(self) -> bool:
        return has_alignments(Path(self.request.source))

    def supervision(self, speakers: Sequence[str]) -> Supervision:
        if not self.is_aligned:
            return Supervision(self.corpus)
        names = [name for speaker in speakers for name in self.corpus.speakers[speaker]]
        return Supervision(self.corpus, posteriors=Alignments(self.request.source, self.setup.system.model, names))


def shuffled(names: Iterable[str]) -> list[str]:
    """In an order that looks random, and that names which come later do not disturb."""
    return sorted(names, key=lambda name: hashlib.sha256(encode(name)).digest())
