// Loops that run for every utterance or speaker, where NumPy would spend longer between its steps than in them.
// No multiplication may be fused with an addition here, since the roundings follow Kaldi's.
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <string_view>
#include <vector>

namespace {

namespace py = pybind11;
using py::ssize_t;

template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

void require(bool condition, const char* what) {
  if (!condition) throw py::value_error(what);
}

template <class T>
Array<double> column_moments(const Array<T>& frames) {
  require(frames.ndim() == 2, "frames must be a matrix");
  const ssize_t n_frames = frames.shape(0);
  const ssize_t dim = frames.shape(1);
  Array<double> moments({ssize_t(2), dim + 1});
  std::fill_n(moments.mutable_data(), moments.size(), 0.0);
  double* __restrict sums = moments.mutable_data();
  double* __restrict squares = sums + dim + 1;
  const T* frame = frames.data();
  for (ssize_t t = 0; t < n_frames; ++t, frame += dim) {
    for (ssize_t d = 0; d < dim; ++d) {
      const double value = frame[d];
      sums[d] += value;
      squares[d] += value * value;
    }
  }
  sums[dim] = double(n_frames);
  return moments;
}

// Whether each value is smaller in size than its column's limit. A NaN is not.
bool is_within(const Array<float>& frames, const Array<float>& limits) {
  require(frames.ndim() == 2 && limits.size() == frames.shape(1), "each column needs a limit");
  constexpr int kAtOnce = 8;  // rows, which are taken as one long one that fills whole vectors
  std::vector<float> repeated;
  for (int row = 0; row < kAtOnce; ++row) repeated.insert(repeated.end(), limits.data(), limits.data() + limits.size());
  const ssize_t width = repeated.size();
  const float* values = frames.data();
  int is_beyond = 0;
  for (ssize_t left = frames.size(); left > 0; left -= width, values += width)
    for (ssize_t c = 0, size = std::min(width, left); c < size; ++c) is_beyond |= !(std::abs(values[c]) < repeated[c]);
  return !is_beyond;
}

// The slope at each row that has a whole window on both sides.
template <class T>
std::vector<T> slopes_of(const std::vector<T>& rows, ssize_t dim, int window) {
  const ssize_t size = ssize_t(rows.size()) - 2 * window * dim;
  std::vector<T> slopes(size);
  const T* middle = rows.data() + window * dim;
  for (int step = 1; step <= window; ++step) {
    const T* later = middle + step * dim;
    const T* earlier = middle - step * dim;
    for (ssize_t i = 0; i < size; ++i) slopes[i] += T(step) * (later[i] - earlier[i]);
  }
  const T scale = T(3 / (window * (window + 1.0) * (2.0 * window + 1)));
  for (T& slope : slopes) slope *= scale;
  return slopes;
}

template <class T>
Array<T> with_deltas(const Array<T>& frames, int order, int window) {
  require(frames.ndim() == 2 && frames.shape(0) > 0, "frames must be a matrix with a row");
  require(order >= 0 && order < 1 << 15 && (window > 0 || !order) && window < 1 << 15, "no such deltas");
  const ssize_t n_frames = frames.shape(0);
  const ssize_t dim = frames.shape(1);
  const ssize_t width = (order + 1) * dim;

  // Only the frames are padded, never their slopes: so Kaldi does, and so HTK does not.
  ssize_t margin = ssize_t(order) * window;
  std::vector<T> level;
  level.reserve((n_frames + 2 * margin) * dim);
  const T* first = frames.data();
  const T* end = first + frames.size();
  for (ssize_t t = 0; t < margin; ++t) level.insert(level.end(), first, first + dim);
  level.insert(level.end(), first, end);
  for (ssize_t t = 0; t < margin; ++t) level.insert(level.end(), end - dim, end);

  Array<T> result({n_frames, width});
  for (int place = 0; place <= order; ++place, margin -= window) {
    if (place) level = slopes_of(level, dim, window);
    T* out = result.mutable_data() + place * dim;
    for (ssize_t t = 0; t < n_frames; ++t) std::copy_n(level.data() + (margin + t) * dim, dim, out + t * width);
  }
  return result;
}

// `data` has four knees for each column, in 16 bits between `low` and `low + span`, and then each column's bytes.
// A byte lies on one of three straight pieces, which join the knees at the bytes 0, 64, 192 and 255.
Array<float> between_knees(std::string_view data, float low, float span, int32_t n_rows, int32_t n_columns) {
  require(n_rows > 0 && n_columns > 0 && data.size() == (size_t(n_rows) + 8) * n_columns, "wrong size");
  constexpr int kBytesAtKnees[] = {0, 64, 192, 255};
  const uint8_t* knees = reinterpret_cast<const uint8_t*>(data.data());
  const uint8_t* codes = knees + size_t(8) * n_columns;
  const float unit = span * float(1.0 / 65535);
  Array<float> result({n_rows, n_columns});
  float* out = result.mutable_data();
  for (ssize_t column = 0; column < n_columns; ++column) {
    float values[256];
    float own[4];
    for (float& knee : own) {
      knee = low + unit * float(knees[0] | knees[1] << 8);
      knees += 2;
    }
    for (int piece = 2; piece >= 0; --piece) {  // a knee's own byte belongs to the piece below it
      const int start = kBytesAtKnees[piece];
      const int n_steps = kBytesAtKnees[piece + 1] - start;
      const float base = own[piece];
      const float rise = own[piece + 1] - base;
      for (int step = 0; step <= n_steps; ++step)
        values[start + step] = float(base + double(rise * float(step)) * (1.0 / n_steps));
    }
    const uint8_t* bytes = codes + column * n_rows;
    for (ssize_t row = 0; row < n_rows; ++row) out[row * n_columns + column] = values[bytes[row]];
  }
  return result;
}

// Each column times its scale, less its shift.
Array<float> normalised(const Array<float>& frames, const Array<float>& scales, const Array<float>& shifts) {
  require(frames.ndim() == 2 && scales.size() == frames.shape(1) && shifts.size() == scales.size(), "wrong size");
  const ssize_t dim = frames.shape(1);
  Array<float> result({frames.shape(0), dim});
  float* __restrict out = result.mutable_data();
  const float *frame = frames.data(), *scale = scales.data(), *shift = shifts.data();
  for (ssize_t t = frames.shape(0); t > 0; --t, frame += dim, out += dim)
    for (ssize_t d = 0; d < dim; ++d) out[d] = frame[d] * scale[d] - shift[d];
  return result;
}

// Row i is the sum of first[first_rows[i]] and second[second_rows[i]], where a row of -1 counts as zeros.
Array<double> summed_rows(const Array<double>& first, const Array<int64_t>& first_rows, const Array<double>& second,
                          const Array<int64_t>& second_rows) {
  require(first.ndim() == 2 && second.ndim() == 2 && first.shape(1) == second.shape(1), "the rows differ in size");
  require(first_rows.size() == second_rows.size(), "each row needs two places");
  const ssize_t n = first_rows.size();
  const ssize_t dim = first.shape(1);
  const std::vector<double> zeros(dim);
  const auto row_of = [&](const Array<double>& rows, int64_t row) {
    require(row < rows.shape(0), "a row is out of range");
    return row < 0 ? zeros.data() : rows.data() + row * dim;
  };
  Array<double> result({n, dim});
  double* __restrict out = result.mutable_data();
  for (ssize_t i = 0; i < n; ++i, out += dim) {
    const double* one = row_of(first, first_rows.data()[i]);
    const double* other = row_of(second, second_rows.data()[i]);
    for (ssize_t d = 0; d < dim; ++d) out[d] = one[d] + other[d];
  }
  return result;
}

// The sum of the logarithms of positive floats, with one logarithm for many.
double log_product(const float* values, ssize_t n) {
  constexpr int kAtOnce = 4;  // so few floats cannot take a double from within 1e100 out of its range
  double sum = 0;
  double product = 1;
  for (ssize_t i = 0; i < n; i += kAtOnce) {
    const auto at = [&](ssize_t k) { return i + k < n ? double(values[i + k]) : 1.0; };
    product *= (at(0) * at(1)) * (at(2) * at(3));
    if (product > 1e-100 && product < 1e100) continue;
    sum += std::log(product);
    product = 1;
  }
  return sum + std::log(product);
}

float dot(const float* a, const float* b, ssize_t n) {
  float sums[4] = {};
  ssize_t i = 0;
  for (; i + 4 <= n; i += 4)
    for (int k = 0; k < 4; ++k) sums[k] += a[i + k] * b[i + k];
  for (; i < n; ++i) sums[0] += a[i] * b[i];
  return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

// Puts each Gaussian's constant, weight, means over variances and inverse variances into `data`, as floats, at the
// four bytes that its row of `places` names. Returns whether they are those of a density.
bool place_gaussians(const Array<double>& weights, const Array<double>& means, const Array<double>& variances,
                     const Array<int64_t>& places, py::array_t<uint8_t, py::array::c_style> data) {
  const ssize_t n = weights.size();
  require(means.ndim() == 2 && means.shape(0) == n && variances.size() == means.size(), "wrong size");
  require(places.size() == 4 * n, "each Gaussian needs four places");
  constexpr double kLogOfTwoPi = 1.8378770664093455;
  const ssize_t dim = means.shape(1);
  const ssize_t size = data.size();
  uint8_t* bytes = data.mutable_data();
  const int64_t* place = places.data();
  const auto put = [&](const float* values, ssize_t count) {
    require(*place >= 0 && *place <= size - 4 * count, "a place is out of range");
    std::memcpy(bytes + *place++, values, 4 * count);
  };

  std::vector<float> rows(3 * dim);
  float* __restrict precisions = rows.data();
  float* __restrict scaled_means = precisions + dim;
  float* __restrict own_means = scaled_means + dim;
  for (ssize_t g = 0; g < n; ++g) {
    const double* mean = means.data() + g * dim;
    const double* variance = variances.data() + g * dim;
    int n_improper = 0;
    for (ssize_t d = 0; d < dim; ++d) {
      const double precision = 1 / variance[d];
      precisions[d] = float(precision);
      scaled_means[d] = float(mean[d] * precision);
    }
    for (ssize_t d = 0; d < dim; ++d) {  // from what is stored, so that a model that is read back gives the same bytes
      own_means[d] = scaled_means[d] / precisions[d];
      n_improper += !(precisions[d] > 0);
    }
    const double at_zero = 0.5 * (log_product(precisions, dim) - dim * kLogOfTwoPi - dot(scaled_means, own_means, dim));
    const float weight = float(weights.data()[g]);
    if (n_improper || !std::isfinite(float(at_zero)) || !std::isfinite(weight) || weight < 0) return false;
    const float constant = float(at_zero + std::log(weight));
    put(&constant, 1);
    put(&weight, 1);
    put(scaled_means, dim);
    put(precisions, dim);
  }
  return true;
}

bool is_single(const py::array& array) { return array.dtype().equal(py::dtype::of<float>()); }

}  // namespace

PYBIND11_MODULE(_loops, module) {
  module.def("column_moments", [](const py::array& frames) {
    return is_single(frames) ? column_moments<float>(frames) : column_moments<double>(frames);
  });
  module.def("is_within", &is_within);
  module.def("with_deltas", [](const py::array& frames, int order, int window) -> py::array {
    if (is_single(frames)) return with_deltas<float>(frames, order, window);
    return with_deltas<double>(frames, order, window);
  });
  module.def("between_knees", &between_knees);
  module.def("summed_rows", &summed_rows);
  module.def("normalised", &normalised);
  module.def("place_gaussians", &place_gaussians, py::arg(), py::arg(), py::arg(), py::arg(), py::arg().noconvert());
}
