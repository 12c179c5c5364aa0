"""Model files, lists and trees, against files that HTK wrote."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from qbkaldi.formats.htk.definitions import read_model_set
from qbkaldi.formats.htk.lists import read_model_list
from qbkaldi.formats.htk.modelset import write_model_set
from qbkaldi.formats.htk.names import Wildcard, masked, quote, split_names
from qbkaldi.formats.htk.sources import Sources, model_files, read_sources
from qbkaldi.model.allophones import tabulate
from qbkaldi.model.errors import InputError

HELD = ["plain", "shared", "defunct", "topology", "inputxform", "names"]
TINY = """~o <VecSize> 2 <USER>
~h a <BeginHMM> <NumStates> 3 <State> 2 <Mean> 2 0 1 <Variance> 2 1 2
<TransP> 3 0 1 0  0 .5 .5  0 0 0 <EndHMM>
"""


@pytest.fixture
def syntax(shared):
    return shared / "htk-an4/syntax"


def content(models):
    """Every number of each model, whatever the order of the macros."""
    mixtures, result = models.mixtures, {}
    for name, model in models.models.items():
        rows = np.concatenate([np.flatnonzero(mixtures.pdfs == pdf) for pdf in model.pdfs])
        parts = models.components, mixtures.weights, mixtures.means, mixtures.variances
        result[name] = np.concatenate(
            [*(part[rows].ravel() for part in parts), models.matrices[model.matrix].ravel()]
        )
    return result


def assert_same(first, second, rtol=0.0):
    first, second = content(first), content(second)
    assert first.keys() == second.keys()
    for name in first:
        assert_allclose(first[name], second[name], rtol=rtol)


@pytest.mark.parametrize("name", HELD)
def test_text_and_binary_files_hold_the_same_models(syntax, name):
    assert_same(
        read_model_set([syntax / f"{name}.mmf"]), read_model_set([syntax / f"{name}.bin.mmf"]), 1e-6
    )


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("name", HELD)
def test_written_models_come_back_bit_for_bit(syntax, tmp_path, name, binary):
    models = read_model_set([syntax / f"{name}.bin.mmf"])
    write_model_set(models, tmp_path / "out", binary=binary)
    back = read_model_set([tmp_path / "out"])
    assert_same(models, back)
    assert (back.kind, back.set_id, back.declared) == (models.kind, models.set_id, models.declared)
    assert_array_equal(back.variance_floor, models.variance_floor)
    assert (back.input_transform is None) == (name != "inputxform")


def test_a_binary_file_is_laid_out_as_htk_lays_it_out(shared, tmp_path):
    theirs = shared / "htk-an4/tri/hmm.bin.mmf"
    write_model_set(read_model_set([theirs]), tmp_path / "ours", binary=True)
    ours, theirs = (tmp_path / "ours").read_bytes(), theirs.read_bytes()
    assert ours[:16] == theirs[:16] and abs(len(ours) - len(theirs)) <= 2
    assert ours[ours.index(b'~h "t+aa"') :][:80] == theirs[theirs.index(b'~h "t+aa"') :][:80]


@pytest.mark.parametrize("folder", ["multi", "perfile"])
def test_models_may_be_spread_over_files(syntax, folder):
    assert_same(
        read_model_set(model_files(syntax / folder)), read_model_set([syntax / "plain.mmf"])
    )


def test_loose_syntax_reads_as_htk_rewrote_it(syntax):
    assert_same(
        read_model_set([syntax / "proto.handwritten"]), read_model_set([syntax / "proto.mmf"])
    )


def test_missing_components_keep_their_numbers(syntax):
    models = read_model_set([syntax / "defunct.mmf"])
    present = {tuple(part) for part in np.split(models.components, models.mixtures.offsets[1:-1])}
    assert present >= {(1, 3, 4), (2, 3), (3,)} and set(models.declared) == {4}


@pytest.mark.parametrize("name", ["names.mmf", "names.raw.mmf", "names.bin.mmf"])
def test_names_may_hold_any_bytes(syntax, name):
    names = set(read_model_set([syntax / name]).models)
    assert names == set(read_model_list(syntax / "names.hmmlist"))
    assert names >= {'a"b', "r\\", "two words", "ʃ", "\udce9", "<s>", "~h", "a:"}
    assert all(split_names(quote(name)) == [name] for name in names)


@pytest.mark.parametrize("suffix", [".mmf", ".bin.mmf"])
@pytest.mark.parametrize(
    "name, named",
    [
        ("streams3", "3 streams"),
        ("streams4", "4 streams"),
        ("fullcov", "full cov"),
        ("tiedmix", "tied mix"),
    ],
)
def test_what_cannot_be_held_is_refused_by_name(syntax, name, named, suffix):
    with pytest.raises(InputError, match=named):
        read_model_set([syntax / (name + suffix)])


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("<Mean> 2 0 1", "<Mean> 2 0", "line 2: found 1 numbers; expected 2"),
        ("<Mean> 2 0 1", "<Mean> 3 0 1 2", "vector size is 3 here, but was 2"),
        ("<Mean> 2 0 1", '~u "gone"', '~u "gone" is not defined'),
        ("<Variance> 2 1 2", "<Variance> 2 1 0", "variance that is not a positive"),
        ("0 .5 .5", "0 .5 .2", "row 2 of the transitions"),
        ("<USER>", "", "no parameter kind"),
        ("<EndHMM>", "", "expected <ENDHMM>"),
    ],
)
def test_faults_are_named(tmp_path, old, new, message):
    (tmp_path / "mmf").write_text(TINY.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_model_set([tmp_path / "mmf"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_model_saved_on_windows_reads_the_same(tmp_path, encoding):
    (tmp_path / "mmf").write_text(TINY, encoding, newline="\r\n")
    assert read_model_set([tmp_path / "mmf"]).mixtures.variances.tolist() == [[1, 2]]


@pytest.mark.parametrize("name", ["tri", "xwrd"])
def test_the_trees_give_unseen_triphones_the_models_that_htk_gave_them(shared, tmp_path, name):
    folder = shared / "htk-an4" / name
    lines = (folder / "tiedlist").read_text().splitlines()
    (tmp_path / "few").write_text(
        "\n".join(line for n, line in enumerate(lines) if " " not in line or n % 40 == 0)
    )
    whole = tabulate(read_sources(Sources([folder / "hmm.bin.mmf"], folder / "tiedlist")))
    grown = tabulate(
        read_sources(Sources([folder / "hmm.bin.mmf"], tmp_path / "few", folder / "trees"))
    )
    assert (grown.word_internal, len(grown.transparent)) == (
        (True, 0) if name == "tri" else (False, 1)
    )
    order = [0, *(grown.phones.ids[name] for name in whole.phones.names.values())]
    for phone, grid in whole.grids.items():
        ours = grown.grids[order[phone]]
        ours = ours if ours.size == 1 else ours[np.ix_(order, order)]
        pairs = set(zip(grid.ravel().tolist(), ours.ravel().tolist(), strict=True))
        assert all(whole.models[a].pdfs == grown.models[b].pdfs and b >= 0 for a, b in pairs)


def test_masks_and_wildcards():
    assert masked("*-%%%%-b.mfc", "feats/fcaw/cen1-fcaw-b.mfc") == "fcaw"
    assert masked("%%%*", "data/abc_001.mfc") == "dat"
    assert masked("%%%_*", "data/abc_001.mfc") == "abc"  # where HTK finds nothing
    assert masked("*/%%%_*.mfc", "a/b_c/spk_001.mfc") == "spk"
    assert masked("*/%%%/*", "x.mfc") is None
    assert not Wildcard(["*a" * 30 + "b"]).fullmatch("a" * 200)
    assert Wildcard(["aa-*", "*+b"]).fullmatch("x-y+b") and not Wildcard(["aa-*", "*+b"]).fullmatch(
        "baa-y+bb"
    )
