"""A floor that comes with a model binds each method that estimates variances."""

from pathlib import Path

import pytest
from support.tiny import HTK

from qbkaldi.formats.hmnet.reader import read_network
from qbkaldi.formats.htk.definitions import read_model_set

METHODS = {
    "qb": "--qb-prior-weight=0.1",
    "mllr": "--mllr-variances --mllr-min-count=5",
    "map": "--map-update=mv --map-variance-tau=1",
}


@pytest.mark.parametrize("method", METHODS)
def test_htks_floor_and_an_hmnets(tiny, qbkaldi, method):
    """The speech is much less varied than the models.

    Silence, the first, starts below the floor.
    """
    models = Path("htk/hmmdefs")
    models.write_text(
        models.read_text().replace("~t", '~v "varFloor1" <VARIANCE> 2 0.96 0.48\n~t', 1)
    )
    Path("net").write_text(Path("net").read_text() + "variance-floor 0.96 0.48\n")
    options = f"--method={method}", *METHODS[method].split()
    qbkaldi("adapt", *options, *HTK.split(), "htk/feats.scp", "htk/dict", "htk", "a")
    qbkaldi("adapt", *options, "data", "lexicon", "net", "b")
    for adapted in (
        read_model_set([Path("a/models/ann.mmf")]),
        read_network(Path("b/models/ann.hmnet")),
    ):
        variances = adapted.mixtures.variances
        assert (variances[1:] / [0.96, 0.48]).min() == pytest.approx(1)
