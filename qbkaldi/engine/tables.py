"""Products with large tables of int8 or int16, without a copy of them as floats.

- `row_products(table, vector)`: `table @ vector`.
- `combined_rows(table, ids, weights)`: `weights @ table[ids]`, as float32.
- `normal_equations(table, ids, factors, centres, groups, targets, target_factors)`: X'X and X'Y,
  where the rows of X are `(table[ids] - centres[groups]) * factors`, and those of Y are
  `targets * target_factors`. The table is of int16.
"""

from qbkaldi.engine import _kernels

row_products = _kernels.row_products
combined_rows = _kernels.combined_rows
normal_equations = _kernels.normal_equations
