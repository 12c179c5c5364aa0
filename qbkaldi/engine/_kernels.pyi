"""The compiled kernels (kernels/module.cpp). Only the engine calls them."""

from collections.abc import Callable, Sequence

from qbkaldi.model.arrays import Bools, Floats, Ints
from qbkaldi.model.graph import Graph, GraphRows
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.stats import GaussianStats

_Entries = tuple[Ints, Ints, Floats]
_Path = tuple[Ints, Ints, Ints, float, float, bool, _Entries, Ints, _Entries]
_HmmOf = Callable[[tuple[int, ...]], tuple[int, list[tuple[int, int, int, float]]] | None]

instruction_set: str

class PackedMixtures:
    def __init__(
        self, weights: Floats, means: Floats, variances: Floats, offsets: Ints, /
    ) -> None: ...
    def transformed(
        self, matrices: Floats, log_dets: Floats, choices: Ints, /
    ) -> PackedMixtures: ...

class Scorer:
    def table(self) -> Floats: ...

class TableScorer(Scorer):
    def __init__(self, table: Floats, /) -> None: ...

class GaussianScorer(Scorer):
    def share_out(self, pdfs: Posteriors, floor: float, /) -> tuple[_Entries, float]: ...

class MixtureScorer(GaussianScorer):
    def __init__(self, mixtures: PackedMixtures, frames: Floats, /) -> None: ...

class CodedMixtures:
    def __init__(
        self,
        weights: Floats,
        offsets: Ints,
        codes: Ints,
        centre: Floats,
        spread: Floats,
        mean_levels: Floats,
        scale_levels: Floats,
        log_det: float,
        /,
    ) -> None: ...

class LookupScorer(GaussianScorer):
    def __init__(self, mixtures: CodedMixtures, frames: Floats, /) -> None: ...

class SearchGraph:
    def __init__(self, graph: Graph | GraphRows, label_pdfs: Ints, /) -> None: ...
    def part(self, states: Ints, word_cost: float, /) -> SearchGraph: ...
    @property
    def n_arcs(self) -> int: ...

class Lexicon:
    def __init__(self, graph: Graph, /) -> None: ...

class Questions:
    def __init__(
        self, nodes: Sequence[tuple[int, int, int, int]], sets: Sequence[list[int]], width: int, /
    ) -> None: ...

class Compiler:
    def __init__(
        self,
        width: int,
        centre: int,
        transparent: set[int],
        label_pdfs: Ints,
        questions: Questions | None,
        /,
    ) -> None: ...
    def from_words(
        self, lexicon: Lexicon, words: Sequence[int], hmm_of: _HmmOf, /
    ) -> SearchGraph: ...
    def from_phones(self, phones: Graph, hmm_of: _HmmOf, /) -> SearchGraph: ...

class OngoingSearch:
    def __init__(
        self,
        graph: SearchGraph,
        label_costs: Floats,
        acoustic_scale: float,
        beam: float,
        min_active: int,
        max_active: int,
        lattice_beam: float,
        /,
    ) -> None: ...
    def advance(self, scorer: Scorer, /) -> None: ...
    def leader(self) -> tuple[Ints, float]: ...
    def result(self, to_finals: bool, /) -> _Path | None: ...

def search(
    graph: SearchGraph,
    scorer: Scorer,
    label_costs: Floats,
    acoustic_scale: float,
    beam: float,
    min_active: int,
    max_active: int,
    lattice_beam: float,
    allow_partial: bool,
    /,
) -> _Path | None: ...
def outline(
    chain: object, scores: Floats, talk_costs: Floats, skip_costs: Floats, word_cost: float, /
) -> tuple[Ints, float]: ...

class ChainTable:
    n_frames: int
    def __init__(
        self, frames: Floats, centre: Floats, terms: Floats, silent: Bools, floor: float, /
    ) -> None: ...
    def along(self, columns: Ints, /) -> Floats: ...
    def best_totals(self, chains: Sequence[Sequence[int]], pause_cost: float, /) -> Floats: ...

def place_stretches(
    chain: object, frames: Floats, edges: Floats, /
) -> tuple[Floats, Floats, Floats, Floats, Floats]: ...
def gaussian_moments(
    frames: Floats, posteriors: Posteriors, n_gaussians: int, /
) -> tuple[Ints, Floats, Floats, Floats]: ...
def frame_moments(
    frames: Floats, posteriors: Posteriors, means: Floats, variances: Floats, single: bool, /
) -> tuple[Floats, Floats]: ...
def moved_gaussians(
    stats: GaussianStats,
    means: Floats,
    variances: Floats | None,
    pace: Floats,
    kept: Floats,
    per_frame: Floats,
    /,
) -> tuple[Floats, Floats]: ...
def row_moments(
    inputs: Floats, targets: Floats, precisions: Floats, /
) -> tuple[Floats, Floats]: ...
def symmetric_inverses(matrices: Floats, /) -> Floats | None: ...
def improved_rows(
    start: Floats,
    inverse: Floats,
    count: float,
    linear: Floats,
    covariances: Floats,
    iterations: int,
    allow_reflection: bool,
    /,
) -> Floats: ...
def any_below(values: Floats, others: Floats, share: float, /) -> bool: ...
def transformed_moments(
    raw: GaussianStats, seen: GaussianStats, rows: Ints, matrices: Floats, choices: Ints, /
) -> tuple[Floats, Floats]: ...
def residual_sums(stats: GaussianStats, means: Floats, scales: Floats, /) -> Floats: ...
def group_sums(groups: Ints, weights: Floats, rows: Floats, n_groups: int, /) -> Floats: ...
def residuals_after(residuals: object, offsets: Floats, /) -> Floats: ...
def offset_means(means: Floats, offsets: Floats, units: Floats, /) -> Floats: ...
def between(first: Floats, second: Floats, share: float, /) -> Floats: ...
def stretched_places(
    means: Floats, pdfs: Ints, spoken: Bools, centre: Floats, scales: Floats, by_state: Floats, /
) -> Floats: ...
def row_products(table: Ints, vector: Floats, /) -> Floats: ...
def combined_rows(table: Ints, ids: Ints, weights: Floats, /) -> Floats: ...
def normal_equations(
    table: Ints,
    ids: Ints,
    factors: Floats,
    centres: Floats,
    groups: Ints,
    targets: Floats,
    target_factors: Floats,
    /,
) -> tuple[Floats, Floats]: ...
def stretch_moments(
    residuals: object,
    means: Floats,
    precisions: Floats,
    pdfs: Ints,
    spoken: Bools,
    centre: Floats,
    scales: Floats,
    states: Floats,
    /,
) -> Floats: ...
def nested_offsets(
    residuals: object, precisions: Floats, parents: Sequence[Ints], strengths: Sequence[float], /
) -> Floats: ...
def pooled_variances(
    stats: GaussianStats,
    means: Floats,
    variances: Floats,
    offsets: Ints,
    state_strength: float,
    strength: float,
    lowest: float,
    /,
) -> Floats: ...
