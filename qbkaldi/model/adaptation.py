"""What adapting to a speaker yields."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.transforms import Transform


@dataclass(frozen=True, eq=False)
class Adaptation:
    """A model, and the transform that frames go through before the model sees them."""

    model: AcousticModel
    transform: Transform | None = None
    # Set while `model`'s means are exactly this transform of the original's.
    mean_transform: Transform | None = None
    fallbacks: tuple[str, ...] = ()  # where a method did less than it was asked to, and why
    # JSON values for the report, such as the cohort chosen.
    details: Mapping[str, Any] = field(default_factory=dict)

    def with_model(self, model: AcousticModel) -> "Adaptation":
        return replace(self, model=model, mean_transform=None)

    def with_fallback(self, *messages: str) -> "Adaptation":
        return replace(self, fallbacks=(*self.fallbacks, *messages))

    def with_details(self, **details: Any) -> "Adaptation":
        return replace(self, details={**self.details, **details})
