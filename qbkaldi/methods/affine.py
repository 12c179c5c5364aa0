"""Estimating affine transforms from `AffineStats`, with a simpler form where the speech cannot fix
a richer one.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qbkaldi.engine.accumulate import improve_rows, symmetric_inverses
from qbkaldi.model.arrays import Floats, Ints
from qbkaldi.model.errors import UsageError
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.regression import RegressionTree
from qbkaldi.model.stats import AffineStats
from qbkaldi.model.transforms import Transform, identity

FORMS = ("full", "block", "diag", "offset")
_WORST_CONDITION = 1e9
_WILDEST_STRETCH = 30.0  # of any direction, in units of the model's spread


@dataclass(frozen=True, eq=False)
class AffineSolver:
    """Maximum-likelihood estimates of one form, for frames (fMLLR) or for means (MLLR);
    see Gales 1998.
    """

    form: str
    n_blocks: int
    spread: Floats  # (dim,): the standard deviation of the model's data
    back_off: bool
    iterations: int | None = None  # given for a transform of frames, which has no closed form

    def __post_init__(self) -> None:
        if self.form == "block" and len(self.spread) % self.n_blocks:
            problem = f"{len(self.spread)} dimensions do not divide into {self.n_blocks} blocks."
            raise UsageError(
                "a block-diagonal transform", problem, "Choose another number of blocks."
            )

    def solve(self, stats: AffineStats) -> tuple[Floats, str]:
        """The matrix for one class, and the form that it has: `self.form`, a simpler
        one, or "identity".
        """
        forms = [self.form]
        if self.back_off:
            forms += [
                form for form in ("diag", "offset") if FORMS.index(form) > FORMS.index(self.form)
            ]
        quadratic = stats.matrices()
        for form in forms:
            matrix = self._solve(form, float(stats.counts[0]), stats.linear[0], quadratic)
            if matrix is not None and self._is_tame(matrix):
                return matrix, form
        return identity(stats.dim), "identity"

    def _solve(self, form: str, count: float, linear: Floats, quadratic: Floats) -> Floats | None:
        dim = len(linear)
        rows = np.arange(dim)
        if form == "offset":
            if not (quadratic[:, dim, dim] > 0).all():
                return None
            offsets = (linear[:, dim] - quadratic[rows, rows, dim]) / quadratic[:, dim, dim]
            return np.column_stack([np.eye(dim), offsets])

        size = {"full": dim, "block": dim // self.n_blocks, "diag": 1}[form]
        covariances = _inverses(quadratic, size)
        if covariances is None:
            return None
        if self.iterations is None:
            return np.einsum("ijk,ik->ij", covariances, linear)
        iterations = 1 if form == "diag" else self.iterations
        return improve_rows(
            identity(dim), count, linear, covariances, iterations, allow_reflection=form != "diag"
        )

    def _is_tame(self, matrix: Floats) -> bool:
        if not np.isfinite(matrix).all():
            return False
        in_spreads = matrix[:, :-1] * self.spread / self.spread[:, None]
        stretches = np.linalg.svd(in_spreads, compute_uv=False)
        # A transform of means may flatten a direction; one of frames must stay invertible.
        may_flatten = self.iterations is None
        return stretches[0] < _WILDEST_STRETCH and (
            may_flatten or stretches[-1] > 1 / _WILDEST_STRETCH
        )


def _inverses(quadratic: Floats, block_size: int) -> Floats | None:
    """Each row's G, inverted over the row's own block and the offset, and zero elsewhere.

    None if one is singular.
    """
    dim = len(quadratic)
    rows = np.arange(dim)
    block_starts = rows - rows % block_size
    free = np.column_stack([block_starts[:, None] + np.arange(block_size), np.full(dim, dim)])
    cells: tuple = (slice(None),)
    if block_size < dim:
        cells = (rows[:, None, None], free[:, :, None], free[:, None, :])
    blocks = quadratic[cells]
    diagonals = np.einsum("ijj->ij", blocks)
    inverses = symmetric_inverses(blocks)
    if inverses is None:
        return None

    # G_jj (G^-1)_jj is at least 1, whatever the units, and grows without bound as input j nears a
    # mix of the others.
    inflation = diagonals * np.einsum("ijj->ij", inverses)
    if not ((inflation > 0.5) & (inflation < _WORST_CONDITION / free.shape[1])).all():
        return None
    if block_size == dim:
        return inverses
    covariances = np.zeros_like(quadratic)
    covariances[cells] = inverses
    return covariances


def spread_of(mixtures: Mixtures, shares: Floats) -> Floats:
    """The standard deviation of frames drawn from the model."""
    centred = mixtures.means - shares @ mixtures.means
    return np.sqrt(shares @ (mixtures.variances + centred**2))


def solve_nodes(
    solver: AffineSolver, tree: RegressionTree, nodes: Ints, stats_of: Callable[[int], AffineStats]
) -> tuple[Transform, list[str]]:
    """One matrix for each node in `nodes`, which names one for each leaf.

    Also says which fell short of the form.
    """
    distinct, leaf_matrices = np.unique(nodes, return_inverse=True)
    solved = [solver.solve(stats_of(node)) for node in distinct.tolist()]
    matrices = np.stack([matrix for matrix, _ in solved])
    forms = [form for _, form in solved]
    fallbacks = [
        f"the speech is too uniform for {forms.count(form)} of {len(forms)} {solver.form} "
        f"transforms; used {form}"
        for form in sorted(set(forms) - {solver.form})
    ]
    if tree.n_leaves > 1:
        return Transform(matrices, tree, leaf_matrices), fallbacks
    return Transform(matrices), fallbacks
