"""Kaldi's HMM topologies: a `topo` file, and the start of a model."""

import math
from collections.abc import Mapping

import numpy as np

from qbkaldi.formats.kaldi.reader import Reader
from qbkaldi.formats.kaldi.writer import Writer
from qbkaldi.model.hmms import HmmState, Topology

_NO_CLASS = -1
MAX_PHONE = 1_000_000  # the binary form has an entry for every number below the highest
_Entry = tuple[list[int], Topology]  # phones, and their topology


def has_loop_classes(topologies: Mapping[int, Topology]) -> bool:
    """Whether a self-loop has a pdf class of its own, so that the model has Tuples
    rather than Triples.
    """
    states = (state for topology in topologies.values() for state in topology)
    return any(state.forward_class != state.loop_class for state in states)


def _state(forward: int, loop: int, arcs: list[tuple[int, float]]) -> HmmState:
    forward_class = None if forward == _NO_CLASS else forward
    loop_class = None if loop == _NO_CLASS else loop
    return HmmState(forward_class, loop_class, tuple(arcs))


def _read_binary_entries(reader: Reader) -> list[_Entry]:
    phones = reader.int_list().tolist()
    entry_of_phone = reader.int_list()
    n_entries = reader.integer()
    two_classes = n_entries == -1
    if two_classes:
        n_entries = reader.count()

    entries = []
    for index in range(n_entries):
        states = []
        for _ in range(reader.count()):
            forward = reader.integer()
            loop = reader.integer() if two_classes else forward
            arcs = [(reader.integer(), reader.real()) for _ in range(reader.count())]
            states.append(_state(forward, loop, arcs))
        entries.append((np.flatnonzero(entry_of_phone == index).tolist(), tuple(states)))
    reader.expect("</Topology>")
    if phones != sorted(phone for entry in entries for phone in entry[0]):
        raise reader.error("the topology's list of phones does not agree with its entries.")
    return entries


def _read_text_state(reader: Reader) -> HmmState:
    forward = loop = _NO_CLASS
    arcs = []
    token = reader.expect("<PdfClass>", "<ForwardPdfClass>", "<Transition>", "</State>")
    if token.endswith("Class>"):
        forward = loop = reader.integer()
        if token == "<ForwardPdfClass>":
            reader.expect("<SelfLoopPdfClass>")
            loop = reader.integer()
        token = reader.expect("<Transition>", "</State>")
    while token == "<Transition>":
        target = reader.integer()
        probability = float(reader.parse_reals([reader.word("a probability")])[0])
        arcs.append((target, probability))
        token = reader.expect("<Transition>", "</State>")
    return _state(forward, loop, arcs)


def _read_text_entries(reader: Reader) -> list[_Entry]:
    entries = []
    while reader.expect("<TopologyEntry>", "</Topology>") == "<TopologyEntry>":
        reader.expect("<ForPhones>")
        words = []
        while (word := reader.word("</ForPhones>")) != b"</ForPhones>":
            words.append(word)
        phones = reader.parse_ints(words)
        states: list[HmmState] = []
        while reader.expect("<State>", "</TopologyEntry>") == "<State>":
            reader.expect(str(len(states)))
            states.append(_read_text_state(reader))
        entries.append((phones.tolist(), tuple(states)))
    return entries


def _fault(topology: Topology) -> str:
    if len(topology) < 2 or topology[-1] != HmmState(None, None, ()):
        return "does not end in a state without a pdf and without arcs"
    for number, state in enumerate(topology[:-1]):
        classes = [value for value in (state.forward_class, state.loop_class) if value is not None]
        if len(classes) == 1 or not all(0 <= value < 2 * len(topology) for value in classes):
            return f"has a bad pdf class in state {number}"
        if not state.arcs or not all(
            0 <= to < len(topology) and 0 <= p < math.inf for to, p in state.arcs
        ):
            return f"has no arc, an arc to nowhere or a bad probability in state {number}"
    return ""


def parse_topologies(reader: Reader) -> dict[int, Topology]:
    """By phone, in the order of the file's entries."""
    reader.expect("<Topology>")
    topologies: dict[int, Topology] = {}
    read_entries = _read_binary_entries if reader.binary else _read_text_entries
    for phones, topology in read_entries(reader):
        if fault := _fault(topology):
            raise reader.error(f"the topology of the phones {phones[:5]} {fault}.")
        for phone in phones:
            if not 1 <= phone <= MAX_PHONE or phone in topologies:
                raise reader.error(
                    f"phone {phone} is not from 1 to {MAX_PHONE:,}, or has two topologies."
                )
            topologies[phone] = topology
    if not topologies:
        raise reader.error("the topology covers no phone.")
    return topologies


def _stored_class(pdf_class: int | None) -> int:
    return _NO_CLASS if pdf_class is None else pdf_class


def _write_binary_entries(writer: Writer, entries: list[_Entry], two_classes: bool) -> None:
    phones = sorted(phone for entry in entries for phone in entry[0])
    entry_of_phone = np.full(phones[-1] + 1, -1)
    for index, (own_phones, _) in enumerate(entries):
        entry_of_phone[own_phones] = index
    writer.int_list(phones)
    writer.int_list(entry_of_phone)
    if two_classes:
        writer.integer(-1)
    writer.integer(len(entries))

    for _, topology in entries:
        writer.integer(len(topology))
        for state in topology:
            writer.integer(_stored_class(state.forward_class))
            if two_classes:
                writer.integer(_stored_class(state.loop_class))
            writer.integer(len(state.arcs))
            for target, probability in state.arcs:
                writer.integer(target)
                writer.real(probability)


def _write_text_entries(writer: Writer, entries: list[_Entry], two_classes: bool) -> None:
    if two_classes:
        classes = "<ForwardPdfClass> {} <SelfLoopPdfClass> {} "
    else:
        classes = "<PdfClass> {} "
    lines = [""]
    for phones, topology in entries:
        lines += ["<TopologyEntry>", "<ForPhones>", " ".join(map(str, phones)), "</ForPhones>"]
        for number, state in enumerate(topology):
            if state.forward_class is None:
                pdfs = ""
            else:
                pdfs = classes.format(state.forward_class, state.loop_class)
            arcs = "".join(
                f"<Transition> {to} {np.float32(probability)!s} " for to, probability in state.arcs
            )
            lines.append(f"<State> {number} {pdfs}{arcs}</State>")
        lines.append("</TopologyEntry>")
    writer.raw("\n".join([*lines, ""]).encode())


def emit_topologies(writer: Writer, topologies: Mapping[int, Topology]) -> None:
    phones_of: dict[Topology, list[int]] = {}
    for phone, topology in topologies.items():
        phones_of.setdefault(topology, []).append(phone)
    entries = [(sorted(phones), topology) for topology, phones in phones_of.items()]
    writer.token("<Topology>")
    write_entries = _write_binary_entries if writer.binary else _write_text_entries
    write_entries(writer, entries, has_loop_classes(topologies))
    writer.token("</Topology>")
    writer.newline()
