// The loops of estimate.cpp, as a part of simd_loops.h.

constexpr int kDoubles = kWidth / 2;
typedef double Wide __attribute__((vector_size(8 * kDoubles), aligned(8), may_alias));
constexpr int kStrip = kWidth == 16 ? 5 : 3;  // vectors of a row that are summed at once; four such strips fit in registers

TARGET void add_moments(const float* x, int dim, double weight, double* __restrict sums, double* __restrict squares) {
  for (int d = 0; d < dim; ++d) {
    double weighted = weight * x[d];
    sums[d] += weighted;
    squares[d] += weighted * x[d];
  }
}

TARGET void add_natural(const double* means, const double* variances, int dim, double weight, double* __restrict a,
                        double* __restrict b) {
  for (int d = 0; d < dim; ++d) {
    double weighted = weight / variances[d];
    a[d] += weighted * means[d];
    b[d] += weighted;
  }
}

// For each of M outputs, out[m] += the sum over rows r of weights[r][m] * rows[r], in the first N vectors of a row.
template <int M, int N>
TARGET inline void add_strip(const double* weights, int weight_stride, const double* rows, int n_rows, int width,
                             int n_vectors, double* out) {
  if constexpr (N > 1) {
    if (n_vectors < N) return add_strip<M, N - 1>(weights, weight_stride, rows, n_rows, width, n_vectors, out);
  }
  Wide sums[M][N] = {};
  for (int r = 0; r < n_rows; ++r, rows += width, weights += weight_stride)
    for (int m = 0; m < M; ++m)
      for (int v = 0; v < N; ++v) sums[m][v] += weights[m] * reinterpret_cast<const Wide*>(rows)[v];
  for (int m = 0; m < M; ++m)
    for (int v = 0; v < N; ++v) reinterpret_cast<Wide*>(out + m * width)[v] += sums[m][v];
}

template <int M>
TARGET inline void add_rows(const double* weights, int weight_stride, const double* rows, int n_rows, int width,
                            double* out) {
  for (int c = 0; c < width; c += kStrip * kDoubles)
    add_strip<M, kStrip>(weights, weight_stride, rows + c, n_rows, width, (width - c) / kDoubles, out + c);
}

TARGET void combine(const double* weights, const double* rows, int n_rows, int width, double* out) {
  add_rows<1>(weights, 1, rows, n_rows, width, out);
}

TARGET void add_outer(const double* left, int n_rows, const double* __restrict right, int width,
                      double* __restrict out) {
  for (int r = 0; r < n_rows; ++r, out += width)
    for (int c = 0; c < width; c += kDoubles)
      *reinterpret_cast<Wide*>(out + c) += left[r] * *reinterpret_cast<const Wide*>(right + c);
}

TARGET void add_triangle(const double* z, int size, const double* weights, int width, int n, double* scratch,
                         double* out) {
  const int stride = padded(size);
  for (int j = 0; j < size; ++j) {
    for (int t = 0; t < n; ++t)
      for (int c = t * width; c < (t + 1) * width; c += kDoubles)
        *reinterpret_cast<Wide*>(scratch + c) = z[t * stride + j] * *reinterpret_cast<const Wide*>(weights + c);
    int k = 0;
    for (; k + 4 <= j + 1; k += 4) add_rows<4>(z + k, stride, scratch, n, width, out + k * width);
    if (k + 2 <= j + 1) add_rows<2>(z + k, stride, scratch, n, width, out + k * width), k += 2;
    if (k <= j) add_rows<1>(z + k, stride, scratch, n, width, out + k * width);
    out += size_t(j + 1) * width;
  }
}
