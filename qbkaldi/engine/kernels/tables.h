// Products with large tables that are kept as small integers. Reading such a table takes longer than the arithmetic.
#pragma once

#include <pybind11/pybind11.h>

namespace qb {

// engine/tables.py describes each.
void bind_tables(pybind11::module_& module);

}  // namespace qb
