"""The hyperparameter file of Rtischev, Huo & Singer 1996, Table 1: big-endian, with no signature or
version.

    int dimension; int n_states
    for each state:  int K;  real eta[2], nu[K], tau[K], alpha[K], mu[K][dimension], beta[K][dimension]

A state of the table is a state of an HMnet, or a pdf of any other model. `eta` is for staying and
then for leaving.
"""

import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qbkaldi.formats.describe import Facts
from qbkaldi.formats.disk.files import read_bytes, replace_on_success
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.arrays import Floats, Ints, sum_by
from qbkaldi.model.errors import InputError
from qbkaldi.model.hmnet_system import METADATA_KEY
from qbkaldi.model.hyperparameters import Hyperparameters

_N_TRANSITIONS = 2
_LARGEST_DIM = 10_000
_LARGEST = 1e30
_LEAST = {"eta": 1, "nu": 1, "tau": 0, "alpha": 0.5, "mu": -_LARGEST, "beta": 0}
_OTHER_MODEL = "Give the file that was written for this model."


class _State(NamedTuple):
    eta: Floats
    nu: Floats
    tau: Floats
    alpha: Floats
    mu: Floats
    beta: Floats


def _layout(model: AcousticModel) -> tuple[list[int], Ints]:
    """The pdf of each state of the table, and the place of each label, from 1 on, among
    all the etas.
    """
    hmms = model.hmms
    net = model.metadata.get(METADATA_KEY)
    if net:
        pdfs = [state.pdf for state in net.states]
        states = hmms.row_ties[hmms.label_rows]
    else:
        pdfs = list(range(model.mixtures.n_pdfs))
        states = hmms.label_pdfs
    return pdfs, (_N_TRANSITIONS * states + ~hmms.label_is_loop)[1:]


def encoded(belief: Hyperparameters, model: AcousticModel) -> bytes:
    """A pdf's etas hold the sums over its self-loops, and over its other transitions,
    in all phones.
    """
    pdfs, places = _layout(model)
    offsets = model.mixtures.offsets
    frames = sum_by(places, belief.transition_frames[1:], _N_TRANSITIONS * len(pdfs))
    if model.hmms.ties is not None:  # each label holds its state's total already
        frames /= np.bincount(places)
    etas = (1 + frames).reshape(len(pdfs), -1)

    alpha = (0.5 + belief.variance_frames / 2).astype(np.float32)
    # By the rounded alpha, so that eq. 18 gives the variances back.
    beta = belief.variances * (alpha[:, None] - 0.5)
    columns = 1 + belief.weight_frames, belief.mean_frames, alpha, belief.means, beta

    parts = [struct.pack(">ii", model.dim, len(pdfs))]
    for eta, pdf in zip(etas, pdfs, strict=True):
        first, end = offsets[pdf : pdf + 2].tolist()
        values = np.concatenate([eta, *(column[first:end].ravel() for column in columns)])
        if not abs(values).max() < _LARGEST:
            problem = f"a hyperparameter of pdf {pdf} is too large for the file."
            raise InputError(
                "the prior to be written",
                problem,
                "Check that state's Gaussians, and the prior weight.",
            )
        parts += [struct.pack(">i", end - first), values.astype(">f4").tobytes()]
    return b"".join(parts)


def write_hyperparameters(belief: Hyperparameters, model: AcousticModel, path: Path) -> None:
    with replace_on_success(path) as file:
        file.write(encoded(belief, model))


def _parsed(data: bytes, order: str, width: int, n_transitions: int) -> list[_State] | None:
    """None unless the states, so laid out, end exactly where the file does."""
    if len(data) < 8:
        return None
    dim, n_states = struct.unpack_from(f"{order}ii", data)
    states: list[_State] = []
    at = 8
    while 0 < dim <= _LARGEST_DIM and len(states) < n_states and at + 4 <= len(data):
        (k,) = struct.unpack_from(f"{order}i", data, at)
        sizes = [n_transitions, k, k, k, k * dim, k * dim]
        end = at + 4 + width * sum(sizes)
        if k < 1 or end > len(data):
            return None
        values = np.frombuffer(data, f"{order}f{width}", sum(sizes), at + 4)
        eta, nu, tau, alpha, mu, beta = np.split(values, np.cumsum(sizes[:-1]))
        states.append(_State(eta, nu, tau, alpha, mu.reshape(k, dim), beta.reshape(k, dim)))
        at = end
    if states and len(states) == n_states and at == len(data):
        return states
    return None


def _states(data: bytes, path: Path) -> list[_State] | None:
    """Reals may be of single or double precision.

    Other layouts that fit the length are refused by name.
    """
    for width in (4, 8):
        if states := _parsed(data, ">", width, _N_TRANSITIONS):
            return [_checked(state, f"{path}, state {index}") for index, state in enumerate(states)]
    for width in (4, 8):
        if _parsed(data, "<", width, _N_TRANSITIONS):
            raise InputError(
                path, "is little-endian; a hyperparameter file is big-endian.", "Swap its bytes."
            )
        for n in (1, *range(3, 9)):
            if _parsed(data, ">", width, n):
                problem = (
                    f"has {n} transitions for each state (TRANS_NUM); expected 2: stay and leave."
                )
                raise InputError(path, problem)
    return None


def _checked(state: _State, where: str) -> _State:
    for name, values in state._asdict().items():
        least = _LEAST[name]
        with np.errstate(invalid="ignore"):
            good = (values >= least) & (values < _LARGEST)
        if not good.all():
            expected = "a finite number" if name == "mu" else f"a finite number, at least {least:g}"
            raise InputError(
                where,
                f"{name} holds {values[~good][0]:g}; expected {expected}.",
                "The file is damaged.",
            )
    return state


def read_hyperparameters(path: Path, model: AcousticModel) -> Hyperparameters:
    """A pdf's etas are shared among its transitions in proportion to their
    probabilities in `model`.
    """
    states = _states(read_bytes(path), path)
    pdfs, places = _layout(model)
    if states is None:
        problem = (
            "is not a hyperparameter file: its length does not fit its counts of "
            "states and Gaussians."
        )
        raise InputError(path, problem, "It may be cut short.")

    columns = zip(*(state[1:] for state in _by_pdf(states, pdfs, model, path)), strict=True)
    nu, tau, alpha, mu, beta = (np.concatenate(column).astype(np.float64) for column in columns)
    frames = (np.concatenate([state.eta for state in states]).astype(np.float64) - 1)[places]
    if model.hmms.ties is None:
        probs = np.maximum(np.exp(model.log_probs[1:]), 1e-300)
        frames *= probs / np.bincount(places, probs)[places]
    # Zero where all is forgotten; the model's variance stands in there.
    halves = alpha[:, None] - 0.5
    variances = np.divide(beta, halves, out=model.mixtures.variances.copy(), where=halves > 0)
    return Hyperparameters(
        np.concatenate([[0.0], frames]), nu - 1, tau, 2 * alpha - 1, mu, variances
    )


def _by_pdf(
    states: list[_State], pdfs: list[int], model: AcousticModel, path: Path
) -> list[_State]:
    dim = states[0].mu.shape[1]
    if len(states) != len(pdfs) or dim != model.dim:
        problem = (
            f"has {len(states)} states of dimension {dim}; "
            f"the model has {len(pdfs)} of dimension {model.dim}."
        )
        raise InputError(path, problem, _OTHER_MODEL)
    sizes = np.diff(model.mixtures.offsets)
    firsts: dict[int, _State] = {}
    for index, (state, pdf) in enumerate(zip(states, pdfs, strict=True)):
        where = f"{path}, state {index}"
        if len(state.nu) != sizes[pdf]:
            raise InputError(
                where, f"has {len(state.nu)} Gaussians; the model's has {sizes[pdf]}.", _OTHER_MODEL
            )
        first = firsts.setdefault(pdf, state)
        if not all(map(np.array_equal, first[1:], state[1:])):  # all but eta
            raise InputError(
                where,
                f"differs from state {pdfs.index(pdf)}, whose density it shares.",
                _OTHER_MODEL,
            )
    return [firsts[pdf] for pdf in sorted(firsts)]


def describe(path: Path) -> Facts | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        head = file.read(12)
    if len(head) < 12:
        return None
    dims = [struct.unpack_from(f"{order}i", head)[0] for order in "<>"]
    if not any(0 < dim <= _LARGEST_DIM for dim in dims):
        return None
    states = _states(read_bytes(path), path)
    if states is None:
        return None
    taus = np.concatenate([state.tau for state in states])
    return [
        ("kind", "quasi-Bayes hyperparameters"),
        ("states", str(len(states))),
        ("Gaussians", str(len(taus))),
        ("dimension", str(states[0].mu.shape[1])),
        ("precision", f"{8 * states[0].mu.itemsize} bits"),
        ("tau", f"{taus.min():g} to {taus.max():g} frames"),
    ]
