"""The training frames of each pdf: `final.occs`."""

import numpy as np

from qbkaldi.formats.kaldi.streams import FileName
from qbkaldi.formats.kaldi.tables import VECTOR, read_object, write_object
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError


def read_occupancies(rxfilename: FileName, n_pdfs: int) -> Floats:
    counts = read_object(rxfilename, VECTOR)
    if len(counts) != n_pdfs:
        cure = "It comes from another system; replace it or remove it."
        raise InputError(
            rxfilename, f"has {len(counts)} counts; the model has {n_pdfs} pdfs.", cure
        )
    if not (np.isfinite(counts) & (counts >= 0)).all():
        raise InputError(
            rxfilename, "holds a count that is negative or not finite.", "Replace it or remove it."
        )
    return counts.astype(np.float64)


def write_occupancies(counts: Floats, wxfilename: FileName, binary: bool = True) -> None:
    write_object(wxfilename, VECTOR, counts.astype(np.float32), binary)
