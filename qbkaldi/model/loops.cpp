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

#include "processor.h"

namespace {

namespace py = pybind11;
using py::ssize_t;
using qb::with_wide_vectors;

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
  const ssize_t size = frames.size();
  const float *values = frames.data(), *highest = repeated.data();
  bool result;
  with_wide_vectors([=, &result] {
    int is_beyond = 0;
    for (ssize_t at = 0; at < size; at += width)
      for (ssize_t c = 0, n = std::min(width, size - at); c < n; ++c)
        is_beyond |= !(std::abs(values[at + c]) < highest[c]);
    result = !is_beyond;
  });
  return result;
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

// CMVN by statistics like those of `column_moments`. The `skipped` columns stay as they are.
Array<float> normalised(const Array<float>& frames, const Array<double>& stats, bool with_variances,
                        const py::iterable& skipped) {
  constexpr double kLeastVariance = 1e-20;
  require(frames.ndim() == 2 && stats.ndim() == 2 && stats.shape(0) > with_variances, "wrong size");
  require(stats.shape(1) == frames.shape(1) + 1, "the statistics are of another dimension");
  const ssize_t dim = frames.shape(1);
  const double *sums = stats.data(), *squares = sums + dim + 1, count = sums[dim];
  std::vector<float> scales(dim), shifts(dim);
  for (ssize_t d = 0; d < dim; ++d) {
    const double mean = sums[d] / count;
    double scale = 1;
    if (with_variances) scale = std::pow(std::max(squares[d] / count - mean * mean, kLeastVariance), -0.5);
    scales[d] = float(scale);
    shifts[d] = float(mean * scale);
  }
  for (const py::handle column : skipped) {
    scales.at(column.cast<size_t>()) = 1;
    shifts.at(column.cast<size_t>()) = 0;
  }

  Array<float> result({frames.shape(0), dim});
  float* __restrict out = result.mutable_data();
  const float* frame = frames.data();
  for (ssize_t t = frames.shape(0); t > 0; --t, frame += dim, out += dim)
    for (ssize_t d = 0; d < dim; ++d) out[d] = frame[d] * scales[d] - shifts[d];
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

// Some Gaussians as Kaldi stores them, in rows that are padded to whole vectors. A row is read well after it is
// written, since a vector cannot be loaded from stores of other sizes that are still on their way.
class StoredRows {
 public:
  static constexpr ssize_t kRows = 16;

  explicit StoredRows(ssize_t dim)
      : dim_(dim),
        width_((dim + kLanes - 1) / kLanes * kLanes),
        precisions_(kRows * width_, 1),
        scaled_(kRows * width_) {}

  float* precisions(ssize_t row) { return &precisions_[row * width_]; }
  float* scaled_means(ssize_t row) { return &scaled_[row * width_]; }

  void set(ssize_t row, const double* means, const double* variances) {
    float* __restrict precision = precisions(row);
    float* __restrict scaled = scaled_means(row);
    for (ssize_t d = 0; d < dim_; ++d) {
      const double inverse = 1 / variances[d];
      precision[d] = float(inverse);
      scaled[d] = float(means[d] * inverse);
    }
  }

  // From what is stored, so that a model that is read back gives the same bytes. Not finite unless it is a density.
  double log_density_at_zero(ssize_t row) {
    constexpr double kLogOfTwoPi = 1.8378770664093455;
    const float *precision = precisions(row), *scaled = scaled_means(row);
    float distances[kLanes] = {};
    double products[kLanes] = {1, 1, 1, 1};
    int n_improper = 0;
    for (ssize_t d = 0; d < width_; ++d) n_improper += !(precision[d] > 0);
    for (ssize_t d = 0; d < width_; d += kLanes) {
#pragma GCC unroll 1
      for (int k = 0; k < kLanes; ++k) {
        distances[k] += scaled[d + k] * (scaled[d + k] / precision[d + k]);
        products[k] *= precision[d + k];
      }
    }
    if (n_improper) return NAN;
    const float distance = (distances[0] + distances[1]) + (distances[2] + distances[3]);
    double log_product = std::log((products[0] * products[1]) * (products[2] * products[3]));
    if (!(std::abs(log_product) < 600)) {  // the product may have left a double's range
      log_product = 0;
      for (ssize_t d = 0; d < dim_; ++d) log_product += std::log(double(precision[d]));
    }
    return 0.5 * (log_product - dim_ * kLogOfTwoPi - distance);
  }

 private:
  static constexpr int kLanes = 4;

  const ssize_t dim_, width_;
  std::vector<float> precisions_, scaled_;
};

// Puts each Gaussian's constant, weight, means over variances and inverse variances into `data`, as floats, at the
// four bytes that its row of `places` names. Returns whether they are those of a density.
bool place_gaussians(const Array<double>& weights, const Array<double>& means, const Array<double>& variances,
                     const Array<int64_t>& places, py::array_t<uint8_t, py::array::c_style> data) {
  const ssize_t n = weights.size();
  require(means.ndim() == 2 && means.shape(0) == n && variances.size() == means.size(), "wrong size");
  require(places.size() == 4 * n, "each Gaussian needs four places");
  const ssize_t dim = means.shape(1), size = data.size();
  const int64_t* place = places.data();
  for (ssize_t i = 0; i < 4 * n; ++i)
    require(place[i] >= 0 && place[i] <= size - 4 * (i % 4 < 2 ? 1 : dim), "a place is out of range");

  StoredRows rows(dim);
  const double *weight = weights.data(), *mean = means.data(), *variance = variances.data();
  uint8_t* bytes = data.mutable_data();
  bool are_densities = true;
  with_wide_vectors([&] {
    for (ssize_t left = n; left > 0; left -= StoredRows::kRows) {
      const ssize_t n_rows = std::min(left, StoredRows::kRows);
      for (ssize_t row = 0; row < n_rows; ++row, mean += dim, variance += dim) rows.set(row, mean, variance);
      for (ssize_t row = 0; row < n_rows; ++row, place += 4) {
        const double at_zero = rows.log_density_at_zero(row);
        const float own_weight = float(*weight++);
        const float constant = float(at_zero + std::log(own_weight));
        are_densities &= std::isfinite(float(at_zero)) && std::isfinite(own_weight) && own_weight >= 0;
        std::memcpy(bytes + place[0], &constant, 4);
        std::memcpy(bytes + place[1], &own_weight, 4);
        std::memcpy(bytes + place[2], rows.scaled_means(row), 4 * dim);
        std::memcpy(bytes + place[3], rows.precisions(row), 4 * dim);
      }
    }
  });
  return are_densities;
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
