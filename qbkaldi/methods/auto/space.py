"""The units in which priors are stated, and the tree along which evidence is shared."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qbkaldi.engine import sweeps
from qbkaldi.methods.base import Context
from qbkaldi.methods.phones import derived_phonetic_tree, owners_of_pdfs, sound_numbers
from qbkaldi.model.arrays import Bools, Floats, Ints
from qbkaldi.model.cohort import PhoneticTree
from qbkaldi.model.mixtures import Mixtures


@dataclass(frozen=True, eq=False)
class Space:
    """Frames are measured from the centre of speech, in typical standard deviations of a Gaussian.

    So one prior suits features of any scale.
    """

    mixtures: Mixtures
    centre: Floats  # (dim,)
    unit: Floats  # (dim,)
    precisions: Floats  # (n_gaussians, dim), float32, in these units
    spoken: Bools  # (n_gaussians,): not silence
    shares: Floats  # (n_gaussians,): of the frames of speech
    # Each Gaussian's pdf, each pdf's phone state, each of those's phone, each phone's class.
    parents: tuple[Ints, ...]

    @classmethod
    def of(cls, context: Context, phonetic: PhoneticTree | None = None) -> "Space":
        """A context keeps its first. `phonetic` is that of a cohort which is still being made."""
        phonetic = context.cohort.design.phonetic if context.cohort else phonetic
        return context.cached(
            "space", lambda: cls._along(phonetic or derived_phonetic_tree(context), context)
        )

    @classmethod
    def _along(cls, phonetic: PhoneticTree, context: Context) -> "Space":
        mixtures = context.system.model.mixtures
        spoken = ~context.silent_gaussians
        if not spoken.any():
            spoken = ~spoken
        shares = context.gaussian_shares * spoken / context.gaussian_shares[spoken].sum()
        unit = np.exp(0.5 * shares @ np.log(mixtures.variances))
        phones, places = owners_of_pdfs(context)
        keys = np.column_stack(
            [phonetic.nodes.leaves[phones], sound_numbers(context)[phones], places]
        )
        parents = []
        for width in (3, 2, 1):
            keys, owners = np.unique(keys[:, :width], axis=0, return_inverse=True)
            parents.append(owners.ravel())
        precisions = (unit**2 / mixtures.variances).astype(np.float32)
        return cls(
            mixtures,
            shares @ mixtures.means,
            unit,
            precisions,
            spoken,
            shares,
            (mixtures.pdfs, *parents),
        )

    @cached_property
    def within_shares(self) -> Floats:
        """Each Gaussian's share of its tied state."""
        mixtures = self.mixtures
        return mixtures.scaled_to(mixtures.weights, np.ones(mixtures.n_pdfs)).astype(np.float32)

    @cached_property
    def states(self) -> Floats:
        """(n_pdfs, dim), float32: the centre of each tied state of speech. Zero for silence."""
        mixtures = self.mixtures
        places = self.places(slice(None))
        centres = sweeps.group_sums(mixtures.pdfs, self.within_shares, places, mixtures.n_pdfs)
        return centres.astype(np.float32)

    @cached_property
    def mean_precisions(self) -> Floats:
        """(n_gaussians,): over the dimensions."""
        return self.precisions.mean(axis=1)

    def places(self, gaussians: Ints | slice) -> Floats:
        """Their means in these units, as float32. Zero for silence."""
        places = (self.mixtures.means[gaussians] - self.centre).astype(np.float32)
        places /= self.unit.astype(np.float32)
        places[~self.spoken[gaussians]] = 0
        return places

    def moved(self, means: Floats, offsets: Floats) -> Floats:
        """`means` plus `offsets`, which are in these units."""
        return sweeps.offset_means(means, offsets, self.unit)

    @property
    def standardiser(self) -> Floats:
        """The square matrix that takes [frame 1] to these units."""
        matrix = np.diag(np.concatenate([1 / self.unit, [1]]))
        matrix[:-1, -1] = -self.centre / self.unit
        return matrix
