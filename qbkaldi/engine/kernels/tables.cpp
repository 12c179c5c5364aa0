#include "tables.h"

#include "numpy_arrays.h"
#include "wide.h"

namespace qb {
namespace {

using Size = py::ssize_t;

constexpr Size kColumnsAtOnce = 4096;  // whose floats stay in the nearest cache

template <class Code>
using Table = py::array_t<Code, py::array::c_style>;

template <class Code>
float dot(const Code* codes, const float* vector, Size size) {
  constexpr int kLanes = 32;
  float sums[kLanes] = {};
  Size c = 0;
  for (; c + kLanes <= size; c += kLanes)
    for (int k = 0; k < kLanes; ++k) sums[k] += codes[c + k] * vector[c + k];
  for (int k = 0; k < kLanes / 2; ++k) sums[k] += sums[k + kLanes / 2];
  for (int k = 0; k < kLanes / 4; ++k) sums[k] += sums[k + kLanes / 4];
  float sum = ((sums[0] + sums[4]) + (sums[1] + sums[5])) + ((sums[2] + sums[6]) + (sums[3] + sums[7]));
  for (; c < size; ++c) sum += codes[c] * vector[c];
  return sum;
}

template <class Code>
Array<double> row_products(Table<Code> table, Array<float> vector) {
  require_shape(table, {-1, vector.size()});
  const Size n_rows = table.shape(0), width = table.shape(1);
  Array<double> result = zeros({n_rows});
  const Code* codes = table.data();
  const float* values = vector.data();
  double* out = result.mutable_data();
  with_wide_vectors([&] {
    for (Size first = 0; first < width; first += kColumnsAtOnce)
      for (Size r = 0; r < n_rows; ++r)
        out[r] += dot(codes + r * width + first, values + first, std::min(kColumnsAtOnce, width - first));
  });
  return result;
}

template <int N, class Code>
void add_rows(const Code* codes, Size width, const int32_t* ids, const float* weights, Size size, float* __restrict out) {
  for (Size c = 0; c < size; ++c) {
    float sum = out[c];
    for (int k = 0; k < N; ++k) sum += weights[k] * codes[ids[k] * width + c];
    out[c] = sum;
  }
}

template <class Code>
Array<float> combined_rows(Table<Code> table, Array<int32_t> ids, Array<float> weights) {
  require_shape(table, {-1, -1});
  require_below(ids, table.shape(0));
  require_shape(weights, {ids.size()});
  const Size n = ids.size(), width = table.shape(1);
  Array<float> result(width);
  const Code* codes = table.data();
  const int32_t* id = ids.data();
  const float* weight = weights.data();
  float* out = result.mutable_data();
  with_wide_vectors([&] {
    constexpr int kRows = 6;
    for (Size first = 0; first < width; first += kColumnsAtOnce) {
      const Size size = std::min(kColumnsAtOnce, width - first);
      std::fill_n(out + first, size, 0.0f);
      Size i = 0;
      for (; i + kRows <= n; i += kRows) add_rows<kRows>(codes + first, width, id + i, weight + i, size, out + first);
      for (; i < n; ++i) add_rows<1>(codes + first, width, id + i, weight + i, size, out + first);
    }
  });
  return result;
}

Array<float> scaled_rows(Table<int16_t> table, Array<int32_t> ids, Array<float> factors, Array<float> centres,
                         Array<int32_t> groups) {
  require_shape(table, {-1, -1});
  const Size n = ids.size(), width = table.shape(1);
  require_below(ids, table.shape(0));
  require_shape(factors, {n});
  require_shape(centres, {-1, width});
  require_shape(groups, {n});
  require_below(groups, centres.shape(0));
  Array<float> result({n, width});
  with_wide_vectors([&] {
    float* __restrict out = result.mutable_data();
    for (Size i = 0; i < n; ++i, out += width) {
      const int16_t* row = table.data() + ids.data()[i] * width;
      const float factor = factors.data()[i], *centre = centres.data() + groups.data()[i] * width;
      for (Size c = 0; c < width; ++c) out[c] = factor * (row[c] - centre[c]);
    }
  });
  return result;
}

}  // namespace

void bind_tables(py::module_& module) {
  module.def("row_products", row_products<int8_t>, py::arg().noconvert(), py::arg());
  module.def("row_products", row_products<int16_t>, py::arg().noconvert(), py::arg());
  module.def("combined_rows", combined_rows<int8_t>, py::arg().noconvert(), py::arg(), py::arg());
  module.def("combined_rows", combined_rows<int16_t>, py::arg().noconvert(), py::arg(), py::arg());
  module.def("scaled_rows", scaled_rows);
}

}  // namespace qb
