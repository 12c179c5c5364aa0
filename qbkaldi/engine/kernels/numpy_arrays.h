// Passing NumPy arrays in and out of the kernels.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>

#include "common.h"

namespace qb {

namespace py = pybind11;

// Converted to this type and made contiguous if need be.
template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

// A size of -1 matches any.
inline void require_shape(const py::array& array, std::initializer_list<py::ssize_t> shape) {
  require(array.ndim() == py::ssize_t(shape.size()), "an array has the wrong number of axes");
  int axis = 0;
  for (py::ssize_t size : shape) {
    require(size < 0 || array.shape(axis) == size, "an array has the wrong shape");
    require(array.shape(axis++) < std::numeric_limits<int32_t>::max() - 64, "an array is too long");
  }
}

inline void require_below(const Array<int32_t>& ids, py::ssize_t limit) {
  require_shape(ids, {-1});
  const auto is_inside = [&](int32_t id) { return id >= 0 && id < limit; };
  require(std::all_of(ids.data(), ids.data() + ids.size(), is_inside), "an id is out of range");
}

template <class T>
Array<T> to_array(const std::vector<T>& values) {
  return Array<T>(values.size(), values.data());
}

template <class T>
std::vector<T> to_vector(const Array<T>& array) {
  return std::vector<T>(array.data(), array.data() + array.size());
}

inline Array<double> zeros(std::vector<py::ssize_t> shape) {
  Array<double> array(shape);
  std::fill_n(array.mutable_data(), array.size(), 0.0);
  return array;
}

}  // namespace qb
