"""The options of `cohort`, with its inputs loaded."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from qbkaldi.formats.kaldi.alignments import Alignments, has_alignments
from qbkaldi.formats.stored.cohorts import CohortFolder
from qbkaldi.methods.fit.screen import FitSettings, Screen
from qbkaldi.model.settings import setting
from qbkaldi.stages.cohort.members import Measurer
from qbkaldi.stages.options import Options
from qbkaldi.stages.runs import Run
from qbkaldi.stages.supervision import Supervision


@dataclass(frozen=True, kw_only=True)
class CohortSettings(FitSettings):
    tree: str = setting(
        "",
        "a phonetic tree; without one, ours for the phone set, or classes derived from the model",
    )
    classes: int = setting(
        0, "regression classes for cohort-fmllr; with 0 they are the phonetic classes", low=0
    )
    components: int = setting(256, "Gaussians in the background model", low=1)
    afresh: bool = setting(
        False, "start again from DATA alone, and keep nothing of an earlier COHORT_DIR"
    )


class CohortRun(Run):
    """A speaker's task says whether a sample of the speech is kept too."""

    name = "cohort"

    def take_settings(self, options: Options) -> None:
        self.settings = options.build(CohortSettings)
        self._measurer: Measurer | None = None

    def do_speaker(self, speaker: str, task: bool, supervision: Supervision, work: Path) -> None:
        if self._measurer is None:
            earlier = None if self.settings.afresh else CohortFolder(Path(self.request.out))
            screen = Screen(self.setup.labeller, self.settings)
            self._measurer = Measurer(self, supervision, screen, CohortFolder(work), earlier)
        self._measurer.finish(speaker, sampled=task)

    @cached_property
    def is_aligned(self) -> bool:
        return has_alignments(Path(self.request.source))

    @property
    def labels(self) -> str | None:
        return self.request.source if self.is_aligned else None

    def supervision(self, speakers: Sequence[str]) -> Supervision:
        if not self.labels:
            return Supervision(self.corpus)
        names = self.utterances_of(speakers)
        posteriors = Alignments(
            self.labels, self.setup.system.model, names, dealt=self.dealt_labels
        )
        return Supervision(self.corpus, posteriors=posteriors)
