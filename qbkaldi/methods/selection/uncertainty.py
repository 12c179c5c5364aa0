"""Our criterion: the expected fall in the posterior variance of the means, weighted by the errors
at stake.

A speaker moves each mean by the sum of four offsets: those of its phone, phone state, tied state
and Gaussian. An offset with the prior strength tau has the variance 1 / (tau + n) after n frames,
whatever the frames are. The levels are treated as independent, which makes the fall a sum of
concave functions of counts. Greedy choice of a given number of sentences is therefore within 1 -
1/e of the best set (Nemhauser, Wolsey & Fisher 1978).
"""

import numpy as np

from qbkaldi.methods.selection.contents import Contents
from qbkaldi.methods.selection.inventory import Inventory
from qbkaldi.methods.selection.listening import Hearing
from qbkaldi.model.arrays import Floats, Ints, sum_by
from qbkaldi.model.cohort import Strengths

# The frames of one stay in a state are so alike that a longer stay tells little more.
_FRAMES_A_VISIT = 5.0
# Occurrences that it takes for a sound's own error rate to count as much as the speaker's.
_SMOOTHING = 10.0


class Uncertainty:
    """Follows one speaker through one choice.

    Units are the sounds and then the pdfs, with two levels each.
    """

    def __init__(
        self, contents: Contents, inventory: Inventory, hearing: Hearing, strengths: Strengths
    ) -> None:
        mixtures = inventory.system.model.mixtures
        occupancies = inventory.system.occupancies
        if occupancies is None:
            use = contents.visits.sum(axis=0) * inventory.stays
        else:
            use = np.maximum(occupancies, 1)
        stakes = use * hearing.error_rates(_SMOOTHING)[inventory.pdf_sounds]
        sound_stakes = sum_by(inventory.pdf_sounds, stakes, inventory.n_sounds)
        self._stakes = np.append(sound_stakes, stakes) / stakes.sum()

        # What a typical frame's Gaussian gets of its pdf's frames.
        shares = (
            mixtures.pdf_totals(mixtures.weights**2) / mixtures.pdf_totals(mixtures.weights) ** 2
        )
        sizes = inventory.n_sounds, mixtures.n_pdfs
        levels = [
            [strengths.phone_state, strengths.tied_state],
            [strengths.phone, strengths.gaussian],
        ]
        self._strengths = np.repeat(levels, sizes, axis=1)
        visits = np.stack([np.ones(sum(sizes)), np.append(inventory.n_states, shares)])
        self._frames = _FRAMES_A_VISIT * visits
        self._tallies = contents.tallies
        self._heard = np.append(hearing.said, hearing.visits)

    def _remaining(self, units: Ints, counts: Ints) -> Floats:
        variances = 1 / (self._strengths[:, units] + self._frames[:, units] * counts)
        return self._stakes[units] * variances.sum(axis=0)

    def falls(self) -> Floats:
        """For each sentence, what it would take away if it were read next."""
        units = self._tallies.units
        heard = self._heard[units]
        by_pair = self._remaining(units, heard) - self._remaining(
            units, heard + self._tallies.counts
        )
        return self._tallies.matrix @ by_pair.astype(np.float32)

    def take(self, sentence: int) -> None:
        """Count a sentence as read."""
        pairs = self._tallies.pairs_of(sentence)
        self._heard[self._tallies.units[pairs]] += self._tallies.counts[pairs]
