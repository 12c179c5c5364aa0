"""Kaldi's GMM-HMM models, such as `final.mdl`."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from qbkaldi.formats.kaldi.gmms import read_gmms, write_gmms
from qbkaldi.formats.kaldi.matrices import read_vector, write_vector
from qbkaldi.formats.kaldi.reader import Reader
from qbkaldi.formats.kaldi.streams import FileName, read_whole, write_whole
from qbkaldi.formats.kaldi.topologies import emit_topologies, has_loop_classes, parse_topologies
from qbkaldi.formats.kaldi.writer import Writer
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.arrays import Floats
from qbkaldi.model.hmms import HmmSet, Topology

_LOWEST_TEXT_LOG_PROB = -1e30  # Kaldi cannot read "-inf" back


def read_model(rxfilename: FileName) -> AcousticModel:
    """A binary or text model. It has no `context`: the tree is a file of its own."""
    return read_whole(rxfilename, _parse_model)


def write_model(model: AcousticModel, wxfilename: FileName, binary: bool = True) -> None:
    """Units are written as phones."""
    write_whole(wxfilename, _emit_model, model, binary)


def read_transitions(rxfilename: FileName) -> tuple[HmmSet, Floats]:
    """The HMMs and log-probabilities that open any Kaldi model, whatever its densities are."""
    return read_whole(rxfilename, _parse_transitions)


def has_gaussians(rxfilename: FileName) -> bool:
    """False for a file of transitions alone, and for a neural network."""

    def parse(reader: Reader) -> bool:
        _parse_transitions(reader)
        return _gaussians_follow(reader)

    return read_whole(rxfilename, parse)


def read_topology(rxfilename: FileName) -> dict[int, Topology]:
    return read_whole(rxfilename, parse_topologies)


def write_topology(
    topologies: Mapping[int, Topology], wxfilename: FileName, binary: bool = False
) -> None:
    write_whole(wxfilename, emit_topologies, topologies, binary)


def _parse_hmms(reader: Reader) -> HmmSet:
    topologies = parse_topologies(reader)
    token = reader.expect("<Triples>", "<Tuples>")
    width = 3 if token == "<Triples>" else 4
    rows = reader.integers(reader.count() * width).reshape(-1, width)
    states = rows[:, [0, 1, 2, width - 1]]  # a triple's pdf serves the self-loop too
    reader.expect(f"</{token[1:]}")
    if not len(states) or states.min() < 0:
        raise reader.error(f"{token} is empty, or holds a negative number.")
    for phone, state in sorted(set(map(tuple, states[:, :2].tolist()))):
        topology = topologies.get(phone, ())
        if state >= len(topology) or topology[state].forward_class is None:
            raise reader.error(
                f"{token} names state {state} of phone {phone}, which the topology gives no pdf."
            )
    return HmmSet(topologies, np.ascontiguousarray(states))


def _parse_transitions(reader: Reader) -> tuple[HmmSet, Floats]:
    reader.expect("<TransitionModel>")
    hmms = _parse_hmms(reader)
    reader.expect("<LogProbs>")
    log_probs = read_vector(reader)
    if len(log_probs) != hmms.n_labels + 1:
        raise reader.error(
            f"<LogProbs> has {len(log_probs)} values; the topology needs {hmms.n_labels + 1}."
        )
    log_probs[0] = 0
    if not (log_probs < 1e-3).all():
        raise reader.error(
            f"transition {np.argmin(log_probs < 1e-3)} has a probability above 1, or none at all."
        )
    reader.expect("</LogProbs>")
    reader.expect("</TransitionModel>")
    return hmms, log_probs.astype(np.float64)


def _gaussians_follow(reader: Reader) -> bool:
    return not reader.at_end() and reader.peek(5) != b"<Nnet"


def _parse_model(reader: Reader) -> AcousticModel:
    hmms, log_probs = _parse_transitions(reader)
    if not _gaussians_follow(reader):
        raise reader.error(
            "the transitions are not followed by Gaussians.", "qbkaldi needs a whole GMM-HMM model."
        )
    mixtures = read_gmms(reader)
    highest = hmms.states[:, 2:].max()
    if highest >= mixtures.n_pdfs:
        raise reader.error(
            f"the transitions use pdf {highest}, but there are only {mixtures.n_pdfs} pdfs."
        )
    return AcousticModel(hmms, log_probs, mixtures)


@lru_cache(maxsize=4)
def _hmm_bytes(hmms: HmmSet, binary: bool) -> bytes:
    """The part that all speakers' models share."""
    writer = Writer(binary)
    width = 4 if has_loop_classes(hmms.topologies) else 3
    name = "Tuples" if width == 4 else "Triples"
    writer.token("<TransitionModel>")
    writer.newline()
    emit_topologies(writer, hmms.topologies)
    writer.token(f"<{name}>")
    writer.integer(len(hmms.states))
    writer.newline()
    writer.integer_rows(hmms.states[:, :width])
    writer.token(f"</{name}>")
    writer.newline()
    return writer.getvalue()


def _emit_model(writer: Writer, model: AcousticModel) -> None:
    writer.raw(_hmm_bytes(model.hmms, writer.binary))
    writer.token("<LogProbs>")
    writer.newline()
    if writer.binary:
        log_probs = model.log_probs
    else:
        log_probs = np.maximum(model.log_probs, _LOWEST_TEXT_LOG_PROB)
    write_vector(writer, log_probs.astype(np.float32))
    for token in ("</LogProbs>", "</TransitionModel>"):
        writer.token(token)
        writer.newline()
    write_gmms(writer, model.mixtures)
