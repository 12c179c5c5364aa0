// The tile of simd_loops.h: `affine` for N Gaussians at once.

constexpr int kTile = 12 / kParts;  // twelve running sums hide the latency of a multiply-add, and fit in registers

template <int N>
TARGET inline void sum_tile(const float* columns, int stride, int width, float bias, const Lanes* x, Lanes* out) {
  Vec sums[N][kParts] = {};
  for (int d = 0; d < width; ++d, columns += stride) {
    __builtin_prefetch(columns + 16 * stride);  // a pdf is too short for the processor to see the stream by itself
#pragma GCC unroll 12
    for (int r = 0; r < N; ++r)
      for (int p = 0; p < kParts; ++p) sums[r][p] += columns[r] * parts(x + d)[p];
  }
#pragma GCC unroll 12
  for (int r = 0; r < N; ++r)
    for (int p = 0; p < kParts; ++p) parts(out + r)[p] = sums[r][p] + (columns[r] + bias);
}
