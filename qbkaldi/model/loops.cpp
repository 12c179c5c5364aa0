// Loops that run for every utterance. On so few frames, NumPy spends several times as long between its steps as in them.
// No multiplication may be fused with an addition here, since the roundings follow Kaldi's.
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <cstdint>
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

// A byte lies on one of three straight pieces, which join its column's four knees at the bytes 0, 64, 192 and 255.
Array<float> between_knees(const Array<float>& knees, const Array<uint8_t>& codes) {
  require(codes.ndim() == 2 && knees.size() == 4 * codes.shape(0), "each column needs four knees");
  constexpr int kBytesAtKnees[] = {0, 64, 192, 255};
  const ssize_t n_columns = codes.shape(0);
  const ssize_t n_rows = codes.shape(1);
  Array<float> result({n_rows, n_columns});
  float* out = result.mutable_data();
  for (ssize_t column = 0; column < n_columns; ++column) {
    float values[256];
    const float* own = knees.data() + 4 * column;
    for (int piece = 2; piece >= 0; --piece) {  // a knee's own byte belongs to the piece below it
      const int start = kBytesAtKnees[piece];
      const int n_steps = kBytesAtKnees[piece + 1] - start;
      const float base = own[piece];
      const float rise = own[piece + 1] - base;
      for (int step = 0; step <= n_steps; ++step)
        values[start + step] = float(base + double(rise * float(step)) * (1.0 / n_steps));
    }
    const uint8_t* bytes = codes.data() + column * n_rows;
    for (ssize_t row = 0; row < n_rows; ++row) out[row * n_columns + column] = values[bytes[row]];
  }
  return result;
}

bool is_single(const py::array& array) { return array.dtype().equal(py::dtype::of<float>()); }

}  // namespace

PYBIND11_MODULE(_loops, module) {
  module.def("column_moments", [](const py::array& frames) {
    return is_single(frames) ? column_moments<float>(frames) : column_moments<double>(frames);
  });
  module.def("with_deltas", [](const py::array& frames, int order, int window) -> py::array {
    if (is_single(frames)) return with_deltas<float>(frames, order, window);
    return with_deltas<double>(frames, order, window);
  });
  module.def("between_knees", &between_knees);
}
