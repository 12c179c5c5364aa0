"""Any table of allophones as a Kaldi model.

Kaldi has one topology for each phone, and transition probabilities for each (phone, state, pdf). So
a phone takes the union of its models' arcs, and a model shuts the arcs that it lacks with a
probability that no path can afford. Where one state of a phone has the same pdf with different
transitions, the pdf is copied.
"""

from dataclasses import dataclass, replace

import numpy as np

from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.allophones import Allophone, Allophones
from qbkaldi.model.arrays import Floats, Ints, offsets_of
from qbkaldi.model.context_table import MISSING
from qbkaldi.model.errors import InputError
from qbkaldi.model.hmms import HmmSet, HmmState, Topology
from qbkaldi.model.lexicon import PhoneSet
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.stages.convert.kaldi_tree import build_tree

SHUT = -10_000.0
"""The log-probability of an arc that a model lacks. Kaldi refuses minus infinity."""

_Copy = tuple[int, int]  # which copy, and of which pdf of the source


@dataclass(frozen=True, eq=False)
class KaldiModel:
    model: AcousticModel
    phones: PhoneSet
    pdf_origins: Ints  # the source's pdf behind each of the model's
    gaussian_origins: Ints
    # By phone: the probability of being skipped, which the lexicon has to supply.
    tees: dict[int, float]
    changes: list[str]
    approximations: list[str]

    def with_parameters(self, source: Mixtures) -> AcousticModel:
        """The model with the Gaussians of another version of the source."""
        mixtures, _ = _taken(source, self.pdf_origins)
        return replace(self.model, mixtures=mixtures)


@dataclass(frozen=True, eq=False)
class _Phone:
    topology: Topology
    # By (topology state, pdf): the probability of each of the state's arcs.
    rows: dict[tuple[int, _Copy], Floats]
    pdfs: dict[int, list[_Copy]]  # by the place of each of its models
    n_shut: int


def build_kaldi_model(table: Allophones, where: str) -> KaldiModel:
    if lacking := [name for phone, name in table.phones.names.items() if not table.of_phone(phone)]:
        raise InputError(
            where,
            f"the phone {lacking[0]} has no model in any context.",
            "Remove it, or give it one.",
        )
    phones = {phone: _merge(table, phone, where) for phone in sorted(table.phones.names)}
    copies = sorted({copy for phone in phones.values() for _, copy in phone.rows})
    numbers = {copy: pdf for pdf, copy in enumerate(copies)}
    origins = np.array([pdf for _, pdf in copies])
    hmms, log_probs = _transitions(phones, numbers)

    answers = {
        number: _answers(phone, table.grids[number], numbers) for number, phone in phones.items()
    }
    tree = build_tree(answers, table.transparent)
    mixtures, gaussians = _taken(table.mixtures, origins)
    tees = {phone: table.models[table.of_phone(phone)[0]].tee for phone in phones}
    return KaldiModel(
        AcousticModel(hmms, log_probs, mixtures, tree),
        table.phones,
        pdf_origins=origins,
        gaussian_origins=gaussians,
        tees={phone: tee for phone, tee in tees.items() if tee},
        changes=_changes(table, phones, origins, is_wide=tree.width == 5),
        approximations=_approximations(table),
    )


def _transitions(phones: dict[int, _Phone], numbers: dict[_Copy, int]) -> tuple[HmmSet, Floats]:
    """The HMMs, and the log-probability of each label."""
    rows = {}
    for number, phone in phones.items():
        for (state, copy), row in phone.rows.items():
            rows[number, state, numbers[copy], numbers[copy]] = row
    states = sorted(rows)
    topologies = {number: phone.topology for number, phone in phones.items()}

    probabilities = np.concatenate([[1.0], *(rows[state] for state in states)])
    log_probs = np.full(len(probabilities), SHUT)
    np.log(np.minimum(probabilities, 1), out=log_probs, where=probabilities > 0)
    return HmmSet(topologies, np.array(states, np.int32)), log_probs


def _padded(model: Allophone, n_states: int) -> Floats:
    """(n_states + 1, n_states + 1): from the entry and each state, to each state and the exit.

    Without the tee.
    """
    own = len(model.pdfs)
    matrix = np.zeros((n_states + 1, n_states + 1))
    matrix[: own + 1, :own] = model.transitions[:-1, 1:-1]
    matrix[1 : own + 1, -1] = model.transitions[1:-1, -1]
    matrix[0] /= matrix[0].sum()
    return matrix


def _merge(table: Allophones, phone: int, where: str) -> _Phone:
    models = {place: table.models[place] for place in table.of_phone(phone)}
    if not all(model.transitions[0, 1:-1].any() for model in models.values()):
        raise InputError(
            where,
            f"a model of {table.phones.names[phone]} never takes a frame; in Kaldi a phone must.",
        )

    longest = max(models, key=lambda place: len(models[place].pdfs))
    n_states = len(models[longest].pdfs)
    matrices = {place: _padded(model, n_states) for place, model in models.items()}
    total = np.sum(list(matrices.values()), axis=0)

    entry = next(iter(matrices.values()))[0]
    states = []
    if np.flatnonzero(entry).tolist() != [0]:  # a non-emitting state has to choose the way in
        states.append(HmmState(None, None, _arcs(entry, 1)))
    first = len(states)
    states += [HmmState(state, state, _arcs(total[state + 1], first)) for state in range(n_states)]
    states.append(HmmState(None, None, ()))

    rows = {}
    pdfs: dict[int, list[_Copy]] = {}
    versions: dict[tuple[int, int], dict[bytes, int]] = {}
    for place, model in models.items():
        pdfs[place] = []
        for state, pdf in enumerate(model.pdfs):
            row = matrices[place][state + 1][total[state + 1] > 0]
            seen = versions.setdefault((state, pdf), {})
            copy = (seen.setdefault(row.astype(np.float32).tobytes(), len(seen)), pdf)
            rows[state + first, copy] = row
            pdfs[place].append(copy)

    # A shorter model takes the longest one's pdfs for the states that it cannot reach.
    filled = {place: own + pdfs[longest][len(own) :] for place, own in pdfs.items()}
    n_shut = sum(int((row == 0).sum()) for row in rows.values())
    return _Phone(tuple(states), rows, filled, n_shut)


def _arcs(weights: Floats, shift: int) -> tuple[tuple[int, float], ...]:
    targets = np.flatnonzero(weights).tolist()
    return tuple((to + shift, float(weights[to] / weights.sum())) for to in targets)


def _answers(phone: _Phone, grid: Ints, numbers: dict[_Copy, int]) -> list[Ints]:
    places = sorted(phone.pdfs)
    by_model = []
    for place in places:
        by_model.append([numbers[copy] for copy in phone.pdfs[place]])
    by_class = np.array(by_model, np.int32).T
    cells = np.searchsorted(places, grid)
    return [np.where(grid == MISSING, MISSING, pdfs[cells]) for pdfs in by_class]


def gaussians_of(mixtures: Mixtures, pdfs: Ints) -> tuple[Ints, Ints]:
    """The Gaussians of one pdf after another, and the offsets at which each pdf's start."""
    sizes = np.diff(mixtures.offsets)[pdfs]
    offsets = offsets_of(sizes)
    return np.arange(offsets[-1]) + np.repeat(mixtures.offsets[pdfs] - offsets[:-1], sizes), offsets


def _taken(mixtures: Mixtures, pdfs: Ints) -> tuple[Mixtures, Ints]:
    """The mixtures of some pdfs, and which Gaussians they hold."""
    rows, offsets = gaussians_of(mixtures, pdfs)
    taken = Mixtures(
        mixtures.weights[rows], mixtures.means[rows], mixtures.variances[rows], offsets
    )
    return taken, rows


def _changes(
    table: Allophones, phones: dict[int, _Phone], origins: Ints, is_wide: bool
) -> list[str]:
    changes = []
    n_used = len(set(origins.tolist()))
    if is_wide:
        pauses = ", ".join(table.phones.names[phone] for phone in sorted(table.transparent))
        changes.append(
            f"The tree's window is five phones wide, so that contexts look through {pauses}."
        )
    if n_merged := sum(phone.n_shut > 0 for phone in phones.values()):
        changes.append(
            f"{n_merged} phones have the union of their models' topologies. "
            "Arcs that a model lacks have the "
            f"log-probability {SHUT:g}; re-estimating transitions, or a transition scale of 0, "
            "would open them."
        )
    if n_branching := sum(phone.topology[0].forward_class is None for phone in phones.values()):
        changes.append(
            f"{n_branching} phones start in a non-emitting state. "
            "Its probabilities count in decoding graphs, "
            "but in compile-train-graphs only with --transition-scale=1."
        )
    if len(origins) > n_used:
        changes.append(
            f"{len(origins) - n_used} pdfs are copies, "
            "as their state has other transitions in other models."
        )
    if n_used < table.mixtures.n_pdfs:
        changes.append(
            f"{table.mixtures.n_pdfs - n_used} states that no context uses are left out."
        )
    return changes


def _approximations(table: Allophones) -> list[str]:
    found = []
    for phone, name in table.phones.names.items():
        models = [table.models[place] for place in table.of_phone(phone)]
        n_states = max(len(model.pdfs) for model in models)
        entries = np.array([[model.tee, *_padded(model, n_states)[0]] for model in models])
        if not np.allclose(entries, entries[0], rtol=1e-5, atol=0):
            found.append(
                f"The arcs from the entry of {name} depend on its context; "
                "all take those of its commonest model."
            )
    return found
