"""The packed file of a quantised model. docs/quantize.md gives its layout."""

import io
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path

import numpy as np

from qbkaldi.formats.kaldi.reader import Reader
from qbkaldi.formats.kaldi.topologies import emit_topologies, parse_topologies
from qbkaldi.formats.kaldi.writer import Writer
from qbkaldi.formats.stored.store import kind_of, read_store, write_store
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.errors import InputError
from qbkaldi.model.hmms import HmmSet
from qbkaldi.model.quantized import Codebook, QuantizedMixtures, Rate, pack_bits, unpack_bits

KIND = "packed-model"
VERSION = 1
_N_SIZES = 8
_REMAKE = "Make it again with `qbkaldi quantize`."
_Arrays = Mapping[str, np.ndarray]


def _layout(sizes: list[int]) -> dict[str, tuple[str, tuple[int, ...]]]:
    """Each array's type and shape, in the order of the file.

    All follow from the first, so C needs no JSON parser.
    """
    mean_bits, variance_bits, dim, n_gaussians, n_pdfs, n_states, n_labels, topology_bytes = sizes
    code_bits = n_gaussians * dim * (mean_bits + variance_bits)
    return {
        "sizes": ("<u4", (_N_SIZES,)),
        "centre": ("<f4", (dim,)),
        "spread": ("<f4", (dim,)),
        "mean_levels": ("<f4", (2**mean_bits,)),
        "scale_levels": ("<f4", (2**variance_bits,)),
        "offsets": ("<u4", (n_pdfs + 1,)),
        "weights": ("<f4", (n_gaussians,)),
        "codes": ("u1", ((code_bits + 7) // 8,)),
        "states": ("<u2", (n_states, 4)),
        "log_probs": ("<f4", (n_labels + 1,)),
        "topology": ("u1", (topology_bytes,)),
    }


def write_packed(model: AcousticModel, path: Path) -> None:
    mixtures = model.mixtures
    hmms = model.hmms
    if not isinstance(mixtures, QuantizedMixtures):
        raise TypeError("only a quantised model can be packed")
    if hmms.states.max() >= 2**16:
        raise InputError(
            path,
            f"cannot number phones or pdfs beyond {2**16 - 1}; the model has {hmms.states.max()}.",
        )

    writer = Writer(binary=True)
    emit_topologies(writer, hmms.topologies)
    rate = mixtures.codebook.rate
    topology = np.frombuffer(writer.getvalue(), np.uint8)
    sizes = [
        *rate,
        model.dim,
        mixtures.n_gaussians,
        mixtures.n_pdfs,
        len(hmms.states),
        hmms.n_labels,
        len(topology),
    ]
    values = {
        **vars(mixtures.codebook),
        "sizes": sizes,
        "offsets": mixtures.offsets,
        "weights": mixtures.weights,
        "codes": pack_bits(mixtures.codes, rate.bits),
        "states": hmms.states,
        "log_probs": model.log_probs,
        "topology": topology,
    }
    arrays = {
        name: np.asarray(values[name]).astype(kind) for name, (kind, _) in _layout(sizes).items()
    }
    write_store(path, KIND, VERSION, {}, arrays)


def read_packed(path: Path) -> AcousticModel:
    """The model has no `context`: as in Kaldi, the tree is a file of its own."""
    arrays = read_store(path, KIND, VERSION).arrays
    _check_layout(arrays, path)
    mixtures = _mixtures(arrays, path)
    hmms = _hmms(arrays, mixtures.n_pdfs, path)
    return AcousticModel(hmms, arrays["log_probs"].astype(np.float64), mixtures)


def _require(good: object, path: Path, problem: str) -> None:
    if not good:
        raise InputError(path, problem, _REMAKE)


def _check_layout(arrays: _Arrays, path: Path) -> None:
    sizes = arrays.get("sizes", np.zeros(0))
    _require(
        sizes.shape == (_N_SIZES,) and sizes.dtype == "<u4", path, "does not start with its sizes."
    )
    _require(
        Rate(*sizes[:2].tolist()).is_supported and sizes[2:].all(),
        path,
        f"has the impossible sizes {sizes}.",
    )
    for name, (kind, shape) in _layout(sizes.tolist()).items():
        fits = name in arrays and arrays[name].dtype == kind and arrays[name].shape == shape
        _require(fits, path, f"its array {name} is missing, or does not fit its sizes.")


def _mixtures(arrays: _Arrays, path: Path) -> QuantizedMixtures:
    book = Codebook(*(arrays[field.name] for field in fields(Codebook)))
    weights = arrays["weights"]
    offsets = arrays["offsets"].astype(np.int64)

    finite = all(np.isfinite(table).all() for table in (weights, *vars(book).values()))
    positive = finite and min(book.spread.min(), book.scale_levels.min()) > 0 and weights.min() >= 0
    _require(
        positive, path, "a weight, a level or the normalisation is not finite, or not positive."
    )
    ascending = all(
        (levels[1:] >= levels[:-1]).all() for levels in (book.mean_levels, book.scale_levels)
    )
    _require(ascending, path, "its levels are out of order.")
    covered = offsets[0] == 0 and offsets[-1] == len(weights) and np.diff(offsets).min() > 0
    _require(covered, path, "its offsets do not share the Gaussians among the pdfs.")

    codes = unpack_bits(arrays["codes"], book.rate.bits, (len(weights), len(book.centre)))
    return QuantizedMixtures(weights.astype(np.float64), offsets, book, codes)


def _hmms(arrays: _Arrays, n_pdfs: int, path: Path) -> HmmSet:
    reader = Reader(io.BytesIO(arrays["topology"].tobytes()).read, f"{path} (its topology)")
    reader.binary = True
    hmms = HmmSet(parse_topologies(reader), arrays["states"].astype(np.int32))

    emitting = {
        (phone, number)
        for phone, topology in hmms.topologies.items()
        for number, state in enumerate(topology)
        if state.forward_class is not None
    }
    known = (
        emitting.issuperset(map(tuple, hmms.states[:, :2].tolist()))
        and hmms.states[:, 2:].max() < n_pdfs
    )
    _require(
        known, path, "it lists a state that the topology lacks, or a pdf that it does not hold."
    )

    log_probs = arrays["log_probs"]
    fitting = len(log_probs) == hmms.n_labels + 1 and (log_probs < 1e-3).all()
    _require(fitting, path, "its transition probabilities do not fit its states.")
    return hmms


def describe(path: Path) -> list[tuple[str, str]] | None:
    if kind_of(path) != KIND:
        return None
    from qbkaldi.formats.kaldi.describe_objects import model_facts

    model = read_packed(path)
    sizes = read_store(path, KIND, VERSION, mapped=True).arrays["sizes"]
    kind = f"packed model, format version {VERSION}"
    return [("kind", kind), ("bits", str(Rate(*sizes[:2].tolist()))), *model_facts(model)]
