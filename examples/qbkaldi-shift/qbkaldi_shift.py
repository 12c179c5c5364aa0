"""An example of a method for qbkaldi: one common shift of all means."""

from dataclasses import dataclass
from typing import ClassVar

from qbkaldi import Adaptation, Context, Evidence, EvidenceMethod, setting


@dataclass(frozen=True, kw_only=True)
class Shift(EvidenceMethod):
    """Moves every mean by the shift that makes the speech most likely."""

    name: ClassVar[str] = "shift"

    # Becomes --shift-min-count.
    min_count: float = setting(50.0, "frames that a shift needs", low=1)

    def adapt(self, state: Evidence, upstream: Adaptation, context: Context) -> Adaptation:
        stats, mixtures = state.under(upstream.transform), upstream.model.mixtures
        if stats.total < self.min_count:
            return upstream.with_fallback(
                f"shift: only {stats.total:.0f} frames; means are left as they are"
            )
        counts, precisions = stats.counts[:, None], 1 / mixtures.variances[stats.ids]
        residuals = stats.sums - counts * mixtures.means[stats.ids]
        shift = (precisions * residuals).sum(axis=0) / (precisions * counts).sum(axis=0)
        model = upstream.model.with_mixtures(means=mixtures.means + shift)
        return upstream.with_model(model).with_details(largest_shift=float(abs(shift).max()))
