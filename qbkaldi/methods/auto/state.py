"""What `auto` keeps of a speaker."""

from dataclasses import dataclass, field

from qbkaldi.methods.auto import constants
from qbkaldi.methods.auto.sketch import AffineSketch, EvidenceSketch, Sketch
from qbkaldi.methods.evidence import Evidence
from qbkaldi.model.stats import AffineStats, GaussianStats
from qbkaldi.model.transforms import Transform


@dataclass(frozen=True, eq=False)
class AutoState:
    affine: AffineStats
    evidence: Evidence
    recognised: float = 0.0  # frames of the evidence whose labels are a recogniser's
    # What it was made from, if anything. That is stored in its place, and gives it back exactly.
    sketch: Sketch | None = field(default=None, init=False, repr=False)

    @classmethod
    def from_sketch(cls, sketch: Sketch) -> "AutoState":
        evidence = sketch.evidence.evidence()
        state = cls(sketch.affine.stats(), evidence, sketch.doubt * evidence.raw.total)
        object.__setattr__(state, "sketch", sketch)
        return state

    def sketched(self) -> Sketch:
        return Sketch(AffineSketch.of(self.affine), EvidenceSketch.of(self.evidence), self.doubt)

    def __add__(self, other: "AutoState") -> "AutoState":
        return AutoState(
            self.affine + other.affine,
            self.evidence + other.evidence,
            self.recognised + other.recognised,
        )

    def scaled(self, factor: float) -> "AutoState":
        if factor == 1:
            return self
        return AutoState(
            self.affine.scaled(factor), self.evidence.scaled(factor), self.recognised * factor
        )

    @property
    def n_frames(self) -> float:
        """As they count: less in long stays, under doubt, and when partly forgotten."""
        return self.evidence.raw.total

    @property
    def doubt(self) -> float:
        """The share of the frames whose labels are a recogniser's."""
        return self.recognised / max(self.n_frames, 1e-9)

    def stats_under(self, transform: Transform | None) -> GaussianStats:
        return self.evidence.under(transform, above=constants.FEWEST_FRAMES)
