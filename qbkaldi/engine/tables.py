"""Products with large tables of int8 or int16, without a copy of them as floats.

- `row_products(table, vector)`: `table @ vector`.
- `combined_rows(table, ids, weights)`: `weights @ table[ids]`, as float32.
- `scaled_rows(table, ids, factors, centres, groups)`: `(table[ids] - centres[groups]) * factors`,
  row by row, from int16 to float32.
"""

from qbkaldi.engine import _kernels

row_products = _kernels.row_products
combined_rows = _kernels.combined_rows
scaled_rows = _kernels.scaled_rows
