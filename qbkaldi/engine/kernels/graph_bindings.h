// The Python face of graphs: taking them ready-made, and compiling them.
#pragma once

#include <pybind11/pybind11.h>

namespace qb {

void bind_graphs(pybind11::module_& module);

}  // namespace qb
