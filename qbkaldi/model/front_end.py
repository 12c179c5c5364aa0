"""How speech becomes the frames that a model sees."""

from dataclasses import dataclass

from qbkaldi.model.analysis import Analysis
from qbkaldi.model.earlier import EarlierTransforms
from qbkaldi.model.errors import InputError
from qbkaldi.model.features import Cmvn, FeaturePipeline
from qbkaldi.model.qualifiers import Qualifiers

AS_THEY_ARE = FeaturePipeline(Cmvn(norm_means=False))


@dataclass(frozen=True, eq=False)
class FrontEnd:
    """The steps, in order.

    Audio goes through all of them, and stored features enter after the analysis.
    """

    analysis: Analysis | None = None  # None if it is unknown
    qualifiers: Qualifiers | None = None  # what HTK does to features as it loads them
    pipeline: FeaturePipeline = AS_THEY_ARE
    earlier: EarlierTransforms | None = None
    origin: str = ""  # the file that describes the analysis
    assumptions: tuple[str, ...] = ()  # about the analysis, where that file is silent
    # Why audio cannot be used; raised only if some is given.
    audio_obstacle: InputError | None = None
    obstacle: InputError | None = None  # why no speech can be

    @property
    def own_pipeline(self) -> FeaturePipeline | None:
        """None for a model that says nothing of one."""
        if self.pipeline is AS_THEY_ARE:
            return None
        return self.pipeline

    @property
    def summary(self) -> str:
        steps = []
        if self.analysis:
            steps.append(self.analysis.summary)
        if self.qualifiers:
            steps.append(self.qualifiers.summary)
        if self.own_pipeline or not steps:
            steps.append(self.pipeline.summary)
        return ", ".join(steps)
