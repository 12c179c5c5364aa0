"""The entries of Kaldi's archives of regression-tree transforms."""

from dataclasses import dataclass

import numpy as np

from qbkaldi.formats.kaldi.matrices import read_matrix, write_matrix
from qbkaldi.formats.kaldi.reader import Reader
from qbkaldi.formats.kaldi.writer import Writer
from qbkaldi.model.arrays import Floats, Ints
from qbkaldi.model.errors import InputError
from qbkaldi.model.regression import RegressionTree
from qbkaldi.model.transforms import Transform, identity

_MAX_DIM = 4096


@dataclass(frozen=True, eq=False)
class ClassMatrices:
    """A `Transform` without its tree, which Kaldi keeps in a file of its own."""

    matrices: Floats  # (n_matrices, dim, dim + 1)
    leaf_matrices: Ints  # (n_leaves,): the matrix of each leaf, or -1 for the identity
    on_means: bool = False  # MLLR rather than fMLLR

    @classmethod
    def of(cls, transform: Transform, n_leaves: int, *, on_means: bool = False) -> "ClassMatrices":
        """A transform without a tree applies to all `n_leaves`."""
        choices = transform.leaf_matrices
        if choices is None:
            choices = np.zeros(n_leaves, np.int32)
        return cls(transform.matrices, choices, on_means)

    def on_tree(self, tree: RegressionTree, where: str) -> Transform:
        if len(self.leaf_matrices) != tree.n_leaves:
            problem = (
                f"the transform has {len(self.leaf_matrices)} base classes; "
                f"the tree has {tree.n_leaves}."
            )
            raise InputError(
                where, problem, "Use the regression tree with which the transforms were estimated."
            )
        matrices = self.matrices.astype(np.float64)
        if (self.leaf_matrices < 0).any():
            matrices = np.concatenate([matrices, identity(matrices.shape[1])[None]])
        return Transform(matrices, tree, self.leaf_matrices % len(matrices))


def read_class_matrices(reader: Reader) -> ClassMatrices:
    opening = reader.expect("<FMLLRXFORM>", "<MLLRXFORM>")
    reader.expect("<NUMXFORMS>")
    count = reader.count()
    reader.expect("<DIMENSION>")
    dim = reader.count()
    if not 0 < dim <= _MAX_DIM:
        raise reader.error(f"the transforms have {dim} dimensions; expected 1 to {_MAX_DIM}.")

    matrices = []
    for _ in range(count):
        reader.expect("<XFORM>")
        matrix = read_matrix(reader)
        if matrix.shape != (dim, dim + 1) or not np.isfinite(matrix).all():
            raise reader.error(f"expected a matrix of {dim} x {dim + 1} finite numbers.")

        matrices.append(matrix)
    reader.expect("<BCLASS2XFORMS>")
    choices = reader.int_list()
    if ((choices < -1) | (choices >= count)).any():
        raise reader.error(f"a base class names a transform that is not among the {count} given.")
    reader.expect(f"</{opening[1:]}")
    stacked = np.array(matrices).reshape(count, dim, dim + 1)
    return ClassMatrices(stacked, choices, on_means=opening == "<MLLRXFORM>")


def write_class_matrices(writer: Writer, value: ClassMatrices) -> None:
    name = "MLLRXFORM" if value.on_means else "FMLLRXFORM"
    writer.token(f"<{name}>", "<NUMXFORMS>")
    writer.integer(len(value.matrices))
    writer.token("<DIMENSION>")
    writer.integer(value.matrices.shape[1])
    for matrix in value.matrices:
        writer.token("<XFORM>")
        write_matrix(writer, matrix.astype(np.float32))
    writer.token("<BCLASS2XFORMS>")
    writer.int_list(value.leaf_matrices)
    writer.token(f"</{name}>")
