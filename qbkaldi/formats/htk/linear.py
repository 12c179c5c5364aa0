"""One block-diagonal affine transform, as it stands in transform files and in a model's options."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from qbkaldi.formats.htk.tokens import Printer, Scanner
from qbkaldi.model.arrays import Floats

MAX_DIM = 2000


@dataclass(frozen=True, eq=False)
class Linear:
    matrix: Floats  # (n_out, n_in + 1): [A b]
    log_det: float | None = None  # as stored: twice log|det A|


def read_linear(scanner: Scanner) -> Linear:
    """Read what follows <LINXFORM> and its number."""
    scanner.expect("VECSIZE")
    size = scanner.integer(high=MAX_DIM, wide=True)
    bias = None
    if scanner.accept("OFFSET"):
        scanner.expect("BIAS")
        bias = scanner.floats(scanner.integer())
    log_det = None
    if scanner.accept("LOGDET"):
        log_det = float(scanner.floats(1)[0])

    scanner.expect("BLOCKINFO")
    n_blocks = scanner.integer(high=size, wide=True)
    for _ in range(n_blocks):  # their widths, which each block repeats
        scanner.integer(high=size, wide=True)
    blocks = [_read_block(scanner, number) for number in range(1, n_blocks + 1)]
    if scanner.accept("VARIANCE"):  # the variance floor of a semi-tied transform
        scanner.floats(scanner.integer())

    n_rows, n_columns = np.sum([block.shape for block in blocks], axis=0).tolist()
    if (
        size not in (n_rows, n_columns)
        or max(n_rows, n_columns) > MAX_DIM
        or (bias is not None and len(bias) != n_rows)
    ):
        raise scanner.error(
            f"the blocks make a {n_rows} x {n_columns} matrix, "
            "which does not fit <VECSIZE> or <BIAS>."
        )

    matrix = np.zeros((n_rows, n_columns + 1))
    row = 0
    column = 0
    for block in blocks:
        height, width = block.shape
        matrix[row : row + height, column : column + width] = block
        row += height
        column += width
    if bias is not None:
        matrix[:, -1] = bias
    if not np.isfinite(matrix).all():
        raise scanner.error("the transform holds a number that is not finite.")
    return Linear(matrix, log_det)


def _read_block(scanner: Scanner, number: int) -> Floats:
    scanner.expect("BLOCK")
    scanner.integer(number, number, wide=True)
    scanner.expect("XFORM")
    n_rows = scanner.integer()
    n_columns = scanner.integer()
    return scanner.floats(n_rows * n_columns).reshape(n_rows, n_columns)


def print_linear(printer: Printer, linear: Linear) -> None:
    """Print the transform in the smallest blocks that hold it."""
    square = linear.matrix[:, :-1]
    bias = linear.matrix[:, -1]
    printer.keyword("VECSIZE", square.shape[1], wide=True)
    if bias.any():
        printer.keyword("OFFSET")
        printer.keyword("BIAS", len(bias), values=bias)
    if linear.log_det is not None:
        printer.keyword("LOGDET", values=[linear.log_det])
    blocks = _blocks(square)
    printer.keyword("BLOCKINFO", len(blocks), *(block.shape[1] for block in blocks), wide=True)
    for number, block in enumerate(blocks, 1):
        printer.keyword("BLOCK", number, wide=True)
        printer.keyword("XFORM", *block.shape, values=block)


def _blocks(matrix: Floats) -> list[Floats]:
    size = len(matrix)
    if matrix.shape[1] != size:
        return [matrix]
    cuts = [
        cut
        for cut in range(size + 1)
        if not matrix[:cut, cut:].any() and not matrix[cut:, :cut].any()
    ]
    return [matrix[start:end, start:end] for start, end in pairwise(cuts)]
