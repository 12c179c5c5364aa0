"""What reading each sentence of a pool would bring: how often each sound and each tied state."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, hstack

from qbkaldi.methods.selection.inventory import Inventory
from qbkaldi.model.arrays import Bools, Floats, Ints, offsets_of, owners_of
from qbkaldi.model.context import ContextMap, Window
from qbkaldi.model.errors import InputError


@dataclass(frozen=True, eq=False)
class Contents:
    """Silence and noise are not counted."""

    sounds: csr_array  # (n_sentences, n_sounds)
    visits: csr_array  # (n_sentences, n_pdfs)
    frames: Floats  # (n_sentences,): at the pace of the training speakers
    modelled: Bools  # (n_sentences,): false if the model lacks one of its phones in its context

    @classmethod
    def of(cls, phones: Ints, offsets: Ints, inventory: Inventory) -> "Contents":
        """Sentence `s` has `phones[offsets[s]:offsets[s + 1]]`, and silence at both ends."""
        context = inventory.system.model.context
        n_sentences = len(offsets) - 1
        if context is None:
            raise InputError(
                inventory.system.source, "the model has no context tree.", "Supply its tree."
            )

        windows, kinds, owners = _windows(phones, offsets, context, inventory)
        starts = offsets_of(np.bincount(owners, minlength=n_sentences))
        counts = _counted(kinds, starts, len(windows))

        pdfs = [_pdfs(tuple(window), context, inventory) for window in windows.tolist()]
        sizes = np.array([len(each) for each in pdfs], np.int64)
        flat = np.array([pdf for each in pdfs for pdf in each], np.int32)
        visits = counts @ _counted(flat, offsets_of(sizes), len(inventory.stays))

        centre_sounds = inventory.sounds[windows[:, context.centre]]
        centres = _counted(centre_sounds, np.arange(len(pdfs) + 1), inventory.n_sounds)
        n_unmodelled = counts @ (sizes == 0)
        return cls(counts @ centres, visits, visits @ inventory.stays, n_unmodelled == 0)

    @cached_property
    def tallies(self) -> "Tallies":
        """Its units are the sounds, and then the pdfs."""
        return Tallies.of(hstack([self.sounds, self.visits], format="csr"))


@dataclass(frozen=True, eq=False)
class Tallies:
    """A column for each pair of a unit and a count.

    So any function of these pairs is summed over each sentence's units by one sparse product.
    """

    matrix: csr_array  # (n_sentences, n_pairs): 1 where the sentence has that unit just that often
    units: Ints  # (n_pairs,)
    counts: Ints  # (n_pairs,)

    @classmethod
    def of(cls, counts: csr_array) -> "Tallies":
        values = counts.data.astype(np.int32)
        highest = np.zeros(counts.shape[1], np.int32)
        np.maximum.at(highest, counts.indices, values)
        first = offsets_of(highest).astype(np.int32)
        columns = first[counts.indices] + values - 1
        units = owners_of(first)
        ones = np.ones(len(values), np.float32)
        matrix = csr_array((ones, columns, counts.indptr), (counts.shape[0], len(units)))
        return cls(matrix, units, np.arange(len(units)) - first[units] + 1)

    def pairs_of(self, sentence: int) -> Ints:
        return self.matrix.indices[self.matrix.indptr[sentence] : self.matrix.indptr[sentence + 1]]


def _counted(columns: Ints, starts: Ints, width: int) -> csr_array:
    """Row `r` counts `columns[starts[r]:starts[r + 1]]`."""
    parts = np.ones(len(columns), np.float32), columns.astype(np.int32), starts.astype(np.int32)
    return csr_array(parts, (len(starts) - 1, width))


def _windows(
    phones: Ints, offsets: Ints, context: ContextMap, inventory: Inventory
) -> tuple[Ints, Ints, Ints]:
    """The distinct windows around phones of speech; and for each such phone, its window
    and its sentence.
    """
    lexicon = inventory.system.lexicon
    width = context.width
    opaque = ~np.isin(phones, list(context.transparent))
    phones = phones[opaque]
    owners = owners_of(offsets)[opaque]

    # All sentences in one line, with a window's width of pauses around each.
    pause = lexicon.optional_silence if lexicon else None
    places = np.arange(len(phones)) + (owners.astype(np.int64) + 1) * width
    line = np.full(len(phones) + len(offsets) * width, pause or 0, np.int64)
    line[places] = phones

    spoken = np.isin(phones, np.flatnonzero(inventory.spoken))
    firsts = places[spoken] - context.centre
    shape = (int(line.max()) + 1,) * width
    keys = np.ravel_multi_index([line[firsts + place] for place in range(width)], shape)
    distinct, kinds = np.unique(keys, return_inverse=True)
    return np.column_stack(np.unravel_index(distinct, shape)), kinds, owners[spoken]


def _pdfs(window: Window, context: ContextMap, inventory: Inventory) -> list[int]:
    """The pdf of each emitting state, or none if the model lacks this context."""
    topology = inventory.system.model.hmms.topologies.get(context.unit(window) or 0, ())
    pdfs = []
    for state in topology:
        if state.forward_class is None:
            continue
        pdf = context.pdf(window, state.forward_class)
        if pdf is None:
            return []
        pdfs.append(pdf)
    return pdfs
