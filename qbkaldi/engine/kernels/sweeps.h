// Sweeps over the Gaussians that a speaker was heard in, for the method `auto`. engine/sweeps.py says what each gives.
#pragma once

#include <pybind11/pybind11.h>

namespace qb {

void bind_sweeps(pybind11::module_& module);

}  // namespace qb
