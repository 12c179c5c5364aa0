// The loops of moments.cpp, estimate.cpp and stretches.cpp, as a part of simd_loops.h.

constexpr int kDoubles = Vector<double>::kSize;
using Wide = Vector<double>::Type;
constexpr int kSums = kWidth == 16 ? 24 : 12;  // running sums that fit in registers, beside their factors
constexpr int kStrip = kWidth == 16 ? 5 : 3;   // vectors of a row that are summed at once

// `sum_moments` for N vectors of V doubles, from the dimension `first` on. One that would pass `dim` ends there instead.
template <int V, int N>
TARGET inline void sum_some_moments(const float* frames, int dim, int first, const WeightedFrame* entries, size_t n,
                                    double* sums, double* squares) {
  if constexpr (N > 1) {
    if (first + (N - 1) * V >= dim) return sum_some_moments<V, N - 1>(frames, dim, first, entries, n, sums, squares);
  }
  const int last = std::min(first + (N - 1) * V, dim - V);
  const auto start_of = [&](int v) { return v < N - 1 ? first + v * V : last; };
  using Floats = typename Vector<float, 4 * V>::Type;
  using Doubles = typename Vector<double, 8 * V>::Type;
  Doubles firsts[N] = {}, seconds[N] = {};
  for (const WeightedFrame* entry = entries; entry != entries + n; ++entry) {
    const float* frame = frames + size_t(entry->frame) * dim;
#pragma GCC unroll 5
    for (int v = 0; v < N; ++v) {
      const Floats singles = *reinterpret_cast<const Floats*>(frame + start_of(v));
      const Doubles values = __builtin_convertvector(singles, Doubles);
      const Doubles weighted = double(entry->weight) * values;
      firsts[v] += weighted;
      seconds[v] += weighted * values;
    }
  }
#pragma GCC unroll 5
  for (int v = 0; v < N; ++v) {
    *reinterpret_cast<Doubles*>(sums + start_of(v)) = firsts[v];
    *reinterpret_cast<Doubles*>(squares + start_of(v)) = seconds[v];
  }
}

TARGET void sum_moments(const float* frames, int dim, const WeightedFrame* entries, size_t n, double* sums,
                        double* squares) {
  constexpr int kAtOnce = 5;
  if (dim < kDoubles) {
    for (int d = 0; d < dim; ++d) sum_some_moments<1, 1>(frames, dim, d, entries, n, sums, squares);
    return;
  }
  for (int d = 0; d < dim; d += kAtOnce * kDoubles)
    sum_some_moments<kDoubles, kAtOnce>(frames, dim, d, entries, n, sums, squares);
}

template <class T>
TARGET void add_natural(const double* means, const double* variances, int size, T weight, T* __restrict a,
                        T* __restrict b) {
  for (int d = 0; d < size; ++d) {
    const T weighted = weight / T(variances[d]);
    a[d] += weighted * T(means[d]);
    b[d] += weighted;
  }
}

// `add_products` for `n_out` outputs, at most M, and the first N vectors of a row.
template <class T, int M, int N>
TARGET inline void add_tile(const T* weights, int stride, int n_out, const T* rows, int n_rows, int width, T* out) {
  if constexpr (M > 1) {
    if (n_out < M) return add_tile<T, M - 1, N>(weights, stride, n_out, rows, n_rows, width, out);
  }
  using Row = typename Vector<T>::Type;
  Row sums[M][N] = {};
  for (int r = 0; r < n_rows; ++r, rows += width, weights += stride) {
#pragma GCC unroll 8
    for (int m = 0; m < M; ++m)
      for (int v = 0; v < N; ++v) sums[m][v] += weights[m] * reinterpret_cast<const Row*>(rows)[v];
  }
#pragma GCC unroll 8
  for (int m = 0; m < M; ++m)
    for (int v = 0; v < N; ++v) reinterpret_cast<Row*>(out + m * width)[v] += sums[m][v];
}

template <class T, int N>
TARGET inline void add_strip(const T* weights, int stride, int n_out, const T* rows, int n_rows, int width,
                             int n_vectors, T* out) {
  if constexpr (N > 1) {
    if (n_vectors < N) return add_strip<T, N - 1>(weights, stride, n_out, rows, n_rows, width, n_vectors, out);
  }
  constexpr int kMost = std::min(kSums / N, 8);
  for (int tiles = (n_out + kMost - 1) / kMost; tiles > 0; --tiles) {
    const int size = (n_out + tiles - 1) / tiles;
    add_tile<T, kMost, N>(weights, stride, size, rows, n_rows, width, out);
    weights += size;
    out += size * width;
    n_out -= size;
  }
}

template <class T>
TARGET void add_products(const T* weights, int stride, int n_out, const T* rows, int n_rows, int width, int n_columns,
                         T* out) {
  constexpr int kSize = Vector<T>::kSize;
  int n_vectors = (n_columns + kSize - 1) / kSize;
  for (int strips = (n_vectors + kStrip - 1) / kStrip; strips > 0; --strips) {
    const int size = (n_vectors + strips - 1) / strips;
    add_strip<T, kStrip>(weights, stride, n_out, rows, n_rows, width, size, out);
    rows += size * kSize;
    out += size * kSize;
    n_vectors -= size;
  }
}

template <class T>
TARGET void add_triangle(const T* z, int stride, int size, const T* weights, int n, int width, T* scratch, T* out) {
  using Row = typename Vector<T>::Type;
  for (int j = 0; j < size; ++j) {
    for (int t = 0; t < n; ++t) {
      const T factor = z[t * stride + j];
      for (int c = t * width; c < (t + 1) * width; c += Vector<T>::kSize)
        *reinterpret_cast<Row*>(scratch + c) = factor * *reinterpret_cast<const Row*>(weights + c);
    }
    add_products(z, stride, j + 1, scratch, n, width, width, out);
    out += size_t(j + 1) * width;
  }
}

TARGET void combine(const double* weights, const double* rows, int n_rows, int width, double* out) {
  add_products(weights, 1, 1, rows, n_rows, width, width, out);
}

TARGET void add_outer(const double* left, int n_rows, const double* __restrict right, int width,
                      double* __restrict out) {
  for (int r = 0; r < n_rows; ++r, out += width)
    for (int c = 0; c < width; c += kDoubles)
      *reinterpret_cast<Wide*>(out + c) += left[r] * *reinterpret_cast<const Wide*>(right + c);
}

TARGET void convolve(const double* values, int n, const double* kernel, int n_out, double* out) {
  constexpr int kVectors = kConvolvedAtOnce / 8;
  for (int i = 0; i < n_out; i += kVectors * kDoubles) {
    Wide sums[kVectors] = {};
    for (int j = 0; j < n; ++j) {
      const Wide* shifted = reinterpret_cast<const Wide*>(kernel + i + n - 1 - j);
      for (int v = 0; v < kVectors; ++v) sums[v] += values[j] * shifted[v];
    }
    for (int v = 0; v < kVectors; ++v) reinterpret_cast<Wide*>(out + i)[v] = sums[v];
  }
}

template <class T>
constexpr MomentLoops<T> kMomentLoops{add_natural<T>, add_products<T>, add_triangle<T>};
