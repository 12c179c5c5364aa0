#include "tables.h"

#include "numpy_arrays.h"
#include "simd.h"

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

py::tuple normal_equations(Table<int16_t> table, Array<int32_t> ids, Array<float> factors, Array<float> centres,
                           Array<int32_t> groups, Array<float> targets, Array<float> target_factors) {
  require_shape(table, {-1, -1});
  const Size n = ids.size();
  require_below(ids, table.shape(0));
  for (const Array<float>& column : {factors, target_factors}) require_shape(column, {n});
  require_shape(centres, {-1, table.shape(1)});
  require_shape(groups, {n});
  require_below(groups, centres.shape(0));
  require_shape(targets, {n, -1});
  const int size = int(table.shape(1)), n_targets = int(targets.shape(1));

  // A row has its targets and then its inputs, so that the part of the products that is needed is one triangle.
  constexpr int kChunk = 40, kOutputs = 8;
  PaddedRows<float> rows(kChunk, n_targets + size), sums(size, n_targets + size);
  const auto add_products = simd().moments<float>().add_products;
  for (Size first = 0; first < n; first += kChunk) {
    const int count = int(std::min<Size>(kChunk, n - first));
    with_wide_vectors([&] {
      for (Size i = first; i < first + count; ++i) {
        float* __restrict out = rows[i - first];
        const int16_t* codes = table.data() + Size(ids.data()[i]) * size;
        const float *centre = centres.data() + Size(groups.data()[i]) * size, *target = targets.data() + i * n_targets;
        const float factor = factors.data()[i], target_factor = target_factors.data()[i];
        for (int c = 0; c < n_targets; ++c) out[c] = target_factor * target[c];
        for (int c = 0; c < size; ++c) out[n_targets + c] = factor * (codes[c] - centre[c]);
      }
    });
    for (int r = 0; r < size; r += kOutputs) {
      const int n_out = std::min(kOutputs, size - r);
      add_products(rows[0] + n_targets + r, rows.width, n_out, rows[0], count, rows.width, n_targets + r + n_out, sums[r]);
    }
  }

  Array<double> information({size, size}), pull({size, n_targets});
  double* cells = information.mutable_data();
  for (int r = 0; r < size; ++r) {
    std::copy_n(sums[r], n_targets, pull.mutable_data() + Size(r) * n_targets);
    for (int c = 0; c <= r; ++c) cells[r * size + c] = cells[c * size + r] = sums[r][n_targets + c];
  }
  return py::make_tuple(information, pull);
}

}  // namespace

void bind_tables(py::module_& module) {
  module.def("row_products", row_products<int8_t>, py::arg().noconvert(), py::arg());
  module.def("row_products", row_products<int16_t>, py::arg().noconvert(), py::arg());
  module.def("combined_rows", combined_rows<int8_t>, py::arg().noconvert(), py::arg(), py::arg());
  module.def("combined_rows", combined_rows<int16_t>, py::arg().noconvert(), py::arg(), py::arg());
  module.def("normal_equations", normal_equations);
}

}  // namespace qb
