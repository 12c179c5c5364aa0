"""Kaldi's regression trees, and the archives of transforms that go with them."""

from collections.abc import Iterable, Iterator

import numpy as np

from qbkaldi.formats.kaldi.class_matrices import ClassMatrices
from qbkaldi.formats.kaldi.reader import Reader
from qbkaldi.formats.kaldi.streams import FileName, read_whole, write_whole
from qbkaldi.formats.kaldi.tables import CLASS_MATRICES, TableWriter, read_table
from qbkaldi.formats.kaldi.writer import Writer
from qbkaldi.model.arrays import Ints, offsets_of
from qbkaldi.model.errors import InputError
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.regression import RegressionTree
from qbkaldi.model.transforms import Transform


def read_regtree(rxfilename: FileName, mixtures: Mixtures | None = None) -> RegressionTree:
    """Given `mixtures`, the tree must cover exactly their Gaussians."""
    tree, offsets = read_whole(rxfilename, _parse)
    if mixtures is not None and not np.array_equal(offsets, mixtures.offsets):
        problem = (
            f"covers {offsets[-1]} Gaussians in {len(offsets) - 1} pdfs, "
            f"which are not the model's {mixtures.n_gaussians} in {mixtures.n_pdfs}."
        )
        raise InputError(rxfilename, problem, "Make a regression tree for this model.")
    return tree


def write_regtree(
    tree: RegressionTree, mixtures: Mixtures, wxfilename: FileName, binary: bool = True
) -> None:
    write_whole(wxfilename, lambda writer, value: _emit(writer, value, mixtures), tree, binary)


def read_regtree_transforms(
    rspecifier: FileName, tree: RegressionTree
) -> Iterator[tuple[str, Transform]]:
    """Transforms of frames or of means. Where a leaf has none, it gets the identity."""
    for key, value in read_table(rspecifier, CLASS_MATRICES):
        yield key, value.on_tree(tree, f"{rspecifier} ({key})")


def write_regtree_transforms(
    transforms: Iterable[tuple[str, Transform]],
    tree: RegressionTree,
    wspecifier: FileName,
    *,
    on_means: bool = False,
) -> None:
    with TableWriter(wspecifier, CLASS_MATRICES) as table:
        for key, transform in transforms:
            table.write(key, ClassMatrices.of(transform, tree.n_leaves, on_means=on_means))


def _parse_parents(reader: Reader) -> Ints:
    reader.expect("<NUMNODES>")
    n_nodes = reader.count()
    reader.expect("<PARENTS>")
    parents = reader.int_list()
    reader.expect("</PARENTS>")
    is_whole = n_nodes > 0 and len(parents) == n_nodes
    if not is_whole or parents[-1] != n_nodes - 1 or parents.max() != n_nodes - 1:
        raise reader.error(f"expected the parents of {n_nodes} nodes, with the root last.")
    if (parents[:-1] <= np.arange(n_nodes - 1)).any():
        raise reader.error("a node does not come before its parent.")
    return parents


def _parse(reader: Reader) -> tuple[RegressionTree, Ints]:
    """The tree, and the offsets of the pdfs that it covers."""
    reader.expect("<REGTREE>")
    parents = _parse_parents(reader)
    reader.expect("<BASECLASSES>")
    reader.expect("<NUMBASECLASSES>")
    n_leaves = reader.count()
    if not 0 < n_leaves <= len(parents) or parents[:-1].min(initial=n_leaves) < n_leaves:
        raise reader.error(f"the first {n_leaves} of the {len(parents)} nodes are not all leaves.")

    classes = []
    for leaf in range(n_leaves):
        reader.expect("<CLASS>")
        if reader.integer() != leaf:
            raise reader.error(f"expected base class {leaf}.")
        classes.append(reader.integers(2 * reader.count()).reshape(-1, 2))
        reader.expect("</CLASS>")
    reader.expect("</BASECLASSES>")

    pdfs, places = np.concatenate(classes).T
    order = np.lexsort((places, pdfs))
    names, sizes = np.unique(pdfs, return_counts=True)
    offsets = offsets_of(sizes)
    whole = len(pdfs) > 0 and np.array_equal(names, np.arange(len(names)))
    if not whole or not np.array_equal(offsets[pdfs[order]] + places[order], np.arange(len(pdfs))):
        raise reader.error("the base classes do not hold every Gaussian exactly once.")
    leaves = np.repeat(np.arange(n_leaves, dtype=np.int32), [len(pairs) for pairs in classes])
    return RegressionTree(parents, n_leaves, leaves[order]), offsets


def _emit(writer: Writer, tree: RegressionTree, mixtures: Mixtures) -> None:
    places = np.arange(mixtures.n_gaussians) - mixtures.offsets[mixtures.pdfs]
    pairs = np.column_stack([mixtures.pdfs, places])
    writer.token("<REGTREE>", "<NUMNODES>")
    writer.integer(len(tree.parents))
    writer.token("<PARENTS>")
    writer.int_list(tree.parents)
    writer.token("</PARENTS>", "<BASECLASSES>", "<NUMBASECLASSES>")
    writer.integer(tree.n_leaves)
    for leaf in range(tree.n_leaves):
        members = pairs[tree.leaves == leaf]
        writer.token("<CLASS>")
        writer.integer_rows(np.array([[leaf, len(members)]]))
        writer.integer_rows(members)
        writer.token("</CLASS>")
    writer.token("</BASECLASSES>")
    writer.newline()
